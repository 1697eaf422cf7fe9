//! The start of a file, which is read further as dialect detection needs more of it.

use std::io::{self, Read};

use memchr::memchr2;

use super::dialect::{after_break, is_break, whole_lines};
use super::sample::{is_fence, looks_like_comment};
use crate::formats::text::cell::MAX_ROW_BYTES;

/// What is read at first. It holds some hundreds of rows of a usual length.
const HEAD_BYTES: usize = 32 << 10;

/// The text after the byte-order mark and the lines that have been skipped.
pub struct Head {
    source: Box<dyn Read + Send>,
    text: Vec<u8>,
    pub is_whole: bool,
    pub skipped_lines: u64,
    pub skipped_bytes: u64,
}

impl Head {
    pub fn new(source: Box<dyn Read + Send>) -> io::Result<Self> {
        let mut head =
            Self { source, text: vec![], is_whole: false, skipped_lines: 0, skipped_bytes: 0 };
        head.fill(HEAD_BYTES)?;
        while head.text.starts_with("\u{feff}".as_bytes()) {
            head.drop_bytes("\u{feff}".len());
        }
        Ok(head)
    }

    /// Reads more, unless it has all of the file or the longest row that there may be.
    pub fn grow(&mut self) -> io::Result<bool> {
        if self.is_whole || self.text.len() > MAX_ROW_BYTES {
            return Ok(false);
        }
        // Beyond the limit there is room for a CRLF, and a byte that shows that the row goes on.
        self.fill((4 * self.text.len()).clamp(HEAD_BYTES, MAX_ROW_BYTES + 3)).map(|()| true)
    }

    /// Skips a Markdown fence, and all but the last of the comments that come next, which may be a
    /// header. Returns where the first line that is no comment then starts in [`Self::lines`].
    pub fn skip_comments(&mut self) -> io::Result<usize> {
        if is_fence(self.lines()) {
            self.skip_to_line(self.skipped_lines + 1)?;
        }
        loop {
            let (text, mut at, mut comments) = (self.lines(), 0, 0);
            while let Some(end) = memchr2(b'\n', b'\r', &text[at..])
                && looks_like_comment(&text[at..])
            {
                (at, comments) = (after_break(text, at + end), comments + 1);
            }
            if comments == 0 {
                return Ok(0);
            } else if !text[at..].trim_ascii_start().is_empty() {
                self.skip_to_line(self.skipped_lines + comments - 1)?;
                let end = memchr2(b'\n', b'\r', self.lines());
                return Ok(end.map_or(0, |end| after_break(self.lines(), end)));
            } else if !self.grow()? {
                return Ok(0);
            }
        }
    }

    fn fill(&mut self, length: usize) -> io::Result<()> {
        let missing = length.saturating_sub(self.text.len());
        self.is_whole |=
            self.source.by_ref().take(missing as u64).read_to_end(&mut self.text)? < missing;
        if self.is_whole && self.text.last().is_some_and(|&byte| !is_break(byte)) {
            self.text.push(b'\n');
        }
        Ok(())
    }

    pub fn lines(&self) -> &[u8] {
        if self.is_whole { &self.text } else { &self.text[..whole_lines(&self.text)] }
    }

    fn drop_bytes(&mut self, count: usize) {
        self.text.drain(..count);
        self.skipped_bytes += count as u64;
    }

    pub fn skip_to_line(&mut self, line: u64) -> io::Result<()> {
        while self.skipped_lines < line && !self.text.is_empty() {
            let (text, mut at, mut lines) = (self.lines(), 0, self.skipped_lines);
            while let Some(end) = memchr2(b'\n', b'\r', &text[at..]).filter(|_| lines < line) {
                (at, lines) = (after_break(text, at + end), lines + 1);
            }
            self.skipped_lines = lines;
            self.drop_bytes(if at > 0 { at } else { self.text.len() - 1 });
            self.fill(HEAD_BYTES)?;
        }
        Ok(())
    }

    /// The delimiter that a first line such as `sep=;` declares for Excel.
    pub fn declared_delimiter(&self) -> Option<u8> {
        let line = self.text.split(|&byte| is_break(byte)).next()?;
        let line = line.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(line);
        let (key, [delimiter, rest @ ..]) = line.split_at_checked(4)? else { return None };
        let is_mark =
            delimiter.is_ascii() && !delimiter.is_ascii_alphanumeric() && *delimiter != b'"';
        let is_alone = rest.iter().all(|byte| byte == delimiter || *byte == b' ');
        (key.eq_ignore_ascii_case(b"sep=") && is_mark && is_alone).then_some(*delimiter)
    }
}
