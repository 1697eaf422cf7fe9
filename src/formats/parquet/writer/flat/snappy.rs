//! Snappy for 64-bit integers that are near one another, such as ids and timestamps.
//!
//! What a search finds in those is that each has the high bytes of the one before. That can be
//! written down without any search.

use super::hybrid::write_varint;

const WORD: usize = size_of::<u64>();
/// Snappy's shortest copy has four bytes, so no more than the other four of a word may differ.
const NEAR: u64 = 1 << 32;
/// How many words tell whether a page is of this kind.
const SAMPLE: usize = 64;
/// The first byte of a literal whose length, less one, is in the next four.
const LONG_LITERAL: u8 = 63 << 2;

/// Compresses a page that ends in `words`, unless a search would do better.
pub(super) fn compress_near(page: &[u8], words: &[u64]) -> Option<Vec<u8>> {
    let sample = words.windows(2).step_by(words.len().div_ceil(SAMPLE).max(1));
    let near = sample.filter(|pair| (1..NEAR).contains(&(pair[0] ^ pair[1]))).count();
    if near < SAMPLE * 7 / 8 {
        return None;
    }
    let start = &page[..page.len() - (words.len() - 1) * WORD];
    let mut out = vec![];
    write_varint(page.len(), &mut out);
    out.push(LONG_LITERAL);
    out.extend((start.len() as u32 - 1).to_le_bytes());
    out.extend(start);
    let mut end = out.len();
    out.resize(end + (words.len() + 1) * (WORD + 3), 0);
    for (word, difference) in words.windows(2).map(|pair| (pair[1], pair[0] ^ pair[1])) {
        // A literal of the bytes that differ, and a copy of the others from a word back.
        let is_near = difference < NEAR;
        let own = if is_near { (difference | 1).ilog2() as usize / 8 + 1 } else { WORD };
        let room = &mut out[end..end + WORD + 3];
        room[0] = (own as u8 - 1) << 2;
        room[1..=WORD].copy_from_slice(&word.to_le_bytes());
        room[own + 1] = 4_u8.wrapping_sub(own as u8) << 2 | 1;
        room[own + 2] = WORD as u8;
        end += 1 + own + 2 * usize::from(is_near);
    }
    out.truncate(end);
    Some(out)
}
