//! Codes that come as a dictionary, whose entries need be interned only once.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, DictionaryArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use arrow::datatypes::UInt32Type;

use super::batch::{ABSENT, Interned};
use crate::arrays::memory::bytes_of;
use crate::arrays::selection::selection_vector;

type Dictionary = DictionaryArray<UInt32Type>;

/// The codes of a dictionary of texts, as a dictionary that a [`KeyInterner`](super::KeyInterner)
/// takes. If it has just an entry for each row, they are plain.
pub fn dictionary_codes(column: &ArrayRef) -> Option<ArrayRef> {
    let dictionary = column.as_dictionary_opt::<UInt32Type>()?;
    let entries = Arc::new(dictionary.values().as_string_view_opt()?.clone().to_binary_view());
    let keys = dictionary.keys();
    let is_plain = keys.len() == entries.len()
        && keys.null_count() == 0
        && keys.values().iter().zip(0..).fold(0, |all, (key, row)| all | key ^ row) == 0;
    Some(if is_plain { entries } else { Arc::new(dictionary.with_values(entries)) })
}

/// The id of each entry of the last dictionary, as far as rows have had it, and then that of NULL.
#[derive(Default)]
pub(super) struct EntryIds {
    /// It is kept, so that no other dictionary can have its address.
    entries: Option<BinaryViewArray>,
    ids: Vec<u32>,
}

impl EntryIds {
    pub fn size(&self) -> usize {
        bytes_of(&self.ids)
    }

    /// `intern` gets the plain codes of the rows whose entry has no id yet.
    pub fn intern(
        &mut self,
        codes: &Dictionary,
        intern: impl FnOnce(&ArrayRef) -> Interned,
    ) -> Interned {
        let (keys, entries) = (codes.keys(), codes.values().as_binary_view());
        if !self.entries.as_ref().is_some_and(|known| known.to_data().ptr_eq(&entries.to_data())) {
            self.entries = Some(entries.clone());
            self.ids.clear();
            self.ids.resize(entries.len() + 1, ABSENT);
        }
        let mut places = Cow::from(&keys.values()[..]);
        if let Some(nulls) = keys.nulls().map(NullBuffer::inner) {
            (!nulls).set_indices().for_each(|row| places.to_mut()[row] = entries.len() as u32);
        }
        let known = self.ids.as_mut_slice();
        let mut ids: Vec<_> = places.iter().map(|&place| known[place as usize]).collect();
        if ids.iter().fold(0, |all, id| all | id) != ABSENT {
            return Interned { ids, firsts: vec![] };
        }
        let rows = UInt32Array::from(selection_vector(ids.iter().map(|&id| id == ABSENT)));
        let missing = take(keys, &rows, None).and_then(|keys| take(entries, &keys, None));
        let found = intern(&missing.expect("a dictionary's keys are those of its entries"));
        for (&row, id) in rows.values().iter().zip(found.ids) {
            (ids[row as usize], known[places[row as usize] as usize]) = (id, id);
        }
        Interned { ids, firsts: found.firsts.iter().map(|&at| rows.value(at as usize)).collect() }
    }
}
