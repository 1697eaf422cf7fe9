//! Answering for one sorted partition that is too large for memory, in passes over its stored batches.
//!
//! Its number of rows is known, and it can be read from either end. That serves most of the calls
//! which would otherwise have to hold every row until they have seen the last.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{DataFusionError, Result, ScalarValue, resources_err};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, WindowExpr};
use futures::{StreamExt, stream};

use super::aggregates::Aggregate;
use super::bounded::{Answers, can_stream, with_answers};
use super::call::{Call, Kernel};
use super::framed::Framed;
use super::kernels::Rank;
use super::ordered;
use super::reordered::tiles;
use super::windowing::Windowing;
use crate::error::{Error, ErrorKind};
use crate::exec::store::{Store, Stored, gather};

/// Each batch is worked on with its margins, so wider ones than this would take most of the time.
const MAX_MARGIN_ROWS: usize = 32 << 10;

/// One call's answers: a batch of one column for each batch of the partition.
type Column = Vec<Stored>;

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forward,
    Backward,
}

pub(super) struct StoredPartition<'a> {
    /// There is at least one, and none is empty.
    pub batches: Arc<[Stored]>,
    rows: usize,
    windowing: &'a Windowing,
    store: &'a Store,
    context: &'a Arc<TaskContext>,
}

impl<'a> StoredPartition<'a> {
    pub fn new(
        windowing: &'a Windowing,
        batches: Vec<Stored>,
        store: &'a Store,
        context: &'a Arc<TaskContext>,
    ) -> Self {
        let rows = batches.iter().map(|it| it.rows).sum();
        Self { batches: batches.into(), rows, windowing, store, context }
    }

    pub fn whole(&self) -> Result<RecordBatch> {
        if self.rows >= i32::MAX as usize {
            return resources_err!("a window's partition of {} rows", self.rows);
        }
        joined(&self.batches.iter().map(Stored::read).collect::<Result<Vec<_>>>()?)
    }

    pub fn answer_in_memory(&self, call: &Call) -> Result<Column> {
        let entries = self.whole()?.project(&self.windowing.read)?;
        let answers = ordered::answer(&self.windowing.alone(call.clone())?, &entries)?;
        self.store.keep_parts(&answers, &Vec::from_iter(self.batches.iter().map(|it| it.rows)))
    }

    /// `None` if the call needs all rows at once.
    pub async fn answer(&self, call: &Call) -> Result<Option<Column>> {
        let (rows, is_whole) = (self.rows as f64, call.is_over_whole_partition());
        let plain = call.expr.as_any().downcast_ref::<PlainAggregateWindowExpr>();
        if let Some(aggregate) = plain.filter(|_| is_whole) {
            return self.repeated(self.total(aggregate).await?).await.map(Some);
        }
        if let Some(function) = call.window_function() {
            let (args, framed) = (function.args(), function.fun().inner().downcast_ref::<Framed>());
            let offsets = match function.fun().name() {
                "ntile" | "varying_ntile" => return self.tiles(&args[0]).await.map(Some),
                "varying_lag" | "varying_lead" => args.get(1..2),
                _ => framed.and_then(|framed| framed.row_offsets(args)),
            };
            if let Some(offsets) = offsets {
                return self.within_reach(call, offsets).await;
            }
        }
        match call.kernel {
            Some(Kernel::Rank(Rank::Percent)) => {
                self.by_rank(call, Direction::Forward, |rank| (rank - 1.0) / (rows - 1.0)).await
            }
            Some(Kernel::Rank(Rank::Cumulative)) => {
                self.by_rank(call, Direction::Backward, |rank| (rows - rank + 1.0) / rows).await
            }
            Some(Kernel::Aggregate(Aggregate::Nth(n))) if is_whole => {
                self.repeated(self.nth(call, n)?).await.map(Some)
            }
            _ => match call.reversed(&self.windowing.padded_schema)? {
                Some(reversed) => self.streamed(reversed, Direction::Backward, Ok).await,
                None => self.streamed(call.clone(), Direction::Forward, Ok).await,
            },
        }
    }

    fn keep(&self, answers: ArrayRef) -> Result<Stored> {
        self.store.keep(RecordBatch::try_from_iter([("answer", answers)])?)
    }

    async fn repeated(&self, answer: ScalarValue) -> Result<Column> {
        let mut column = vec![];
        for batch in self.batches.iter() {
            column.push(self.keep(answer.to_array_of_size(batch.rows)?)?);
            tokio::task::yield_now().await;
        }
        Ok(column)
    }

    async fn total(&self, aggregate: &PlainAggregateWindowExpr) -> Result<ScalarValue> {
        let mut accumulator = aggregate.get_aggregate_expr().create_accumulator()?;
        for batch in self.batches.iter() {
            accumulator.update_batch(&aggregate.evaluate_args(&batch.read_in_turn().await?)?)?;
        }
        accumulator.evaluate()
    }

    fn nth(&self, call: &Call, n: i64) -> Result<ScalarValue> {
        // A row before the first, as for an `n` of 0, is found in no batch.
        let mut row = if n < 0 { self.rows as i64 + n } else { n - 1 };
        for batch in self.batches.iter() {
            if (0..batch.rows as i64).contains(&row) {
                let values = evaluate(&call.args[0], &batch.read()?)?;
                return ScalarValue::try_from_array(&values, row as usize);
            }
            row = row.saturating_sub(batch.rows as i64);
        }
        call.field.data_type().try_into()
    }

    async fn tiles(&self, count: &PhysicalExprRef) -> Result<Column> {
        let (mut column, mut earlier) = (vec![], 0);
        for batch in self.batches.iter() {
            let counts = evaluate(count, &batch.read_in_turn().await?)?;
            column.push(
                self.keep(tiles(&counts, |row| ((earlier + row) as u64, self.rows as u64))?)?,
            );
            earlier += batch.rows;
        }
        Ok(column)
    }

    /// A fraction that follows from each row's rank in this direction.
    async fn by_rank(
        &self,
        call: &Call,
        direction: Direction,
        fraction: impl Fn(f64) -> f64,
    ) -> Result<Option<Column>> {
        // The ranks come in the type of the call.
        let rank = Call { kernel: Some(Kernel::Rank(Rank::Sparse)), ..call.clone() };
        let fractions = |ranks: ArrayRef| -> Result<ArrayRef> {
            Ok(Arc::new(ranks.as_primitive::<Float64Type>().unary::<_, Float64Type>(&fraction)))
        };
        self.streamed(rank, direction, fractions).await
    }

    /// What `finish` makes of the answers of a call that is given the rows in this direction.
    async fn streamed(
        &self,
        call: Call,
        direction: Direction,
        finish: impl Fn(ArrayRef) -> Result<ArrayRef>,
    ) -> Result<Option<Column>> {
        let alone = Arc::new(self.windowing.alone(call)?);
        let ends = [self.batches[0].read()?, self.batches[self.batches.len() - 1].read()?];
        let mut has_null_keys = false;
        for (key, end) in alone.order_by.iter().take(1).cycle().zip(&ends) {
            has_null_keys |= evaluate(&key.expr, end)?.logical_null_count() > 0;
        }
        if !can_stream(&alone, has_null_keys) {
            return Ok(None);
        }
        let (batches, order) = (Arc::clone(&self.batches), direction.order(self.batches.len()));
        let rows = stream::iter(order.clone()).then(move |at| {
            let batches = Arc::clone(&batches);
            async move { direction.turn(batches[at].read_in_turn().await?) }
        });
        let context = Arc::clone(self.context);
        let (_, answered) = with_answers(&alone, rows.boxed(), ends[0].schema(), context)?;
        let (mut answers, mut column) = (Answers::new(alone, answered), vec![]);
        for at in order {
            let answers = direction.turn(answers.next(self.batches[at].rows).await?)?;
            column.push(self.keep(finish(Arc::clone(answers.column(0)))?)?);
        }
        if direction == Direction::Backward {
            column.reverse();
        }
        Ok(Some(column))
    }

    /// For a call that reads no further from each row than its `offsets` say.
    async fn within_reach(
        &self,
        call: &Call,
        offsets: &[PhysicalExprRef],
    ) -> Result<Option<Column>> {
        let mut reach = 0;
        for batch in self.batches.iter() {
            let batch = batch.read_in_turn().await?;
            for offset in offsets {
                let offsets = cast(&evaluate(offset, &batch)?, &DataType::Float64)?;
                let sizes = offsets.as_primitive::<Float64Type>().iter().flatten();
                reach = sizes.map(|it| it.abs().ceil() as usize).fold(reach, usize::max);
            }
        }
        if reach > MAX_MARGIN_ROWS {
            return Ok(None);
        }
        match self.with_margins(call, reach).await {
            // The frames of a margin's own rows are cut short, so theirs may be no real overflow.
            Err(error) if is_overflow(&error) => Ok(None),
            answers => answers.map(Some),
        }
    }

    /// Answers for each batch as if it and a margin on either side were all of the partition.
    async fn with_margins(&self, call: &Call, reach: usize) -> Result<Column> {
        let none = self.batches[0].read()?.slice(0, 0);
        let (mut later, mut after) = (vec![], none.clone());
        for batch in self.batches.iter().rev() {
            later.push(self.store.keep(after.clone())?);
            let rows = joined(&[batch.read_in_turn().await?, after])?;
            after = margin(&rows, &call.args[0], reach, Direction::Forward)?;
        }
        let (mut column, mut before) = (vec![], none);
        for (batch, after) in self.batches.iter().zip(later.into_iter().rev()) {
            let first = before.num_rows();
            let rows = joined(&[before, batch.read_in_turn().await?, after.read()?])?;
            let answers = call.expr.evaluate(&rows)?.slice(first, batch.rows);
            column.push(self.keep(answers)?);
            let so_far = rows.slice(0, first + batch.rows);
            before = margin(&so_far, &call.args[0], reach, Direction::Backward)?;
        }
        Ok(column)
    }
}

impl Direction {
    fn order(self, count: usize) -> Vec<usize> {
        (0..count).map(|at| if self == Self::Forward { at } else { count - 1 - at }).collect()
    }

    fn turn(self, batch: RecordBatch) -> Result<RecordBatch> {
        match self {
            Self::Forward => Ok(batch),
            Self::Backward => {
                gather(&batch, &UInt32Array::from_iter_values((0..batch.num_rows() as u32).rev()))
            }
        }
    }
}

/// The first `reach` rows in this direction and, for `IGNORE NULLS`, the first so many with a `value`.
fn margin(
    rows: &RecordBatch,
    value: &PhysicalExprRef,
    reach: usize,
    direction: Direction,
) -> Result<RecordBatch> {
    let nulls = evaluate(value, rows)?.logical_nulls();
    let (mut kept, mut values) = (vec![], 0);
    for (distance, row) in direction.order(rows.num_rows()).into_iter().enumerate() {
        if values == reach {
            break;
        }
        let has_value = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        values += usize::from(has_value);
        kept.extend((has_value || distance < reach).then_some(row as u32));
    }
    kept.sort_unstable();
    gather(rows, &kept.into())
}

fn is_overflow(error: &DataFusionError) -> bool {
    let DataFusionError::External(cause) = error.find_root() else { return false };
    cause.downcast_ref::<Error>().is_some_and(|it| it.kind() == ErrorKind::Overflow)
}

fn evaluate(expr: &PhysicalExprRef, rows: &RecordBatch) -> Result<ArrayRef> {
    expr.evaluate(rows)?.into_array_of_size(rows.num_rows())
}

fn joined(batches: &[RecordBatch]) -> Result<RecordBatch> {
    Ok(concat_batches(batches[0].schema_ref(), batches)?)
}
