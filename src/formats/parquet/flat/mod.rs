//! A decoder for the commonest columns: not nested, and stored plainly or with a dictionary.
//!
//! The `parquet` crate reads the pages and verifies their checksums. Its own decoder takes all other
//! columns, and any page that this one refuses, so that no valid file is read differently because
//! of it. benches/parquet_decoder.py measures the gain.

#[cfg(any(test, fuzzing))]
pub mod checks;
mod hybrid;
mod pages;
mod snappy;
#[cfg(test)]
mod tests;
mod values;

use std::mem::take;

use arrow::array::{ArrayRef, BooleanBufferBuilder, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::DataType;
use arrow::util::bit_chunk_iterator::UnalignedBitChunk;
use bytes::{Buf, Bytes};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::schema::types::ColumnDescriptor;

use crate::formats::selection::Encoded;
use hybrid::{Hybrid, Picks};
pub(super) use pages::pages_of;
use values::{Values, grow, scatter};

/// The levels of rows that are skipped are decoded this many at a time, which bounds their memory.
const SKIPPED_ROWS: usize = 1 << 16;

/// Every method gives None if it cannot go on, and the column is of no further use then.
pub(super) struct FlatColumn {
    pages: Box<dyn PageReader>,
    is_optional: bool,
    values: Box<dyn Values>,
    dictionary_len: Option<usize>,
    /// The dictionary, once it has been asked for.
    entries: Option<ArrayRef>,
    /// The next row of the column.
    row: usize,
    /// What is left of the current page.
    rows: usize,
    levels: Hybrid,
    stored: Stored,
}

enum Stored {
    Plain(Bytes),
    /// Indices into the dictionary.
    Indices(Hybrid),
}

/// A batch so far, besides what `values` has of it.
struct Batch {
    valid: BooleanBufferBuilder,
    has_nulls: bool,
    /// Indices that have not been looked up, which they need not be while all values have one.
    keys: Vec<u32>,
    stays_encoded: bool,
}

impl FlatColumn {
    /// Whether a column whose footer lists this encoding is worth trying.
    pub fn may_decode(encoding: Encoding) -> bool {
        use Encoding::*;
        !matches!(
            encoding,
            DELTA_BINARY_PACKED | DELTA_LENGTH_BYTE_ARRAY | DELTA_BYTE_ARRAY | BYTE_STREAM_SPLIT
        )
    }

    pub fn new(
        pages: Box<dyn PageReader>,
        column: &ColumnDescriptor,
        data_type: &DataType,
    ) -> Option<Self> {
        if column.max_rep_level() > 0 || column.max_def_level() > 1 {
            return None;
        }
        Some(Self {
            values: values::of(column, data_type)?,
            pages,
            is_optional: column.max_def_level() == 1,
            dictionary_len: None,
            entries: None,
            row: 0,
            rows: 0,
            levels: Hybrid::default(),
            stored: Stored::Plain(Bytes::new()),
        })
    }

    /// The `count` rows from `first` on, or those of them at `offsets`. No earlier row can be read
    /// afterwards. They are decoded unless `may_stay_encoded`.
    pub fn read(
        &mut self,
        first: usize,
        count: usize,
        offsets: Option<&[u32]>,
        may_stay_encoded: bool,
    ) -> Option<Encoded> {
        let wanted = offsets.map_or(count, <[u32]>::len);
        let valid = BooleanBufferBuilder::new(wanted);
        let mut batch =
            Batch { valid, has_nulls: false, keys: vec![], stays_encoded: may_stay_encoded };
        if !may_stay_encoded {
            self.values.begin(wanted);
        }
        while batch.valid.len() < wanted {
            let done = batch.valid.len();
            let next = offsets.map_or(done, |offsets| offsets[done] as usize);
            self.skip_to(first + next)?;
            while self.rows == 0 {
                self.next_page()?;
            }
            match offsets {
                None => self.add_rows(self.rows.min(count - done), &mut batch)?,
                Some(offsets) => {
                    let (rest, end) = (&offsets[done..], next + self.rows);
                    let in_page = &rest[..rest.partition_point(|&it| (it as usize) < end)];
                    self.add_picked_rows(in_page, &mut batch)?;
                }
            }
        }
        let nulls = batch.has_nulls.then(|| NullBuffer::new(batch.valid.finish()));
        if !batch.stays_encoded || batch.keys.is_empty() {
            return self.values.finish(nulls).map(Encoded::Plain);
        }
        let keys = UInt32Array::new(scatter(batch.keys, nulls.as_ref()).into(), nulls);
        Some(Encoded::Dictionary { keys, entries: self.entries()? })
    }

    fn entries(&mut self) -> Option<ArrayRef> {
        if self.entries.is_none() {
            self.values.add_keys(&(0..self.dictionary_len? as u32).collect::<Vec<_>>())?;
            self.entries = self.values.finish(None);
        }
        self.entries.clone()
    }

    /// Adds the page's next `rows` rows.
    fn add_rows(&mut self, rows: usize, batch: &mut Batch) -> Option<()> {
        let present = self.read_levels(rows, &mut batch.valid)?;
        batch.has_nulls |= present < rows;
        match &mut self.stored {
            Stored::Plain(page) => {
                batch.decode(self.values.as_mut())?;
                self.values.add_plain(page, present)?;
            }
            Stored::Indices(indices) if batch.stays_encoded => {
                indices
                    .read_below(self.dictionary_len.unwrap_or(0), grow(&mut batch.keys, present))?;
            }
            Stored::Indices(indices) => self.values.add_indices(indices, present)?,
        }
        self.advance(rows);
        Some(())
    }

    /// Adds the page's next row, which is the first of `offsets`, and the others.
    fn add_picked_rows(&mut self, offsets: &[u32], batch: &mut Batch) -> Option<()> {
        let (first, last) = (*offsets.first()?, *offsets.last()?);
        let rows = (last - first) as usize + 1;
        let mut valid = BooleanBufferBuilder::new(rows);
        let present = self.read_levels(rows, &mut valid)?;
        let ranks;
        let picks = if present == rows {
            batch.valid.append_n(offsets.len(), true);
            Picks { offsets, first, count: present }
        } else {
            ranks = pick_levels(&mut valid, offsets, &mut batch.valid);
            batch.has_nulls |= ranks.len() < offsets.len();
            Picks { offsets: &ranks, first: 0, count: present }
        };
        match &mut self.stored {
            Stored::Plain(page) => {
                batch.decode(self.values.as_mut())?;
                self.values.add_picked(page, picks)?;
            }
            Stored::Indices(indices) => {
                let keys = grow(&mut batch.keys, picks.offsets.len());
                indices.pick_below(self.dictionary_len.unwrap_or(0), picks, keys)?;
                if !batch.stays_encoded {
                    batch.decode(self.values.as_mut())?;
                }
            }
        }
        self.advance(rows);
        Some(())
    }

    fn advance(&mut self, rows: usize) {
        self.row += rows;
        self.rows -= rows;
    }

    /// Returns how many of the rows are not NULL.
    fn read_levels(&mut self, rows: usize, valid: &mut BooleanBufferBuilder) -> Option<usize> {
        if !self.is_optional || self.levels.skip_run_of(1, rows)? {
            valid.append_n(rows, true);
            return Some(rows);
        }
        let earlier = valid.len();
        self.levels.append_bits(rows, valid)?;
        Some(UnalignedBitChunk::new(valid.as_slice(), earlier, rows).count_ones())
    }

    /// Passes over the rows before `row`. Pages that have only such rows are not read.
    fn skip_to(&mut self, row: usize) -> Option<()> {
        while let count @ 1.. = row.checked_sub(self.row)? {
            if self.rows == 0 {
                match self.pages.peek_next_page().ok()??.num_levels {
                    Some(rows) if rows <= count => {
                        self.pages.skip_next_page().ok()?;
                        self.row += rows;
                    }
                    _ => self.next_page()?,
                }
            } else if self.rows <= count {
                self.advance(self.rows);
            } else {
                let rows = count.min(SKIPPED_ROWS);
                let present = self.read_levels(rows, &mut BooleanBufferBuilder::new(rows))?;
                match &mut self.stored {
                    Stored::Plain(page) => self.values.skip_plain(page, present)?,
                    Stored::Indices(indices) => indices.skip(present)?,
                }
                self.advance(rows);
            }
        }
        Some(())
    }

    pub fn is_at_end(&mut self) -> bool {
        // Pages with no rows may follow.
        self.rows == 0 && self.pages.all(|page| page.is_ok_and(|page| page.num_values() == 0))
    }

    fn next_page(&mut self) -> Option<()> {
        let page = self.pages.get_next_page().ok()??;
        let (mut bytes, count) = (page.buffer().clone(), page.num_values() as usize);
        let level_bytes = match page {
            Page::DictionaryPage {
                encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY, ..
            } if self.dictionary_len.is_none() => {
                self.dictionary_len = Some(count);
                return self.values.set_dictionary(bytes, count);
            }
            Page::DataPage { .. } if !self.is_optional => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                bytes.try_get_u32_le().ok()?
            }
            Page::DataPageV2 { rep_levels_byte_len: 0, def_levels_byte_len, .. } => {
                def_levels_byte_len
            }
            _ => return None,
        } as usize;
        self.levels =
            Hybrid::new((level_bytes <= bytes.len()).then(|| bytes.split_to(level_bytes))?, 1)?;
        self.stored = match page.encoding() {
            Encoding::PLAIN => Stored::Plain(bytes),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                let width = bytes.try_get_u8().ok()?;
                Stored::Indices(Hybrid::new(bytes, width)?)
            }
            _ => return None,
        };
        self.rows = count;
        Some(())
    }
}

impl Batch {
    /// Looks up the keys so far.
    fn decode(&mut self, values: &mut dyn Values) -> Option<()> {
        self.stays_encoded = false;
        if self.keys.is_empty() { Some(()) } else { values.add_keys(&take(&mut self.keys)) }
    }
}

/// Appends to `picked` the levels at `offsets`, of which the first is that of the first level. For
/// each that is not NULL, it returns how many values come before it.
fn pick_levels(
    levels: &mut BooleanBufferBuilder,
    offsets: &[u32],
    picked: &mut BooleanBufferBuilder,
) -> Vec<u32> {
    let (levels, mut values) = (levels.finish(), 0);
    let with_rank = |word: u64| {
        values += word.count_ones();
        (word, values - word.count_ones())
    };
    let words: Vec<_> = levels.bit_chunks().iter_padded().map(with_rank).collect();
    let (mut ranks, mut found) = (vec![0; offsets.len()], 0);
    let valid = BooleanBuffer::collect_bool(offsets.len(), |at| {
        let row = offsets[at] - offsets[0];
        let ((word, earlier), bit) = (words[row as usize / 64], 1 << (row % 64));
        ranks[found] = earlier + (word & (bit - 1)).count_ones();
        found += usize::from(word & bit != 0);
        word & bit != 0
    });
    picked.append_buffer(&valid);
    ranks.truncate(found);
    ranks
}
