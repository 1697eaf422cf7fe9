//! Decompressing Snappy, in which most Parquet files are stored.
//!
//! A page of numbers or short texts is a stream of literals and copies of a few bytes each, in no
//! order that a processor can predict. The `snap` crate branches on each. Here both are the same
//! move of a fixed number of bytes, from a place that is chosen without a branch.

use std::hint::select_unpredictable;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};

/// The bytes that each short literal or copy moves, however few of them it needs.
const MOVE: usize = 32;
/// Three bytes stand for at most 64.
const MAX_RATIO: usize = 22;

/// The kinds of element, which are in the two lowest bits of its first byte.
const LITERAL: u8 = 0;
const NEAR_COPY: u8 = 1;
const COPY: u8 = 2;

/// Decompresses the pages of a reader that was told that they are not compressed.
pub(in super::super) struct SnappyPages<R>(pub R);

impl<R: PageReader> PageReader for SnappyPages<R> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.0.get_next_page()? else { return Ok(None) };
        let (bytes, level_bytes) = match &mut page {
            Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. } => (buf, 0),
            Page::DataPageV2 { is_compressed: false, .. } => return Ok(Some(page)),
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, .. } => {
                (buf, *def_levels_byte_len as usize + *rep_levels_byte_len as usize)
            }
        };
        let whole =
            bytes.split_at_checked(level_bytes).and_then(|(levels, rest)| decompress(levels, rest));
        *bytes = whole
            .map(Bytes::from)
            .ok_or_else(|| ParquetError::General("bad Snappy data".into()))?;
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}

impl<R: PageReader> Iterator for SnappyPages<R> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// `prefix`, and then what `input` holds.
pub(super) fn decompress(prefix: &[u8], input: &[u8]) -> Option<Vec<u8>> {
    if input.is_empty() {
        return Some(prefix.to_vec());
    }
    let size = snap::raw::decompress_len(input).ok().filter(|&it| it / MAX_RATIO <= input.len())?;
    let elements = &input[input.iter().position(|&byte| byte < 0x80)? + 1..];
    let mut whole = vec![0; prefix.len() + size];
    let (start, out) = whole.split_at_mut(prefix.len());
    start.copy_from_slice(prefix);
    let (mut read, mut written) = (0, 0);
    while read < elements.len() {
        (read, written) = short_elements(elements, read, out, written);
        (read, written) = any_element(elements, read, out, written)?;
    }
    (written == size).then_some(whole)
}

/// What the first byte of an element tells.
#[derive(Clone, Copy)]
struct Element {
    /// More than [`MOVE`] for all that are not short.
    length: u16,
    /// The offset of a copy is the next two bytes under `offset_mask`, plus `offset`. That of a
    /// literal is its length, so that it never seems to overlap itself.
    offset_mask: u16,
    offset: u32,
}

static ELEMENTS: [Element; 256] = {
    let mut all = [Element { length: u16::MAX, offset_mask: 0, offset: 0 }; 256];
    let mut tag = 0;
    while tag < all.len() {
        let upper = tag as u16 >> 2;
        all[tag] = match tag as u8 & 3 {
            LITERAL => Element { length: upper + 1, offset_mask: 0, offset: upper as u32 + 1 },
            NEAR_COPY => Element {
                length: 4 + upper % 8,
                offset_mask: 0xff,
                offset: (upper as u32 / 8) << 8,
            },
            COPY => Element { length: upper + 1, offset_mask: 0xffff, offset: 0 },
            _ => all[tag],
        };
        tag += 1;
    }
    all
};

/// Stops at an element that is long, overlaps itself, is invalid or is near either end. That leaves
/// at least one.
#[inline(never)]
fn short_elements(
    input: &[u8],
    mut read: usize,
    out: &mut [u8],
    mut written: usize,
) -> (usize, usize) {
    let (Some(last_read), Some(last_written)) =
        (input.len().checked_sub(2 + MOVE), out.len().checked_sub(MOVE))
    else {
        return (read, written);
    };
    let (input, out) = (input.as_ptr(), out.as_mut_ptr());
    while read <= last_read && written <= last_written {
        // SAFETY: `input` has more than `1 + MOVE` bytes from `read` on.
        let (tag, next) =
            unsafe { (*input.add(read), input.add(read + 1).cast::<[u8; 2]>().read()) };
        let Element { length, offset_mask, offset } = ELEMENTS[usize::from(tag)];
        let (length, kind) = (usize::from(length), tag & 3);
        let offset = usize::from(u16::from_le_bytes(next) & offset_mask) + offset as usize;
        if length > MOVE || offset < length || offset > written {
            break;
        }
        // SAFETY: `out` has `MOVE` bytes from `written` on, and so from any place before it, and
        // `input` has them after the tag. All are read before any is written.
        unsafe {
            let (literal, copy) = (input.add(read + 1), out.add(written - offset).cast_const());
            let bytes =
                select_unpredictable(kind == LITERAL, literal, copy).cast::<[u8; MOVE]>().read();
            out.add(written).cast::<[u8; MOVE]>().write(bytes);
        }
        written += length;
        // This does not wait for the table, since each element's place depends on the one before.
        read +=
            1 + select_unpredictable(kind == LITERAL, usize::from(tag >> 2) + 1, usize::from(kind));
    }
    (read, written)
}

fn any_element(
    input: &[u8],
    read: usize,
    out: &mut [u8],
    written: usize,
) -> Option<(usize, usize)> {
    /// From this length on, a literal's first byte only tells how many bytes its length takes.
    const LONG: usize = 60;
    let (tag, start) = (*input.get(read)?, read + 1);
    let number = |bytes: usize| {
        Some(
            input.get(start..start + bytes)?.iter().rfold(0, |all, &it| all << 8 | usize::from(it)),
        )
    };
    let upper = usize::from(tag >> 2);
    let (length, offset, bytes) = match tag & 3 {
        LITERAL => {
            let bytes = (upper + 1).saturating_sub(LONG);
            let length = if bytes == 0 { upper } else { number(bytes)? }.checked_add(1)?;
            let literal = input.get(start + bytes..)?.get(..length)?;
            out.get_mut(written..)?.get_mut(..length)?.copy_from_slice(literal);
            return Some((start + bytes + length, written + length));
        }
        NEAR_COPY => (4 + upper % 8, (upper / 8) << 8 | number(1)?, 1),
        COPY => (upper + 1, number(2)?, 2),
        _ => (upper + 1, number(4)?, 4),
    };
    let from = written.checked_sub(offset).filter(|_| offset > 0)?;
    let (both, mut done) = (out.get_mut(from..written + length)?, offset);
    // A copy that overlaps itself repeats its first bytes, twice as many each time.
    while done < both.len() {
        let count = done.min(both.len() - done);
        both.copy_within(..count, done);
        done += count;
    }
    Some((start + bytes, written + length))
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::decompress;

    #[test]
    fn whole_and_damaged_streams_give_what_the_snap_crate_gives() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..100 {
            let mut text: Vec<u8> = vec![];
            for _ in 0..random.random_range(1..60_usize) {
                let length = random.random_range(1..80_usize);
                let word: Vec<u8> = (0..length).map(|_| random.random_range(0..4_u8)).collect();
                text.extend(word.repeat(random.random_range(1..4_usize)));
            }
            let whole = snap::raw::Encoder::new().compress_vec(&text).unwrap();
            assert_eq!(decompress(&[], &whole), Some(text));
            for _ in 0..30 {
                let (mut damaged, at) = (whole.clone(), random.random_range(0..whole.len()));
                damaged[at] = random.random();
                let expected = snap::raw::Decoder::new().decompress_vec(&damaged).ok();
                assert_eq!(decompress(&[], &damaged), expected);
            }
        }
    }
}
