//! The dictionary of a column in one row group. Once it is given up, all later pages are plain.

use arrow::array::Array;
use tallyql_udfs::internal::KeyInterner;

use super::hybrid::MAX_WIDTH;
use super::values::Values;

/// What other writers limit a dictionary to, and so what readers expect.
const MAX_BYTES: usize = 1 << 20;
const MAX_ENTRIES: usize = 1 << MAX_WIDTH;
/// A dictionary is begun unless it is likely to outgrow its limits by this factor.
const DOUBT: f64 = 1.5;
/// Fewer values than this tell too little of how many distinct ones there are.
const LEAST_SAMPLE: usize = 1024;

#[derive(Default)]
pub(super) struct Dictionary {
    interner: Option<KeyInterner>,
    is_used: bool,
    is_given_up: bool,
    /// In the plain encoding.
    entries: Vec<u8>,
    len: usize,
}

impl Dictionary {
    /// The key of each value, unless they are better stored plainly.
    pub fn keys(&mut self, values: &Values) -> Option<Vec<u32>> {
        if self.is_given_up {
            return None;
        }
        let codes = values.codes();
        let interner = self.interner.get_or_insert_with(|| KeyInterner::new(codes.data_type()));
        let found = interner.intern(&codes, None);
        let new = found.firsts.iter().map(|&row| row as usize);
        let (len, size) =
            (self.len + new.len(), self.entries.len() + values.plain_size(new.clone()));
        if len > MAX_ENTRIES
            || size > MAX_BYTES
            || self.len == 0 && will_overflow(values.len(), len, size)
        {
            (self.is_given_up, self.interner) = (true, None);
            return None;
        }
        values.write_plain(new, &mut self.entries);
        (self.len, self.is_used) = (len, true);
        Some(found.ids)
    }

    /// The bits that a key takes so far. Some readers do not take a width of 0.
    pub fn key_width(&self) -> u32 {
        self.len.next_power_of_two().trailing_zeros().max(1)
    }

    /// A row for each distinct key, if there are few enough for that to save work.
    pub fn distinct_rows(&self, keys: &[u32]) -> Option<Vec<usize>> {
        let mut rows = (self.len <= keys.len() / 2).then(|| vec![usize::MAX; self.len])?;
        keys.iter().enumerate().for_each(|(row, &key)| rows[key as usize] = row);
        rows.retain(|&row| row != usize::MAX);
        Some(rows)
    }

    /// Its entries and their count, if any page has used it.
    pub fn into_page(self) -> Option<(Vec<u8>, u32)> {
        self.is_used.then_some((self.entries, self.len as u32))
    }
}

/// Judges by the first page. `n` draws from `d` equally likely values repeat about `n² / 2d` times.
fn will_overflow(values: usize, distinct: usize, bytes: usize) -> bool {
    if values < LEAST_SAMPLE {
        return false;
    }
    let most_entries = MAX_ENTRIES.min(MAX_BYTES / bytes.div_ceil(distinct));
    let repeats = (values - distinct) as f64;
    (values as f64).powi(2) > 2.0 * repeats * most_entries as f64 * DOUBT
}
