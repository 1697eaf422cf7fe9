//! The sniffer, which finds out all that must be known about a file before it is scanned.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::dialect::{count_breaks, whole_lines};
use super::dialect_detection::detect_layout;
use super::error::{Cause, CsvError};
use super::head_start::HeadStart;
use super::layout::{CsvLayout, Footer};
use super::options::SniffOptions;
use super::profiler::{CountedPart, Profiler, Progress, TableProfile};
use super::row_index::SkippedRows;
use super::split::{even_cuts, row_start};
use crate::formats::text::encoding::{self, Charset};
use crate::formats::text::inference::infer_types;
use crate::formats::text::profile::{ColumnProfile, Example};

#[derive(Debug, Clone)]
pub struct Sniffed {
    pub layout: Arc<CsvLayout>,
    /// Where each part starts, and where the last ends. Without `counts`, only roughly.
    cuts: Vec<u64>,
    /// The rows in each part, if the whole file was read.
    pub counts: Option<Vec<u64>>,
    /// The size of a row, on average.
    pub row_bytes: f64,
    pub is_compressed: bool,
    /// Whether some column's profile is from a sample.
    pub is_sampled: bool,
    /// Whether nothing marks the encoding, so that it was guessed.
    pub is_charset_guessed: bool,
    /// The rows that were seen to be left out.
    pub skipped: SkippedRows,
    /// The last row, if it seems to sum up the others.
    pub total: Option<Example>,
}

/// Detects a file's layout, and profiles its columns. Unless `thorough`, a big file is only
/// sampled.
#[cfg(any(test, fuzzing, feature = "excel"))]
pub fn sniff(
    content: &dyn Content,
    options: &SniffOptions,
    thorough: bool,
    threads: usize,
) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
    sniff_from(content, None, options, thorough, threads)
}

/// The same, without reading again what `head_start` has read.
pub fn sniff_from(
    content: &dyn Content,
    head_start: Option<&HeadStart>,
    options: &SniffOptions,
    thorough: bool,
    threads: usize,
) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
    let head = content.bytes(0, encoding::HEAD_BYTES)?;
    let declared =
        Charset::declared(&head, options.charset).map_err(|why| Cause::Other(why.into()))?;
    let thorough = thorough || content.size() <= options.sizes.whole;
    let is_charset_guessed = declared.is_none();
    let sniffer = Sniffer { content, head_start, thorough, threads, is_charset_guessed };
    let with = |charset| sniffer.with_charset(&SniffOptions { charset, ..options.clone() });
    match with(declared) {
        Err(error) if declared.is_none() && matches!(error.cause, Cause::Encoding(_)) => {
            let despite_errors = options.ignore_errors.then(Charset::utf8);
            let guess = Charset::guess_legacy(content.read(0..u64::MAX)?)?.or(despite_errors);
            with(Some(guess.ok_or(error)?))
        }
        result => result,
    }
}

/// The footer of a file that has this layout, whatever it takes to reach its end.
pub fn find_footer(
    content: &dyn Content,
    layout: &CsvLayout,
    options: &SniffOptions,
) -> Option<Footer> {
    let options =
        SniffOptions { charset: Some(layout.charset), skip_footer: Some(true), ..options.clone() };
    detect_layout(content, &options).ok()?.footer
}

struct Sniffer<'a> {
    content: &'a dyn Content,
    head_start: Option<&'a HeadStart>,
    thorough: bool,
    threads: usize,
    is_charset_guessed: bool,
}

impl Sniffer<'_> {
    /// The first rows may not show all of the dialect. So if a later row cannot be read, other
    /// dialects are tried before that is an error.
    fn with_charset(
        &self,
        options: &SniffOptions,
    ) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
        let layout = detect_layout(self.content, options)?;
        let dialect = layout.dialect;
        let same = SniffOptions { delimiter: Some(dialect.delimiter), ..options.clone() };
        let may_be_unquoted = options.quote.is_none() && dialect.delimiter == Some(b'\t');
        let other_footer = layout.footer.is_some() || self.content.is_compressed();
        let others = [
            (options.skip_footer.is_none() && other_footer).then(|| SniffOptions {
                skip_footer: Some(layout.footer.is_none()),
                ..same.clone()
            }),
            (layout.trailing > 0).then(|| SniffOptions { keep_trailing: true, ..same.clone() }),
            (options.escape.is_none() && dialect.quote.is_some()).then(|| SniffOptions {
                escape: Some(dialect.escape.xor(Some(b'\\'))),
                ..same.clone()
            }),
            may_be_unquoted.then(|| SniffOptions { quote: Some(None), ..same.clone() }),
        ];
        // Rows are dropped only if no dialect reads them all.
        let error = match self.profile_file(layout.clone().strict(), options, self.thorough) {
            Ok(found) => return Ok(with_layout(found, &layout)),
            Err(error) => error,
        };
        let is_ragged = matches!(error.cause, Cause::Ragged { .. });
        if is_ragged && options.null_padding && options.width.is_none() {
            // A row is wider than the first ones. Dropping all such rows shows the widest.
            let lenient = CsvLayout { ignore_errors: true, ..layout.clone() };
            let min_width = self.profile_file(lenient, options, true)?.0.skipped.widest;
            if min_width > options.min_width.max(layout.names.len()) {
                return self.with_charset(&SniffOptions { min_width, ..same });
            }
        }
        if is_ragged || matches!(error.cause, Cause::OpenQuote | Cause::StrayQuote) {
            for other in others.into_iter().flatten() {
                let Ok(layout) = detect_layout(self.content, &other) else { continue };
                // A sample might pass over the very row that could not be read.
                match self.profile_file(layout.clone().strict(), options, true) {
                    Err(other) if !matches!(other.cause, Cause::Encoding(_)) => {}
                    Err(_) if layout.ignores_invalid_text => {}
                    found => return found.map(|found| with_layout(found, &layout)),
                }
            }
        }
        if options.ignore_errors { self.profile_file(layout, options, true) } else { Err(error) }
    }

    fn profile_file(
        &self,
        layout: CsvLayout,
        options: &SniffOptions,
        thorough: bool,
    ) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
        let (content, layout) = (self.content, Arc::new(layout));
        let width = layout.names.len();
        let profiler = |columns| Profiler { content, layout: &layout, columns };
        let whole = |columns| {
            let profiler = profiler(columns);
            let done = self.head_start.and_then(|it| it.progress_of(&profiler));
            let done = profiler.whole(done.unwrap_or_default(), self.threads);
            done.map(|Progress { seen, parts }| (seen, parts))
        };
        let every = vec![!options.all_text; width];
        let sample = if thorough || width == 0 {
            None
        } else {
            profiler(every.clone()).sample(options.sample_rows)?
        };
        let is_sampled = sample.is_some();
        let (seen, parts) = match sample {
            None if width == 0 => (TableProfile::default(), Some(vec![])),
            None => whole(every).map(|(all, parts)| (all, Some(parts)))?,
            Some(sample) => {
                match undecided_columns(&sample.columns, &layout).filter(|_| !options.all_text) {
                    None => (sample, None),
                    Some(columns) => {
                        let (mut all, parts) = whole(columns.clone())?;
                        let settled =
                            sample.columns.into_iter().enumerate().filter(|it| !columns[it.0]);
                        settled.for_each(|(column, profile)| all.columns[column] = profile);
                        (all, Some(parts))
                    }
                }
            }
        };
        let exact_cuts = |parts: &Vec<CountedPart>| {
            [0].into_iter().chain(parts.iter().map(|part| part.end)).collect()
        };
        let sniffed = Sniffed {
            cuts: parts.as_ref().map_or_else(|| even_cuts(content, &layout), exact_cuts),
            counts: parts.map(|parts| parts.iter().map(|part| part.rows).collect()),
            row_bytes: seen.bytes.max(1) as f64 / seen.rows.max(1) as f64,
            is_sampled,
            is_compressed: content.is_compressed(),
            is_charset_guessed: self.is_charset_guessed,
            skipped: seen.skipped,
            total: seen.total.filter(|_| seen.columns.iter().any(ColumnProfile::is_numeric)),
            layout,
        };
        Ok((sniffed, seen.columns))
    }
}

/// What was found, with `layout` in place of the stricter one that it was found in.
fn with_layout(
    (sniffed, profiles): (Sniffed, Vec<ColumnProfile>),
    layout: &CsvLayout,
) -> (Sniffed, Vec<ColumnProfile>) {
    (Sniffed { layout: Arc::new(layout.clone()), ..sniffed }, profiles)
}

/// The columns, if any, that must be read whole: the sample leaves them empty or ambiguous, or they
/// need a warning whose line it does not give.
fn undecided_columns(profile: &[ColumnProfile], layout: &CsvLayout) -> Option<Vec<bool>> {
    let inferences = infer_types(
        profile,
        &vec![None; profile.len()],
        &layout.spellings,
        layout.dialect.delimiter,
    );
    let columns: Vec<_> = inferences
        .into_iter()
        .map(|inference| {
            inference.is_undecided || inference.warning.is_some_and(|it| it.cell.line.is_none())
        })
        .collect();
    columns.contains(&true).then_some(columns)
}

impl Sniffed {
    /// About where each part lies, in a file of this size.
    pub fn parts(&self, size: u64) -> impl Iterator<Item = Range<u64>> {
        self.cuts.windows(2).map(move |cut| cut[0].min(size)..cut[1].min(size))
    }

    /// Exactly where a part lies.
    pub fn range(&self, content: &dyn Content, part: usize) -> Result<Range<u64>, CsvError> {
        let exact = |cut| match self.counts {
            Some(_) => Ok(cut),
            None => row_start(content, &self.layout, cut),
        };
        let (start, end) = (exact(self.cuts[part])?, exact(self.cuts[part + 1])?);
        if start <= end { Ok(start..end) } else { Err(Cause::Split.into()) }
    }

    /// The number, from 1, of the line that starts at `offset`. It takes reading all before it.
    pub fn line_at(&self, content: &dyn Content, offset: u64) -> Result<u64, CsvError> {
        let mut source = self.layout.decode(content.read(0..offset)?);
        let (mut line, mut text) = (1, Vec::new());
        while source.by_ref().take(self.layout.sizes.chunk as u64).read_to_end(&mut text)? > 0 {
            line += count_breaks(&text[..whole_lines(&text)]);
            text = if text.ends_with(b"\r") { b"\r".to_vec() } else { vec![] };
        }
        Ok(line + count_breaks(&text))
    }
}
