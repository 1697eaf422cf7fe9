//! Calls that are answered in one pass over sorted rows, by our kernels or by DataFusion's operator.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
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

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Whether the calls can be answered without all of a partition at hand.
pub(super) fn can_stream(windowing: &Windowing, may_have_null_keys: bool) -> bool {
    let streams = windowing.calls.iter().all(|call| {
        // DataFusion's operator would end such a frame of NULL keys with the batch.
        let frame = call.expr.get_window_frame();
        let ends_early = frame.units == WindowFrameUnits::Range
            && matches!(frame.end_bound, WindowFrameBound::Preceding(_));
        call.expr.uses_bounded_memory() && !(ends_early && may_have_null_keys)
    });
    streaming::has_kernels(windowing) || streams && !windowing.order_by.is_empty()
}

/// Rows that are in the order of the window, followed by a column for each call.
pub(super) fn with_answers(
    windowing: &Arc<Windowing>,
    rows: Batches,
    schema: SchemaRef,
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
    let first = &windowing.calls[0].expr;
    let partition_by = first.partition_by().iter().cloned().map(PhysicalSortExpr::new_default);
    let order = LexOrdering::new(partition_by.chain(first.order_by().iter().cloned()));
    let source: Arc<dyn PartitionStream> =
        Arc::new(Once { schema: Arc::clone(&schema), batches: Mutex::new(Some(rows)) });
    let source = StreamingTableExec::try_new(schema, vec![source], None, order, false, None)?;
    let calls = windowing.calls.iter().map(|call| Arc::clone(&call.expr)).collect();
    let window =
        BoundedWindowAggExec::try_new(calls, Arc::new(source), InputOrderMode::Sorted, false)?;
    Ok((window.schema(), window.execute(0, context)?.boxed()))
}

/// The answers that end each batch of a stream, for as many rows at a time as are asked for.
pub(super) struct Answers {
    windowing: Arc<Windowing>,
    batches: Batches,
    rest: RecordBatch,
}

impl Answers {
    pub fn new(windowing: Arc<Windowing>, batches: Batches) -> Self {
        let rest = RecordBatch::new_empty(Arc::clone(&windowing.answer_schema));
        Self { windowing, batches, rest }
    }

    pub async fn next(&mut self, mut rows: usize) -> Result<RecordBatch> {
        let mut slices = vec![];
        while rows > self.rest.num_rows() {
            rows -= self.rest.num_rows();
            let next = self.batches.try_next().await?;
            let next = next.ok_or_else(|| internal_datafusion_err!("a window lost rows"))?;
            let first = next.num_columns() - self.windowing.calls.len();
            let next = self.windowing.answers(next.columns()[first..].to_vec())?;
            slices.push(std::mem::replace(&mut self.rest, next));
        }
        slices.push(self.rest.slice(0, rows));
        self.rest = self.rest.slice(rows, self.rest.num_rows() - rows);
        Ok(concat_batches(&self.windowing.answer_schema, &slices)?)
    }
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
