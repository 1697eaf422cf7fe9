//! Cutting JSON text into its top-level objects.

use std::fmt::Display;
use std::io::Read;
use std::ops::Range;

use serde::de::IgnoredAny;

use crate::error::{FileError, FileResult};
use crate::formats::text::cell::MAX_ROW_BYTES;
use crate::formats::text::encoding::Charset;
use crate::storage::input::Input;

const CHUNK_BYTES: usize = 256 << 10;

pub(super) struct Objects {
    input: Input,
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    /// The latest object, in the buffer.
    object: Range<usize>,
    /// The bytes and the line breaks that came before the buffer.
    bytes: u64,
    lines: u64,
    is_in_array: bool,
}

impl Objects {
    /// `range` starts at 0, or just after an object.
    pub fn new(input: &Input, charset: Charset, range: Range<u64>) -> FileResult<Self> {
        let source = input.open()?.content(range).map_err(|error| input.failure(error))?;
        let (input, source, buffer) = (input.clone(), charset.decode(source), vec![]);
        let mut objects =
            Self { input, source, buffer, object: 0..0, bytes: 0, lines: 0, is_in_array: false };
        objects.read_more()?;
        if objects.buffer.starts_with("\u{feff}".as_bytes()) {
            objects.object = 3..3;
        }
        Ok(objects)
    }

    /// The text of the next object, which is valid JSON.
    pub fn next(&mut self) -> FileResult<Option<&[u8]>> {
        loop {
            let start = self.object.end;
            self.object.start = start;
            match self.buffer.get(start).copied() {
                Some(b'{') if self.find_end()? => {
                    return Ok(Some(&self.buffer[self.object.clone()]));
                }
                Some(b'{') if self.buffer.len() - start > MAX_ROW_BYTES => {
                    let limit = MAX_ROW_BYTES >> 20;
                    return Err(self.error(format_args!("the row is longer than {limit} MiB, the limit on a row or a field; is a quote left open?")));
                }
                Some(b'{') if !self.read_more()? => {
                    return Err(self.error("the file ends within this object"));
                }
                Some(b'{') => {}
                Some(b'[') if !self.is_in_array => {
                    (self.is_in_array, self.object.end) = (true, start + 1)
                }
                Some(b']') => (self.is_in_array, self.object.end) = (false, start + 1),
                Some(b' ' | b'\t' | b'\r' | b'\n' | b',') => self.object.end += 1,
                Some(_) => return Err(self.error("each row must be an object")),
                None if self.read_more()? => {}
                None => return Ok(None),
            }
        }
    }

    /// Whether the object that has begun ends within the buffer.
    fn find_end(&mut self) -> FileResult<bool> {
        let text = &self.buffer[self.object.start..];
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        match values.next() {
            Some(Ok(_)) if simdutf8::basic::from_utf8(&text[..values.byte_offset()]).is_ok() => {
                self.object.end += values.byte_offset();
                Ok(true)
            }
            Some(Ok(_)) => Err(self.error("the text is not valid UTF-8")),
            // A number that is cut after its sign, point or `e` counts as invalid, not as short.
            Some(Err(error)) if !error.is_eof() && !is_at_end(text, &error) => {
                let why = error.to_string();
                let why = why.split(" at line").next().unwrap_or_default();
                let line = self.line() + error.line() as u64 - 1;
                Err(self.input.error(format_args!("not valid JSON: {why}")).on_line(Some(line)))
            }
            _ => Ok(false),
        }
    }

    fn read_more(&mut self) -> FileResult<bool> {
        self.lines = self.line() - 1;
        self.bytes += self.object.start as u64;
        self.buffer.drain(..self.object.start);
        self.object = 0..0;
        let wanted = self.buffer.len().clamp(CHUNK_BYTES, MAX_ROW_BYTES / 4);
        let count = self.source.by_ref().take(wanted as u64).read_to_end(&mut self.buffer);
        Ok(count.map_err(|error| self.input.failure(error))? > 0)
    }

    /// Having read from the start to the end, checks that the end is the true one.
    pub fn check_end(&self) -> FileResult<()> {
        if self.is_in_array {
            Err(self.error("the file ends before its array does"))
        } else {
            Ok(())
        }
    }

    /// Where the latest object ends.
    pub fn offset(&self) -> u64 {
        self.bytes + self.object.end as u64
    }

    fn line(&self) -> u64 {
        1 + self.lines
            + memchr::memchr_iter(b'\n', &self.buffer[..self.object.start]).count() as u64
    }

    /// An error in the latest object.
    pub fn error(&self, cause: impl Display) -> FileError {
        self.input.error(cause).on_line(Some(self.line()))
    }

    pub fn memory(&self) -> usize {
        self.buffer.capacity()
    }
}

fn is_at_end(text: &[u8], error: &serde_json::Error) -> bool {
    let mut rest = text.split(|&byte| byte == b'\n').skip(error.line() - 1);
    rest.next().is_some_and(|line| line.len() <= error.column()) && rest.next().is_none()
}
