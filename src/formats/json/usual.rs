//! Quick ways past what most rows of JSON consist of. Whatever they decline is left to the scanner.
//!
//! With them, a row takes about two thirds of the time.

use std::array::from_fn;
use std::ops::{Range, RangeInclusive};

const BLOCK: usize = 16;
const PREFIX_WORDS: usize = 4;
const PREFIX_BYTES: usize = 8 * PREFIX_WORDS;

/// What stood before a value of the latest row, from the end of the value before it: `{"id":` or
/// `, "name": `. Most rows repeat it, and comparing it is quicker than reading it.
pub(super) struct Prefix {
    /// Its bytes, and zeros after them.
    words: [u64; PREFIX_WORDS],
    /// The bits of `words` that count.
    masks: [u64; PREFIX_WORDS],
    pub length: usize,
    pub key: Range<usize>,
}

impl Prefix {
    /// No text starts with it.
    pub const NONE: Self =
        Self { words: [1; PREFIX_WORDS], masks: [0; PREFIX_WORDS], length: 0, key: 0..0 };

    /// The first `length` bytes of `text`, if they are few and ASCII.
    #[inline(always)]
    pub fn new(text: &[u8], length: usize, key: Range<usize>) -> Option<Self> {
        static MASKS: [[u8; PREFIX_BYTES]; 2] = [[0xff; PREFIX_BYTES], [0; PREFIX_BYTES]];
        let masks = first_words(&MASKS.as_flattened()[PREFIX_BYTES.checked_sub(length)?..])?;
        let words = first_words(text)?;
        let words = from_fn(|at| words[at] & masks[at]);
        let high_bits = words.iter().fold(0, |all, it| all | it) & u64::from_ne_bytes([0x80; 8]);
        (high_bits == 0).then_some(Self { words, masks, length, key })
    }

    #[inline(always)]
    pub fn starts(&self, text: &[u8]) -> bool {
        let Some(words) = first_words(text) else { return false };
        let difference = |at: usize| (words[at] & self.masks[at]) ^ self.words[at];
        (0..PREFIX_WORDS).fold(0, |bits, at| bits | difference(at)) == 0
    }
}

#[inline(always)]
fn first_words(text: &[u8]) -> Option<[u64; PREFIX_WORDS]> {
    let (words, _) = text.first_chunk::<PREFIX_BYTES>()?.as_chunks();
    Some(from_fn(|at| u64::from_le_bytes(words[at])))
}

/// The length of the value that `text` starts with, if that is `null`, a short number, or a string
/// of ASCII without an escape.
#[inline(always)]
pub(super) fn usual_length(text: &[u8]) -> Option<usize> {
    let block = text.first_chunk::<BLOCK>()?;
    let length = match block[0] {
        b'"' => return string_length(text),
        b'n' => block.starts_with(b"null").then_some(4)?,
        _ => number_length(block)?,
    };
    matches!(block.get(length)?, b',' | b'}' | b' ' | b'\n' | b'\r').then_some(length)
}

#[inline(always)]
fn string_length(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        let block = text.get(at..)?.first_chunk()?;
        let special =
            !within(block, b' '..=b'~') | within(block, b'"'..=b'"') | within(block, b'\\'..=b'\\');
        if special != 0 {
            at += special.trailing_zeros() as usize;
            return (text[at] == b'"').then_some(at + 1);
        }
        at += BLOCK;
    }
}

/// Of the digits at the start of `block`, with their sign and their fraction.
#[inline(always)]
fn number_length(block: &[u8; BLOCK]) -> Option<usize> {
    let sign = usize::from(block[0] == b'-');
    let others = !within(block, b'0'..=b'9') & !(sign as u16);
    let whole = others.trailing_zeros() as usize;
    let next = (others & others.wrapping_sub(1)).trailing_zeros() as usize;
    let has_fraction = (*block.get(whole)? == b'.') & (next > whole + 1);
    let is_valid = (whole > sign) & ((block[sign] != b'0') | (whole == sign + 1));
    is_valid.then_some(if has_fraction { next } else { whole })
}

/// A bit for each byte of `block` that is one of these printable characters.
#[inline(always)]
fn within(block: &[u8; BLOCK], range: RangeInclusive<u8>) -> u16 {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::*;
        let (first, last) = (*range.start() as i8, *range.end() as i8);
        // SAFETY: every x86-64 has SSE2, and the load is of the block's 16 bytes. The compiler does
        // not find these instructions by itself, and in ordinary registers a row takes 40% longer.
        unsafe {
            let bytes = _mm_loadu_si128(block.as_ptr().cast());
            let is_from_first = _mm_cmpgt_epi8(bytes, _mm_set1_epi8(first - 1));
            let is_to_last = _mm_cmplt_epi8(bytes, _mm_set1_epi8(last + 1));
            _mm_movemask_epi8(_mm_and_si128(is_from_first, is_to_last)) as u16
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    within_by_words(block, range)
}

/// The same in ordinary registers.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn within_by_words(block: &[u8; BLOCK], range: RangeInclusive<u8>) -> u16 {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    const GATHER: u64 = 0x0102_0408_1020_4080;
    block.as_chunks().0.iter().rfold(0, |bits, word| {
        let word = u64::from_le_bytes(*word);
        let is_from = |least: u8| (word & (ONES * 0x7f)) + ONES * u64::from(0x80 - least);
        let found = is_from(*range.start()) & !is_from(range.end() + 1) & !word;
        bits << 8 | ((found >> 7 & ONES).wrapping_mul(GATHER) >> 56) as u16
    })
}

/// Whether two keys are the same. Most are too short to repay a call of `memcmp`.
#[inline(always)]
pub(super) fn is_same_key(one: &[u8], other: &[u8]) -> bool {
    #[inline(always)]
    fn have_same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    match one.len() {
        length if length != other.len() => false,
        2..4 => have_same_ends::<2>(one, other),
        4..8 => have_same_ends::<4>(one, other),
        8..=16 => have_same_ends::<8>(one, other),
        _ => one == other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_byte_is_found_in_each_place() {
        for (byte, at) in (0..=u8::MAX).flat_map(|byte| (0..BLOCK).map(move |at| (byte, at))) {
            let mut block = [0xff; BLOCK];
            block[at] = byte;
            for range in [b' '..=b'~', b'0'..=b'9', b'"'..=b'"'] {
                let expected = u16::from(range.contains(&byte)) << at;
                assert_eq!(within(&block, range.clone()), expected);
                assert_eq!(within_by_words(&block, range), expected);
            }
        }
    }
}
