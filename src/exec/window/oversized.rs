//! Answering for a bucket that does not fit in memory, such as the only one of a window that has no
//! `PARTITION BY`. Its entries are numbered and sorted, they stream through our kernels or through
//! DataFusion's operator, and the answers are sorted back by their numbers. Both sorts spill.

use std::fmt;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::compute::{SortOptions, concat_batches};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::windows::BoundedWindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::streaming;
use super::windowing::Windowing;
use crate::exec::sort::sorted;
use crate::exec::store::{Store, Stored, batch_of};

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Whether the calls can be answered without all of a partition at hand.
pub(super) fn can_stream(windowing: &Windowing) -> bool {
    let streams = windowing.calls.iter().all(|call| {
        // DataFusion's operator would end such a frame of NULL keys with the batch.
        let frame = call.expr.get_window_frame();
        let ends_early = matches!(frame.end_bound, WindowFrameBound::Preceding(_));
        call.expr.uses_bounded_memory() && !(frame.units == WindowFrameUnits::Range && ends_early)
    });
    streams && !windowing.order_by.is_empty()
}

/// The answers for the entries, in parts of these lengths.
pub(super) async fn answer(
    windowing: Arc<Windowing>,
    entries: Vec<Stored>,
    lengths: Vec<usize>,
    store: Arc<Store>,
    context: Arc<TaskContext>,
) -> Result<Vec<Stored>> {
    let mut answers = answers_in_order(&windowing, entries, &store, context)?;
    let (mut parts, mut rest) =
        (vec![], RecordBatch::new_empty(Arc::clone(&windowing.answer_schema)));
    for mut wanted in lengths {
        let mut slices = vec![];
        while wanted > rest.num_rows() {
            wanted -= rest.num_rows();
            let next = answers.try_next().await?;
            let next = next.ok_or_else(|| internal_datafusion_err!("a window lost rows"))?;
            slices.push(std::mem::replace(
                &mut rest,
                windowing.answers(next.columns()[1..].to_vec())?,
            ));
        }
        slices.push(rest.slice(0, wanted));
        rest = rest.slice(wanted, rest.num_rows() - wanted);
        parts.push(store.keep(concat_batches(&windowing.answer_schema, &slices)?)?);
    }
    Ok(parts)
}

/// Each entry's number and its answers, in the order of the numbers.
fn answers_in_order(
    windowing: &Arc<Windowing>,
    entries: Vec<Stored>,
    store: &Arc<Store>,
    context: Arc<TaskContext>,
) -> Result<Batches> {
    let batch_size = context.session_config().batch_size();
    let mut fields = windowing.padded_schema.fields().to_vec();
    let number = fields.len();
    fields.push(Field::new("entry number", DataType::UInt64, false).into());
    let schema = Arc::new(Schema::new(fields));

    let partition_by = windowing.partition_by.iter().cloned().map(PhysicalSortExpr::new_default);
    let order_by = windowing.order_by.iter().chain(&windowing.tie_break).cloned();
    let order: Vec<_> = partition_by.chain(order_by).collect();
    let inputs = numbered(windowing, entries, &schema, store.threads);
    let rows = sorted(inputs, Arc::clone(&schema), &order, Arc::clone(store), batch_size)?;
    let (schema, answered) = with_answers(windowing, rows, schema, order, context)?;
    let kept: Vec<_> = (number..schema.fields().len()).collect();
    let schema = Arc::new(schema.project(&kept)?);
    let answers = answered.map(move |batch| -> Result<_> { Ok(batch?.project(&kept)?) });
    let by_number =
        PhysicalSortExpr::new(Arc::new(Column::new("entry number", 0)), SortOptions::default());
    sorted(vec![answers.boxed()], schema, &[by_number], Arc::clone(store), batch_size)
}

/// Rows that are in this order, followed by a column for each call.
fn with_answers(
    windowing: &Arc<Windowing>,
    rows: Batches,
    schema: SchemaRef,
    order: Vec<PhysicalSortExpr>,
    context: Arc<TaskContext>,
) -> Result<(SchemaRef, Batches)> {
    if streaming::has_kernels(windowing) {
        let fields = [&schema.fields()[..], &windowing.answer_schema.fields()[..]].concat();
        let schema = Arc::new(Schema::new(fields));
        return Ok((
            Arc::clone(&schema),
            streaming::with_answers(Arc::clone(windowing), rows, schema),
        ));
    }
    let source: Arc<dyn PartitionStream> =
        Arc::new(Once { schema: Arc::clone(&schema), batches: Mutex::new(Some(rows)) });
    let source = StreamingTableExec::try_new(
        schema,
        vec![source],
        None,
        LexOrdering::new(order),
        false,
        None,
    )?;
    let calls = windowing.calls.iter().map(|call| Arc::clone(&call.expr)).collect();
    let window =
        BoundedWindowAggExec::try_new(calls, Arc::new(source), InputOrderMode::Sorted, false)?;
    Ok((window.schema(), window.execute(0, context)?.boxed()))
}

/// The entries with their numbers, as a stream for each thread.
fn numbered(
    windowing: &Arc<Windowing>,
    entries: Vec<Stored>,
    schema: &SchemaRef,
    threads: usize,
) -> Vec<Batches> {
    let mut shares: Vec<_> = (0..threads).map(|_| vec![]).collect();
    let (count, mut first) = (entries.len(), 0);
    for (at, stored) in entries.into_iter().enumerate() {
        let numbers = first..first + stored.rows as u64;
        first = numbers.end;
        shares[at * threads / count].push((stored, numbers));
    }
    let read = |share: Vec<(Stored, std::ops::Range<u64>)>| {
        let (windowing, schema) = (Arc::clone(windowing), Arc::clone(schema));
        let batches = stream::iter(share).then(move |(stored, numbers)| {
            let batch = stored.read().and_then(|entries| {
                let mut columns = windowing.padded(&entries)?.columns().to_vec();
                columns.push(Arc::new(UInt64Array::from_iter_values(numbers)));
                batch_of(Arc::clone(&schema), columns, stored.rows)
            });
            async move {
                // A cancelled query's tasks end where they yield.
                tokio::task::yield_now().await;
                batch
            }
        });
        batches.boxed()
    };
    shares.into_iter().map(read).collect()
}

/// A stream as the leaf of a plan that is run once.
struct Once {
    schema: SchemaRef,
    batches: Mutex<Option<Batches>>,
}

impl fmt::Debug for Once {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("sorted entries")
    }
}

impl PartitionStream for Once {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::iter(self.batches.lock().take()).flatten();
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
