//! Sorting and comparing the elements of lists, with one routine for values of every type.

use std::cmp::Ordering;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::concat;
use arrow::datatypes::UInt64Type;
use datafusion::common::Result;

use super::key::SortCodec;

/// A value's index, with as much of its sort key as fits a word.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry {
    word: u64,
    pub index: u32,
}

/// The sort keys of some values, which are equal where `GROUP BY` takes the values for equal.
pub(crate) struct Order {
    words: ScalarBuffer<u64>,
    /// The whole keys, where a word holds only their start.
    bytes: Option<BinaryViewArray>,
    nulls: Option<NullBuffer>,
}

impl Order {
    pub fn of(values: &ArrayRef) -> Result<Self> {
        let nulls = values.logical_nulls();
        if values.logical_null_count() == values.len() {
            return Ok(Self { words: vec![0; values.len()].into(), bytes: None, nulls });
        }
        let codec = SortCodec::without_nulls(values.data_type(), false)?;
        let codes = codec.encode(std::slice::from_ref(values))?;
        let bytes = codes.as_binary_view_opt().cloned();
        let start = |key: &[u8]| {
            let (mut word, length) = ([0; 8], key.len().min(8));
            word[..length].copy_from_slice(&key[..length]);
            u64::from_be_bytes(word)
        };
        let words = match &bytes {
            Some(bytes) => bytes.iter().map(|key| key.map_or(0, start)).collect(),
            None => codes.as_primitive::<UInt64Type>().values().clone(),
        };
        Ok(Self { words, bytes, nulls })
    }

    /// The order of two columns of one type. The indices of the second go on from the first's.
    pub fn of_both(first: &ArrayRef, second: &ArrayRef) -> Result<Self> {
        Self::of(&concat(&[first.as_ref(), second.as_ref()])?)
    }

    /// `None` for a NULL.
    #[inline]
    pub fn entry(&self, index: usize) -> Option<Entry> {
        let is_valid = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index));
        is_valid.then(|| Entry { word: self.words[index], index: index as u32 })
    }

    #[inline]
    pub fn compare(&self, a: &Entry, b: &Entry) -> Ordering {
        a.word.cmp(&b.word).then_with(|| match &self.bytes {
            Some(bytes) => bytes.value(a.index as usize).cmp(bytes.value(b.index as usize)),
            None => Ordering::Equal,
        })
    }

    /// Whether neither is NULL and they are equal.
    pub fn are_equal(&self, a: usize, b: usize) -> bool {
        self.entry(a).zip(self.entry(b)).is_some_and(|(a, b)| self.compare(&a, &b).is_eq())
    }

    /// Fills `entries` with the values of a range that are not NULL.
    pub fn collect(&self, range: Range<usize>, entries: &mut Vec<Entry>) {
        entries.clear();
        entries.extend(range.filter_map(|index| self.entry(index)));
    }

    /// The same in ascending order, with equal values as they stood.
    pub fn sort(&self, range: Range<usize>, entries: &mut Vec<Entry>) {
        self.collect(range, entries);
        entries.sort_unstable_by(|a, b| self.compare(a, b).then(a.index.cmp(&b.index)));
    }

    /// The runs of equal values among sorted entries.
    pub fn runs<'a>(
        &'a self,
        entries: &'a [Entry],
    ) -> impl DoubleEndedIterator<Item = &'a [Entry]> {
        entries.chunk_by(|a, b| self.compare(a, b).is_eq())
    }

    /// The index of the value that would stand at `place` if the entries were sorted.
    pub fn nth(&self, entries: &mut [Entry], place: usize) -> u32 {
        entries.select_nth_unstable_by(place, |a, b| self.compare(a, b)).1.index
    }
}
