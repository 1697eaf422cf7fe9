//! What a tokenizer produces: the offsets at which fields end.

use super::dialect::{after_break, is_break};

/// The fields of the whole rows at the start of a text.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Tokens {
    /// Where each field ends: at its delimiter, or where its line break starts.
    pub ends: Vec<u32>,
    pub rows: usize,
    /// The bytes that these rows take, with their line breaks.
    pub length: usize,
    pub has_quotes: bool,
    /// The row after these, if there is one: why it does not end.
    pub stop: Option<Stop>,
}

/// Where tokenizing stopped, within a quoted field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stop {
    pub field: usize,
    /// Whether the field's quotes close in the wrong place, rather than not yet.
    pub is_stray: bool,
}

impl Tokens {
    /// Each row's start and its fields' ends.
    pub fn rows<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = (usize, &'a [u32])> {
        self.ends.split_inclusive(|&end| is_break(text[end as usize])).scan(0, |next, ends| {
            let last = *ends.last()? as usize;
            Some((std::mem::replace(next, after_break(text, last)), ends))
        })
    }
}

/// The fields of a row, as written.
pub fn fields<'a>(text: &'a [u8], start: usize, ends: &'a [u32]) -> impl Iterator<Item = &'a [u8]> {
    ends.iter().scan(start, |start, &end| {
        Some(&text[std::mem::replace(start, end as usize + 1)..end as usize])
    })
}
