//! Cutting JSON text into rows: its top-level values, or the items of its top-level arrays.

use std::fmt::Display;
use std::io::Read;
use std::ops::Range;

use super::syntax::{Member, Scanner, SyntaxError};
use super::usual::Prefix;
use crate::error::{FileError, FileResult};
use crate::formats::text::cell::MAX_ROW_BYTES;
use crate::formats::text::encoding::Charset;
use crate::formats::text::value_type::MAX_DEPTH;
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// What is read at once. It stays in a core's own cache.
const CHUNK_BYTES: usize = 256 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How a file is cut into rows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Framing {
    pub charset: Charset,
    /// Whether a top-level array holds rows, rather than being one.
    pub unwraps_arrays: bool,
    /// Whether a line that is not JSON is a row of NULLs, rather than an error.
    pub ignores_errors: bool,
}

/// A run of rows.
#[derive(Debug, Clone)]
pub(super) struct Span {
    /// It starts at 0, or just after a row.
    pub bytes: Range<u64>,
    pub starts_in_array: bool,
}

impl Span {
    pub const WHOLE: Self = Self { bytes: 0..u64::MAX, starts_in_array: false };
}

pub(super) struct RowReader {
    input: Input,
    source: Box<dyn Read + Send>,
    framing: Framing,
    buffer: Vec<u8>,
    is_drained: bool,
    /// The latest row, in the buffer.
    row: Range<usize>,
    members: Vec<Member>,
    prefixes: Vec<Prefix>,
    /// The bytes and the line breaks that came before the buffer.
    bytes: u64,
    lines: u64,
    pub is_in_array: bool,
    /// Whether the latest row is a line that is not JSON.
    pub is_malformed: bool,
    /// Whether some row was not valid in the encoding.
    pub has_invalid_text: bool,
    /// The top-level arrays that have been unwrapped, and the other top-level values.
    pub arrays: u64,
    pub other_values: u64,
}

impl RowReader {
    pub fn new(
        input: &Input,
        file: &RangeReader,
        framing: Framing,
        span: Span,
    ) -> FileResult<Self> {
        let source = file.content(span.bytes).map_err(|error| input.failure(error))?;
        Ok(Self {
            input: input.clone(),
            source: framing.charset.decode(source),
            framing,
            buffer: vec![],
            is_drained: false,
            row: 0..0,
            members: vec![],
            prefixes: vec![],
            bytes: 0,
            lines: 0,
            is_in_array: span.starts_in_array,
            is_malformed: false,
            has_invalid_text: false,
            arrays: 0,
            other_values: 0,
        })
    }

    /// The latest row: valid JSON in valid UTF-8, with spaces in place of its comments.
    pub fn text(&self) -> &[u8] {
        if self.is_malformed { b"null" } else { &self.buffer[self.row.clone()] }
    }

    /// The latest row, and whatever has been read after it.
    pub fn onwards(&self) -> &[u8] {
        &self.buffer[self.row.start..]
    }

    /// Those of the latest row, if it is an object.
    pub fn members(&self) -> &[Member] {
        if self.is_malformed { &[] } else { &self.members }
    }

    /// Goes on from `offset` in a file that is read whole, with `lines` line breaks before that.
    pub fn jump(&mut self, file: &RangeReader, offset: u64, lines: u64) -> FileResult<()> {
        let source = file.content(offset..u64::MAX).map_err(|error| self.input.failure(error))?;
        self.source = self.framing.charset.decode(source);
        self.buffer.clear();
        (self.row, self.is_drained, self.bytes, self.lines) = (0..0, false, offset, lines);
        Ok(())
    }

    /// Moves to the next row, if there is one.
    pub fn advance(&mut self) -> FileResult<bool> {
        self.is_malformed = false;
        loop {
            self.row.end += usize::from(self.buffer.get(self.row.end) == Some(&b'\n'));
            let start = self.row.end;
            self.row.start = start;
            let rest = &self.buffer[start..];
            if rest.len() < BYTE_ORDER_MARK.len() && !self.is_drained {
                self.read_more()?;
                continue;
            }
            self.members.clear();
            let mut scanner = Scanner::new(rest, self.is_drained);
            let error = match scanner.peek() {
                _ if scanner.at > 0 => {
                    self.row.end += scanner.at;
                    continue;
                }
                _ if rest.is_empty() => return Ok(false),
                // Files that were joined may each have had a byte-order mark.
                _ if rest.starts_with(BYTE_ORDER_MARK) => {
                    self.row.end += BYTE_ORDER_MARK.len();
                    continue;
                }
                Ok(byte) if self.is_between_rows(byte) => {
                    self.arrays += u64::from(byte == b'[');
                    self.is_in_array ^= matches!(byte, b'[' | b']');
                    self.row.end += 1;
                    continue;
                }
                Ok(b']') => SyntaxError::Invalid("this ] closes no array"),
                Ok(_) => match scanner.row(&mut self.members, &mut self.prefixes) {
                    Ok(()) => {
                        let (is_ascii, Scanner { at, comments, .. }) =
                            (scanner.is_surely_ascii(), scanner);
                        return self.accept(at, comments, is_ascii);
                    }
                    Err(error) => error,
                },
                Err(error) => error,
            };
            let cause = match error {
                SyntaxError::Incomplete if rest.len() > MAX_ROW_BYTES => {
                    format!("the row is longer than {} MiB, the limit", MAX_ROW_BYTES >> 20)
                }
                SyntaxError::Incomplete if !self.is_drained => {
                    self.read_more()?;
                    continue;
                }
                SyntaxError::Incomplete => "the file ends within this value".to_owned(),
                SyntaxError::Invalid(why) => format!("not valid JSON: {why}"),
                SyntaxError::TooDeep => {
                    format!("it exceeds the limit of {MAX_DEPTH} levels of nesting")
                }
            };
            let offset = if matches!(error, SyntaxError::Invalid(_)) { scanner.at } else { 0 };
            return self.refuse(offset, &cause);
        }
    }

    fn is_between_rows(&self, byte: u8) -> bool {
        match byte {
            b'[' => self.framing.unwraps_arrays && !self.is_in_array,
            b']' => self.is_in_array,
            // RFC 7464 puts a record separator before each value, and DOS ends a file with ^Z.
            byte => matches!(byte, b',' | 0x1e | 0x1a),
        }
    }

    /// Takes the next `length` bytes as a row.
    #[inline(always)]
    fn accept(
        &mut self,
        length: usize,
        comments: Vec<Range<usize>>,
        is_ascii: bool,
    ) -> FileResult<bool> {
        let text = &mut self.buffer[self.row.start..][..length];
        for comment in comments {
            text[comment].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
        }
        if !is_ascii && let Err(error) = simdutf8::compat::from_utf8(text) {
            self.has_invalid_text = true;
            let cause = format!("the text is not valid {}", self.framing.charset.name());
            return self.refuse(error.valid_up_to(), &cause);
        }
        self.row.end += length;
        self.other_values += u64::from(!self.is_in_array);
        Ok(true)
    }

    /// Fails on a row that goes wrong after `offset` bytes, or takes its first line as malformed.
    fn refuse(&mut self, offset: usize, cause: &str) -> FileResult<bool> {
        // Within an array, nothing tells where the next row starts.
        if !self.framing.ignores_errors || self.is_in_array {
            let line = self.line_at(self.row.start + offset);
            return Err(self.input.error(cause).on_line(Some(line)));
        }
        loop {
            let rest = &self.buffer[self.row.start..];
            match memchr::memchr(b'\n', rest).or(self.is_drained.then_some(rest.len())) {
                Some(length) => self.row.end = self.row.start + length,
                None if rest.len() > MAX_ROW_BYTES => return Err(self.error(cause)),
                None => {
                    self.read_more()?;
                    continue;
                }
            }
            self.is_malformed = true;
            return Ok(true);
        }
    }

    fn read_more(&mut self) -> FileResult<()> {
        self.lines = self.line() - 1;
        self.bytes += self.row.start as u64;
        self.buffer.drain(..self.row.start);
        self.row = 0..0;
        // A long row is scanned again after each read, so the reads grow with it.
        let wanted = self.buffer.len().clamp(CHUNK_BYTES, MAX_ROW_BYTES / 4);
        let count = self.source.by_ref().take(wanted as u64).read_to_end(&mut self.buffer);
        self.is_drained = count.map_err(|error| self.input.failure(error))? < wanted;
        Ok(())
    }

    /// Where the latest row ends, from the start of the span.
    pub fn offset(&self) -> u64 {
        self.bytes + self.row.end as u64
    }

    /// The line of the latest row, from the start of the span.
    pub fn line(&self) -> u64 {
        self.line_at(self.row.start)
    }

    /// The line on which the latest row ends.
    pub fn line_after(&self) -> u64 {
        self.line_at(self.row.end)
    }

    fn line_at(&self, offset: usize) -> u64 {
        1 + self.lines + memchr::memchr_iter(b'\n', &self.buffer[..offset]).count() as u64
    }

    /// An error in the latest row.
    pub fn error(&self, cause: impl Display) -> FileError {
        self.input.error(cause).on_line(Some(self.line()))
    }

    pub fn memory(&self) -> usize {
        self.buffer.capacity()
    }
}
