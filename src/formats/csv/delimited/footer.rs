//! Finding the lines below a table that are plainly no rows: `End of report`, `(3 rows)`, a source.
//!
//! A row that was cut off or lacks fields must stay an error. So a footer has to start with a line
//! that no row of this table could start like, and every later line must be a note too.

use std::io::{self, Read};

use super::content::Content;
use super::dialect::{after_break, is_break, whole_lines};
use super::layout::{CsvLayout, Footer};
use super::sample::{CellClass, SampleRow, is_fence, looks_like_comment};
use super::split::first_row_start;
use super::table::Table;
use super::tokens::Tokens;
use crate::formats::text::cell::excerpt;

/// How much of the file's end is read: room for the longest footer and a row above it.
const TAIL_BYTES: usize = 32 << 10;
/// A longer run of notes is more likely another table, or rows that have gone wrong.
const MAX_LINES: usize = 30;
/// A line is a sentence if it has this many words more than any first cell of the table.
const EXTRA_WORDS: usize = 3;
/// The words with which the footers of reports start.
const LABELS: &str = "total totals subtotal sum count rows records source sources note notes \
                      footnote footnotes generated exported created printed downloaded updated \
                      report page copyright confidential disclaimer trailer summe gesamt quelle stand";

/// The footer, if any, of a file whose first lines are `head`.
pub fn find(
    content: &dyn Content,
    layout: &CsvLayout,
    table: &Table,
    head: &[SampleRow],
) -> io::Result<Option<Footer>> {
    let (offset, bytes) = tail(content, layout.charset.unit())?;
    let mut text = layout.ascii_view(bytes.clone());
    let ends_with_break = text.last().is_some_and(|&byte| is_break(byte));
    text.extend((!ends_with_break).then_some(b'\n'));
    let start = match offset {
        0 => (0..layout.preamble_lines).try_fold(0, |at, _| {
            Some(after_break(&text, at + memchr::memchr2(b'\n', b'\r', &text[at..])?))
        }),
        // The rows must look sound for a start to be found, so the footer is kept out of view.
        _ => {
            let half = whole_lines(&text[..text.len() / 2]);
            let in_half = first_row_start(&mut text[..half].to_vec(), layout, false);
            in_half.or_else(|| first_row_start(&mut text, layout, false))
        }
    };
    let Some((start, lines)) = start.and_then(|start| last_lines(&text, start, layout)) else {
        return Ok(None);
    };
    let written = |line: &SampleRow| &text[start..][line.text.clone()];

    let body = head.get(table.start + usize::from(table.has_header)..).unwrap_or_default();
    let last_row = body.iter().rposition(|line| match table.width {
        1 => line.typed() > 0,
        _ => is_row(line, table),
    });
    let rows = BodyStats::of(&body[..last_row.map_or(0, |at| at + 1)], table);
    let is_note = |line: &&SampleRow| match table.width {
        1 if rows.start_typed => {
            line.classes[0] == CellClass::Text && Mark::of(written(line)) >= Mark::Plain
        }
        1 => {
            let is_set_off = line.follows_gap || written(line).starts_with(b"(");
            is_fence(written(line)) || (is_set_off && counts_rows(&words(written(line))))
        }
        _ => !is_row(line, table) && is_note(line, written(line)),
    };
    let notes = lines.iter().rev().take_while(is_note).count();
    // Without a row above them, the notes may be the end of a long quoted field.
    if notes > MAX_LINES || (notes == lines.len() && (offset > 0 || !table.has_header)) {
        return Ok(None);
    }
    let starts_footer = |&at: &usize| {
        let is_whole = ends_with_break || at + 1 < lines.len();
        table.width == 1 || rows.exclude(&lines[at], written(&lines[at]), is_whole)
    };
    let Some(first) = (lines.len() - notes..lines.len()).find(starts_footer) else {
        return Ok(None);
    };
    let in_file = |at: usize| ((start + at) * layout.charset.unit()).min(bytes.len());
    let line = &bytes[in_file(lines[first].text.start)..in_file(lines[first].text.end)];
    let mut decoded = Vec::new();
    layout.decode(Box::new(io::Cursor::new(line.to_vec()))).read_to_end(&mut decoded)?;
    // The gap above a footer belongs to it.
    let from = match first.checked_sub(1) {
        Some(above) => after_break(&text[start..], lines[above].text.end),
        None => lines[first].text.start,
    };
    let (start, lines) = (offset + in_file(from) as u64, (lines.len() - first) as u64);
    Ok(Some(Footer { start, lines, excerpt: excerpt(&decoded) }))
}

/// The end of the content, from the start of a code unit, and the offset of that.
fn tail(content: &dyn Content, unit: usize) -> io::Result<(u64, Vec<u8>)> {
    let known_size = if content.is_compressed() { 0 } else { content.size() };
    let mut offset = known_size.saturating_sub(TAIL_BYTES as u64).next_multiple_of(unit as u64);
    let (mut source, mut bytes) = (content.read(offset..u64::MAX)?, Vec::new());
    while source.by_ref().take(TAIL_BYTES as u64).read_to_end(&mut bytes)? > 0 {
        let excess = bytes.len().saturating_sub(TAIL_BYTES).next_multiple_of(unit);
        bytes.drain(..excess);
        offset += excess as u64;
    }
    Ok((offset, bytes))
}

/// The last rows of `text`, which has one at `start`, and the offset that theirs count from.
fn last_lines(text: &[u8], start: usize, layout: &CsvLayout) -> Option<(usize, Vec<SampleRow>)> {
    let (dialect, mut tokens) = (&layout.dialect, Tokens::default());
    tokens.read(&text[start..], dialect);
    let rows = tokens.rows(&text[start..]).filter(|(row, ends)| {
        !dialect.is_blank(&text[start..][*row..ends[ends.len() - 1] as usize])
    });
    let starts: Vec<_> = rows.map(|(row, _)| start + row).collect();
    let start = *starts.get(starts.len().saturating_sub(MAX_LINES + 1))?;
    tokens.read(&text[start..], dialect);
    let lines = SampleRow::read(&text[start..], &tokens, dialect, usize::MAX);
    tokens.stop.is_none().then_some((start, lines))
}

/// Whether a line has the table's fields, and more than one value.
fn is_row(line: &SampleRow, table: &Table) -> bool {
    // One number may be a sentence's year, as in `Source: Census, 2021`.
    let is_sentence = line.is_prose && !line.classes[0].is_typed() && line.typed() <= 1;
    table.fits(line) && line.filled > 1 && !is_sentence
}

/// Whether a line is one piece of text, or a label and its value.
fn is_note(line: &SampleRow, written: &[u8]) -> bool {
    let is_text = !line.classes[0].is_typed() && !line.first_cell.is_empty();
    let is_labelled = line.filled <= 2 && Mark::of(written) > Mark::None;
    is_text && (line.filled == 1 || line.is_prose || line.is_comment || is_labelled)
}

/// How plainly the start of a line marks it as a footer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    None,
    /// One of [`LABELS`], a word with a colon, or a count such as `3 boats`. A value may start so too.
    Label,
    /// A comment, a rule, `End of…`, or one of [`LABELS`] with a colon.
    Plain,
    /// As in `(3 rows)`.
    RowCount,
}

impl Mark {
    fn of(line: &[u8]) -> Self {
        let words = words(line);
        let is_label = words.first().is_some_and(|it| LABELS.split(' ').any(|label| label == it));
        let has_colon = line
            .windows(2)
            .any(|it| it[0] == b':' && !it[1].is_ascii_alphanumeric() && it[1] != b'/');
        let is_rule =
            ["--", "**", "==", "__", "* ", "©"].iter().any(|it| line.starts_with(it.as_bytes()));
        let is_end = match &words[..] {
            [only] => only == "eof" || only == "end",
            [first, second, ..] => first == "end" && second == "of",
            [] => false,
        };
        let is_count =
            words.len() == 2 && words[0].parse::<u64>().is_ok() && words[1].ends_with('s');
        let is_plain = looks_like_comment(line) || is_fence(line) || is_rule || is_end;
        match is_plain || (is_label && has_colon) {
            _ if counts_rows(&words) => Self::RowCount,
            true => Self::Plain,
            false if is_label || has_colon || is_count => Self::Label,
            false => Self::None,
        }
    }
}

/// The runs of ASCII letters and digits, in lower case.
fn words(line: &[u8]) -> Vec<String> {
    let words = line.split(|byte| !byte.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.map(|word| String::from_utf8_lossy(word).to_lowercase()).collect()
}

/// Whether these are the words of `(3 rows)` or `3 records selected`, as databases print them.
fn counts_rows(words: &[String]) -> bool {
    let [count, noun, ..] = words else { return false };
    count.parse::<u64>().is_ok() && ["row", "rows", "record", "records"].contains(&noun.as_str())
}

/// What the first rows of a table are like.
struct BodyStats<'a> {
    table: &'a Table,
    /// The first cells that have a mark, and the most words that any has.
    marked: Vec<(Mark, &'a [u8])>,
    words: Option<usize>,
    /// The first cells are all numbers, or else all numbers, dates or booleans.
    start_with_numbers: bool,
    start_typed: bool,
    have_gaps: bool,
    /// Some row has only one value.
    may_be_lone: bool,
}

impl<'a> BodyStats<'a> {
    fn of(lines: &'a [SampleRow], table: &'a Table) -> Self {
        let rows = || lines.iter().filter(|line| table.fits(line));
        let classes = || rows().map(|line| line.classes[0]).filter(|class| class.has_value());
        let all = |is_so: fn(CellClass) -> bool| classes().next().is_some() && classes().all(is_so);
        Self {
            table,
            marked: (rows().map(|line| (Mark::of(&line.first_cell), &line.first_cell[..])))
                .filter(|(mark, _)| *mark > Mark::None)
                .collect(),
            words: rows().map(|line| word_count(&line.first_cell)).max(),
            start_with_numbers: all(|class| matches!(class, CellClass::Number { .. })),
            start_typed: all(CellClass::is_typed),
            have_gaps: rows().skip(1).any(|line| line.follows_gap),
            may_be_lone: rows().any(|line| line.filled == 1),
        }
    }

    /// Whether no row has such a mark. A row that starts `Note:` does not excuse `Source:`.
    fn is_unusual(&self, mark: Mark, first_cell: &[u8]) -> bool {
        let starts_alike = |cell: &[u8]| {
            cell.split(u8::is_ascii_whitespace).next()
                == first_cell.split(u8::is_ascii_whitespace).next()
        };
        match mark {
            Mark::None => false,
            Mark::Label => self.marked.is_empty(),
            _ => !self.marked.iter().any(|&(own, cell)| own >= mark && starts_alike(cell)),
        }
    }

    /// Whether a note cannot be one of these rows. Unless it `is_whole`, it may have been cut off.
    fn exclude(&self, line: &SampleRow, written: &[u8], is_whole: bool) -> bool {
        let is_set_off = line.follows_gap && !self.have_gaps;
        let mark = Some(Mark::of(written)).filter(|&mark| self.is_unusual(mark, &line.first_cell));
        let words = word_count(if line.is_prose { written } else { &line.first_cell });
        let is_sentence = self.words.is_some_and(|most| words >= most + EXTRA_WORDS);
        // `25 Apr 20` is the start of a date, but no number starts with a word.
        let has_word = line.first_cell.windows(2).any(|it| it.iter().all(u8::is_ascii_alphabetic));
        let is_other_type = has_word && (self.start_with_numbers || (self.start_typed && is_whole));
        if self.table.fits(line) {
            // A spreadsheet pads a footer to the table's width, which makes it a valid row.
            let is_odd = mark.is_some() || is_sentence || is_other_type;
            let is_plain = mark >= Some(Mark::Plain);
            let stands_out = self.table.width > 2 || self.start_typed || line.is_comment;
            return mark == Some(Mark::RowCount)
                || (is_set_off && (is_plain || is_other_type))
                || (!self.may_be_lone && ((is_plain && stands_out) || (is_set_off && is_odd)));
        }
        mark >= Some(Mark::Plain)
            || is_sentence
            || (mark.is_some() && (is_whole || is_set_off))
            || (is_other_type && words > 1)
            || (is_set_off && (words > 1 || is_other_type || (is_whole && line.fields == 1)))
    }
}

fn word_count(text: &[u8]) -> usize {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).count()
}
