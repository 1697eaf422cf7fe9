//! The sniffer, which finds out all that must be known about a file before it is scanned.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::dialect::{count_breaks, whole_lines};
use super::dialect_detection::detect_layout;
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::options::SniffOptions;
use super::profiler::{CountedPart, Profiler, TableProfile};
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
    /// The line of the first empty row that was seen to be skipped.
    pub first_skipped: Option<u64>,
    /// The last row, if it seems to sum up the others.
    pub total: Option<Example>,
}

/// Detects a file's layout, and profiles its columns. Unless `thorough`, a big file is only
/// sampled.
pub fn sniff(
    content: &dyn Content,
    options: &SniffOptions,
    thorough: bool,
    threads: usize,
) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
    let head = content.bytes(0, encoding::HEAD_BYTES)?;
    let declared =
        Charset::declared(&head, options.charset).map_err(|why| Cause::Other(why.into()))?;
    let thorough = thorough || content.size() <= options.sizes.whole;
    let sniffer = Sniffer { content, thorough, threads, is_charset_guessed: declared.is_none() };
    match sniffer.with_charset(declared.unwrap_or(Charset::utf8()), options) {
        Err(error) if declared.is_none() && matches!(error.cause, Cause::Encoding(_)) => sniffer
            .with_charset(
                Charset::guess_legacy(content.read(0..u64::MAX)?)?.ok_or(error)?,
                options,
            ),
        result => result,
    }
}

struct Sniffer<'a> {
    content: &'a dyn Content,
    thorough: bool,
    threads: usize,
    is_charset_guessed: bool,
}

impl Sniffer<'_> {
    /// The first rows may not show all of the dialect. So if a later row cannot be read, other
    /// dialects are tried before that is an error.
    fn with_charset(
        &self,
        charset: Charset,
        options: &SniffOptions,
    ) -> Result<(Sniffed, Vec<ColumnProfile>), CsvError> {
        let layout = detect_layout(self.content, charset, options)?;
        let dialect = layout.dialect;
        let same = SniffOptions { delimiter: Some(dialect.delimiter), ..options.clone() };
        let may_be_unquoted = options.quote.is_none() && dialect.delimiter == Some(b'\t');
        let others = [
            (layout.trailing > 0).then(|| SniffOptions { keep_trailing: true, ..same.clone() }),
            (options.escape.is_none() && dialect.quote.is_some()).then(|| SniffOptions {
                escape: Some(dialect.escape.xor(Some(b'\\'))),
                ..same.clone()
            }),
            may_be_unquoted.then(|| SniffOptions { quote: Some(None), ..same.clone() }),
        ];
        let error = match self.profile_file(layout, options, self.thorough) {
            Ok(found) => return Ok(found),
            Err(error) => error,
        };
        if matches!(error.cause, Cause::Ragged { .. } | Cause::OpenQuote | Cause::StrayQuote) {
            for other in others.into_iter().flatten() {
                // A sample might pass over the very row that could not be read.
                match detect_layout(self.content, charset, &other)
                    .and_then(|it| self.profile_file(it, options, true))
                {
                    Err(other) if !matches!(other.cause, Cause::Encoding(_)) => {}
                    found => return found,
                }
            }
        }
        Err(error)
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
        let every = vec![!options.all_text; width];
        let sample =
            if thorough || width == 0 { None } else { profiler(every.clone()).sample()? };
        let is_sampled = sample.is_some();
        let (seen, parts) = match sample {
            None if width == 0 => (TableProfile::default(), Some(vec![])),
            None => profiler(every).whole(self.threads).map(|(all, parts)| (all, Some(parts)))?,
            Some(sample) => {
                match unsettled(&sample.columns, &layout).filter(|_| !options.all_text) {
                    None => (sample, None),
                    Some(columns) => {
                        let (mut all, parts) = profiler(columns.clone()).whole(self.threads)?;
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
            first_skipped: seen.first_skipped,
            total: seen.total.filter(|_| seen.columns.iter().any(ColumnProfile::is_numeric)),
            layout,
        };
        Ok((sniffed, seen.columns))
    }
}

/// The columns, if any, that must be read whole: the sample leaves them empty or ambiguous, or they
/// need a warning whose line it does not give.
fn unsettled(profile: &[ColumnProfile], layout: &CsvLayout) -> Option<Vec<bool>> {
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
        let mut source = self.layout.charset.decode(content.read(0..offset)?);
        let (mut line, mut text) = (1, Vec::new());
        while source.by_ref().take(self.layout.sizes.chunk as u64).read_to_end(&mut text)? > 0 {
            line += count_breaks(&text[..whole_lines(&text)]);
            text = if text.ends_with(b"\r") { b"\r".to_vec() } else { vec![] };
        }
        Ok(line + count_breaks(&text))
    }
}
