//! Giving each distinct key a number, from 0 up. Both a `GROUP BY` and a tally begin with this.
//!
//! The tables are our own, because a library's branches on whether a key is new, which in most data
//! cannot be predicted, and lets no block of keys be fetched into cache before it is looked up.

mod dense;
mod table;
mod text;
mod word;

use std::borrow::Cow;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, UInt64Type};

use self::text::TextKeys;
use self::word::WordKeys;

/// The number of a key that a look-up did not find.
pub(crate) const ABSENT: u32 = u32::MAX;

/// A row's *tag* is its group, with this bit set if its key is NULL.
const NULL_KEY: u32 = 1 << 31;

/// Keys are prepared and looked up this many at a time.
const BLOCK: usize = 256;

/// The distinct pairs of a group and an encoded key. There may be up to `i32::MAX` of them.
pub struct Numbering {
    keys: Keys,
    grouped: bool,
    has_null: bool,
    met_old_keys: bool,
}

enum Keys {
    /// Words that all have the tag 0.
    Bare(WordKeys<1>),
    Tagged(WordKeys<2>),
    Text(TextKeys),
}

/// What a batch was given.
pub struct Numbered {
    /// The number of each row's key.
    pub numbers: Vec<u32>,
    /// The first row of each key that was new, in the order of their numbers.
    pub firsts: Vec<u32>,
}

impl Numbering {
    /// For codes of this type.
    pub fn new(code_type: &DataType) -> Self {
        let keys = match code_type {
            DataType::UInt64 => Keys::Bare(WordKeys::default()),
            _ => Keys::Text(TextKeys::default()),
        };
        Self { keys, grouped: false, has_null: false, met_old_keys: false }
    }

    /// Makes room for about this many keys, which saves growing to that size.
    pub fn expect(&mut self, count: usize) {
        match &mut self.keys {
            Keys::Bare(keys) => keys.table.expect(count),
            Keys::Tagged(keys) => keys.table.expect(count),
            Keys::Text(keys) => keys.table.expect(count),
        }
    }

    /// How many keys there are.
    pub fn count(&self) -> usize {
        match &self.keys {
            Keys::Bare(keys) => keys.count(),
            Keys::Tagged(keys) => keys.count(),
            Keys::Text(keys) => keys.count(),
        }
    }

    /// The bytes held.
    pub fn size(&self) -> usize {
        match &self.keys {
            Keys::Bare(keys) => keys.size(),
            Keys::Tagged(keys) => keys.size(),
            Keys::Text(keys) => keys.size(),
        }
    }

    /// Numbers the rows. Without `groups`, all are in group 0.
    pub fn number(&mut self, codes: &ArrayRef, groups: Option<&[u32]>) -> Numbered {
        let tags = self.tags(codes, groups);
        let known = self.count() as u32;
        let mut found = Numbered { numbers: vec![0; codes.len()], firsts: vec![] };
        let words = || codes.as_primitive::<UInt64Type>();
        match &mut self.keys {
            Keys::Bare(keys) => keys.number(words(), &tags, &mut found),
            Keys::Tagged(keys) => keys.number(words(), &tags, &mut found),
            Keys::Text(keys) => keys.number(codes.as_binary_view(), &tags, &mut found),
        }
        // The last key before may just be a run that goes on.
        self.met_old_keys = found.numbers.iter().step_by(16).any(|&number| number + 1 < known);
        found
    }

    /// Whether a sample of the last batch had keys from earlier ones. In sorted input it has none.
    pub fn met_old_keys(&self) -> bool {
        self.met_old_keys
    }

    /// The number of each row's key, or [`ABSENT`] for one that is new or is not found at once.
    pub(crate) fn look_up(&mut self, codes: &ArrayRef, groups: Option<&[u32]>) -> Vec<u32> {
        let tags = self.tags(codes, groups);
        let mut numbers = vec![0; codes.len()];
        let words = || codes.as_primitive::<UInt64Type>();
        match &mut self.keys {
            Keys::Bare(keys) => keys.look_up(words(), &tags, &mut numbers),
            Keys::Tagged(keys) => keys.look_up(words(), &tags, &mut numbers),
            Keys::Text(keys) => keys.look_up(codes.as_binary_view(), &tags, &mut numbers),
        }
        numbers
    }

    /// Each row's tag, unless the keys are bare.
    fn tags<'a>(&mut self, codes: &ArrayRef, groups: Option<&'a [u32]>) -> Cow<'a, [u32]> {
        let nulls = codes.nulls().filter(|nulls| nulls.null_count() > 0);
        self.grouped |= groups.is_some();
        self.has_null |= nulls.is_some();
        if let Keys::Bare(bare) = &mut self.keys {
            if !self.grouped && !self.has_null {
                return Cow::default();
            }
            self.keys = Keys::Tagged(std::mem::take(bare).tagged());
        }
        let mut tags = groups.map_or_else(|| vec![0; codes.len()].into(), Cow::from);
        if let Some(nulls) = nulls {
            for (tag, is_valid) in tags.to_mut().iter_mut().zip(nulls) {
                *tag |= NULL_KEY * u32::from(!is_valid);
            }
        }
        tags
    }

    /// The code of each key, and its group if any were given.
    pub fn finish(self) -> (ArrayRef, Option<UInt32Array>) {
        let tags = match &self.keys {
            _ if !self.grouped && !self.has_null => vec![],
            Keys::Bare(keys) => keys.tags(),
            Keys::Tagged(keys) => keys.tags(),
            Keys::Text(keys) => keys.tags(),
        };
        let validity = || tags.iter().map(|tag| tag & NULL_KEY == 0);
        let nulls = self.has_null.then(|| NullBuffer::from_iter(validity()));
        let codes = match self.keys {
            Keys::Bare(keys) => keys.into_codes(nulls),
            Keys::Tagged(keys) => keys.into_codes(nulls),
            Keys::Text(keys) => keys.into_codes(nulls),
        };
        let groups = || tags.into_iter().map(|tag| tag & !NULL_KEY).collect::<Vec<_>>().into();
        (codes, self.grouped.then(groups))
    }
}

#[cfg(test)]
mod tests;
