//! Groups and their accumulators: the state of an aggregate with `GROUP BY`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::take;
use datafusion::common::Result;
use tallyql_udfs::internal::StateRows;

use super::accumulator::{Accumulator, Groups};
use super::aggregation::Kind;
use super::buckets::{GROUP_KEY, ORDER_KEY};
use super::keys::GroupKeys;
use super::reduce::{FEW_GROUPS, Reduce};
use super::run::AggregateRun;

/// The key of a batch's metadata that tells its [`Content`]. Input has none.
const CONTENT: &str = "content";

/// What follows the codes of the group's key in a batch.
#[derive(Clone, Copy)]
pub(super) enum Content {
    /// The columns that the aggregates read.
    Input,
    /// A row for each group, with the partial states of all but our own functions.
    States,
    /// For this aggregate alone: the rows of its state if it is ours, or else its distinct values.
    Of(usize),
}

impl Content {
    fn of(batch: &RecordBatch) -> Self {
        let content = batch.schema_ref().metadata().get(CONTENT);
        content.map_or(Self::Input, |content| content.parse().map_or(Self::States, Self::Of))
    }

    /// A batch with this content.
    pub fn batch<'a>(
        self,
        keys: Vec<ArrayRef>,
        columns: impl IntoIterator<Item = (&'a str, ArrayRef)>,
    ) -> Result<RecordBatch> {
        let columns = keys.into_iter().map(|key| (GROUP_KEY, key)).chain(columns);
        let columns = columns.map(|(name, column)| (name, column, true));
        let mut batch = RecordBatch::try_from_iter_with_nullable(columns)?;
        let content = match self {
            Self::Input => return Ok(batch),
            Self::States => "states".to_owned(),
            Self::Of(aggregate) => aggregate.to_string(),
        };
        batch.schema_metadata_mut().insert(CONTENT.into(), content);
        Ok(batch)
    }
}

pub(super) struct GroupTable {
    run: Arc<AggregateRun>,
    keys: GroupKeys,
    accumulators: Vec<Accumulator>,
    rows: usize,
    /// Whether accumulators have taken forms that spill, and cannot be flushed.
    is_split_by_value: bool,
}

impl GroupTable {
    pub fn new(run: &Arc<AggregateRun>) -> Result<Self> {
        let accumulators = run.aggregation.aggregates.iter().map(Accumulator::new);
        Ok(Self {
            run: Arc::clone(run),
            keys: GroupKeys::new(&run.key_types),
            accumulators: accumulators.collect::<Result<_>>()?,
            rows: 0,
            is_split_by_value: false,
        })
    }

    /// The result rows of these groups.
    pub async fn finish(self) -> Result<RecordBatch> {
        let (aggregation, groups) = (&self.run.aggregation, self.keys.count());
        let mut columns = aggregation.key_codec.decode(&self.keys.finish()?)?;
        for accumulator in self.accumulators {
            let result = aggregation.schema.field(columns.len()).data_type();
            columns.push(accumulator.finish(groups, result, &self.run.resources).await?);
        }
        Ok(RecordBatch::try_new(Arc::clone(&aggregation.schema), columns)?)
    }

    /// How many entries each accumulator has stored, where that is not one for each group.
    fn entries(&self) -> impl Iterator<Item = usize> {
        self.accumulators.iter().zip(&self.run.inputs).map(
            |(accumulator, inputs)| match accumulator {
                Accumulator::Ours(ours) => ours.distinct(),
                _ if inputs.has_list_state => self.rows.min(accumulator.size() / size_of::<u64>()),
                _ => 0,
            },
        )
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
        let AggregateRun { aggregation, resources, inputs, key_types, .. } = self.run.as_ref();
        let (keys, mut rest) = batch.columns().split_at(key_types.len());
        let groups = Groups::new(self.keys.intern(keys)?, self.keys.count());
        self.rows += batch.num_rows();
        let content = Content::of(batch);
        for (at, (accumulator, inputs)) in self.accumulators.iter_mut().zip(inputs).enumerate() {
            let kind = &aggregation.aggregates[at].kind;
            let is_fed = match content {
                Content::Input => !matches!(kind, Kind::Distinct(_)),
                Content::States => true,
                Content::Of(aggregate) => aggregate == at,
            };
            match (content, kind) {
                _ if !is_fed => accumulator.skip(|| inputs.no_values(), &groups, resources)?,
                (Content::States, _) => {
                    let state;
                    (state, rest) = rest.split_at(inputs.state_columns);
                    accumulator.merge(state, &groups, resources)?
                }
                (Content::Of(_), Kind::Ours(_)) => {
                    accumulator.merge_rows(StateRows::from_batch(batch)?, &groups)?
                }
                _ => {
                    let values = inputs.values.iter().map(|input| input.evaluate(batch));
                    let values = values.collect::<Result<Vec<_>>>()?;
                    let filter = inputs.filter.as_ref().map(|it| it.evaluate(batch)).transpose()?;
                    let filter = filter.as_ref().map(AsArray::as_boolean);
                    accumulator.update(&values, filter, &groups, resources)?
                }
            }
        }
        Ok(())
    }

    /// Each of our own states goes as its rows, which pack far better than a list for each group
    /// would.
    fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        let fresh = self.fresh()?;
        let Self { keys, accumulators, .. } = std::mem::replace(self, fresh);
        let (keys, mut states, mut batches) = (keys.finish()?, vec![], vec![]);
        for (at, mut accumulator) in accumulators.into_iter().enumerate() {
            let is_position = matches!(accumulator, Accumulator::FirstPosition(_));
            let name = if is_position { ORDER_KEY } else { "state" };
            states.extend(accumulator.state()?.into_iter().map(|column| (name, column)));
            if let Accumulator::Ours(mut ours) = accumulator {
                let (rows, groups) = ours.drain()?.without_groups();
                let rows = rows.to_batch()?;
                let names = rows.schema_ref().fields().iter().map(|field| field.name().as_str());
                let keys = keys.iter().map(|key| take(key, &groups, None));
                let columns = names.zip(rows.columns().iter().cloned());
                batches.push(Content::Of(at).batch(keys.collect::<Result<_, _>>()?, columns)?);
            }
        }
        batches.insert(0, Content::States.batch(keys, states)?);
        Ok(batches)
    }

    fn key_counts(&self) -> Vec<usize> {
        [self.keys.count()].into_iter().chain(self.entries()).collect()
    }

    fn expect_keys(&mut self, counts: &[usize]) {
        let Some((&groups, counts)) = counts.split_first() else { return };
        self.keys.expect(groups);
        for (accumulator, &count) in self.accumulators.iter_mut().zip(counts) {
            accumulator.tally().into_iter().for_each(|tally| tally.expect_keys(count));
        }
    }

    fn size(&self) -> usize {
        self.keys.size() + self.accumulators.iter().map(Accumulator::size).sum::<usize>()
    }

    fn distinct(&self) -> usize {
        self.entries().fold(self.keys.count(), usize::max)
    }

    fn saw_earlier_keys(&self) -> bool {
        self.keys.saw_earlier_keys() || self.keys.count() <= FEW_GROUPS
    }

    fn should_split(&mut self) -> Result<bool> {
        if self.is_split_by_value {
            return Ok(false);
        }
        let aggregates = &self.run.aggregation.aggregates;
        let can_spill = aggregates.iter().any(|it| it.spills_by_value() && it.distinct().is_none());
        if self.keys.count() > if can_spill { FEW_GROUPS } else { 1 } {
            return Ok(true);
        }
        self.is_split_by_value = can_spill;
        for (accumulator, aggregate) in self.accumulators.iter_mut().zip(aggregates) {
            accumulator.split_by_value(&aggregate.kind, &self.run.resources)?;
        }
        Ok(false)
    }
}
