//! Groups and their accumulators: the state of an aggregate with `GROUP BY`.

use std::any::Any;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::Reducer;

use super::buckets::KEY;
use super::by_value::{self, Tally};
use super::group_keys::GroupKeys;
use super::grouped::Job;
use super::spread::{Reduce, Spreader};

/// A large table with no more groups than this has large groups, which splitting by group cannot help.
pub(super) const FEW_GROUPS: usize = 16;

/// The name of a column of partial state. Other batches hold input.
const STATE: &str = "state";

pub(super) struct Table {
    job: Arc<Job>,
    keys: GroupKeys,
    accumulators: Vec<Accumulator>,
    groups: Vec<usize>,
}

enum Accumulator {
    Whole(Box<dyn GroupsAccumulator>),
    /// A tally that has outgrown the table.
    ByValue(Box<Spreader<Tally>>),
}

impl Accumulator {
    fn stock(function: &Arc<AggregateFunctionExpr>) -> Result<Box<dyn GroupsAccumulator>> {
        if function.groups_accumulator_supported() {
            return function.create_groups_accumulator();
        }
        let function = Arc::clone(function);
        Ok(Box::new(GroupsAccumulatorAdapter::new(move || function.create_accumulator())))
    }

    fn tally(&mut self) -> Option<&mut Reducer> {
        let Self::Whole(whole) = self else { return None };
        let reducer = (whole.as_mut() as &mut dyn Any).downcast_mut::<Reducer>()?;
        reducer.call().is_tally().then_some(reducer)
    }
}

impl Table {
    pub fn new(job: &Arc<Job>) -> Result<Self> {
        let aggregation = &job.aggregation;
        let accumulators =
            aggregation.functions.iter().zip(&aggregation.calls).map(|(function, call)| {
                Ok(Accumulator::Whole(match call {
                    Some(call) => Box::new(Reducer::new(Arc::clone(call))),
                    None => Accumulator::stock(function)?,
                }))
            });
        Ok(Self {
            job: Arc::clone(job),
            keys: GroupKeys::new(&aggregation.key_codec.code_type()),
            accumulators: accumulators.collect::<Result<_>>()?,
            groups: vec![],
        })
    }

    fn update(&mut self, batch: &RecordBatch) -> Result<()> {
        for (accumulator, inputs) in self.accumulators.iter_mut().zip(&self.job.inputs) {
            let values =
                inputs.values.iter().map(|input| input.of(batch)).collect::<Result<Vec<_>>>()?;
            let filter = inputs.filter.as_ref().map(|input| input.of(batch)).transpose()?;
            let filter = filter.as_ref().map(AsArray::as_boolean);
            match accumulator {
                Accumulator::Whole(whole) => {
                    whole.update_batch(&values, &self.groups, filter, self.keys.len())?
                }
                Accumulator::ByValue(tally) => {
                    tally.add(
                        tally
                            .local()
                            .call()
                            .rows(&values, Some(&self.groups), filter)?
                            .to_batch()?,
                    )?;
                }
            }
        }
        Ok(())
    }

    fn merge(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut columns = &batch.columns()[1..];
        for (accumulator, inputs) in self.accumulators.iter_mut().zip(&self.job.inputs) {
            let state;
            (state, columns) = columns.split_at(inputs.state_columns);
            match accumulator {
                Accumulator::Whole(whole) => {
                    whole.merge_batch(state, &self.groups, self.keys.len())?
                }
                Accumulator::ByValue(tally) => {
                    tally
                        .add(Reducer::rows_of_state(&state[0], Some(&self.groups))?.to_batch()?)?;
                }
            }
        }
        Ok(())
    }

    /// The result rows of these groups.
    pub async fn finish(self) -> Result<RecordBatch> {
        let (aggregation, groups) = (&self.job.aggregation, self.keys.len());
        let mut columns = aggregation.key_codec.decode(&self.keys.into_codes())?;
        for accumulator in self.accumulators {
            columns.push(match accumulator {
                Accumulator::Whole(mut whole) => whole.evaluate(EmitTo::All)?,
                Accumulator::ByValue(tally) => {
                    let call = Arc::clone(tally.local().call());
                    by_value::finish(&call, vec![tally.finish()?], groups, 1, &self.job.resources)
                        .await?
                }
            });
        }
        Ok(RecordBatch::try_new(Arc::clone(&aggregation.schema), columns)?)
    }
}

impl Reduce for Table {
    const LOCAL_BYTES: usize = 32 << 20;

    fn fresh(&self) -> Result<Self> {
        Self::new(&self.job)
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.keys.number(batch.column(0), &mut self.groups);
        if batch.column_by_name(STATE).is_some() { self.merge(batch) } else { self.update(batch) }
    }

    fn flush(&mut self) -> Result<RecordBatch> {
        let fresh = self.fresh()?;
        let Self { keys, accumulators, .. } = std::mem::replace(self, fresh);
        let mut columns: Vec<(_, ArrayRef, _)> = vec![(KEY, keys.into_codes(), true)];
        for accumulator in accumulators {
            let Accumulator::Whole(mut whole) = accumulator else {
                return internal_err!("a table that is split by value is never flushed");
            };
            columns
                .extend(whole.state(EmitTo::All)?.into_iter().map(|column| (STATE, column, true)));
        }
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }

    fn size(&self) -> usize {
        let size = |accumulator: &Accumulator| match accumulator {
            Accumulator::Whole(whole) => whole.size(),
            Accumulator::ByValue(_) => 0, // It has a reservation of its own.
        };
        self.keys.size() + self.accumulators.iter().map(size).sum::<usize>()
    }

    fn distinct(&self) -> usize {
        let distinct = |accumulator: &Accumulator| match accumulator {
            Accumulator::Whole(whole) => {
                (whole.as_ref() as &dyn Any).downcast_ref().map(Reducer::distinct)
            }
            Accumulator::ByValue(_) => None,
        };
        self.accumulators.iter().filter_map(distinct).fold(self.keys.len(), usize::max)
    }

    fn outgrow(&mut self) -> Result<bool> {
        if self.accumulators.iter().any(|it| matches!(it, Accumulator::ByValue(_))) {
            return Ok(false);
        }
        let has_tally =
            self.accumulators.iter_mut().any(|accumulator| accumulator.tally().is_some());
        if self.keys.len() > if has_tally { FEW_GROUPS } else { 1 } {
            return Ok(true);
        }
        for accumulator in &mut self.accumulators {
            if let Some(reducer) = accumulator.tally() {
                let tally = Tally::new(reducer.call());
                let mut tally = Spreader::new(tally, RandomState::default(), &self.job.resources);
                tally.add(reducer.drain()?.to_batch()?)?;
                *accumulator = Accumulator::ByValue(Box::new(tally));
            }
        }
        Ok(false)
    }
}
