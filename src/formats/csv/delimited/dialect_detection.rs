//! Dialect detection. The first rows are tokenized in each candidate dialect, and the one in which
//! they look most like a table gives the layout.

use std::io::{self, Read};

use memchr::{memchr, memchr2, memmem};

use super::content::Content;
use super::dialect::{Dialect, after_break, count_breaks, is_break, whole_lines};
use super::error::{Cause, CsvError};
use super::header::{SampleRow, Table};
use super::layout::CsvLayout;
use super::options::SniffOptions;
use super::records::check_encoding;
use super::row_index::RowIndex;
use super::tokens::{Tokens, fields};
use crate::formats::names::{self, MAX_COLUMNS};
use crate::formats::text::cell::MAX_ROW_BYTES;
use crate::formats::text::encoding::Charset;

/// Where all else is equal, the later one wins.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
/// What is read at first. It holds [`MAX_ROWS`] rows of a usual length.
const HEAD_BYTES: usize = 32 << 10;
/// More is read until there are this many rows: enough for a title, a header and some data.
const MIN_ROWS: usize = 8;
/// Rows beyond these seldom change the choice, and each candidate has to classify them all.
const MAX_ROWS: usize = 200;

/// The start of a file, past its byte-order mark, its `sep=` line and the lines to skip.
struct Head {
    source: Box<dyn Read + Send>,
    text: Vec<u8>,
    is_whole: bool,
    skipped_lines: u64,
    skipped_bytes: u64,
}

impl Head {
    fn grow(&mut self, length: usize) -> io::Result<()> {
        let missing = length.saturating_sub(self.text.len());
        self.is_whole |=
            self.source.by_ref().take(missing as u64).read_to_end(&mut self.text)? < missing;
        if self.is_whole && self.text.last().is_some_and(|&byte| !is_break(byte)) {
            self.text.push(b'\n');
        }
        Ok(())
    }

    fn lines(&self) -> &[u8] {
        if self.is_whole { &self.text } else { &self.text[..whole_lines(&self.text)] }
    }

    fn drop_bytes(&mut self, count: usize) {
        self.text.drain(..count);
        self.skipped_bytes += count as u64;
    }

    fn skip_to_line(&mut self, line: u64) -> io::Result<()> {
        while self.skipped_lines < line && !self.text.is_empty() {
            let (text, mut at, mut lines) = (self.lines(), 0, self.skipped_lines);
            while let Some(end) = memchr2(b'\n', b'\r', &text[at..]).filter(|_| lines < line) {
                (at, lines) = (after_break(text, at + end), lines + 1);
            }
            self.skipped_lines = lines;
            self.drop_bytes(if at > 0 { at } else { self.text.len() - 1 });
            self.grow(HEAD_BYTES)?;
        }
        Ok(())
    }

    /// The delimiter that a first line such as `sep=;` declares for Excel.
    fn declared_delimiter(&self) -> Option<u8> {
        let line = self.text.split(|&byte| is_break(byte)).next()?;
        let line = line.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(line);
        let (key, [delimiter, rest @ ..]) = line.split_at_checked(4)? else { return None };
        let is_mark =
            delimiter.is_ascii() && !delimiter.is_ascii_alphanumeric() && *delimiter != b'"';
        let is_alone = rest.iter().all(|byte| byte == delimiter || *byte == b' ');
        (key.eq_ignore_ascii_case(b"sep=") && is_mark && is_alone).then_some(*delimiter)
    }
}

/// A dialect, and the table that the first rows make in it.
struct DialectCandidate {
    dialect: Dialect,
    lines: Vec<SampleRow>,
    table: Table,
    has_stray_quote: bool,
}

/// The layout of a file in this encoding. It has no columns if the file has no rows.
pub fn detect_layout(
    content: &dyn Content,
    charset: Charset,
    options: &SniffOptions,
) -> Result<CsvLayout, CsvError> {
    let source = charset.decode(content.read(0..u64::MAX)?);
    let mut head =
        Head { source, text: vec![], is_whole: false, skipped_lines: 0, skipped_bytes: 0 };
    head.grow(HEAD_BYTES)?;
    while head.text.starts_with("\u{feff}".as_bytes()) {
        head.drop_bytes(3);
    }
    let declared = head.declared_delimiter();
    head.skip_to_line(options.skip.unwrap_or(0).max(declared.is_some().into()))?;
    let delimiter = options.delimiter.or(declared.map(Some));
    loop {
        let best = choose(head.lines(), delimiter, options);
        let is_last = head.is_whole || head.text.len() > MAX_ROW_BYTES || best.has_stray_quote;
        if is_last || best.lines.len() >= MIN_ROWS || best.table.width > MAX_COLUMNS {
            return lay_out(&head, best, charset, options)
                .map_err(|error| error.below(head.skipped_lines + 1));
        }
        head.grow((4 * head.text.len()).clamp(HEAD_BYTES, MAX_ROW_BYTES + 3))?;
    }
}

fn choose(text: &[u8], delimiter: Option<Option<u8>>, options: &SniffOptions) -> DialectCandidate {
    let quote = options.quote.unwrap_or(Some(b'"'));
    let has_backslash = quote.is_some_and(|quote| memmem::find(text, &[b'\\', quote]).is_some());
    let best_with = |delimiter| {
        let with =
            |escape| candidate(text, Dialect { delimiter, quote, escape, padded: false }, options);
        let doubled = with(options.escape.flatten());
        let escaped = (has_backslash && options.escape.is_none()).then(|| with(Some(b'\\')));
        escaped.filter(|it| it.soundness() > doubled.soundness()).unwrap_or(doubled)
    };
    if let Some(delimiter) = delimiter {
        return best_with(delimiter);
    }
    let present =
        DELIMITERS.into_iter().filter(|&it| Some(it) != quote && memchr(it, text).is_some());
    let plausible = present.map(|it| best_with(Some(it))).filter(|it| it.table.is_plausible);
    plausible.max_by_key(DialectCandidate::rank).unwrap_or_else(|| best_with(None))
}

fn candidate(text: &[u8], dialect: Dialect, options: &SniffOptions) -> DialectCandidate {
    let read = |dialect: Dialect| {
        let mut tokens = Tokens::default();
        tokens.read(text, &dialect);
        let lines = SampleRow::read(text, &tokens, &dialect, MAX_ROWS);
        let table = Table::find(&lines, text, &dialect, options);
        let from = lines.get(table.start).map_or(0, |line| line.row);
        let rows = tokens.rows(text).skip(from).take(MAX_ROWS);
        let later_fields = rows.flat_map(|(start, ends)| fields(text, start, ends).skip(1));
        // Some writers leave the space out before a quote.
        let mut starts = later_fields
            .filter_map(<[u8]>::first)
            .filter(|&&it| Some(it) != dialect.quote)
            .peekable();
        let is_padded = starts.peek().is_some() && starts.all(|&byte| byte == b' ');
        let has_stray_quote = tokens.stop.is_some_and(|stop| stop.is_stray);
        (DialectCandidate { dialect, lines, table, has_stray_quote }, is_padded)
    };
    let is_spaced = |mark: u8| mark != b' ' && memmem::find(text, &[mark, b' ']).is_some();
    let padded =
        dialect.delimiter.is_some_and(is_spaced).then(|| read(Dialect { padded: true, ..dialect }));
    padded.filter(|(_, is_padded)| *is_padded).unwrap_or_else(|| read(dialect)).0
}

impl DialectCandidate {
    fn soundness(&self) -> (bool, usize) {
        (!self.has_stray_quote && self.table.is_sound, self.table.fitting)
    }

    fn rank(&self) -> impl Ord + use<> {
        let is_tab = self.dialect.delimiter == Some(b'\t');
        let cut_quotes: usize = self.lines.iter().map(|line| line.cut_quotes).sum();
        let typed: usize = self.lines.iter().map(SampleRow::typed).sum();
        // In `1,5;2,5` a comma makes more cells than a semicolon, but leaves one that is no number.
        let typed_share = 100 * typed / self.lines.iter().map(|it| it.fields).sum::<usize>().max(1);
        let is_whole = std::cmp::Reverse(cut_quotes);
        (self.soundness(), self.table.start == 0, is_whole, is_tab, typed_share, self.table.width)
    }
}

/// An error's line is counted from 0, at the head's start.
fn lay_out(
    head: &Head,
    best: DialectCandidate,
    charset: Charset,
    options: &SniffOptions,
) -> Result<CsvLayout, CsvError> {
    let (text, DialectCandidate { dialect, lines, table, .. }) = (head.lines(), best);
    let first = lines.get(table.start);
    let start = match first {
        // Without a header, empty rows at the top are rows like any other.
        Some(_) if !table.has_header && table.start == 0 => 0,
        Some(line) => line.text.start,
        None => 0,
    };
    let body =
        first.filter(|_| table.has_header).map_or(start, |it| after_break(text, it.text.end));
    let mut layout = CsvLayout {
        charset,
        dialect,
        names: vec![],
        has_header: table.has_header,
        trailing: table.trailing.min(MAX_COLUMNS),
        skip_empty: options.skip_empty.unwrap_or(true),
        skip: head.skipped_lines + count_breaks(&text[..start]),
        has_title: start > 0,
        preamble_lines: head.skipped_lines + count_breaks(&text[..body]),
        preamble_bytes: head.skipped_bytes + body as u64,
        spellings: options.spellings.clone(),
        sizes: options.sizes,
    };
    check_encoding(&text[..body], &layout)?;
    let mut rows = RowIndex::default();
    let Some(first) = first else {
        rows.tokens.read(text, &dialect);
        let cause = match rows.tokens.stop {
            Some(stop) if stop.is_stray => Cause::StrayQuote,
            Some(_) if head.is_whole => Cause::OpenQuote,
            None if head.is_whole => return Ok(layout),
            _ => Cause::LongRow,
        };
        return Err(rows.stopped(text, &layout, cause));
    };
    if table.width > MAX_COLUMNS {
        return Err(layout.error(Cause::TooManyColumns, count_breaks(&text[..start]), None));
    }
    let mut names = vec![String::new(); table.width];
    if table.has_header {
        let header = &text[first.text.start..body];
        rows.tokens.read(header, &dialect);
        for (at, (name, field)) in
            names.iter_mut().zip(fields(header, 0, &rows.tokens.ends)).enumerate()
        {
            *name = String::from_utf8_lossy(&dialect.value(field, at == 0)).trim().to_owned();
        }
    }
    layout.names = names::unique(&names);
    Ok(layout)
}
