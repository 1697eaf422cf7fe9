//! What follows from how often each value occurs in a list, for aggregates and list functions alike.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_err};

use super::canonical::cast;
use super::lists::{Lists, gather, item_field};
use super::order::Order;

/// The distinct values of each list in ascending order, without NULL, and the count of each.
pub(crate) struct Tallies {
    pub values: Lists,
    counts: Vec<i64>,
}

impl Tallies {
    pub fn of(lists: &Lists) -> Result<Self> {
        Self::weighted(lists, None)
    }

    /// From lists of `{value, count}`, as `frequencies` gives them.
    pub fn of_frequencies(lists: &Lists) -> Result<Self> {
        let counts = lists.field(1).values;
        Self::weighted(&lists.field(0), counts.as_primitive_opt::<Int64Type>())
    }

    fn weighted(lists: &Lists, weights: Option<&Int64Array>) -> Result<Self> {
        let (order, mut entries, mut counts) = (Order::of(&lists.values)?, vec![], vec![]);
        let weight = |index: u32| weights.map_or(1, |weights| weights.value(index as usize));
        let values = lists.gather(&mut |row, picks| {
            order.sort(lists.range(row), &mut entries);
            for run in order.runs(&entries) {
                picks.push(Some(run[0].index));
                counts.push(run.iter().map(|entry| weight(entry.index)).sum());
            }
            Ok(())
        })?;
        Ok(Self { values, counts })
    }

    /// A map from each value to its count, or NULL if there are none.
    pub fn histogram(self) -> Result<ArrayRef> {
        self.values.null_if_empty().into_maps(Arc::new(Int64Array::from(self.counts)))
    }

    /// Shannon's, in bits.
    pub fn entropy(self) -> Result<ArrayRef> {
        let of_row = |row| {
            let counts = &self.counts[self.values.range(row)];
            let total = counts.iter().sum::<i64>() as f64;
            let bits = |&count: &i64| count as f64 / total * (total / count as f64).log2();
            counts.iter().map(bits).fold(0.0, |sum, bits| sum + bits)
        };
        let entropies = (0..self.values.len()).map(of_row).collect();
        Ok(Arc::new(Float64Array::new(entropies, self.values.nulls.clone())))
    }
}

/// The key of the bin for values that fit no other: the type's greatest value, or an empty one.
pub(crate) fn other_bin(data_type: &DataType) -> Result<ScalarValue> {
    match data_type {
        float if float.is_floating() => ScalarValue::from(f64::INFINITY).cast_to(float),
        DataType::Date32 | DataType::Timestamp(..) => {
            let last = |day: &str| ScalarValue::from(day).cast_to(data_type);
            last("9999-12-31").or_else(|_| last("2262-01-01"))
        }
        number if number.is_numeric() => {
            ScalarValue::max(number).map_or_else(|| ScalarValue::new_default(number), Ok)
        }
        other => ScalarValue::new_default(other),
    }
}

/// For each list, a map from each of `bins` to the count of values that equal it or, unless
/// `is_exact`, lie between it and the bin before. `bins` is a constant list.
pub(crate) fn binned(lists: &Lists, bins: &ArrayRef, is_exact: bool) -> Result<ArrayRef> {
    if item_field(bins.data_type()).is_none() || bins.null_count() > 0 {
        return plan_err!("the bins of a histogram must be a constant list");
    }
    let (lists, bins) = (lists.without_null_elements()?, Lists::of(bins)?);
    if bins.values.logical_null_count() > 0 {
        return plan_err!("a bin of a histogram cannot be NULL");
    }
    let data_type = lists.values.data_type();
    let bounds = Tallies::of(&bins.with_values(cast(&bins.values, data_type)?))?.values.values;
    let order = Order::of_both(&bounds, &lists.values)?;
    let (mut sorted, mut counts, last) = (vec![], vec![], bounds.len());
    order.collect(0..last, &mut sorted);
    let keys = concat(&[bounds.as_ref(), other_bin(data_type)?.to_array()?.as_ref()])?;
    let nulls = lists.clone().null_if_empty().nulls;
    let keys = gather(&keys, lists.len(), nulls.as_ref(), &mut |row, picks| {
        let first = counts.len();
        counts.resize(first + last + 1, 0_i64);
        for value in lists.range(row).filter_map(|index| order.entry(last + index)) {
            let bin = match sorted.binary_search_by(|bound| order.compare(bound, &value)) {
                Err(_) if is_exact => last,
                Ok(bin) | Err(bin) => bin,
            };
            counts[first + bin] += 1;
        }
        counts.pop_if(|others| *others == 0);
        picks.extend((0..(counts.len() - first) as u32).map(Some));
        Ok(())
    })?;
    keys.into_maps(Arc::new(Int64Array::from(counts)))
}

/// The most common value of each list. Of tied values, the one that comes first.
pub(crate) fn mode(lists: &Lists) -> Result<ArrayRef> {
    let (order, mut entries) = (Order::of(&lists.values)?, vec![]);
    lists.choose(&mut |row| {
        order.sort(lists.range(row), &mut entries);
        let runs = order.runs(&entries).map(|run| (std::cmp::Reverse(run.len()), run[0].index));
        runs.min().map(|(_, index)| index)
    })
}
