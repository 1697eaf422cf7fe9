//! Finding the messages of an Arrow file or stream, and checking the lengths that they state. The
//! `arrow` crate allocates whatever they say, and a failed allocation, unlike a panic, cannot be
//! caught.

use std::io::{self, Read};
use std::ops::Range;

use arrow::datatypes::SchemaRef;
use arrow::ipc::{Block, MessageHeader, root_as_footer, root_as_message};

use super::schema;
use crate::storage::range::RangeReader;

/// Neither LZ4 nor zstd packs more tightly than this.
const GREATEST_RATIO: i64 = 1 << 16;
/// What the file format begins and ends with.
const MAGIC: [u8; 6] = *b"ARROW1";
/// What comes before the length of a message's header, except in files from before Arrow 0.15.
const CONTINUATION: [u8; 4] = [0xff; 4];
/// How far past the last batch to look for another file. A footer has 24 bytes for each batch.
const FOOTER_SEARCH_BYTES: u64 = 4 << 20;

/// A schema, and the dictionaries and batches that follow it.
#[derive(Debug)]
pub(super) struct Stream {
    pub schema: SchemaRef,
    pub messages: Vec<Message>,
}

#[derive(Debug)]
pub(super) struct Message {
    pub header: Range<u64>,
    pub body: Range<u64>,
    pub kind: MessageHeader,
    /// 0 for all but a record batch.
    pub rows: usize,
}

/// The one stream of the file format, or each of those that were written one after another.
pub(super) fn streams(file: &RangeReader) -> io::Result<Vec<Stream>> {
    if array(file, 0)? == MAGIC {
        return Ok(vec![of_footer(file)?]);
    }
    let (mut streams, mut offset) = (Vec::<Stream>::new(), 0);
    // A stream need not mark its end.
    while offset < file.end() {
        let message = message_at(file, offset)?;
        offset = message.body.end;
        match (message.kind, streams.last_mut()) {
            (MessageHeader::NONE, _) => {}
            (MessageHeader::Schema, _) => {
                let schema = schema::of_message(&bytes(file, message.header)?);
                streams.push(Stream {
                    schema: schema.map_err(io::Error::other)?.into(),
                    messages: vec![],
                });
            }
            (_, Some(stream)) => stream.messages.push(message),
            (_, None) => return Err(io::Error::other("it does not begin with a schema")),
        }
    }
    Ok(streams)
}

fn of_footer(file: &RangeReader) -> io::Result<Stream> {
    let trailer = file.end().saturating_sub((size_of::<i32>() + MAGIC.len()) as u64);
    if array(file, trailer + size_of::<i32>() as u64)? != MAGIC {
        return Err(io::Error::other("it ends too soon"));
    }
    let length = i32::from_le_bytes(array(file, trailer)?);
    let footer = bytes(file, within(file, trailer.saturating_sub(length as u64), length.into())?)?;
    let schema = schema::of_footer(&footer).map_err(io::Error::other)?.into();
    let footer =
        root_as_footer(&footer).map_err(|_| io::Error::other("its footer is unreadable"))?;
    let message = |block: &Block| {
        let header = within(file, block.offset() as u64, block.metaDataLength().into())?;
        let message = message_at(file, header.start)?;
        if message.body != within(file, header.end, block.bodyLength())? {
            return Err(io::Error::other("a batch is not where the footer has it"));
        }
        Ok(message)
    };
    let blocks = [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten();
    let messages: Vec<_> = blocks.map(message).collect::<io::Result<_>>()?;
    // If files of one shape were joined end to end, the last one's footer fits the first one.
    let end = messages.iter().map(|message| message.body.end).max().unwrap_or(0);
    let rest = bytes(file, end..trailer.min(end + FOOTER_SEARCH_BYTES))?;
    if memchr::memmem::find(&rest, &MAGIC.repeat(2)).is_some() {
        return Err(io::Error::other("it is several files joined end to end"));
    }
    Ok(Stream { schema, messages })
}

/// The end of a stream, and the zeros that may pad a file, are messages of the kind `NONE`.
fn message_at(file: &RangeReader, offset: u64) -> io::Result<Message> {
    let offset = if array(file, offset)? == CONTINUATION { offset + 4 } else { offset };
    let header = within(file, offset + 4, i32::from_le_bytes(array(file, offset)?).into())?;
    if header.is_empty() {
        return Ok(Message { body: header.clone(), header, kind: MessageHeader::NONE, rows: 0 });
    }
    let unreadable = || io::Error::other("a header is unreadable");
    let stored = bytes(file, header.clone())?;
    let message = root_as_message(&stored).map_err(|_| unreadable())?;
    let batch = message.header_as_record_batch();
    let rows = usize::try_from(batch.map_or(0, |it| it.length())).map_err(|_| unreadable())?;
    let batch = batch.or_else(|| message.header_as_dictionary_batch()?.data());
    let packed = batch.filter(|it| it.compression().is_some()).and_then(|it| it.buffers());
    for buffer in packed.into_iter().flatten().filter(|it| it.length() > 0) {
        let start = within(file, header.end, buffer.offset())?.end;
        within(file, start, buffer.length())?;
        if i64::from_le_bytes(array(file, start)?) / GREATEST_RATIO > buffer.length() {
            return Err(io::Error::other("a buffer cannot unpack to the size that it claims"));
        }
    }
    let body = within(file, header.end, message.bodyLength())?;
    match message.header_type() {
        MessageHeader::NONE => Err(unreadable()),
        kind => Ok(Message { header, body, kind, rows }),
    }
}

/// The range of `length` bytes from `start` on, if the file has them.
fn within(file: &RangeReader, start: u64, length: i64) -> io::Result<Range<u64>> {
    let end = u64::try_from(length).ok().and_then(|length| start.checked_add(length));
    let end = end.filter(|&end| end <= file.end());
    Ok(start..end.ok_or_else(|| io::Error::other("it ends too soon"))?)
}

pub(super) fn bytes(file: &RangeReader, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
    file.narrow(range).read_exact(&mut bytes)?;
    Ok(bytes)
}

fn array<const N: usize>(file: &RangeReader, start: u64) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    file.narrow(within(file, start, N as i64)?).read_exact(&mut bytes)?;
    Ok(bytes)
}
