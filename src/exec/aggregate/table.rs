//! Groups and their accumulators: the state of an aggregate with `GROUP BY`.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::{KeyInterner, Reducer, StateRows};

use super::buckets::KEY;
use super::by_value;
use super::by_value::Tally;
use super::partial_phase::PartialAggregator;
use super::reduce::{FEW_GROUPS, Reduce};
use super::run::AggregateRun;

/// The metadata key that marks a batch of partial states. Its value is the index of one of our
/// aggregates, or `built_in` for the states of all of DataFusion's. Batches without it hold input.
const STATE: &str = "state";

fn state_batch<'a>(
    of: impl ToString,
    keys: ArrayRef,
    columns: impl Iterator<Item = (&'a str, ArrayRef)>,
) -> Result<RecordBatch> {
    let columns = [(KEY, keys)].into_iter().chain(columns).map(|(name, it)| (name, it, true));
    let mut batch = RecordBatch::try_from_iter_with_nullable(columns)?;
    batch.schema_metadata_mut().insert(STATE.into(), of.to_string());
    Ok(batch)
}

pub(super) struct GroupTable {
    run: Arc<AggregateRun>,
    keys: KeyInterner,
    accumulators: Vec<Accumulator>,
}

enum Accumulator {
    Ours(Reducer),
    BuiltIn(Box<dyn GroupsAccumulator>),
    /// A tally that has outgrown the table.
    ByValue(Box<PartialAggregator<Tally>>),
}

impl Accumulator {
    fn built_in(function: &Arc<AggregateFunctionExpr>) -> Result<Box<dyn GroupsAccumulator>> {
        if function.groups_accumulator_supported() {
            return function.create_groups_accumulator();
        }
        let function = Arc::clone(function);
        Ok(Box::new(GroupsAccumulatorAdapter::new(move || function.create_accumulator())))
    }

    fn distinct(&self) -> usize {
        if let Self::Ours(ours) = self { ours.distinct() } else { 0 }
    }

    fn tally(&mut self) -> Option<&mut Reducer> {
        let Self::Ours(ours) = self else { return None };
        ours.call().is_tally().then_some(ours)
    }
}

/// The groups of one batch's rows.
struct Groups {
    of_row: UInt32Array,
    widened: OnceCell<Vec<usize>>,
    /// How many the table has.
    count: usize,
}

impl Groups {
    fn unless_one(&self) -> Option<&UInt32Array> {
        (self.count > 1).then_some(&self.of_row)
    }

    fn for_built_in(&self) -> &[usize] {
        self.widened
            .get_or_init(|| self.of_row.values().iter().map(|&group| group as usize).collect())
    }
}

impl GroupTable {
    pub fn new(run: &Arc<AggregateRun>) -> Result<Self> {
        let aggregation = &run.aggregation;
        let accumulators =
            aggregation.functions.iter().zip(&aggregation.calls).map(|(function, call)| {
                Ok(match call {
                    Some(call) => Accumulator::Ours(Reducer::new(Arc::clone(call))),
                    None => Accumulator::BuiltIn(Accumulator::built_in(function)?),
                })
            });
        Ok(Self {
            run: Arc::clone(run),
            keys: KeyInterner::new(&aggregation.key_codec.code_type()),
            accumulators: accumulators.collect::<Result<_>>()?,
        })
    }

    fn update(&mut self, batch: &RecordBatch, groups: &Groups) -> Result<()> {
        for (accumulator, inputs) in self.accumulators.iter_mut().zip(&self.run.inputs) {
            let values = inputs
                .values
                .iter()
                .map(|input| input.evaluate(batch))
                .collect::<Result<Vec<_>>>()?;
            let filter = inputs.filter.as_ref().map(|input| input.evaluate(batch)).transpose()?;
            let filter = filter.as_ref().map(AsArray::as_boolean);
            match accumulator {
                Accumulator::BuiltIn(built_in) => {
                    built_in.update_batch(&values, groups.for_built_in(), filter, groups.count)?
                }
                Accumulator::Ours(ours) => {
                    let of_row = groups.unless_one().cloned();
                    ours.absorb(&ours.call().rows(&values, of_row, filter)?, groups.count)?
                }
                Accumulator::ByValue(tally) => {
                    let rows =
                        tally.local().call().rows(&values, Some(groups.of_row.clone()), filter)?;
                    tally.add(rows.to_batch()?)?
                }
            }
        }
        Ok(())
    }

    fn merge_built_in(&mut self, batch: &RecordBatch, groups: &Groups) -> Result<()> {
        let mut columns = &batch.columns()[1..];
        for (accumulator, inputs) in self.accumulators.iter_mut().zip(&self.run.inputs) {
            match accumulator {
                Accumulator::BuiltIn(built_in) => {
                    let state;
                    (state, columns) = columns.split_at(inputs.state_columns);
                    built_in.merge_batch(state, groups.for_built_in(), groups.count)?
                }
                Accumulator::Ours(ours) => ours.expect(groups.count),
                Accumulator::ByValue(_) => {}
            }
        }
        Ok(())
    }

    fn merge_ours(&mut self, aggregate: usize, batch: &RecordBatch, groups: Groups) -> Result<()> {
        let mut rows = batch.clone();
        rows.remove_column(0);
        let rows = StateRows::from_batch(&rows)?.with_groups(groups.of_row);
        match &mut self.accumulators[aggregate] {
            Accumulator::Ours(ours) => ours.absorb(&rows, groups.count),
            Accumulator::ByValue(tally) => tally.add(rows.to_batch()?),
            Accumulator::BuiltIn(_) => internal_err!("only our own states are rows"),
        }
    }

    /// The result rows of these groups.
    pub async fn finish(self) -> Result<RecordBatch> {
        let (aggregation, groups) = (&self.run.aggregation, self.keys.count());
        let mut columns = aggregation.key_codec.decode(&self.keys.finish().0)?;
        for accumulator in self.accumulators {
            columns.push(match accumulator {
                Accumulator::Ours(mut ours) => ours.evaluate(EmitTo::All)?,
                Accumulator::BuiltIn(mut built_in) => built_in.evaluate(EmitTo::All)?,
                Accumulator::ByValue(tally) => {
                    let call = Arc::clone(tally.local().call());
                    by_value::finish(&call, vec![tally.finish()?], groups, 1, &self.run.resources)
                        .await?
                }
            });
        }
        Ok(RecordBatch::try_new(Arc::clone(&aggregation.schema), columns)?)
    }
}

impl Reduce for GroupTable {
    /// Larger than a tally's, since a group that is evicted sends a whole state for each aggregate
    /// to the buckets.
    const LOCAL_BYTES: usize = 32 << 20;

    fn fresh(&self) -> Result<Self> {
        Self::new(&self.run)
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let interned = self.keys.intern(batch.column(0), None);
        let of_row = interned.ids.into();
        let groups = Groups { of_row, widened: OnceCell::new(), count: self.keys.count() };
        match batch.schema_ref().metadata().get(STATE).map(|of| of.parse()) {
            None => self.update(batch, &groups),
            Some(Err(_)) => self.merge_built_in(batch, &groups),
            Some(Ok(at)) if interned.firsts.is_empty() => self.merge_ours(at, batch, groups),
            Some(Ok(_)) => internal_err!("the rows of a state came before their groups"),
        }
    }

    /// One batch has a row for each group, with the states of built-in aggregates. Each of our states
    /// follows as its own rows, which pack far better than a list for each group would.
    fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        let fresh = self.fresh()?;
        let Self { keys, accumulators, .. } = std::mem::replace(self, fresh);
        let (keys, mut built_in_states, mut batches) = (keys.finish().0, vec![], vec![]);
        for (at, accumulator) in accumulators.into_iter().enumerate() {
            match accumulator {
                Accumulator::BuiltIn(mut built_in) => {
                    built_in_states.extend(built_in.state(EmitTo::All)?)
                }
                Accumulator::Ours(mut ours) => {
                    let (rows, groups) = ours.drain()?.without_groups();
                    let rows = rows.to_batch()?;
                    let names =
                        rows.schema_ref().fields().iter().map(|field| field.name().as_str());
                    let columns = names.zip(rows.columns().iter().cloned());
                    batches.push(state_batch(at, take(&keys, &groups, None)?, columns)?);
                }
                Accumulator::ByValue(_) => {
                    return internal_err!("a table that is split by value is never flushed");
                }
            }
        }
        let columns = built_in_states.into_iter().map(|column| (STATE, column));
        batches.insert(0, state_batch("built_in", keys, columns)?);
        Ok(batches)
    }

    fn key_counts(&self) -> Vec<usize> {
        [self.keys.count()]
            .into_iter()
            .chain(self.accumulators.iter().map(Accumulator::distinct))
            .collect()
    }

    fn expect_keys(&mut self, counts: &[usize]) {
        let Some((&groups, counts)) = counts.split_first() else { return };
        self.keys.expect(groups);
        for (accumulator, &count) in self.accumulators.iter_mut().zip(counts) {
            accumulator.tally().into_iter().for_each(|tally| tally.expect_keys(count));
        }
    }

    fn size(&self) -> usize {
        let size = |accumulator: &Accumulator| match accumulator {
            Accumulator::Ours(ours) => ours.size(),
            Accumulator::BuiltIn(built_in) => built_in.size(),
            Accumulator::ByValue(_) => 0, // It has a reservation of its own.
        };
        self.keys.size() + self.accumulators.iter().map(size).sum::<usize>()
    }

    fn distinct(&self) -> usize {
        self.accumulators.iter().map(Accumulator::distinct).fold(self.keys.count(), usize::max)
    }

    fn saw_earlier_keys(&self) -> bool {
        self.keys.saw_earlier_keys() || self.keys.count() <= FEW_GROUPS
    }

    fn should_split(&mut self) -> Result<bool> {
        if self.accumulators.iter().any(|it| matches!(it, Accumulator::ByValue(_))) {
            return Ok(false);
        }
        let has_tally =
            self.accumulators.iter_mut().any(|accumulator| accumulator.tally().is_some());
        if self.keys.count() > if has_tally { FEW_GROUPS } else { 1 } {
            return Ok(true);
        }
        for accumulator in &mut self.accumulators {
            if let Some(reducer) = accumulator.tally() {
                let tally = Tally::new(reducer.call());
                let mut tally =
                    PartialAggregator::new(tally, RandomState::default(), &self.run.resources);
                tally.add(reducer.drain()?.to_batch()?)?;
                *accumulator = Accumulator::ByValue(Box::new(tally));
            }
        }
        Ok(false)
    }
}
