//! An encoder for the commonest columns: numbers and text, and lists of them.
//!
//! The `parquet` crate's encoder works value by value, and fills a dictionary before it finds that
//! it is of no use. This one makes a page of each chunk of rows, a step at a time. The crate still
//! writes page headers, indexes and the footer, and encodes all other columns, and those for which
//! an option asks for more than a codec.

mod bounds;
mod dictionary;
mod hybrid;
mod levels;
mod snappy;
mod values;

use std::io;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use bytes::Bytes;
use parquet::basic::{Compression, Encoding, PageType};
use parquet::column::page::{CompressedPage, Page, PageWriteSpec, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{
    ColumnChunkMetaData, ColumnIndexBuilder, OffsetIndexBuilder, PageEncodingStats,
};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use bounds::Bounds;
use dictionary::Dictionary;
use values::{Kind, Values};

/// It encodes one column of one row group.
pub(super) struct FlatEncoder {
    column: ColumnDescPtr,
    kind: Kind,
    codec: Compression,
    dictionary: Dictionary,
    /// The data pages, end to end.
    bytes: Vec<u8>,
    pages: Vec<PageSummary>,
}

struct PageSummary {
    written: PageWriteSpec,
    encoding: Encoding,
    rows: usize,
    /// In a list, these count empty lists too.
    nulls: usize,
    bounds: Option<Bounds>,
}

impl FlatEncoder {
    /// `column` is the first leaf of a column of `data_type`.
    pub fn new(column: ColumnDescPtr, data_type: &DataType, codec: Compression) -> Option<Self> {
        let leaf_type = match data_type {
            DataType::List(item) => item.data_type(),
            other => other,
        };
        let kind = Kind::of(leaf_type, column.physical_type())?;
        matches!(codec, Compression::UNCOMPRESSED | Compression::SNAPPY | Compression::ZSTD(_))
            .then(|| Self {
                column,
                kind,
                codec,
                dictionary: Dictionary::default(),
                bytes: vec![],
                pages: vec![],
            })
    }

    /// Adds one page.
    pub fn write(&mut self, rows: &ArrayRef) -> io::Result<()> {
        let mut page = vec![];
        let (count, present) = levels::write(rows, self.column.max_def_level(), &mut page)?;
        let values = Values::of(&present, self.kind)?;
        let keys = self.dictionary.keys(&values);
        let encoding = if keys.is_some() { Encoding::RLE_DICTIONARY } else { Encoding::PLAIN };
        let bounds = match keys {
            Some(keys) => {
                let width = self.dictionary.key_width();
                page.push(width as u8);
                hybrid::write(&keys, width, &mut page);
                match self.dictionary.distinct_rows(&keys) {
                    Some(rows) => Bounds::of(&values, rows.into_iter()),
                    None => Bounds::of(&values, 0..values.len()),
                }
            }
            None => {
                values.write_plain(0..values.len(), &mut page);
                Bounds::of(&values, 0..values.len())
            }
        };
        let num_values = u32::try_from(count).map_err(io::Error::other)?;
        let header = |buf| Page::DataPage {
            buf,
            num_values,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let words = match &values {
            Values::Numbers { words, width: 8, .. } if encoding == Encoding::PLAIN => &words[..],
            _ => &[],
        };
        let written = append_page(page, words, self.codec, header, &mut self.bytes)?;
        let (rows, nulls) = (rows.len(), count - values.len());
        self.pages.push(PageSummary { written, encoding, rows, nulls, bounds });
        Ok(())
    }

    /// The column's bytes, and what the footer is to say of them.
    pub fn close(self) -> io::Result<(Bytes, ColumnCloseResult)> {
        let Self { column, kind, codec, dictionary, pages, .. } = self;
        let (mut bytes, mut uncompressed, mut counts) = (vec![], 0, vec![]);
        if let Some((entries, num_values)) = dictionary.into_page() {
            let encoding = Encoding::PLAIN;
            let header = |buf| Page::DictionaryPage { buf, num_values, encoding, is_sorted: false };
            uncompressed = append_page(entries, &[], codec, header, &mut bytes)?.uncompressed_size;
            counts.push(PageEncodingStats {
                page_type: PageType::DICTIONARY_PAGE,
                encoding,
                count: 1,
            });
        }
        let data_start = bytes.len() as i64;
        if bytes.is_empty() {
            bytes = self.bytes
        } else {
            bytes.extend(self.bytes)
        }

        let mut bounds_index = ColumnIndexBuilder::new(column.physical_type());
        let (mut places, mut offset) = (OffsetIndexBuilder::new(), data_start);
        for PageSummary { written, rows, nulls, bounds, .. } in &pages {
            places.append_row_count(*rows as i64);
            places.append_offset_and_size(offset, written.compressed_size as i32);
            offset += written.compressed_size as i64;
            uncompressed += written.uncompressed_size;
            let is_null = *nulls == written.num_values as usize;
            match bounds.as_ref().map(|bounds| bounds.stored(kind)) {
                Some([(min, _), (max, _)]) => bounds_index.append(false, min, max, *nulls as i64),
                None if is_null => bounds_index.append(true, vec![], vec![], *nulls as i64),
                // The index has no way to tell of a page that has only NaN.
                None => bounds_index.to_invalid(),
            }
        }
        for encoding in [Encoding::RLE_DICTIONARY, Encoding::PLAIN] {
            let count = pages.iter().filter(|page| page.encoding == encoding).count() as i32;
            let page_type = PageType::DATA_PAGE;
            counts.extend((count > 0).then_some(PageEncodingStats { page_type, encoding, count }));
        }
        let sum = |of: fn(&PageSummary) -> usize| pages.iter().map(of).sum::<usize>() as u64;
        let all_bounds = pages.iter().filter_map(|page| page.bounds.clone()).reduce(Bounds::merge);
        let metadata = ColumnChunkMetaData::builder(column.clone())
            .set_compression(codec)
            .set_encodings(counts.iter().map(|it| it.encoding).chain([Encoding::RLE]).collect())
            .set_page_encoding_stats(counts)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(uncompressed as i64)
            .set_num_values(sum(|page| page.written.num_values as usize) as i64)
            .set_dictionary_page_offset((data_start > 0).then_some(0))
            .set_data_page_offset(data_start)
            .set_statistics(bounds::statistics(&column, kind, all_bounds, sum(|page| page.nulls)));
        let result = ColumnCloseResult {
            bytes_written: bytes.len() as u64,
            rows_written: sum(|page| page.rows),
            metadata: metadata.build()?,
            bloom_filter: None,
            column_index: bounds_index.valid().then(|| bounds_index.build()).transpose()?,
            offset_index: Some(places.build()),
        };
        Ok((bytes.into(), result))
    }
}

/// `content` ends in `words`.
fn append_page(
    content: Vec<u8>,
    words: &[u64],
    codec: Compression,
    header: impl FnOnce(Bytes) -> Page,
    out: &mut Vec<u8>,
) -> io::Result<PageWriteSpec> {
    let size = content.len();
    let stored = match codec {
        Compression::SNAPPY => match snappy::compress_near(&content, words) {
            Some(stored) => stored,
            None => snap::raw::Encoder::new().compress_vec(&content)?,
        },
        Compression::ZSTD(level) => zstd::bulk::compress(&content, level.compression_level())?,
        _ => content,
    };
    let mut out = TrackedWrite::new(out);
    let written = SerializedPageWriter::new(&mut out)
        .write_page(CompressedPage::new(header(stored.into()), size))?;
    out.into_inner()?;
    Ok(written)
}
