//! One aggregate's state for all the groups of a table.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Float64Array, UInt32Array, UInt64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, UInt64Type};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::{Reducer, Sortedness, StateRows, each_ordered_float};

use super::aggregation::{Aggregate, Kind};
use super::by_value;
use super::by_value::Tally;
use super::extreme_texts::ExtremeTexts;
use super::keys::GroupIds;
use super::partial_phase::PartialAggregator;
use super::quantile::QuantileValues;
use super::resources::Resources;

/// The groups of one batch's rows.
pub(super) struct Groups {
    of_row: UInt32Array,
    /// The first row of each group that is new.
    firsts: Vec<u32>,
    widened: OnceCell<Vec<usize>>,
    /// How many the table has.
    count: usize,
}

impl Groups {
    pub fn new(GroupIds { ids, firsts }: GroupIds, count: usize) -> Self {
        Self { of_row: ids.into(), firsts, widened: OnceCell::new(), count }
    }

    fn for_built_in(&self) -> &[usize] {
        self.widened
            .get_or_init(|| self.of_row.values().iter().map(|&group| group as usize).collect())
    }
}

pub(super) enum Accumulator {
    Ours(Reducer),
    BuiltIn(Box<dyn GroupsAccumulator>),
    FirstPosition(FirstPositions),
    Texts(ExtremeTexts),
    /// A tally that has outgrown the table.
    ByValue(Box<PartialAggregator<Tally>>),
    /// The values of each of a few groups, which have outgrown the table, and the fraction.
    Quantile(Vec<QuantileValues>, f64),
}

/// Each group's least position. While positions ascend, that is the one of its first row, and no
/// other row has to touch the state.
#[derive(Default)]
pub(super) struct FirstPositions {
    least: Vec<u64>,
    sortedness: Sortedness,
    /// Whether some group began without a position.
    has_gaps: bool,
}

impl FirstPositions {
    fn add(&mut self, column: &ArrayRef, groups: &Groups) {
        let positions = column.as_primitive::<UInt64Type>().values();
        self.least.extend(groups.firsts.iter().map(|&row| positions[row as usize]));
        if self.has_gaps || !self.sortedness.stays_sorted(column) {
            for (&group, &position) in groups.of_row.values().iter().zip(positions.iter()) {
                let least = &mut self.least[group as usize];
                *least = position.min(*least);
            }
        }
    }
}

/// Adds the lists of a built-in quantile's partial state to the values of their groups.
fn merge_quantiles(
    all: &mut [QuantileValues],
    state: &ArrayRef,
    groups: impl Iterator<Item = usize>,
) -> Result<()> {
    let lists = state.as_list::<i64>();
    let values = lists.values().as_primitive::<Int64Type>().values();
    let mut rows = groups.zip(lists.offsets().windows(2));
    rows.try_for_each(|(group, ends)| all[group].add(&values[ends[0] as usize..ends[1] as usize]))
}

impl Accumulator {
    pub fn new(aggregate: &Aggregate) -> Result<Self> {
        let function = &aggregate.function;
        Ok(match &aggregate.kind {
            Kind::Ours(call) => Self::Ours(Reducer::new(Arc::clone(call))),
            Kind::FirstPosition => Self::FirstPosition(FirstPositions::default()),
            Kind::BuiltIn if let Some(texts) = ExtremeTexts::of(function) => Self::Texts(texts),
            _ if function.groups_accumulator_supported() => {
                Self::BuiltIn(function.create_groups_accumulator()?)
            }
            _ => {
                let function = Arc::clone(function);
                let factory = move || function.create_accumulator();
                Self::BuiltIn(Box::new(GroupsAccumulatorAdapter::new(factory)))
            }
        })
    }

    pub fn tally(&mut self) -> Option<&mut Reducer> {
        let Self::Ours(ours) = self else { return None };
        ours.call().is_tally().then_some(ours)
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Ours(ours) => ours.size(),
            Self::BuiltIn(built_in) => built_in.size(),
            Self::FirstPosition(first) => first.least.capacity() * size_of::<u64>(),
            Self::Texts(texts) => texts.size(),
            Self::ByValue(_) | Self::Quantile(..) => 0, // These have reservations of their own.
        }
    }

    fn make_room(&mut self, groups: &Groups, resources: &Arc<Resources>) {
        match self {
            Self::Quantile(all, _) => {
                all.resize_with(groups.count, || QuantileValues::new(resources))
            }
            Self::Texts(texts) => texts.expect(groups.count),
            _ => {}
        }
    }

    pub fn update(
        &mut self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
        groups: &Groups,
        resources: &Arc<Resources>,
    ) -> Result<()> {
        self.make_room(groups, resources);
        match self {
            Self::BuiltIn(built_in) => {
                built_in.update_batch(values, groups.for_built_in(), filter, groups.count)?
            }
            Self::FirstPosition(first) => first.add(&values[0], groups),
            Self::Texts(texts) => texts.add(&values[0], groups.of_row.values(), filter)?,
            Self::Ours(ours) => {
                let of_row = (groups.count > 1).then(|| groups.of_row.clone());
                ours.absorb(&ours.call().rows(values, of_row, filter)?, groups.count)?
            }
            Self::ByValue(tally) => {
                let rows =
                    tally.local().call().rows(values, Some(groups.of_row.clone()), filter)?;
                tally.add(rows.to_batch()?)?
            }
            Self::Quantile(all, _) => {
                let (of_row, mut new) = (groups.of_row.values(), vec![vec![]; groups.count]);
                let add = |row: usize, value| new[of_row[row] as usize].push(value);
                each_ordered_float(&values[0], filter, add)?;
                all.iter_mut().zip(new).try_for_each(|(values, new)| values.add(&new))?
            }
        }
        Ok(())
    }

    /// Takes note of a batch that has nothing for this aggregate, but may bring new groups.
    /// `no_values` makes its inputs, with no rows.
    pub fn skip(
        &mut self,
        no_values: impl FnOnce() -> Vec<ArrayRef>,
        groups: &Groups,
        resources: &Arc<Resources>,
    ) -> Result<()> {
        self.make_room(groups, resources);
        match self {
            _ if groups.firsts.is_empty() => {}
            Self::Ours(ours) => ours.expect(groups.count),
            Self::BuiltIn(built_in) => {
                // With no filter, DataFusion assumes that every group has had a value.
                let none = BooleanArray::from(Vec::<bool>::new());
                built_in.update_batch(&no_values(), &[], Some(&none), groups.count)?
            }
            Self::FirstPosition(first) => {
                first.least.resize(groups.count, u64::MAX);
                first.has_gaps = true;
            }
            Self::Texts(_) | Self::ByValue(_) | Self::Quantile(..) => {}
        }
        Ok(())
    }

    /// Takes in what [`Self::state`] gave.
    pub fn merge(
        &mut self,
        state: &[ArrayRef],
        groups: &Groups,
        resources: &Arc<Resources>,
    ) -> Result<()> {
        self.make_room(groups, resources);
        match self {
            Self::BuiltIn(built_in) => {
                built_in.merge_batch(state, groups.for_built_in(), groups.count)?
            }
            Self::FirstPosition(first) => first.add(&state[0], groups),
            Self::Texts(texts) => texts.add(&state[0], groups.of_row.values(), None)?,
            Self::Quantile(all, _) => {
                merge_quantiles(all, &state[0], groups.for_built_in().iter().copied())?
            }
            Self::Ours(ours) => ours.expect(groups.count),
            Self::ByValue(_) => {}
        }
        Ok(())
    }

    /// Takes in the rows of the state of one of our own functions.
    pub fn merge_rows(&mut self, rows: StateRows, groups: &Groups) -> Result<()> {
        let rows = rows.with_groups(groups.of_row.clone());
        match self {
            Self::Ours(ours) => ours.absorb(&rows, groups.count),
            Self::ByValue(tally) => tally.add(rows.to_batch()?),
            _ => internal_err!("only our own states are rows"),
        }
    }

    /// The partial state, with a row for each group. Our own functions have none of this form.
    pub fn state(&mut self) -> Result<Vec<ArrayRef>> {
        match self {
            Self::BuiltIn(built_in) => built_in.state(EmitTo::All),
            Self::FirstPosition(first) => {
                Ok(vec![Arc::new(UInt64Array::from(std::mem::take(&mut first.least)))])
            }
            Self::Texts(texts) => Ok(vec![texts.finish()?]),
            Self::Ours(_) => Ok(vec![]),
            Self::ByValue(_) | Self::Quantile(..) => {
                internal_err!("a table that is split by value is never flushed")
            }
        }
    }

    /// Changes to a form that can spill however few the groups are, if there is one.
    pub fn split_by_value(&mut self, kind: &Kind, resources: &Arc<Resources>) -> Result<()> {
        if let Some(reducer) = self.tally() {
            let tally = Tally::new(reducer.call());
            let mut tally = PartialAggregator::new(tally, RandomState::default(), resources);
            tally.add(reducer.drain()?.to_batch()?)?;
            *self = Self::ByValue(Box::new(tally));
        } else if let (Self::BuiltIn(built_in), Kind::Quantile(fraction)) = (&mut *self, kind) {
            let state = built_in.state(EmitTo::All)?.remove(0);
            let mut all = Vec::from_iter((0..state.len()).map(|_| QuantileValues::new(resources)));
            merge_quantiles(&mut all, &state, 0..)?;
            *self = Self::Quantile(all, *fraction);
        }
        Ok(())
    }

    /// The result of each of `groups` groups.
    pub async fn finish(
        mut self,
        groups: usize,
        result: &DataType,
        resources: &Arc<Resources>,
    ) -> Result<ArrayRef> {
        match self {
            Self::Ours(mut ours) => ours.evaluate(EmitTo::All),
            Self::BuiltIn(mut built_in) => built_in.evaluate(EmitTo::All),
            Self::FirstPosition(_) | Self::Texts(_) => Ok(self.state()?.remove(0)),
            Self::ByValue(tally) => {
                let call = Arc::clone(tally.local().call());
                by_value::finish(&call, vec![tally.finish()?], groups, 1, resources).await
            }
            Self::Quantile(all, fraction) => {
                let mut quantiles = vec![];
                for values in all {
                    quantiles.push(values.quantile(fraction).await?);
                }
                Ok(cast(&Float64Array::from(quantiles), result)?)
            }
        }
    }
}
