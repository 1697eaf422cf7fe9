//! What must hold for any pages at all. The unit tests and the fuzz target both call this.
//!
//! The input is a compact form of a column, so that nearly every change to it reaches the decoder
//! rather than the parser of a footer or of a page header:
//!
//! ```text
//! column: type | rows in a batch - 1 | rows to skip | page…
//! type:   bit 0 is set if it may be NULL, and the rest is an index into TYPES
//! page:   kind | count of values | bytes of levels | length (2 bytes) | that many bytes
//! kind:   one of the constants below, plus INDICES
//! ```

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, Fields};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor};

use super::FlatColumn;

/// A column for each way in which values are decoded, as it is stored and as it is read.
pub const TYPES: [(&str, DataType); 7] = [
    ("int32 x", DataType::Int32),
    ("int64 x", DataType::Int64),
    ("double x", DataType::Float64),
    ("int32 x (DECIMAL(9, 2))", DataType::Decimal128(9, 2)),
    ("int64 x (DECIMAL(18, 2))", DataType::Decimal128(18, 2)),
    ("binary x (STRING)", DataType::Utf8View),
    ("binary x", DataType::BinaryView),
];
/// The kind of a data page in version 1 of the format.
pub const DATA_V1: u8 = 0;
/// The kind of a data page in version 2.
pub const DATA_V2: u8 = 1;
/// The kind of a dictionary page.
pub const DICTIONARY: u8 = 2;
/// Set in the kind of a data page that has indices into the dictionary.
pub const INDICES: u8 = 4;

/// How far a column got.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// Our decoder left it to the `parquet` crate's.
    Refused,
    /// Ours gave valid arrays, and the crate's failed.
    OursAlone,
    /// Both gave the same values.
    Agreed,
}

/// Panics if our decoder does, if it makes an invalid array, or if it gives other values than the
/// `parquet` crate's.
pub fn decoders_agree(input: &[u8]) -> Outcome {
    let [choice, batch_size, skip, rest @ ..] = input else { return Outcome::Refused };
    let (stored, data_type) = &TYPES[usize::from(choice >> 1) % TYPES.len()];
    let is_optional = choice & 1 == 1;
    let repetition = if is_optional { "optional" } else { "required" };
    let schema = parse_message_type(&format!("message m {{ {repetition} {stored}; }}")).unwrap();
    let schema = Arc::new(SchemaDescriptor::new(schema.into()));
    let pages = Pages::parse(rest);
    let (rows, skip) = (pages.rows(), usize::from(*skip));

    let ours = || {
        let mut column = FlatColumn::new(Box::new(pages.clone()), &schema.column(0), data_type)?;
        let batch_size = usize::from(*batch_size) + 1;
        let starts = (skip..rows).step_by(batch_size);
        // Batches take turns at the four ways of reading the same rows.
        let read = |(way, start): (usize, usize)| {
            let count = batch_size.min(rows - start);
            let all: Vec<_> = (0..count as u32).collect();
            let values =
                column.read(start, count, (way & 1 == 1).then_some(&all[..]), way & 2 == 2)?;
            Some(values.decoded().unwrap())
        };
        let batches: Vec<_> = starts.enumerate().map(read).collect::<Option<_>>()?;
        batches.iter().for_each(|batch| batch.to_data().validate_full().unwrap());
        concat(&batches.iter().map(AsRef::as_ref).collect::<Vec<_>>()).ok()
    };
    let Some(ours) = ours() else { return Outcome::Refused };
    let field = Field::new("x", data_type.clone(), is_optional);
    // The crate panics on some damaged pages.
    match catch_unwind(AssertUnwindSafe(|| read_with_crate(pages, schema, field))) {
        Ok(Some(theirs)) if theirs.len() == rows => {
            assert_eq!(&ours, &theirs.slice(skip, rows - skip));
            Outcome::Agreed
        }
        _ => Outcome::OursAlone,
    }
}

fn read_with_crate(pages: Pages, schema: SchemaDescPtr, field: Field) -> Option<ArrayRef> {
    let (rows, fields) = (pages.rows(), Fields::from(vec![field]));
    let levels = parquet_to_arrow_field_levels(&schema, ProjectionMask::all(), Some(&fields));
    let metadata = FileMetaData::new(1, rows as i64, None, None, schema, None);
    let file = OneColumn { pages, metadata: ParquetMetaData::new(metadata, vec![]) };
    let batches =
        ParquetRecordBatchReader::try_new_with_row_groups(&levels.unwrap(), &file, rows, None);
    Some(Arc::clone(batches.unwrap().next()?.ok()?.column(0)))
}

#[derive(Clone)]
struct Pages(VecDeque<Page>);

impl Pages {
    fn parse(mut input: &[u8]) -> Self {
        let mut pages = VecDeque::new();
        while let [kind, count, level_bytes, low, high, rest @ ..] = input {
            let length = usize::from(u16::from_le_bytes([*low, *high])).min(rest.len());
            let (buf, num_values) = (Bytes::copy_from_slice(&rest[..length]), u32::from(*count));
            let encoding =
                if kind & INDICES == 0 { Encoding::PLAIN } else { Encoding::RLE_DICTIONARY };
            pages.push_back(match kind % INDICES {
                DATA_V1 => Page::DataPage {
                    buf,
                    num_values,
                    encoding,
                    def_level_encoding: Encoding::RLE,
                    rep_level_encoding: Encoding::RLE,
                    statistics: None,
                },
                DATA_V2 => Page::DataPageV2 {
                    buf,
                    num_values,
                    encoding,
                    num_nulls: 0,
                    num_rows: num_values,
                    def_levels_byte_len: u32::from(*level_bytes),
                    rep_levels_byte_len: 0,
                    is_compressed: false,
                    statistics: None,
                },
                DICTIONARY.. => {
                    Page::DictionaryPage { buf, num_values, encoding, is_sorted: false }
                }
            });
            input = &rest[length..];
        }
        Self(pages)
    }

    fn rows(&self) -> usize {
        self.0.iter().filter(|it| it.is_data_page()).map(|it| it.num_values() as usize).sum()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.pop_front().map(Ok)
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.next().transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Ok(self.0.front().map(|page| PageMetadata {
            num_rows: None,
            num_levels: page.is_data_page().then(|| page.num_values() as usize),
            is_dict: page.is_dictionary_page(),
        }))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.get_next_page().map(drop)
    }
}

/// The pages as the crate's decoder asks for them.
struct OneColumn {
    pages: Pages,
    metadata: ParquetMetaData,
}

struct OneChunk(Option<Pages>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(Ok(Box::new(self.0.take()?)))
    }
}

impl PageIterator for OneChunk {}

impl RowGroups for OneColumn {
    fn num_rows(&self) -> usize {
        self.pages.rows()
    }

    fn column_chunks(&self, _: usize) -> Result<Box<dyn PageIterator>> {
        Ok(Box::new(OneChunk(Some(self.pages.clone()))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(self.metadata.row_groups().iter())
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.metadata
    }
}
