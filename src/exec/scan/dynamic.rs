//! Filters that an operator hands to a scan while the query runs: the keys of a join's build side,
//! or the worst value that can still enter a top n.
//!
//! A dynamic filter is advice. The scan never drops a row that passes, but may keep one that fails.

use std::cmp::Ordering::{Greater, Less};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Scalar};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::{gt_eq, lt_eq};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::Accumulator;
use parking_lot::RwLock;
use tallyql_udfs::internal::canonical_floats;

use super::key_set::KeySet;

/// The place where an operator leaves its latest [`Condition`] on one column. Until it has left one,
/// every row passes, so a join should do so before it first polls its probe side.
#[derive(Debug, Default)]
pub(crate) struct DynamicFilter(RwLock<Option<Arc<Condition>>>);

impl DynamicFilter {
    /// It takes effect from each thread's next batch. `None` lets every row pass again, which an
    /// operator that runs a second time needs.
    pub fn set(&self, condition: Option<Condition>) {
        *self.0.write() = condition.map(Arc::new);
    }

    pub(super) fn get(&self) -> Option<Arc<Condition>> {
        self.0.read().clone()
    }
}

/// The values of a column that are of any use. If it is of another type than the column, or of one
/// that cannot be tested, only `keeps_nulls` counts.
#[derive(Debug)]
pub(crate) struct Condition {
    min: Option<ScalarValue>,
    max: Option<ScalarValue>,
    keys: Option<KeySet>,
    keeps_nulls: bool,
    keeps_values: bool,
}

impl Condition {
    /// From `min` to `max`, both included, in SQL's order. One that is `None` or NULL is no bound.
    pub fn between(min: Option<ScalarValue>, max: Option<ScalarValue>, keeps_nulls: bool) -> Self {
        let usable = |it: &ScalarValue| !it.is_null() && is_ordered(&it.data_type());
        let (min, max) = (min.filter(usable), max.filter(usable));
        Self { min, max, keys: None, keeps_nulls, keeps_values: true }
    }

    /// Any of `keys`, which are of one type and may repeat. It takes a pass or two over them, and
    /// holds at most [`memory_for`](Self::memory_for) bytes.
    pub fn one_of(keys: &[ArrayRef], keeps_nulls: bool) -> Result<Self> {
        let keeps_values = keys.iter().any(|it| it.logical_null_count() < it.len());
        let data_type = keys.first().map(|it| it.data_type());
        let usable = |it: &&DataType| keeps_values && is_ordered(it) && !it.is_floating();
        let Some(data_type) = data_type.filter(usable) else {
            return Ok(Self { keeps_values, ..Self::between(None, None, keeps_nulls) });
        };
        let mut least = MinAccumulator::try_new(data_type)?;
        let mut greatest = MaxAccumulator::try_new(data_type)?;
        for keys in keys.chunks(1) {
            least.update_batch(keys)?;
            greatest.update_batch(keys)?;
        }
        let (min, max) = (least.evaluate()?, greatest.evaluate()?);
        let keys = Some(KeySet::new(keys, &min, &max)?);
        Ok(Self { keys, ..Self::between(Some(min), Some(max), keeps_nulls) })
    }

    pub fn memory_for(keys: usize) -> usize {
        KeySet::most_bytes(keys)
    }

    /// Whether any row may pass, of some whose values are from `min` to `max`. A bound that is not
    /// known is NULL.
    pub(super) fn may_pass(&self, min: &ScalarValue, max: &ScalarValue, has_nulls: bool) -> bool {
        let is_beyond = |value: &ScalarValue, side, bound: &Option<ScalarValue>| {
            bound.as_ref().is_some_and(|bound| {
                !value.is_null()
                    && value.data_type() == bound.data_type()
                    && value.partial_cmp(bound) == Some(side)
            })
        };
        let is_outside = is_beyond(min, Greater, &self.max) || is_beyond(max, Less, &self.min);
        self.keeps_nulls && has_nulls || self.keeps_values && !is_outside
    }

    pub(super) fn test(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        let fits = |bound: &&ScalarValue| bound.data_type() == *values.data_type();
        let (min, max) = (self.min.as_ref().filter(fits), self.max.as_ref().filter(fits));
        let passes = match &self.keys {
            _ if !self.keeps_values => BooleanBuffer::new_unset(values.len()),
            Some(keys) if min.is_some() => keys.test(values)?,
            _ => within(values, min, max)?,
        };
        Ok(match values.logical_nulls() {
            None => passes,
            Some(nulls) if self.keeps_nulls => &passes | &!nulls.inner(),
            Some(nulls) => &passes & nulls.inner(),
        })
    }
}

fn within(
    values: &ArrayRef,
    min: Option<&ScalarValue>,
    max: Option<&ScalarValue>,
) -> Result<BooleanBuffer> {
    let mut passes = BooleanBuffer::new_set(values.len());
    if min.or(max).is_none() {
        return Ok(passes);
    }
    let values = canonical_floats(values)?;
    for (bound, is_least) in [(min, true), (max, false)] {
        if let Some(bound) = bound {
            let bound = Scalar::new(canonical_floats(&bound.to_array()?)?);
            let compare = if is_least { gt_eq } else { lt_eq };
            passes = &passes & compare(&values, &bound)?.values();
        }
    }
    Ok(passes)
}

/// Whether Arrow orders its values as SQL does, once floats are canonical.
fn is_ordered(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_numeric()
        || data_type.is_string()
        || matches!(data_type, Boolean | Binary | LargeBinary | BinaryView)
        || data_type.is_temporal() && !matches!(data_type, Interval(_))
}
