//! Storage for the two forms of an encoded key.

use std::cmp::Ordering;
use std::hash::Hash;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder, UInt64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::UInt64Type;

pub(crate) trait Code: Default + Send + Sync + 'static {
    /// A code, borrowed from a column or from this store.
    type Item<'a>: Copy + Ord + Hash;
    /// What a state holds in place of a code.
    type Kept: Copy + Send + Sync;
    type Column<'a>: Copy;

    /// No less than any code.
    const LAST: Self::Kept;

    fn column(array: &ArrayRef) -> Self::Column<'_>;
    fn at<'a>(column: Self::Column<'a>, row: usize) -> Self::Item<'a>;
    /// The code as a number, or all ones if it is none.
    fn bits(item: Self::Item<'_>) -> u64;
    fn keep(&mut self, item: Self::Item<'_>) -> Self::Kept;
    fn get(&self, kept: Self::Kept) -> Self::Item<'_>;
    fn compare(&self, item: Self::Item<'_>, kept: Self::Kept) -> Ordering;
    fn equals(&self, item: Self::Item<'_>, kept: Self::Kept) -> bool;
    /// Some bits of a code, read only to bring it into cache.
    fn touch(&self, kept: Self::Kept) -> u8;
    fn export(&self, kept: impl Iterator<Item = Self::Kept>, nulls: Option<NullBuffer>)
    -> ArrayRef;
    fn size(&self) -> usize;
}

/// A word is its own storage.
#[derive(Default)]
pub(crate) struct Words;

impl Code for Words {
    type Item<'a> = u64;
    type Kept = u64;
    type Column<'a> = &'a [u64];

    const LAST: u64 = u64::MAX;

    fn column(array: &ArrayRef) -> &[u64] {
        array.as_primitive::<UInt64Type>().values()
    }

    #[inline]
    fn at<'a>(column: Self::Column<'a>, row: usize) -> Self::Item<'a> {
        column[row]
    }

    #[inline]
    fn bits(item: u64) -> u64 {
        item
    }

    #[inline]
    fn keep(&mut self, item: u64) -> u64 {
        item
    }

    #[inline]
    fn get(&self, kept: u64) -> u64 {
        kept
    }

    #[inline]
    fn compare(&self, item: u64, kept: u64) -> Ordering {
        item.cmp(&kept)
    }

    #[inline]
    fn equals(&self, item: u64, kept: u64) -> bool {
        item == kept
    }

    #[inline]
    fn touch(&self, _: u64) -> u8 {
        0
    }

    fn export(&self, kept: impl Iterator<Item = u64>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(UInt64Array::new(kept.collect::<Vec<_>>().into(), nulls))
    }

    fn size(&self) -> usize {
        0
    }
}

/// Byte strings, end to end in one allocation.
#[derive(Default)]
pub(crate) struct Bytes(Vec<u8>);

#[derive(Clone, Copy)]
pub(crate) struct Span {
    start: usize,
    end: usize,
}

impl Code for Bytes {
    type Item<'a> = &'a [u8];
    type Kept = Span;
    type Column<'a> = &'a BinaryViewArray;

    const LAST: Span = Span { start: usize::MAX, end: usize::MAX };

    fn column(array: &ArrayRef) -> &BinaryViewArray {
        array.as_binary_view()
    }

    #[inline]
    fn at<'a>(column: Self::Column<'a>, row: usize) -> Self::Item<'a> {
        column.value(row)
    }

    #[inline]
    fn bits(_: &[u8]) -> u64 {
        u64::MAX
    }

    #[inline]
    fn keep(&mut self, item: &[u8]) -> Span {
        let start = self.0.len();
        self.0.extend_from_slice(item);
        Span { start, end: self.0.len() }
    }

    #[inline]
    fn get(&self, kept: Span) -> &[u8] {
        &self.0[kept.start..kept.end]
    }

    #[inline]
    fn compare(&self, item: &[u8], kept: Span) -> Ordering {
        self.0.get(kept.start..kept.end).map_or(Ordering::Less, |kept| item.cmp(kept))
    }

    #[inline]
    fn equals(&self, item: &[u8], kept: Span) -> bool {
        let Some(kept) = self.0.get(kept.start..kept.end) else { return false };
        // Two words that overlap settle most keys, without a call to `memcmp`.
        let ends = |key: &[u8]| key.first_chunk::<8>().copied().zip(key.last_chunk::<8>().copied());
        match item.len() {
            len if len != kept.len() => false,
            8..=16 => ends(item) == ends(kept),
            _ => item == kept,
        }
    }

    #[inline]
    fn touch(&self, kept: Span) -> u8 {
        self.0.get(kept.start).copied().unwrap_or(0)
    }

    fn export(&self, kept: impl Iterator<Item = Span>, nulls: Option<NullBuffer>) -> ArrayRef {
        let mut codes = BinaryViewBuilder::with_capacity(kept.size_hint().0);
        for (row, span) in kept.enumerate() {
            let valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            codes.append_option(valid.then(|| self.get(span)));
        }
        Arc::new(codes.finish())
    }

    fn size(&self) -> usize {
        self.0.capacity()
    }
}
