//! Finding where a row starts, in the middle of a file.
//!
//! A line break there either ends a row or lies within quotes. The text after it is read both
//! ways, and where the two readings end a row at the same place, that is certain. Where they never
//! do, the reading whose rows have the right fields is a guess. A wrong guess is noticed, as the
//! part before it then ends within quotes.

use std::io;

use memchr::{memchr, memchr2};

use super::content::Content;
use super::dialect::{after_break, whole_lines};
use super::layout::CsvLayout;
use super::row_index::RowIndex;
use super::tokens::Tokens;
use crate::formats::text::cell::MAX_ROW_BYTES;

/// How far to look for the end of a quoted field before guessing: the length of two parts.
const QUOTE_SEARCH_BYTES: usize = 8 << 20;

/// Offsets that cut a file into parts of about equal size, from 0 to the end. Those in between
/// are yet to be moved to the start of a row.
pub fn even_cuts(content: &dyn Content, layout: &CsvLayout) -> Vec<u64> {
    if content.is_compressed() || !layout.charset.is_stateless() {
        return vec![0, u64::MAX];
    }
    let step = content.size().div_ceil(content.size().div_ceil(layout.sizes.part).max(1));
    let inner =
        (0..content.size()).step_by(step.max(1) as usize).filter(|&at| is_in_body(layout, at));
    [0].into_iter().chain(inner).chain([u64::MAX]).collect()
}

/// Whether `offset` is past the header. The header's length is known only as decoded, and no
/// encoding takes more than twice the bytes of UTF-8.
pub fn is_in_body(layout: &CsvLayout, offset: u64) -> bool {
    offset > 2 * layout.preamble_bytes
}

/// The start of a row soon after `offset`, or the end. It depends on nothing but the file.
pub fn row_start(content: &dyn Content, layout: &CsvLayout, offset: u64) -> io::Result<u64> {
    if offset == 0 || offset >= content.size() {
        return Ok(offset);
    }
    let unit = layout.charset.unit();
    let offset = offset - offset % unit as u64;
    let mut length = layout.sizes.probe;
    loop {
        let mut text = layout.ascii_view(content.bytes(offset, length * unit)?);
        let is_last = text.len() < length || length > MAX_ROW_BYTES;
        text.truncate(whole_lines(&text));
        match first_row_start(&mut text, layout, is_last || length > QUOTE_SEARCH_BYTES) {
            Some(start) => return Ok(offset + (start * unit) as u64),
            None if is_last => return Ok(u64::MAX),
            None => length *= 4,
        }
    }
}

/// The start of a row in `text`, which is whole lines but for the first. It may be changed up to there.
pub fn first_row_start(text: &mut [u8], layout: &CsvLayout, must_guess: bool) -> Option<usize> {
    let start = after_break(text, memchr2(b'\n', b'\r', text)?);
    let Some(quote) = layout.dialect.quote else { return Some(start) };
    let mut outside = RowIndex::default();
    let is_sound = outside.read(&text[start..], layout, true).is_ok() && !outside.rows.is_empty();
    let mut if_inside = None;
    if memchr(quote, &text[start..]).is_some() {
        // With a quote in place of the line break, the text starts within quotes.
        text[start - 1] = quote;
        let (quoted, mut inside) = (&text[start - 1..], Tokens::default());
        inside.read(quoted, &layout.dialect);
        let ends = inside.rows(quoted).filter_map(|(_, ends)| ends.last().map(|&it| it as usize));
        for end in ends {
            let next = start - 1 + after_break(quoted, end);
            if outside.tokens.ends.binary_search(&(end as u32 - 1)).is_ok() {
                return Some(next);
            }
            if_inside.get_or_insert(next);
        }
    }
    if is_sound { Some(start) } else { if_inside.or(must_guess.then_some(start)) }
}
