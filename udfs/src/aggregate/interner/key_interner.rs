//! The interner, which chooses a table to suit its keys.

use std::borrow::Cow;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, UInt64Type};

use super::batch::{Interned, NULL_KEY};
use super::dictionary::EntryIds;
use super::text::TextKeys;
use super::word::WordKeys;

/// One row in this many is checked for a key from an earlier batch. Unsorted input has such keys
/// all over, so a sample finds them.
const SAMPLE_STEP: usize = 16;

/// Maps each distinct pair of a group and an encoded key to an id, as DataFusion's `GroupValues`
/// does. There may be up to `i32::MAX` of them.
///
/// Ids count from 0 in order of first appearance, so accumulators can keep their states in plain
/// vectors. For `SELECT city, count(*) FROM t GROUP BY city`:
///
/// ```
/// use std::sync::Arc;
///
/// use arrow::array::{ArrayRef, StringArray};
/// use arrow::datatypes::DataType;
/// use tallyql_udfs::internal::{KeyCodec, KeyInterner};
///
/// let codec = KeyCodec::new(vec![DataType::Utf8])?;
/// let cities = |names: Vec<&str>| [Arc::new(StringArray::from(names)) as ArrayRef];
/// let mut interner = KeyInterner::new(&codec.code_type());
///
/// let first = interner.intern(&codec.encode(&cities(vec!["Oslo", "Rome", "Oslo"]))?, None);
/// assert_eq!((first.ids, first.firsts), (vec![0, 1, 0], vec![0, 1]));
/// // Rome keeps its id, and only row 0 of this batch has a new key.
/// let second = interner.intern(&codec.encode(&cities(vec!["Lima", "Rome"]))?, None);
/// assert_eq!((second.ids, second.firsts), (vec![2, 1], vec![0]));
///
/// assert_eq!(codec.decode(&interner.finish().0)?, cities(vec!["Oslo", "Rome", "Lima"]));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
///
/// A tally under `GROUP BY` also passes each row's group, so that one table serves all groups.
pub struct KeyInterner {
    keys: Keys,
    entries: EntryIds,
    grouped: bool,
    has_null: bool,
    saw_earlier_keys: bool,
}

enum Keys {
    /// Words that all have the tag 0.
    Bare(WordKeys<1>),
    Tagged(WordKeys<2>),
    Text(TextKeys),
}

impl KeyInterner {
    /// For codes of this type.
    pub fn new(code_type: &DataType) -> Self {
        let keys = match code_type {
            DataType::UInt64 => Keys::Bare(WordKeys::default()),
            _ => Keys::Text(TextKeys::default()),
        };
        Self {
            keys,
            entries: EntryIds::default(),
            grouped: false,
            has_null: false,
            saw_earlier_keys: false,
        }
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
            Keys::Text(keys) => keys.size() + self.entries.size(),
        }
    }

    /// Finds or assigns the id of each row's key. Without `groups`, all rows are in group 0, and the
    /// codes may be [`dictionary_codes`](super::dictionary_codes).
    pub fn intern(&mut self, codes: &ArrayRef, groups: Option<&[u32]>) -> Interned {
        let known = self.count() as u32;
        let found = match codes.as_dictionary_opt() {
            Some(codes) => {
                let mut entries = std::mem::take(&mut self.entries);
                let found = entries.intern(codes, |codes| self.intern_plain(codes, None));
                self.entries = entries;
                found
            }
            None => self.intern_plain(codes, groups),
        };
        // The newest known key does not count: in sorted input its run may go on into this batch.
        self.saw_earlier_keys = found.ids.iter().step_by(SAMPLE_STEP).any(|&id| id + 1 < known);
        found
    }

    fn intern_plain(&mut self, codes: &ArrayRef, groups: Option<&[u32]>) -> Interned {
        let tags = self.tags(codes, groups);
        let mut found = Interned { ids: vec![0; codes.len()], firsts: vec![] };
        let words = || codes.as_primitive::<UInt64Type>();
        match &mut self.keys {
            Keys::Bare(keys) => keys.intern(words(), &tags, &mut found),
            Keys::Tagged(keys) => keys.intern(words(), &tags, &mut found),
            Keys::Text(keys) => keys.intern(codes.as_binary_view(), &tags, &mut found),
        }
        found
    }

    /// Whether a sample of the last batch had keys from earlier ones. In sorted input it has none.
    pub fn saw_earlier_keys(&self) -> bool {
        self.saw_earlier_keys
    }

    /// The id of each row's key, or [`ABSENT`] for one that is new or is not found at once.
    pub(crate) fn look_up(&mut self, codes: &ArrayRef, groups: Option<&[u32]>) -> Vec<u32> {
        let tags = self.tags(codes, groups);
        let mut ids = vec![0; codes.len()];
        let words = || codes.as_primitive::<UInt64Type>();
        match &mut self.keys {
            Keys::Bare(keys) => keys.look_up(words(), &tags, &mut ids),
            Keys::Tagged(keys) => keys.look_up(words(), &tags, &mut ids),
            Keys::Text(keys) => keys.look_up(codes.as_binary_view(), &tags, &mut ids),
        }
        ids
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
