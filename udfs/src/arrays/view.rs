//! Reading and making Arrow's views of text without a branch on whether the text is inline.
//!
//! Short and long values often alternate at random, and Arrow's own code then mispredicts every
//! other row. Arrays made here skip Arrow's validation, which takes about 20 ns for a string: more
//! than it takes to count one.

use std::hash::BuildHasher;
use std::hint::select_unpredictable;

use arrow::array::{Array, BinaryViewArray, GenericByteViewArray, StringViewArray};
use arrow::buffer::Buffer;
use arrow::datatypes::ByteViewType;

/// The longest text that Arrow keeps within its view.
pub const INLINE: usize = 12;
/// How many bytes of a text are read at once.
pub const HEAD: usize = size_of::<u128>();

/// For each length, the bits of a head that are text.
static TEXT_BITS: [u128; HEAD + 1] = {
    let (mut masks, mut length) = ([0; HEAD + 1], 1);
    while length <= HEAD {
        masks[length] = u128::MAX >> (8 * (HEAD - length));
        length += 1;
    }
    masks
};

/// The view of a text that begins as `head` does, and lies at `offset` in `buffer` if it is long.
#[inline]
pub fn view(head: u128, length: usize, buffer: u32, offset: u32) -> u128 {
    let inline = (head & TEXT_BITS[length.min(INLINE)]) << 32 | length as u128;
    let place = u64::from(offset) << 32 | u64::from(buffer);
    let upper = select_unpredictable(length > INLINE, place, (inline >> 64) as u64);
    u128::from(upper) << 64 | u128::from(inline as u64)
}

/// The first bytes as a number, with zeros for any that are missing.
#[inline]
pub fn head(bytes: &[u8]) -> u128 {
    #[cold]
    fn short(bytes: &[u8]) -> u128 {
        bytes.iter().rev().fold(0, |head, &byte| head << 8 | u128::from(byte))
    }
    bytes.first_chunk().map_or_else(|| short(bytes), |head| u128::from_le_bytes(*head))
}

/// The texts of an array.
pub struct Texts<'a> {
    views: &'a [u128],
    /// The views themselves, and then the array's buffers.
    sources: Vec<&'a [u8]>,
}

impl<'a> Texts<'a> {
    /// Those that are NULL read as some text or other.
    pub fn of<T: ByteViewType>(array: &'a GenericByteViewArray<T>) -> Self {
        let buffers = [array.views().inner()].into_iter().chain(array.data_buffers().iter());
        Self { views: array.views(), sources: buffers.map(|buffer| buffer.as_slice()).collect() }
    }

    /// The length of each.
    pub fn lengths(&self) -> impl Iterator<Item = usize> + 'a {
        self.views.iter().map(|&view| view as u32 as usize)
    }

    /// The bytes from the start of a text to the end of whatever holds it, and the text's length.
    #[inline]
    pub fn locate(&self, row: usize) -> (&'a [u8], usize) {
        let part = |at: u32| (self.views[row] >> (32 * at)) as u32 as usize;
        let is_long = part(0) > INLINE;
        let source = select_unpredictable(is_long, part(2) + 1, 0);
        let start = select_unpredictable(is_long, part(3), row * size_of::<u128>() + 4);
        (&self.sources[source][start..], part(0))
    }

    /// With its length, this tells a text of up to [`HEAD`] bytes from all others. Of a longer one
    /// it is the start and a hash.
    #[inline]
    pub fn digest(&self, row: usize, hasher: &impl BuildHasher) -> ([u64; 2], usize) {
        let (bytes, length) = self.locate(row);
        let head = head(bytes) & TEXT_BITS[length.min(HEAD)];
        let rest = match length {
            ..=HEAD => (head >> 64) as u64,
            _ => hasher.hash_one(&bytes[size_of::<u64>()..length]),
        };
        ([head as u64, rest], length)
    }
}

/// The array with its long texts copied into a buffer of their own.
pub(crate) fn compacted<T: ByteViewType>(
    array: &GenericByteViewArray<T>,
) -> GenericByteViewArray<T> {
    let texts = Texts::of(array);
    let size: usize = texts.lengths().map(|length| length * usize::from(length > INLINE)).sum();
    if size == 0 || size > i32::MAX as usize {
        return array.gc();
    }
    let (mut buffer, mut used) = (vec![0; size + HEAD], 0);
    let copy = |row| {
        let (bytes, length) = texts.locate(row);
        let (head, at) = (head(bytes), used);
        match length {
            ..=HEAD => buffer[at..][..HEAD].copy_from_slice(&head.to_le_bytes()),
            _ => buffer[at..][..length].copy_from_slice(&bytes[..length]),
        }
        used += length * usize::from(length > INLINE);
        view(head, length, 0, at as u32)
    };
    let views: Vec<_> = (0..array.len()).map(copy).collect();
    buffer.truncate(size);
    let (buffers, nulls) = (vec![Buffer::from_vec(buffer)], array.nulls().cloned());
    // SAFETY: each view has the text that it had before, at its place in this buffer.
    unsafe { GenericByteViewArray::new_unchecked(views.into(), buffers, nulls) }
}

/// The same values as strings, if it is plain that all are ASCII.
pub(crate) fn as_ascii(array: &BinaryViewArray) -> Option<StringViewArray> {
    const HIGH_BITS: u128 = u128::from_le_bytes([0x80; HEAD]);
    let inline = |&view: &u128| select_unpredictable(view as u32 as usize > INLINE, 0, view);
    let held: usize = array.data_buffers().iter().map(Buffer::len).sum();
    let is_ascii = held <= 2 * array.total_buffer_bytes_used()
        && array.views().iter().fold(0, |all, view| all | inline(view)) & HIGH_BITS == 0
        && array.data_buffers().iter().all(|buffer| buffer.is_ascii());
    // SAFETY: any stretch of ASCII is UTF-8.
    is_ascii.then(|| unsafe { array.clone().to_string_view_unchecked() })
}

#[cfg(test)]
mod tests {
    use arrow::array::builder::make_view;

    use super::*;

    #[test]
    fn views_of_every_length_are_as_arrow_makes_and_reads_them() {
        let text: Vec<u8> = (1..=40).collect();
        let array = BinaryViewArray::from_iter_values((0..=40).map(|length| &text[..length]));
        let array = array.slice(1, 40);
        for length in 1..=40 {
            assert_eq!(view(head(&text), length, 3, 9), make_view(&text[..length], 3, 9));
            let (bytes, found) = Texts::of(&array).locate(length - 1);
            assert_eq!(&bytes[..found], &text[..length]);
        }
        compacted(&array).to_data().validate_full().unwrap();
        assert_eq!(compacted(&array), array);
    }

    #[test]
    fn only_ascii_passes_for_text_unchecked() {
        for length in 1..30 {
            let passes = |last| {
                let text = [vec![b'a'; length - 1], vec![last]].concat();
                as_ascii(&BinaryViewArray::from_iter_values([text])).is_some()
            };
            assert_eq!([passes(0x7f), passes(0x80)], [true, false]);
        }
    }
}
