//! The work of each phase, and the rows that pass between them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::filter_record_batch;
use arrow::compute::kernels::cmp;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Accumulator, GroupsAccumulator};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use datafusion::physical_plan::aggregates::AggregateExec;
use futures::TryStreamExt;
use tallyql_udfs::internal::{Call, Reducer, StateRows};
use tokio::sync::mpsc::Sender;

use crate::exec::aggregate::{FinalTally, call_of};

/// A larger table would send fewer rows, but costs more in cache misses than that saves.
const TABLE_BYTES: usize = 32 << 20;

type Output = Sender<Result<RecordBatch>>;

#[derive(Debug)]
pub(super) struct Calls {
    members: Vec<Member>,
    /// The number of the call that a row belongs to, then the columns of every call. Those of the
    /// other calls are NULL, so all rows with one key of one tally hash alike.
    pub passed: SchemaRef,
    pub answer: SchemaRef,
}

#[derive(Debug)]
struct Member {
    number: u32,
    function: Arc<AggregateFunctionExpr>,
    filter: Option<Arc<dyn PhysicalExpr>>,
    tally: Option<Arc<Call>>,
    /// Its own columns, and where they are among the passed ones.
    schema: SchemaRef,
    columns: Range<usize>,
}

/// What a phase holds for one call.
enum State<T> {
    Tally(T),
    Other(Box<dyn Accumulator>),
}

impl Calls {
    /// Once they are `merged`, tallies pass on decoded values rather than their keys.
    pub fn of(partial: &AggregateExec, merged: bool) -> Result<Self> {
        let mut passed = vec![Field::new("call", DataType::UInt32, false)];
        let mut members = vec![];
        let calls = partial.aggr_expr().iter().cloned().zip(partial.filter_expr().iter().cloned());
        for (number, (function, filter)) in (0..).zip(calls) {
            let tally = call_of(&function)?.filter(|call| call.is_tally());
            let schema = match &tally {
                Some(call) => no_rows(call, merged)?.to_batch()?.schema(),
                None => Arc::new(Schema::new(function.state_fields()?)),
            };
            let start = passed.len();
            passed.extend(schema.fields().iter().map(|field| {
                Field::new(format!("{}_{number}", field.name()), field.data_type().clone(), true)
            }));
            let columns = start..passed.len();
            members.push(Member { number, function, filter, tally, schema, columns });
        }
        let fields: Vec<_> = members.iter().map(|member| member.function.field()).collect();
        let answer = Schema::new_with_metadata(fields, partial.input_schema().metadata().clone());
        Ok(Self { members, passed: Arc::new(Schema::new(passed)), answer: Arc::new(answer) })
    }

    /// The passed columns that hold the tallies' keys.
    pub fn keys(&self) -> Vec<Arc<dyn PhysicalExpr>> {
        let tallies = self.members.iter().filter(|member| member.tally.is_some());
        let places =
            tallies.filter_map(|it| Some(it.columns.start + it.schema.index_of("key").ok()?));
        places.map(|at| Arc::new(Column::new(self.passed.field(at).name(), at)) as _).collect()
    }

    pub async fn count(
        &self,
        mut input: SendableRecordBatchStream,
        output: &Output,
        context: &TaskContext,
    ) -> Result<()> {
        let mut states = self.states(|call| Reducer::new(Arc::clone(call)))?;
        let reservation = reserve(context);
        while let Some(batch) = input.try_next().await? {
            for (member, state) in self.members.iter().zip(&mut states) {
                let arguments = member.arguments(&batch)?;
                match state {
                    State::Tally(table) => {
                        table.absorb(&table.call().rows(&arguments, None, None)?, 1)?;
                    }
                    State::Other(accumulator) => accumulator.update_batch(&arguments)?,
                }
            }
            let (tables, others) = sizes(&states, Reducer::size);
            if tables > TABLE_BYTES || reservation.try_resize(tables + others).is_err() {
                for (member, state) in self.members.iter().zip(&mut states) {
                    if let State::Tally(table) = state {
                        self.pass_rows(member, &table.drain()?, output, context).await?;
                    }
                }
                reservation.try_resize(others)?;
            }
        }
        self.pass_states(states, async |mut table| table.drain(), output, context).await
    }

    pub async fn merge_counts(
        &self,
        merged: &Self,
        mut input: SendableRecordBatchStream,
        output: &Output,
        context: &TaskContext,
    ) -> Result<()> {
        let mut states = self.states(|call| FinalTally::new(call, context))?;
        while let Some(batch) = input.try_next().await? {
            self.merge(&batch, &mut states, FinalTally::add)?;
        }
        merged.pass_states(states, FinalTally::survivors, output, context).await
    }

    pub async fn finish(
        &self,
        mut input: SendableRecordBatchStream,
        output: &Output,
        context: &TaskContext,
    ) -> Result<()> {
        let mut states = self.states(|call| (Arc::clone(call), vec![]))?;
        let reservation = reserve(context);
        while let Some(batch) = input.try_next().await? {
            reservation.try_grow(batch.get_array_memory_size())?;
            self.merge(&batch, &mut states, |(_, parts), rows| {
                StateRows::from_batch(&rows).map(|rows| parts.push(rows))
            })?;
        }
        let answer = |state| match state {
            State::Other(mut accumulator) => accumulator.evaluate()?.to_array(),
            State::Tally((call, mut parts)) => {
                Vec::push(&mut parts, no_rows(&call, true)?);
                Call::finish(&call, &StateRows::concat(&parts)?, 1)
            }
        };
        let columns = states.into_iter().map(answer).collect::<Result<_>>()?;
        send(RecordBatch::try_new(Arc::clone(&self.answer), columns)?, output).await
    }

    fn states<T>(&self, of_tally: impl Fn(&Arc<Call>) -> T) -> Result<Vec<State<T>>> {
        let state = |member: &Member| match &member.tally {
            Some(call) => Ok(State::Tally(of_tally(call))),
            None => member.function.create_accumulator().map(State::Other),
        };
        self.members.iter().map(state).collect()
    }

    /// Hands each call its own of the passed rows.
    fn merge<T>(
        &self,
        batch: &RecordBatch,
        states: &mut [State<T>],
        add: impl Fn(&mut T, RecordBatch) -> Result<()>,
    ) -> Result<()> {
        for (member, state) in self.members.iter().zip(states) {
            let is_own = cmp::eq(batch.column(0), &UInt32Array::new_scalar(member.number))?;
            let own = batch.project(&Vec::from_iter(member.columns.clone()))?;
            let (_, own, rows) = filter_record_batch(&own, &is_own)?.into_parts();
            match state {
                _ if rows == 0 => {}
                State::Tally(tally) => {
                    add(tally, RecordBatch::try_new(Arc::clone(&member.schema), own)?)?;
                }
                State::Other(accumulator) => accumulator.merge_batch(&own)?,
            }
        }
        Ok(())
    }

    async fn pass_states<T, F: Future<Output = Result<StateRows>>>(
        &self,
        states: Vec<State<T>>,
        rows_of: impl Fn(T) -> F,
        output: &Output,
        context: &TaskContext,
    ) -> Result<()> {
        for (member, state) in self.members.iter().zip(states) {
            match state {
                State::Tally(tally) => {
                    self.pass_rows(member, &rows_of(tally).await?, output, context).await?;
                }
                State::Other(mut accumulator) => {
                    let state = accumulator.state()?;
                    let state = state.iter().map(ScalarValue::to_array).collect::<Result<_>>()?;
                    send(self.widen(member, state, 1)?, output).await?;
                }
            }
        }
        Ok(())
    }

    async fn pass_rows(
        &self,
        member: &Member,
        rows: &StateRows,
        output: &Output,
        context: &TaskContext,
    ) -> Result<()> {
        let batch_size = context.session_config().batch_size();
        for start in (0..rows.len()).step_by(batch_size) {
            let length = batch_size.min(rows.len() - start);
            let (_, own, _) = rows.slice(start, length)?.to_batch()?.into_parts();
            send(self.widen(member, own, length)?, output).await?;
        }
        Ok(())
    }

    /// One call's columns as passed rows.
    fn widen(&self, member: &Member, own: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        let fields = self.passed.fields().iter();
        let mut columns: Vec<_> = fields.map(|it| new_null_array(it.data_type(), rows)).collect();
        columns[0] = Arc::new(UInt32Array::from_value(member.number, rows));
        columns.splice(member.columns.clone(), own);
        Ok(RecordBatch::try_new(Arc::clone(&self.passed), columns)?)
    }
}

impl Member {
    /// The arguments and `ORDER BY` keys, in the rows that pass the `FILTER`.
    fn arguments(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let mut inputs = self.function.expressions();
        inputs.extend(self.function.order_bys().iter().map(|key| Arc::clone(&key.expr)));
        let Some(filter) = &self.filter else {
            return evaluate_expressions_to_arrays(&inputs, batch);
        };
        let passes = filter.evaluate(batch)?.into_array(batch.num_rows())?;
        evaluate_expressions_to_arrays(&inputs, &filter_record_batch(batch, passes.as_boolean())?)
    }
}

fn no_rows(tally: &Arc<Call>, merged: bool) -> Result<StateRows> {
    let rows = Reducer::new(Arc::clone(tally)).drain()?;
    if merged { tally.decoded(rows) } else { Ok(rows) }
}

/// The bytes held for tallies, and for the other calls.
fn sizes<T>(states: &[State<T>], of_tally: fn(&T) -> usize) -> (usize, usize) {
    states.iter().fold((0, 0), |(tallies, others), state| match state {
        State::Tally(tally) => (tallies + of_tally(tally), others),
        State::Other(accumulator) => (tallies, others + accumulator.size()),
    })
}

fn reserve(context: &TaskContext) -> MemoryReservation {
    MemoryConsumer::new("tally").register(context.memory_pool())
}

async fn send(batch: RecordBatch, output: &Output) -> Result<()> {
    output.send(Ok(batch)).await.map_err(|_| internal_datafusion_err!("nobody reads a tally"))
}
