//! The one form that rows take on their way into a state, between states, and out of them.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StructArray, UInt32Array, UInt64Array,
};
use arrow::compute::{FilterBuilder, concat, take};
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::{Result, exec_err, internal_datafusion_err};

use crate::arrays::canonical::detach;
use crate::arrays::selection::selection_vector;
use crate::arrays::sort::sort_by_order_key;
use crate::arrays::sortedness::is_ascending;

/// Finding runs of equal keys pays if they are longer than this on average.
const MIN_RUN: usize = 3;
/// One row in this many tells whether they are. It is prime, so as to fall in step with few patterns.
const RUN_SAMPLE_STEP: usize = 61;

/// A column is kept without a copy if its buffer is larger than its values by at most one part in
/// this many, where copying would cost more than the memory is worth.
const TOLERATED_SLACK: usize = 4;

/// Rows of one call, by column.
#[derive(Debug, Clone)]
pub struct StateRows {
    /// Each row's group, or none if all are in group 0.
    pub(crate) group: Option<UInt32Array>,
    /// The encoded key, if the function has one.
    pub(crate) key: Option<ArrayRef>,
    /// The call's `ORDER BY` keys, encoded so that the row that comes first has the least.
    pub(crate) order_key: ArrayRef,
    /// The value, unless the key decodes to it.
    pub(crate) value: Option<ArrayRef>,
    /// How many input rows each stands for, or none if one.
    pub(crate) count: Option<UInt64Array>,
}

/// States number their rows and groups in 32 bits.
pub(crate) fn check_capacity(rows: usize) -> Result<()> {
    if rows > i32::MAX as usize {
        return exec_err!("one aggregate cannot hold more than {} values at once", i32::MAX);
    }
    Ok(())
}

impl StateRows {
    /// How many rows there are.
    pub fn len(&self) -> usize {
        self.order_key.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.order_key.is_empty()
    }

    /// The encoded `ORDER BY` keys.
    pub fn order_key(&self) -> &ArrayRef {
        &self.order_key
    }

    /// The bytes held.
    pub fn size(&self) -> usize {
        self.columns().map(|(_, column)| column.get_buffer_memory_size()).sum()
    }

    #[inline]
    pub(crate) fn group(&self, row: usize) -> usize {
        self.group.as_ref().map_or(0, |groups| groups.values()[row] as usize)
    }

    pub(crate) fn groups(&self) -> Option<&[u32]> {
        self.group.as_ref().map(|groups| groups.values().as_ref())
    }

    #[inline]
    pub(crate) fn count(&self, row: usize) -> u64 {
        self.count.as_ref().map_or(1, |counts| counts.values()[row])
    }

    pub(crate) fn have_equal_keys(&self, a: usize, b: usize) -> bool {
        let Some(key) = &self.key else { return true };
        if key.is_null(a) || key.is_null(b) {
            return key.is_null(a) == key.is_null(b);
        }
        match key.as_primitive_opt::<UInt64Type>() {
            Some(words) => words.value(a) == words.value(b),
            None => key.as_binary_view().value(a) == key.as_binary_view().value(b),
        }
    }

    /// For a tally, the first row of each run of equal keys with the run's length as its count, if
    /// a sample shows long runs. Sorted keys then need no look-up for each row.
    pub(crate) fn runs(&self) -> Result<Option<Self>> {
        let key = self.key.as_ref().filter(|key| key.null_count() == 0 && self.count.is_none());
        let Some((key, order_keys)) = key.zip(self.order_key.as_primitive_opt::<UInt64Type>())
        else {
            return Ok(None);
        };
        // Texts with equal views are equal. Others that are equal only make more runs.
        let starts = match key.as_primitive_opt::<UInt64Type>() {
            Some(words) => run_starts(&words.values()[..], self.groups()),
            None => run_starts(&key.as_binary_view().views()[..], self.groups()),
        };
        let Some(starts) = starts.filter(|_| is_ascending(order_keys.values())) else {
            return Ok(None);
        };
        let ends = starts[1..].iter().copied().chain([self.len() as u32]);
        let lengths = starts.iter().zip(ends).map(|(start, end)| u64::from(end - start));
        let count = Some(UInt64Array::from_iter_values(lengths));
        Ok(Some(Self { count, ..self.take(starts)? }))
    }

    fn columns(&self) -> impl Iterator<Item = (&'static str, ArrayRef)> {
        let columns = [
            ("group", self.group.clone().map(|group| Arc::new(group) as ArrayRef)),
            ("key", self.key.clone()),
            ("order_key", Some(Arc::clone(&self.order_key))),
            ("value", self.value.clone()),
            ("count", self.count.clone().map(|count| Arc::new(count) as ArrayRef)),
        ];
        columns.into_iter().filter_map(|(name, column)| Some((name, column?)))
    }

    fn from_columns(column: impl Fn(&str) -> Option<ArrayRef>) -> Result<Self> {
        Ok(Self {
            group: column("group").map(|group| group.as_primitive().clone()),
            key: column("key"),
            order_key: column("order_key")
                .ok_or_else(|| internal_datafusion_err!("rows without an order key"))?,
            value: column("value"),
            count: column("count").map(|count| count.as_primitive().clone()),
        })
    }

    /// The rows as a batch, for storing.
    pub fn to_batch(&self) -> Result<RecordBatch> {
        let columns = self.columns().map(|(name, column)| (name, column, true));
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }

    /// The reverse of [`Self::to_batch`].
    pub fn from_batch(batch: &RecordBatch) -> Result<Self> {
        Self::from_columns(|name| batch.column_by_name(name).cloned())
    }

    pub(crate) fn from_struct(entries: &StructArray) -> Result<Self> {
        Self::from_columns(|name| entries.column_by_name(name).cloned())
    }

    fn map(&self, map: impl Fn(&ArrayRef) -> Result<ArrayRef>) -> Result<Self> {
        let columns = self.columns().map(|(name, column)| Ok((name, map(&column)?)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        Self::from_columns(|wanted| {
            columns.iter().find(|(name, _)| *name == wanted).map(|(_, column)| Arc::clone(column))
        })
    }

    pub(crate) fn take(&self, rows: Vec<u32>) -> Result<Self> {
        let rows = UInt32Array::from(rows);
        self.map(|column| Ok(take(column, &rows, None)?))
    }

    /// The same rows, holding on to nothing else: a slice pins the whole of what it was cut from.
    pub(crate) fn owned(&self) -> Result<Self> {
        self.map(|column| {
            let needed = column.data_type().primitive_width().map(|width| width * column.len());
            if needed.is_some_and(|needed| {
                column.get_buffer_memory_size() <= needed + needed / TOLERATED_SLACK
            }) {
                return Ok(Arc::clone(column));
            }
            let all = UInt32Array::from((0..column.len() as u32).collect::<Vec<_>>());
            detach(&take(column, &all, None)?)
        })
    }

    pub(crate) fn filter(&self, keep: &BooleanArray) -> Result<Self> {
        let keep = FilterBuilder::new(keep).optimize().build();
        self.map(|column| Ok(keep.filter(column)?))
    }

    /// `len` rows from `start` on, sharing these rows' buffers.
    pub fn slice(&self, start: usize, len: usize) -> Result<Self> {
        self.map(|column| Ok(column.slice(start, len)))
    }

    /// The same rows in the order of their order keys.
    pub fn in_order(self) -> Result<Self> {
        let mut rows: Vec<_> = (0..self.len() as u32).collect();
        sort_by_order_key(&self.order_key, &mut rows);
        if rows.is_sorted() { Ok(self) } else { self.take(rows) }
    }

    /// The rows with no groups, and the groups that they had.
    pub fn without_groups(mut self) -> (Self, UInt32Array) {
        let groups = self.group.take().unwrap_or_else(|| vec![0; self.len()].into());
        (self, groups)
    }

    /// The reverse of [`Self::without_groups`].
    pub fn with_groups(self, groups: UInt32Array) -> Self {
        Self { group: Some(groups), ..self }
    }

    pub(crate) fn detach(&self) -> Result<Self> {
        self.map(detach)
    }

    /// Parts that have the same columns, end to end. Only their groups may be given or left out.
    pub fn concat(parts: &[Self]) -> Result<Self> {
        let len = parts.iter().map(Self::len).sum();
        check_capacity(len)?;
        let join = |column: fn(&Self) -> Option<&dyn Array>| {
            let arrays: Vec<_> = parts.iter().filter_map(column).collect();
            (!arrays.is_empty()).then(|| concat(&arrays)).transpose()
        };
        let groups = || {
            let mut all = Vec::with_capacity(len);
            for part in parts {
                match &part.group {
                    Some(groups) => all.extend_from_slice(groups.values()),
                    None => all.resize(all.len() + part.len(), 0),
                }
            }
            all.into()
        };
        let count = join(|part| part.count.as_ref().map(|count| count as _))?;
        Ok(Self {
            group: parts.iter().any(|part| part.group.is_some()).then(groups),
            key: join(|part| part.key.as_deref())?,
            order_key: join(|part| Some(&part.order_key))?
                .ok_or_else(|| internal_datafusion_err!("no parts"))?,
            value: join(|part| part.value.as_deref())?,
            count: count.map(|count| count.as_primitive().clone()),
        })
    }
}

/// The rows at which the key or the group changes, if a sample shows that few do.
fn run_starts<T: Eq>(keys: &[T], groups: Option<&[u32]>) -> Option<Vec<u32>> {
    let differs = |row: usize| {
        (keys[row] != keys[row - 1]) | groups.is_some_and(|groups| groups[row] != groups[row - 1])
    };
    let sample = (1..keys.len()).step_by(RUN_SAMPLE_STEP);
    if sample.clone().filter(|&row| differs(row)).count() * MIN_RUN >= sample.len() {
        return None;
    }
    let is_one_run = groups.is_none() && keys.iter().all(|key| *key == keys[0]);
    let rows = if is_one_run { 0..1 } else { 0..keys.len() };
    Some(selection_vector(rows.map(|row| row == 0 || differs(row))))
}

/// Which columns a call's rows have, and their types.
#[derive(Debug, Clone)]
pub(crate) struct StateSchema {
    pub key: Option<DataType>,
    pub order_key: DataType,
    pub value: Option<DataType>,
    pub counted: bool,
}

impl StateSchema {
    pub fn no_rows(&self) -> StateRows {
        StateRows {
            group: None,
            key: self.key.as_ref().map(arrow::array::new_empty_array),
            order_key: arrow::array::new_empty_array(&self.order_key),
            value: self.value.as_ref().map(arrow::array::new_empty_array),
            count: self.counted.then(|| UInt64Array::from(Vec::<u64>::new())),
        }
    }
}
