//! Checking the lengths in an Arrow file. Its reader allocates whatever they say, and a failed
//! allocation, unlike a panic, cannot be caught.

use std::io::{self, Read};

use arrow::ipc::{root_as_footer, root_as_message};

use crate::storage::range::RangeReader;

/// Neither LZ4 nor zstd packs more tightly than this.
const GREATEST_RATIO: i64 = 1 << 16;

pub(super) fn check_file(file: &RangeReader) -> io::Result<()> {
    let trailer = file.end().saturating_sub(10);
    let length = i32::from_le_bytes(array(file, trailer)?);
    let footer = bytes(file, trailer.saturating_sub(length as u64), length.into())?;
    let footer =
        root_as_footer(&footer).map_err(|_| io::Error::other("its footer is unreadable"))?;
    for block in [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten() {
        let body = end_of(file, block.offset() as u64, block.metaDataLength().into())?;
        let end = end_of(file, body, block.bodyLength())?;
        if check_message(file, block.offset() as u64)? != Some((body, end)) {
            return Err(io::Error::other("a batch is not where the footer has it"));
        }
    }
    Ok(())
}

pub(super) fn check_stream(file: &RangeReader) -> io::Result<()> {
    let mut offset = 0;
    // A stream need not mark its end.
    while offset < file.end() {
        let Some((_, end)) = check_message(file, offset)? else { break };
        offset = end;
    }
    Ok(())
}

/// Where the body of the message at `offset` starts and ends, or `None` at the end of a stream.
fn check_message(file: &RangeReader, offset: u64) -> io::Result<Option<(u64, u64)>> {
    let offset = if array(file, offset)? == [0xff; 4] { offset + 4 } else { offset };
    let header = bytes(file, offset + 4, i32::from_le_bytes(array(file, offset)?).into())?;
    if header.is_empty() {
        return Ok(None);
    }
    let message =
        root_as_message(&header).map_err(|_| io::Error::other("a header is unreadable"))?;
    let body = offset + 4 + header.len() as u64;
    let batch = message.header_as_dictionary_batch().and_then(|dictionary| dictionary.data());
    let batch = batch.or(message.header_as_record_batch()).filter(|it| it.compression().is_some());
    for buffer in
        batch.and_then(|it| it.buffers()).into_iter().flatten().filter(|it| it.length() > 0)
    {
        let start = end_of(file, body, buffer.offset())?;
        end_of(file, start, buffer.length())?;
        if i64::from_le_bytes(array(file, start)?) / GREATEST_RATIO > buffer.length() {
            return Err(io::Error::other("a buffer cannot unpack to the size that it claims"));
        }
    }
    Ok(Some((body, end_of(file, body, message.bodyLength())?)))
}

fn end_of(file: &RangeReader, start: u64, length: i64) -> io::Result<u64> {
    let end = u64::try_from(length).ok().and_then(|length| start.checked_add(length));
    end.filter(|&end| end <= file.end()).ok_or_else(|| io::Error::other("it ends too soon"))
}

fn bytes(file: &RangeReader, start: u64, length: i64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.narrow(start..end_of(file, start, length)?).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn array<const N: usize>(file: &RangeReader, start: u64) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.narrow(start..end_of(file, start, N as i64)?).read_exact(&mut bytes)?;
    Ok(bytes)
}
