//! Reading a file's footer, and correcting what some writers are known to get wrong in it.

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, FooterTail, ParquetMetaData, ParquetMetaDataReader,
    RowGroupMetaData,
};
use parquet::file::reader::ChunkReader;

use super::thrift::{has_encrypted_columns, hide_mistyped_fields};
use crate::error::FileResult;
use crate::formats::input_format::Format;
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// No page starts within the `PAR1` that a file begins with.
const FIRST_PAGE_OFFSET: i64 = 4;
/// Before this version, parquet-mr left a dictionary page's header out of its column's size.
const PARQUET_MR_WITH_WHOLE_SIZES: [u32; 3] = [1, 2, 9];

/// The footer as it was written, and the offset at which it starts.
pub(super) fn as_written(input: &Input) -> FileResult<(ParquetMetaData, u64)> {
    let damaged = |error: ParquetError| Format::Parquet.damaged(input, error);
    let (bytes, start) = stored_bytes(&input.open()?).map_err(damaged)?;
    let footer = ParquetMetaDataReader::decode_metadata(&bytes).or_else(|error| {
        if has_encrypted_columns(&bytes) {
            return Err(input.error("this is an encrypted Parquet file"));
        }
        let mut bytes = bytes.to_vec();
        let retried = hide_mistyped_fields(&mut bytes)
            .and_then(|()| ParquetMetaDataReader::decode_metadata(&bytes).ok());
        retried.ok_or_else(|| damaged(error))
    })?;
    Ok((footer, start))
}

fn stored_bytes(file: &RangeReader) -> Result<(Bytes, u64)> {
    let too_short = || ParquetError::EOF("the file is too short to hold its footer".into());
    let end = file.end().checked_sub(FOOTER_SIZE as u64).ok_or_else(too_short)?;
    let length = FooterTail::try_from(&file.get_bytes(end, FOOTER_SIZE)?[..])?.metadata_length();
    let start = end.checked_sub(length as u64).ok_or_else(too_short)?;
    Ok((file.get_bytes(start, length)?, start))
}

/// The row groups, each of whose columns has the byte range that its pages really take.
pub(super) fn corrected(
    footer: ParquetMetaData,
    start: u64,
) -> Result<(FileMetaData, Vec<RowGroupMetaData>)> {
    let file_metadata = footer.file_metadata().clone();
    let mut groups = footer.into_builder().take_row_groups();
    for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        if let Some(other) = chunk.file_path().filter(|path| !path.is_empty()) {
            let cause = format!("it only describes rows that are in other files, such as {other}");
            return Err(ParquetError::General(cause));
        }
        // Some writers give an offset of 0 to a dictionary page that is not there.
        if chunk.dictionary_page_offset().is_some_and(|offset| offset < FIRST_PAGE_OFFSET) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    if file_metadata.created_by().is_some_and(understates_sizes) {
        extend_chunks(&mut groups, start)?;
    }
    Ok((file_metadata, groups))
}

fn understates_sizes(writer: &str) -> bool {
    let Some(rest) = writer.strip_prefix("parquet-mr") else { return false };
    let version = rest.strip_prefix(" version ").unwrap_or_default();
    let numbers = version.split(|c: char| !c.is_ascii_digit()).map_while(|it| it.parse().ok());
    numbers.take(3).collect::<Vec<u32>>()[..] < PARQUET_MR_WITH_WHOLE_SIZES[..]
}

/// Makes each column reach to whatever follows it, where the gap could be a page's header.
fn extend_chunks(groups: &mut [RowGroupMetaData], footer: u64) -> Result<()> {
    /// The bound that Arrow's C++ reader puts on the header of a dictionary page.
    const MAX_HEADER_BYTES: u64 = 100;
    let chunks = groups.iter().flat_map(RowGroupMetaData::columns);
    let starts_of = |chunk: &ColumnChunkMetaData| {
        let indexes =
            [chunk.column_index_offset(), chunk.offset_index_offset(), chunk.bloom_filter_offset()];
        indexes.into_iter().flatten().map(|offset| offset as u64).chain([chunk.byte_range().0])
    };
    let mut starts: Vec<_> = chunks.flat_map(starts_of).collect();
    starts.sort_unstable();
    for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        let (start, length) = chunk.byte_range();
        let next = starts.get(starts.partition_point(|&it| it <= start)).unwrap_or(&footer);
        if let gap @ 1..=MAX_HEADER_BYTES = next.saturating_sub(start + length) {
            let whole =
                chunk.clone().into_builder().set_total_compressed_size((length + gap) as i64);
            *chunk = whole.build()?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::understates_sizes;

    #[test]
    fn only_the_first_versions_of_parquet_mr_understate_sizes() {
        for writer in ["parquet-mr", "parquet-mr version 1.2.8 (build 1)"] {
            assert!(understates_sizes(writer), "{writer}");
        }
        for writer in ["parquet-mr version 1.2.9", "parquet-mr version 1.12.0-20 (build)", "DuckDB"]
        {
            assert!(!understates_sizes(writer), "{writer}");
        }
    }
}
