//! Numbering the distinct keys of a `GROUP BY`.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder, UInt64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, UInt64Type};
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

const ABSENT: u32 = u32::MAX;

/// Words within this range of each other are looked up in an array, with no hashing.
const MAX_DENSE_SPAN: usize = 1 << 21;
/// The array has to be cleared first, so it may have only this many places for each row seen.
const DENSE_SPAN_PER_ROW: usize = 32;

pub(super) struct GroupKeys {
    keys: Keys,
    null_group: Option<usize>,
}

enum Keys {
    Words(Words),
    Bytes(Bytes),
}

impl GroupKeys {
    pub fn new(code_type: &DataType) -> Self {
        let keys = match code_type {
            DataType::UInt64 => Keys::Words(Words::default()),
            _ => Keys::Bytes(Bytes::default()),
        };
        Self { keys, null_group: None }
    }

    pub fn len(&self) -> usize {
        match &self.keys {
            Keys::Words(words) => words.keys.len(),
            Keys::Bytes(bytes) => bytes.ends.len(),
        }
    }

    pub fn size(&self) -> usize {
        match &self.keys {
            Keys::Words(it) => {
                8 * it.keys.capacity() + 4 * it.dense.capacity() + it.table.allocation_size()
            }
            Keys::Bytes(it) => {
                8 * it.ends.capacity() + it.text.capacity() + it.table.allocation_size()
            }
        }
    }

    /// Sets `groups` to the number of each row's key.
    pub fn number(&mut self, codes: &ArrayRef, groups: &mut Vec<usize>) {
        groups.clear();
        groups.resize(codes.len(), 0);
        let Some(nulls) = codes.nulls().filter(|nulls| nulls.null_count() > 0) else {
            return self.number_valid(codes, 0, groups);
        };
        let null_group = self.null_group.unwrap_or_else(|| self.add_null_group());
        groups.fill(null_group);
        for (start, end) in nulls.valid_slices() {
            self.number_valid(codes, start, &mut groups[start..end]);
        }
    }

    fn number_valid(&mut self, codes: &ArrayRef, start: usize, groups: &mut [usize]) {
        match &mut self.keys {
            Keys::Words(words) => {
                let codes = codes.as_primitive::<UInt64Type>().values();
                words.number(&codes[start..start + groups.len()], groups, self.null_group);
            }
            Keys::Bytes(bytes) => bytes.number(codes.as_binary_view(), start, groups),
        }
    }

    fn add_null_group(&mut self) -> usize {
        let group = self.len();
        match &mut self.keys {
            Keys::Words(words) => words.keys.push(0),
            Keys::Bytes(bytes) => bytes.ends.push(bytes.text.len()),
        }
        *self.null_group.insert(group)
    }

    /// The code of each group's key.
    pub fn into_codes(self) -> ArrayRef {
        let is_valid = |group| Some(group) != self.null_group;
        let nulls = self.null_group.map(|_| NullBuffer::from_iter((0..self.len()).map(is_valid)));
        match self.keys {
            Keys::Words(words) => Arc::new(UInt64Array::new(words.keys.into(), nulls)),
            Keys::Bytes(bytes) => {
                let mut codes = BinaryViewBuilder::with_capacity(bytes.ends.len());
                for group in 0..bytes.ends.len() {
                    codes.append_option(
                        is_valid(group).then(|| key_of(&bytes.text, &bytes.ends, group)),
                    );
                }
                Arc::new(codes.finish())
            }
        }
    }
}

#[derive(Default)]
struct Words {
    keys: Vec<u64>,
    rows: usize,
    /// The group of each key from `base` on, until the keys prove too far apart.
    dense: Vec<u32>,
    base: u64,
    is_sparse: bool,
    table: HashTable<(u64, u32)>,
    hasher: RandomState,
}

impl Words {
    fn number(&mut self, mut codes: &[u64], mut groups: &mut [usize], null_group: Option<usize>) {
        self.rows += codes.len();
        while !self.is_sparse {
            let done = self.number_dense(codes, groups);
            (codes, groups) = (&codes[done..], &mut groups[done..]);
            if codes.is_empty() {
                return;
            }
            self.make_room(codes, null_group);
        }
        let hasher = &self.hasher;
        if self.table.is_empty() {
            self.table.reserve(2 * codes.len(), |(key, _)| hasher.hash_one(key));
        }
        for (&code, group) in codes.iter().zip(groups) {
            let hash = hasher.hash_one(code);
            *group = match self.table.find(hash, |&(key, _)| key == code) {
                Some(&(_, known)) => known as usize,
                None => {
                    let entry = (code, self.keys.len() as u32);
                    self.table.insert_unique(hash, entry, |(key, _)| hasher.hash_one(key));
                    self.keys.push(code);
                    self.keys.len() - 1
                }
            };
        }
    }

    /// Stops at the first key outside the array, and returns how many rows it numbered.
    fn number_dense(&mut self, codes: &[u64], groups: &mut [usize]) -> usize {
        for (row, (&code, group)) in codes.iter().zip(groups).enumerate() {
            let place = usize::try_from(code.wrapping_sub(self.base)).ok();
            let Some(slot) = place.and_then(|place| self.dense.get_mut(place)) else { return row };
            if *slot == ABSENT {
                *slot = self.keys.len() as u32;
                self.keys.push(code);
            }
            *group = *slot as usize;
        }
        codes.len()
    }

    /// Widens the array to take in `coming`, or gives it up for the table.
    fn make_room(&mut self, coming: &[u64], null_group: Option<usize>) {
        let known =
            || (0..).zip(&self.keys).filter(|&(group, _)| Some(group as usize) != null_group);
        let signed = known().map(|(_, key)| key).chain(coming).map(|&key| key as i64);
        let (least, greatest) =
            signed.fold((i64::MAX, i64::MIN), |(a, b), key| (a.min(key), b.max(key)));
        let span = greatest.abs_diff(least);
        if span < MAX_DENSE_SPAN.min(self.rows.saturating_mul(DENSE_SPAN_PER_ROW)) as u64 {
            // Room on both sides, so that keys that drift cause few rebuilds.
            let margin = span / 4 + 1;
            self.base = (least as u64).wrapping_sub(margin);
            self.dense = vec![ABSENT; (span + 2 * margin) as usize];
            for (group, key) in known() {
                self.dense[key.wrapping_sub(self.base) as usize] = group;
            }
            return;
        }
        let hash = |(key, _): &(u64, u32)| self.hasher.hash_one(key);
        for (group, &key) in known() {
            self.table.insert_unique(hash(&(key, group)), (key, group), hash);
        }
        (self.dense, self.is_sparse) = (vec![], true);
    }
}

#[derive(Default)]
struct Bytes {
    text: Vec<u8>,
    ends: Vec<usize>,
    /// The hash and the group of each key.
    table: HashTable<(u64, usize)>,
    hasher: RandomState,
}

fn key_of<'a>(text: &'a [u8], ends: &[usize], group: usize) -> &'a [u8] {
    &text[group.checked_sub(1).map_or(0, |before| ends[before])..ends[group]]
}

impl Bytes {
    fn number(&mut self, codes: &BinaryViewArray, start: usize, groups: &mut [usize]) {
        for (row, group) in (start..).zip(groups) {
            let code = codes.value(row);
            let hash = self.hasher.hash_one(code);
            let is_it = |&(_, known): &_| key_of(&self.text, &self.ends, known) == code;
            *group = match self.table.entry(hash, is_it, |&(hash, _)| hash) {
                Entry::Occupied(known) => known.get().1,
                Entry::Vacant(place) => {
                    self.text.extend_from_slice(code);
                    self.ends.push(self.text.len());
                    place.insert((hash, self.ends.len() - 1)).get().1
                }
            };
        }
    }
}
