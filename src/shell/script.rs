//! Cutting a script into SQL statements and dot commands, as its lines arrive.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use tallyql::split_statements;

const CHUNK_BYTES: usize = 64 * 1024;

#[derive(Debug, PartialEq, Eq)]
pub struct Step {
    pub text: String,
    /// Where it starts in the script, from 1.
    pub line: usize,
}

/// Whether a line that comes between statements is a dot command or one of psql's.
pub fn is_command(line: &str) -> bool {
    line.trim_start().starts_with(['.', '\\'])
}

/// Whether text ends between statements, with nothing left waiting for a semicolon.
pub fn is_complete(text: &str) -> bool {
    let mut script = Script::new(text.as_bytes());
    while script.read_line().unwrap_or(false) {}
    script.pending.is_empty()
}

pub struct Script<R> {
    reader: BufReader<DecodeReaderBytes<R, Vec<u8>>>,
    lines_read: usize,
    /// SQL that has not been cut yet, and the line on which it starts.
    pending: String,
    pending_line: usize,
    ready: VecDeque<Step>,
}

impl<R: Read> Script<R> {
    /// The script is UTF-8, unless a byte order mark says UTF-16.
    pub fn new(source: R) -> Self {
        let text =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source);
        Self {
            reader: BufReader::with_capacity(CHUNK_BYTES, text),
            lines_read: 0,
            pending: String::new(),
            pending_line: 1,
            ready: VecDeque::new(),
        }
    }

    pub fn next_step(&mut self) -> io::Result<Option<Step>> {
        while self.ready.is_empty() {
            if !self.read_line()? && self.ready.is_empty() {
                // The last statement needs no semicolon.
                let text = std::mem::take(&mut self.pending).trim_end().to_owned();
                return Ok((!text.is_empty()).then_some(Step { text, line: self.pending_line }));
            }
        }
        Ok(self.ready.pop_front())
    }

    /// Returns false at the end.
    fn read_line(&mut self) -> io::Result<bool> {
        let mut bytes = Vec::new();
        let ended = self.reader.read_until(b'\n', &mut bytes)? == 0;
        self.lines_read += 1;
        let line = String::from_utf8(bytes)
            .map_err(|_| io::Error::other(format!("line {} is not UTF-8 text", self.lines_read)))?;
        if is_command(&line) {
            self.cut_statements();
        }
        if self.pending.is_empty() {
            self.pending_line = self.lines_read;
        }
        if self.pending.is_empty() && is_command(&line) {
            self.ready.push_back(Step { text: line.trim().to_owned(), line: self.lines_read });
        } else {
            self.pending.push_str(&line);
        }
        // Cutting after every line would be quadratic in a long statement. Cutting before any wait
        // for input answers a program that sends one statement at a time.
        if !self.reader.buffer().contains(&b'\n') {
            self.cut_statements();
        }
        Ok(!ended)
    }

    fn cut_statements(&mut self) {
        let (mut counted, mut rest) = (0, self.pending.len());
        for statement in split_statements(&self.pending) {
            self.pending_line += self.pending[counted..statement.offset].matches('\n').count();
            counted = statement.offset;
            if statement.terminated {
                let text = statement.text.to_owned();
                self.ready.push_back(Step { text, line: self.pending_line });
            } else {
                rest = statement.offset;
            }
        }
        self.pending.drain(..rest);
    }
}

#[cfg(test)]
mod tests {
    use super::{Script, is_complete};

    fn steps(script: &[u8]) -> Vec<(usize, String)> {
        let mut script = Script::new(script);
        std::iter::from_fn(|| script.next_step().unwrap()).map(|s| (s.line, s.text)).collect()
    }

    #[test]
    fn commands_count_only_between_statements() {
        let script = "-- it's a note\n.mode csv\nSELECT '\n.quit;'; SELECT\n.5;\n\n\\d\nSELECT 3\n";
        let expected = [
            (2, ".mode csv"),
            (3, "SELECT '\n.quit;'"),
            (4, "SELECT\n.5"),
            (7, "\\d"),
            (8, "SELECT 3"),
        ];
        assert_eq!(steps(script.as_bytes()), expected.map(|(line, text)| (line, text.to_owned())));
    }

    #[test]
    fn a_byte_order_mark_chooses_the_encoding() {
        let text = "\u{feff}.timer on\r\nSELECT 'é';";
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let expected = [(1, ".timer on".to_owned()), (2, "SELECT 'é'".to_owned())];
        assert_eq!(steps(text.as_bytes()), expected);
        assert_eq!(steps(&utf16), expected);
    }

    #[test]
    fn input_is_complete_once_nothing_is_open() {
        for text in ["", ".help", "SELECT 1; -- why", ".open it's.csv\nSELECT 1;"] {
            assert!(is_complete(text), "{text}");
        }
        for text in ["SELECT 1", "SELECT ';", "SELECT 1 -- ;", "/* ;", ".timer on\nSELECT 1"] {
            assert!(!is_complete(text), "{text}");
        }
    }
}
