//! Dialect detection. The first rows are tokenized in each candidate dialect, and the one in which
//! they look most like a table gives the layout.

use memchr::{memchr, memmem};

use super::ambiguity;
use super::content::Content;
use super::dialect::{Dialect, after_break, count_breaks};
use super::error::{Cause, CsvError};
use super::footer;
use super::head::Head;
use super::header::HeaderGuess;
use super::layout::{CsvLayout, decode};
use super::options::SniffOptions;
use super::records::check_encoding;
use super::row_index::RowIndex;
use super::sample::SampleRow;
use super::table::Table;
use super::tokens::{Tokens, fields};
use crate::formats::names::{self, MAX_COLUMNS};
use crate::formats::text::encoding::Charset;

/// Where all else is equal, the later one wins.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
/// Too common in text to be chosen, but worth a warning. Hive separates fields with `^A`.
const RARE_DELIMITERS: [u8; 5] = *b"\x01^~: ";
/// More is read until there are this many rows: enough for a title, a header and some data.
const MIN_ROWS: usize = 8;
/// Rows beyond these seldom change the choice, and each candidate has to classify them all.
const MAX_ROWS: usize = 200;
/// Finding the end of a compressed file takes unpacking it all. Above this size, that is done only
/// once a row has proved not to fit.
const SMALL_COMPRESSED_BYTES: u64 = 1 << 20;

/// A dialect, and the table that the first rows make in it.
struct DialectCandidate {
    dialect: Dialect,
    lines: Vec<SampleRow>,
    table: Table,
    has_stray_quote: bool,
}

/// The layout of a file, in UTF-8 unless `options` say otherwise. It has no columns if the file has
/// no rows and the user has given none.
pub fn detect_layout(content: &dyn Content, options: &SniffOptions) -> Result<CsvLayout, CsvError> {
    let charset = options.charset.unwrap_or(Charset::utf8());
    let mut head = Head::new(decode(content.read(0..u64::MAX)?, charset, options.terminator))?;
    let declared = head.declared_delimiter().filter(|_| !options.is_exact);
    head.skip_to_line(options.skip.unwrap_or(0).max(declared.is_some().into()))?;
    let asked_to_skip = head.skipped_lines;
    let guesses_comments = options.skip.is_none() && options.comment.is_none();
    let comment_bytes = if guesses_comments { head.skip_comments()? } else { 0 };
    let delimiter = options.delimiter.or(declared.map(Some));
    let best = loop {
        // Comments have no vote on the delimiter.
        let (text, rows) = (head.lines(), &head.lines()[comment_bytes..]);
        let best = match choose(rows, delimiter, options) {
            best if comment_bytes == 0 => best,
            best => choose(text, Some(best.dialect.delimiter), options),
        };
        let is_enough = best.lines.len() >= MIN_ROWS || best.table.width > MAX_COLUMNS;
        if is_enough || best.has_stray_quote || !head.grow()? {
            break best;
        }
    };
    let layout = lay_out(&head, &best, charset, options);
    let mut layout = layout.map_err(|error| error.below(head.skipped_lines + 1))?;
    layout.has_title |= head.skipped_lines > asked_to_skip;

    let is_cheap = !content.is_compressed() || content.size() <= SMALL_COMPRESSED_BYTES;
    // Where rows may be short, a footer is as good a row as any.
    let seeks_footer = options.skip_footer.unwrap_or(is_cheap && !options.null_padding);
    if seeks_footer && charset.is_stateless() && !best.lines.is_empty() {
        layout.footer = footer::find(content, &layout, &best.table, &best.lines)?;
    }

    let has_whole_footer = head.is_whole && best.lines.len() < MAX_ROWS;
    let footer = layout.footer.as_ref().filter(|_| has_whole_footer).map_or(0, |it| it.lines);
    let rows = &best.lines[..best.lines.len().saturating_sub(footer as usize)];
    layout.warnings = ambiguity::warnings(rows, &best.table, &layout, options);
    let is_one_column = delimiter.is_none() && best.dialect.delimiter.is_none();
    let missed = (is_one_column && options.width.is_none())
        .then(|| missed_delimiter(&head.lines()[comment_bytes..], &best, options));
    layout.warnings.extend(missed.flatten().map(|it| {
        format!(
            "read as one column, though its lines have {:?}; set delim and quote to settle that",
            char::from(it)
        )
    }));
    Ok(layout)
}

fn choose(text: &[u8], delimiter: Option<Option<u8>>, options: &SniffOptions) -> DialectCandidate {
    if let Some(delimiter) = delimiter {
        return with_delimiter(text, delimiter, options);
    }
    let plausible = delimited(text, options).filter(|it| it.table.is_plausible);
    let single = || with_delimiter(text, None, options);
    match plausible.max_by_key(DialectCandidate::rank) {
        Some(best) if best.table.is_delimited || best.table.fitting > 1 => best,
        // The delimiter may be only in a title above a single column.
        Some(best) => Some(single()).filter(|it| it.table.start > 0).unwrap_or(best),
        None => single(),
    }
}

/// A candidate for each of the usual delimiters that `text` has.
fn delimited(text: &[u8], options: &SniffOptions) -> impl Iterator<Item = DialectCandidate> {
    let taken = [options.quote.flatten(), options.comment.flatten(), options.terminator];
    let is_present = move |&it: &u8| !taken.contains(&Some(it)) && memchr(it, text).is_some();
    DELIMITERS.into_iter().filter(is_present).map(|it| with_delimiter(text, Some(it), options))
}

fn with_delimiter(text: &[u8], delimiter: Option<u8>, options: &SniffOptions) -> DialectCandidate {
    let quote = options.quote.unwrap_or(Some(b'"'));
    let (comment, terminator) = (options.comment.flatten(), options.terminator);
    let dialect = Dialect { delimiter, quote, comment, terminator, ..Dialect::PLAIN };
    let with = |escape| candidate(text, Dialect { escape, ..dialect }, options);
    let has_backslash = quote.is_some_and(|quote| memmem::find(text, &[b'\\', quote]).is_some());
    let doubled = with(options.escape.flatten());
    let escaped = (has_backslash && options.escape.is_none()).then(|| with(Some(b'\\')));
    escaped.filter(|it| it.soundness() > doubled.soundness()).unwrap_or(doubled)
}

/// A character that may be the delimiter of `text`, though it was read as one column.
fn missed_delimiter(text: &[u8], single: &DialectCandidate, options: &SniffOptions) -> Option<u8> {
    let is_likely = |it: &DialectCandidate| it.table.is_delimited && !it.table.is_punctuation;
    let is_table = |it: &DialectCandidate| {
        let Table { start, width, is_sound, header_guess, .. } = it.table;
        start == 0 && width > 1 && is_sound && header_guess == Some(HeaderGuess::Certain)
    };
    let present = RARE_DELIMITERS.into_iter().filter(|&it| memchr(it, text).is_some());
    let mut rare = present.map(|it| with_delimiter(text, Some(it), options));
    // A spreadsheet that failed to split a file saves each of its lines as one quoted value.
    let is_in_each = |&mark: &u8| {
        let has_mark = |line: &SampleRow| {
            line.first_cell.windows(2).any(|pair| pair[0] == mark && pair[1] != b' ')
        };
        single.table.has_header && single.lines.len() > 1 && single.lines.iter().all(has_mark)
    };
    let other = delimited(text, options).find(is_likely).or_else(|| rare.find(is_table));
    other.and_then(|it| it.dialect.delimiter).or_else(|| DELIMITERS.into_iter().find(is_in_each))
}

fn candidate(text: &[u8], dialect: Dialect, options: &SniffOptions) -> DialectCandidate {
    let read = |dialect: Dialect| {
        let mut tokens = Tokens::default();
        tokens.read(text, &dialect);
        let lines = SampleRow::read(text, &tokens, &dialect, MAX_ROWS);
        let table = Table::find(&lines, text, &dialect, options);
        let from = lines.get(table.start).map_or(0, |line| line.row);
        let rows = tokens.rows(text).skip(from).take(MAX_ROWS);
        let is_padded = is_padded(text, rows, dialect.quote);
        let has_stray_quote = tokens.stop.is_some_and(|stop| stop.is_stray);
        (DialectCandidate { dialect, lines, table, has_stray_quote }, is_padded)
    };
    let is_spaced =
        |mark: u8| !options.is_exact && mark != b' ' && memmem::find(text, &[mark, b' ']).is_some();
    let padded =
        dialect.delimiter.is_some_and(is_spaced).then(|| read(Dialect { padded: true, ..dialect }));
    padded.filter(|(_, is_padded)| *is_padded).unwrap_or_else(|| read(dialect)).0
}

/// Whether a space follows every delimiter of `rows`, except that some writers leave it out before
/// a quote. Where most rows below the first have only quotes there, the spaces are a title's or a
/// footer's.
fn is_padded<'a>(
    text: &'a [u8],
    rows: impl Iterator<Item = (usize, &'a [u32])>,
    quote: Option<u8>,
) -> bool {
    let (mut spaced, mut quoted) = (0, 0);
    for (at, (start, ends)) in rows.enumerate() {
        let starts = || fields(text, start, ends).skip(1).filter_map(<[u8]>::first).copied();
        if starts().any(|byte| byte != b' ' && Some(byte) != quote) {
            return false;
        } else if starts().any(|byte| byte == b' ') {
            spaced += 1;
        } else if at > 0 && starts().next().is_some() {
            quoted += 1;
        }
    }
    spaced > quoted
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
        (
            self.table.is_delimited,
            self.soundness(),
            self.table.start == 0,
            is_whole,
            is_tab,
            typed_share,
            self.table.width,
        )
    }
}

/// An error's line is counted from 0, at the head's start.
fn lay_out(
    head: &Head,
    best: &DialectCandidate,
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
        dialect: *dialect,
        names: vec![],
        header: vec![],
        has_header: table.has_header,
        trailing: table.trailing.min(MAX_COLUMNS),
        skip_empty: options.skip_empty.unwrap_or(true),
        guesses_comments: options.comment.is_none(),
        has_hash_values: (lines.iter().skip(table.start + usize::from(table.has_header)))
            .any(|line| line.first_cell.starts_with(b"#") && table.fits(line)),
        null_padding: options.null_padding,
        ignore_errors: options.ignore_errors,
        ignores_invalid_text: options.ignore_errors && options.charset.is_some(),
        skip: head.skipped_lines + count_breaks(&text[..start]),
        has_title: table.start > 0 || (start > 0 && dialect.comment.is_none()),
        footer: None,
        warnings: vec![],
        preamble_lines: head.skipped_lines + count_breaks(&text[..body]),
        preamble_bytes: head.skipped_bytes + body as u64,
        spellings: options.spellings.clone(),
        sizes: options.sizes,
    };
    check_encoding(&text[..body], &layout)?;
    let mut rows = RowIndex::default();
    let Some(first) = first else {
        rows.tokens.read(text, dialect);
        let cause = match rows.tokens.stop {
            Some(stop) if stop.is_stray => Cause::StrayQuote,
            Some(_) if head.is_whole => Cause::OpenQuote,
            None if head.is_whole && options.width.is_none() => return Ok(layout),
            None if head.is_whole => {
                return Ok(CsvLayout { names: options.names.clone(), ..layout });
            }
            _ => Cause::LongRow,
        };
        return Err(rows.stopped(text, &layout, cause));
    };
    if table.width > MAX_COLUMNS {
        return Err(layout.error(Cause::TooManyColumns, count_breaks(&text[..start]), None));
    }
    if options.names.len() > table.width {
        let why = format!("names has more than its {} columns", table.width);
        return Err(Cause::Other(why).into());
    }
    if table.has_header {
        let header = &text[first.text.start..body];
        rows.tokens.read(header, dialect);
        let cell =
            |(at, field)| String::from_utf8_lossy(&dialect.value(field, at == 0)).trim().to_owned();
        layout.header =
            fields(header, 0, &rows.tokens.ends).enumerate().take(table.width).map(cell).collect();
    }
    let given = |at| options.names.get(at).or(layout.header.get(at)).map_or("", String::as_str);
    layout.names = names::unique(&(0..table.width).map(given).collect::<Vec<_>>());
    Ok(layout)
}
