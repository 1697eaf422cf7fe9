//! Storage for the two forms of an encoded key.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder, UInt64Array};
use arrow::datatypes::UInt64Type;

/// Stores and compares encoded keys. States are generic over it, so that word keys need no
/// indirection.
pub(crate) trait Code: Default + Send + Sync + 'static {
    /// A code, borrowed from a column or from this store.
    type Item<'a>: Copy + Ord;
    /// What a state holds in place of a code.
    type Kept: Copy + Eq + Send + Sync;
    type Column<'a>: Copy;

    /// No less than any code.
    const LAST: Self::Kept;

    fn column(array: &ArrayRef) -> Self::Column<'_>;
    fn at<'a>(column: Self::Column<'a>, row: usize) -> Self::Item<'a>;
    fn keep(&mut self, item: Self::Item<'_>) -> Self::Kept;
    /// Gives `kept` itself for an item that equals it.
    fn keep_unless_equal(&mut self, item: Self::Item<'_>, kept: Self::Kept) -> Self::Kept;
    fn get(&self, kept: Self::Kept) -> Self::Item<'_>;
    fn compare(&self, item: Self::Item<'_>, kept: Self::Kept) -> Ordering;
    fn export(&self, kept: impl Iterator<Item = Self::Kept>) -> ArrayRef;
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
    fn keep(&mut self, item: u64) -> u64 {
        item
    }

    #[inline]
    fn keep_unless_equal(&mut self, item: u64, _: u64) -> u64 {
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

    fn export(&self, kept: impl Iterator<Item = u64>) -> ArrayRef {
        Arc::new(UInt64Array::from(kept.collect::<Vec<_>>()))
    }

    fn size(&self) -> usize {
        0
    }
}

/// Byte strings, end to end in one allocation.
#[derive(Default)]
pub(crate) struct Bytes(Vec<u8>);

#[derive(Clone, Copy, PartialEq, Eq)]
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
    fn keep(&mut self, item: &[u8]) -> Span {
        let start = self.0.len();
        self.0.extend_from_slice(item);
        Span { start, end: self.0.len() }
    }

    #[inline]
    fn keep_unless_equal(&mut self, item: &[u8], kept: Span) -> Span {
        if self.compare(item, kept).is_eq() { kept } else { self.keep(item) }
    }

    #[inline]
    fn get(&self, kept: Span) -> &[u8] {
        &self.0[kept.start..kept.end]
    }

    #[inline]
    fn compare(&self, item: &[u8], kept: Span) -> Ordering {
        self.0.get(kept.start..kept.end).map_or(Ordering::Less, |kept| item.cmp(kept))
    }

    fn export(&self, kept: impl Iterator<Item = Span>) -> ArrayRef {
        let mut codes = BinaryViewBuilder::with_capacity(kept.size_hint().0);
        kept.for_each(|span| codes.append_value(self.get(span)));
        Arc::new(codes.finish())
    }

    fn size(&self) -> usize {
        self.0.capacity()
    }
}
