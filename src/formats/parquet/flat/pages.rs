//! The pages of a column chunk, decompressed.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;

use super::snappy::{self, Content};

pub(in crate::formats::parquet) fn pages_of(
    file: Arc<impl ChunkReader + 'static>,
    chunk: &ColumnChunkMetaData,
    rows: usize,
) -> Result<Box<dyn PageReader>> {
    let content = match (chunk.compression(), chunk.column_type()) {
        (Compression::SNAPPY, Type::BYTE_ARRAY) => Content::Text,
        (Compression::SNAPPY, Type::INT64 | Type::DOUBLE) => Content::Words,
        _ => return Ok(Box::new(SerializedPageReader::new(file, chunk, rows, None)?)),
    };
    let chunk = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
    let stored = Box::new(SerializedPageReader::new(file, &chunk, rows, None)?);
    Ok(Box::new(SnappyPages { stored, content }))
}

struct SnappyPages {
    stored: Box<dyn PageReader>,
    content: Content,
}

impl SnappyPages {
    fn decompress(&self, mut page: Page) -> Option<Page> {
        let has_values =
            matches!(page, Page::DictionaryPage { .. }) || page.encoding() == Encoding::PLAIN;
        let (bytes, levels) = match &mut page {
            Page::DataPageV2 { is_compressed: false, .. } => return Some(page),
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, .. } => {
                (buf, def_levels_byte_len.checked_add(*rep_levels_byte_len)?)
            }
            Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. } => (buf, 0),
        };
        let (levels, stream) = bytes.split_at_checked(levels as usize)?;
        if !stream.is_empty() {
            let content = if has_values { self.content } else { Content::Other };
            *bytes = Bytes::from(snappy::decompress(levels, stream, content)?);
        }
        Some(page)
    }
}

impl Iterator for SnappyPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for SnappyPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let damaged = || ParquetError::General("a page is not valid Snappy".into());
        let page = self.stored.get_next_page()?;
        page.map(|page| self.decompress(page).ok_or_else(damaged)).transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.stored.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.stored.skip_next_page()
    }
}
