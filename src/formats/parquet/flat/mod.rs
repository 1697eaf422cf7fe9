//! A decoder for the commonest columns: not nested, and stored plainly or with a dictionary.
//!
//! The `parquet` crate reads the pages, verifies their checksums and decompresses them. Its own
//! decoder takes all other columns, and any page that this one refuses, so that no valid file is
//! read differently because of it. benches/parquet_decoder.py measures the gain.

#[cfg(any(test, fuzzing))]
pub mod checks;
mod hybrid;
#[cfg(test)]
mod tests;
mod values;

use arrow::array::{ArrayRef, BooleanBufferBuilder};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use bytes::{Buf, Bytes};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::schema::types::ColumnDescriptor;

use hybrid::Hybrid;
use values::Values;

/// Rows that are skipped within a page are decoded this many at a time, which bounds their memory.
const SKIPPED_ROWS: usize = 8192;

/// Every method gives None if it cannot go on, and the column is of no further use then.
pub(super) struct FlatColumn {
    pages: Box<dyn PageReader>,
    is_optional: bool,
    values: Box<dyn Values>,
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
            values: values::of(column.physical_type(), data_type)?,
            pages,
            is_optional: column.max_def_level() == 1,
            rows: 0,
            levels: Hybrid::default(),
            stored: Stored::Plain(Bytes::new()),
        })
    }

    pub fn read(&mut self, count: usize) -> Option<ArrayRef> {
        self.values.begin(count);
        let (mut valid, mut all_valid) = (BooleanBufferBuilder::new(count), true);
        while valid.len() < count {
            while self.rows == 0 {
                self.next_page()?;
            }
            let rows = self.rows.min(count - valid.len());
            let present = self.read_levels(rows, &mut valid)?;
            match &mut self.stored {
                Stored::Plain(page) => self.values.add_plain(page, present)?,
                Stored::Indices(indices) => self.values.add_indices(indices, present)?,
            }
            self.rows -= rows;
            all_valid &= present == rows;
        }
        self.values.finish((!all_valid).then(|| NullBuffer::new(valid.finish())))
    }

    /// Returns how many of the rows are not NULL.
    fn read_levels(&mut self, rows: usize, valid: &mut BooleanBufferBuilder) -> Option<usize> {
        if !self.is_optional || self.levels.skip_run_of(1, rows)? {
            valid.append_n(rows, true);
            return Some(rows);
        }
        let mut levels = vec![0_u8; rows.next_multiple_of(8)];
        self.levels.look_up(&[0_u8, 1], &mut levels[..rows])?;
        // Packs eight levels of 0 or 1 into a byte: the product has them all in its highest byte.
        let gather = |levels: &[u8; 8]| {
            (u64::from_le_bytes(*levels).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
        };
        let bits: Vec<_> = levels.as_chunks().0.iter().map(gather).collect();
        valid.append_packed_range(0..rows, &bits);
        Some(bits.iter().map(|bits| bits.count_ones() as usize).sum())
    }

    /// Passes over the first rows of the column.
    pub fn skip(&mut self, mut count: usize) -> Option<()> {
        while count > 0 && self.rows == 0 {
            match self.pages.peek_next_page().ok()??.num_levels {
                Some(rows) if rows <= count => {
                    self.pages.skip_next_page().ok()?;
                    count -= rows;
                }
                _ => self.next_page()?,
            }
        }
        while count > 0 {
            count -= self.read(count.min(SKIPPED_ROWS))?.len();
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
            } => {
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
