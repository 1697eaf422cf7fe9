//! Snappy decompression for pages of text and of 64-bit numbers, where it is most of a scan's time.
//!
//! Such pages have very short literals and copies. A plain decoder spends its time waiting, since it
//! learns where an element begins only by decoding the one before it. This one first computes, for
//! every byte of a window, where the next element would be if one began there, which the compiler
//! does with vector instructions. benches/parquet_decoder.py measures the gain.

use std::array::from_fn;
use std::hint::select_unpredictable;

/// Elements that begin within this many bytes are decoded together.
const WINDOW: usize = 128;
/// A window, and the bytes after it that its last element may read.
type Window = [u8; WINDOW + 64];
/// An element of up to this length is copied as this many bytes. The next overwrites the excess.
const SHORT: usize = 32;
const WORD: usize = size_of::<u64>();
/// No element gives more bytes than this for each of its own.
const MAX_RATIO: usize = 22;

/// What a page holds, which tells what its elements are like.
#[derive(Clone, Copy)]
pub(super) enum Content {
    Text,
    /// Most are a literal of the low bytes, and a copy of the high bytes of an earlier one.
    Words,
    /// The `snap` crate does as well on these.
    Other,
}

/// What the first byte of an element tells.
#[derive(Clone, Copy)]
struct Tag {
    length: u32,
    /// A copy's offset is the next two bytes under `mask`, plus `base`. A literal's is 0.
    mask: u32,
    base: u32,
    /// With a smaller offset, the element is not a move of [`SHORT`] bytes.
    least_offset: u32,
}

static TAGS: [Tag; 256] = {
    let (mut tags, mut byte) = ([Tag { length: 0, mask: 0, base: 0, least_offset: 0 }; 256], 0);
    while byte < 256 {
        let (kind, rest) = (byte & 3, byte as u32 >> 2);
        let (length, mask, base) = match kind {
            1 => (4 + (rest & 7), 0xff, rest >> 3 << 8),
            2 => (rest + 1, 0xffff, 0),
            _ => (rest + 1, 0, 0),
        };
        let least_offset = match kind {
            _ if length > SHORT as u32 => u32::MAX,
            0 => 0,
            _ => length,
        };
        tags[byte] = Tag { length, mask, base, least_offset };
        byte += 1;
    }
    tags
};

impl Tag {
    #[inline(always)]
    fn offset(&self, window: &Window, at: usize) -> usize {
        (u32::from(u16::from_le_bytes([window[at + 1], window[at + 2]])) & self.mask | self.base)
            as usize
    }
}

/// `prefix`, and then what `stream` holds. It gives None if that is not valid.
pub(super) fn decompress(prefix: &[u8], stream: &[u8], content: Content) -> Option<Vec<u8>> {
    let length = snap::raw::decompress_len(stream).ok()?;
    let mut rest = &stream[stream.iter().position(|&byte| byte < 0x80)? + 1..];
    let mut all = vec![0; (length / MAX_RATIO <= rest.len()).then_some(prefix.len() + length)?];
    let (start, out) = all.split_at_mut(prefix.len());
    start.copy_from_slice(prefix);
    let decode = match content {
        Content::Text => decode_text,
        // Words that hardly compress, such as most floats, have longer literals.
        Content::Words if rest.len() < length / 4 * 3 => decode_words,
        _ => return snap::raw::Decoder::new().decompress(stream, out).ok().map(|_| all),
    };
    let mut end = 0;
    while !rest.is_empty() {
        let used;
        (used, end) = match rest.first_chunk() {
            Some(window) => decode(window, rest, out, end)?,
            None => decode_one(rest, 0, out, end)?,
        };
        rest = rest.get(used..)?;
    }
    (end == length).then_some(all)
}

/// Decodes the elements that begin in `window`, which is the start of `input`, to `out[end..]`. It
/// gives the new places in both.
fn decode_text(
    window: &Window,
    input: &[u8],
    out: &mut [u8],
    mut end: usize,
) -> Option<(usize, usize)> {
    let next: [u8; WINDOW] = from_fn(|at| {
        let tag = window[at];
        at as u8 + if tag & 3 == 0 { (tag >> 2) + 2 } else { (tag & 3) + 1 }
    });
    let (mut at, room) = (0, out.len().saturating_sub(SHORT));
    while at < WINDOW {
        let tag = &TAGS[usize::from(window[at])];
        let offset = tag.offset(window, at);
        if offset < tag.least_offset as usize || offset > end || end >= room {
            (at, end) = decode_one(input, at, out, end)?;
            continue;
        }
        let (literal, copy) = (window[at + 1..].first_chunk()?, out[end - offset..].first_chunk()?);
        let bytes: [u8; SHORT] = *select_unpredictable(offset == 0, literal, copy);
        *out[end..].first_chunk_mut()? = bytes;
        (at, end) = (next[at].into(), end + tag.length as usize);
    }
    Some((at, end))
}

/// As [`decode_text`], but a literal of up to four bytes and the copy after it are put together in a
/// register. A load of what two stores have just written would have to wait for both to finish.
fn decode_words(
    window: &Window,
    input: &[u8],
    out: &mut [u8],
    mut end: usize,
) -> Option<(usize, usize)> {
    // For the bytes from an element's start to its copy, the literal's length and its bits.
    const LITERALS: [(usize, u64); 8] =
        [(0, 0), (0, 0), (1, 0xff), (2, 0xffff), (3, 0xff_ffff), (4, 0xffff_ffff), (0, 0), (0, 0)];
    let (mut skips, mut next) = ([0; WINDOW], [0; WINDOW]);
    for at in 0..WINDOW {
        let first = window[at];
        let after = |length: u8| {
            window[at + usize::from(length) + 1]
                & u8::from(first == (length - 1) << 2).wrapping_neg()
        };
        // A longer literal is taken for the copy, and then refused for its offset.
        let copy = first | after(1) | after(2) | after(3) | after(4);
        skips[at] = if first & !0xc == 0 { (first >> 2) + 2 } else { 0 };
        next[at] = at as u8 + skips[at] + (copy & 3) + 1;
    }
    let mut at = 0;
    while at < WINDOW {
        let skip = usize::from(skips[at] & 7);
        let ((own, bits), tag) = (LITERALS[skip], &TAGS[usize::from(window[at + skip])]);
        let (offset, length) = (tag.offset(window, at + skip), own + tag.length as usize);
        let literal = u64::from_le_bytes(*window[at + 1..].first_chunk()?);
        let mut in_words = || {
            let (earlier, rest) = out.split_at_mut_checked(end)?;
            let words = rest.first_chunk_mut::<{ 9 * WORD }>()?.as_chunks_mut().0;
            let copy = u64::from_le_bytes(*earlier[end.checked_sub(offset)?..].first_chunk()?);
            let word = (literal & bits | copy & !bits).to_le_bytes();
            words[0] = word;
            (length <= WORD).then_some(()).or_else(|| (offset == WORD).then(|| words.fill(word)))
        };
        (at, end) = match in_words() {
            Some(()) => (next[at].into(), end + length),
            None => decode_one(input, at, out, end)?,
        };
    }
    Some((at, end))
}

/// Decodes the element at `input[at]`, of any kind.
#[cold]
fn decode_one(input: &[u8], at: usize, out: &mut [u8], end: usize) -> Option<(usize, usize)> {
    let (&first, rest) = input.get(at..)?.split_first()?;
    let number = |size: usize| {
        Some(rest.get(..size)?.iter().rfold(0, |all, &byte| all << 8 | usize::from(byte)))
    };
    let tag = TAGS[usize::from(first)];
    let mut length = tag.length as usize;
    if first & 3 == 0 {
        let size = length.saturating_sub(60);
        length = if size == 0 { length } else { number(size)?.checked_add(1)? };
        out[end..].get_mut(..length)?.copy_from_slice(rest[size..].get(..length)?);
        return Some((at + 1 + size + length, end + length));
    }
    let size = 1 << ((first & 3) - 1);
    let offset = number(size)? | tag.base as usize;
    let start = end.checked_sub(offset).filter(|_| offset > 0 && length <= out.len() - end)?;
    // A copy that overlaps itself repeats a pattern, of which there is twice as much each time.
    let mut done = 0;
    while done < length {
        let count = (length - done).min(offset + done);
        out.copy_within(start..start + count, end + done);
        done += count;
    }
    Some((at + 1 + size, end + length))
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    /// Numbers in steps, in runs and at random, words of text, long repeats and noise.
    fn page(random: &mut StdRng) -> Vec<u8> {
        let (mut page, mut number) = (vec![], 0_u64);
        for _ in 0..random.random_range(1..5) {
            let (kind, bits) = (random.random_range(0..6), random.random_range(1..40));
            for _ in 0..random.random_range(0..400) {
                let drawn = random.random::<u64>() >> (64 - bits);
                number += drawn;
                match kind {
                    0 => page.extend(number.to_le_bytes()),
                    1 => page.extend(number.to_le_bytes().repeat(drawn as usize % 12)),
                    2 => page.extend(drawn.to_le_bytes()),
                    3 => page.extend(format!("user{}@example.org", drawn % 999).bytes()),
                    4 => page.extend(drawn.to_le_bytes()[..1 + bits % 8].repeat(bits)),
                    _ => page.push(random.random()),
                }
            }
        }
        page
    }

    #[test]
    fn whole_and_damaged_pages_give_what_the_snap_crate_gives() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..200 {
            let mut stream = snap::raw::Encoder::new().compress_vec(&page(&mut random)).unwrap();
            for _ in 0..6 {
                let expected = snap::raw::Decoder::new().decompress_vec(&stream).ok();
                let expected = expected.map(|page| [b"levels", &page[..]].concat());
                for content in [Content::Text, Content::Words, Content::Other] {
                    assert_eq!(decompress(b"levels", &stream, content), expected);
                }
                let at = random.random_range(0..stream.len());
                stream[at] ^= 1 << random.random_range(0..7);
            }
        }
    }

    #[test]
    fn a_length_that_the_page_cannot_have_takes_no_memory() {
        assert_eq!(decompress(&[], &[0xff, 0xff, 0xff, 0xff, 0x0f, 0, 0], Content::Text), None);
    }
}
