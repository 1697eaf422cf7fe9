//! The result of sniffing a file's first and last rows.

use std::io::{self, Read};

use super::dialect::Dialect;
use super::error::{Cause, CsvError};
use super::options::Sizes;
use super::sample::looks_like_comment;
use crate::formats::text::encoding::Charset;
use crate::formats::text::spellings::Spellings;

/// All that it takes to read a file's rows.
#[derive(Debug, Clone, PartialEq)]
pub struct CsvLayout {
    pub charset: Charset,
    pub dialect: Dialect,
    pub names: Vec<String>,
    pub has_header: bool,
    /// The header's cells, trimmed. The names may differ from them.
    pub header: Vec<String>,
    /// How many empty fields a row may have after its last column.
    pub trailing: usize,
    pub skip_empty: bool,
    /// Whether a line that is no row is skipped if it looks like a comment.
    pub guesses_comments: bool,
    /// Whether some of the first rows start with `#`, so that `#ff0000` may be a row cut short.
    pub has_hash_values: bool,
    pub null_padding: bool,
    pub ignore_errors: bool,
    /// Whether `ignore_errors` covers invalid bytes, as no other encoding is left to be tried.
    pub ignores_invalid_text: bool,
    /// The lines above the header or, without one, above the first row.
    pub skip: u64,
    /// Whether some of those were guessed to be a title.
    pub has_title: bool,
    /// The lines, and the decoded bytes, before the first row.
    pub preamble_lines: u64,
    pub preamble_bytes: u64,
    pub footer: Option<Footer>,
    /// Other guesses that the user should be told of.
    pub warnings: Vec<String>,
    pub spellings: Spellings,
    pub sizes: Sizes,
}

/// The lines that are left out at the end of a file.
#[derive(Debug, Clone, PartialEq)]
pub struct Footer {
    /// Its offset in the content, before decoding.
    pub start: u64,
    /// How many lines are not blank, and the first of them.
    pub lines: u64,
    pub excerpt: String,
}

impl CsvLayout {
    pub fn error(&self, cause: Cause, line: u64, field: Option<usize>) -> CsvError {
        let name =
            |field| self.names.get(field).cloned().unwrap_or_else(|| format!("{}", field + 1));
        CsvError { cause, line: Some(line), column: field.map(name) }
    }

    /// The same, but that no row is dropped for an error.
    pub fn strict(self) -> Self {
        Self { ignore_errors: false, ignores_invalid_text: false, ..self }
    }

    /// Whether a line that does not have the table's fields is taken for a comment.
    pub fn is_likely_comment(&self, line: &[u8]) -> bool {
        self.guesses_comments
            && (looks_like_comment(line) || (line.starts_with(b"#") && !self.has_hash_values))
    }

    /// Where the rows end in the content, if that is before its end.
    pub fn end(&self) -> u64 {
        self.footer.as_ref().map_or(u64::MAX, |footer| footer.start)
    }

    /// The content as the text that is tokenized.
    pub fn decode(&self, source: Box<dyn Read + Send>) -> Box<dyn Read + Send> {
        decode(source, self.charset, self.dialect.terminator)
    }

    /// Like [`Charset::ascii_view`], with the rows ending in line feeds.
    pub fn ascii_view(&self, bytes: Vec<u8>) -> Vec<u8> {
        let mut text = self.charset.ascii_view(bytes);
        self.dialect.swap_terminator(&mut text);
        text
    }
}

pub fn decode(
    source: Box<dyn Read + Send>,
    charset: Charset,
    terminator: Option<u8>,
) -> Box<dyn Read + Send> {
    match terminator {
        None => charset.decode(source),
        Some(_) => {
            Box::new(Swapped(charset.decode(source), Dialect { terminator, ..Dialect::PLAIN }))
        }
    }
}

/// Text in which a dialect's terminator and the line feed have changed places.
struct Swapped(Box<dyn Read + Send>, Dialect);

impl Read for Swapped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.swap_terminator(&mut buffer[..count]);
        Ok(count)
    }
}
