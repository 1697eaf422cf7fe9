//! All that is found out about a file before it is scanned.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use super::dialect::{count_breaks, whole_lines};
use super::evidence::Miss;
use super::sniff::sniff;
use super::split::{even_cuts, row_start};
use super::survey::{Counted, Findings, Survey};
use super::{Cause, Charset, Content, Evidence, Fault, Layout, Options, decide};

#[derive(Debug, Clone)]
pub struct Detected {
    pub layout: Arc<Layout>,
    /// Where each part starts, and where the last ends. Without `counts`, only roughly.
    cuts: Vec<u64>,
    /// The rows in each part, if the whole file was read.
    pub counts: Option<Vec<u64>>,
    /// The size of a row, on average.
    pub row_bytes: f64,
    pub is_compressed: bool,
    /// Whether some column's evidence is from a sample.
    pub is_sampled: bool,
    /// Whether nothing marks the encoding, so that it was guessed.
    pub is_charset_guessed: bool,
    /// The line of the first empty row that was seen to be skipped.
    pub first_skipped: Option<u64>,
    /// The last row, if it seems to sum up the others.
    pub total: Option<Miss>,
}

/// Detects a file's layout, and gathers the evidence of its columns. Unless `thorough`, that of a
/// big file comes from a sample.
pub fn detect(
    content: &dyn Content,
    options: &Options,
    thorough: bool,
    threads: usize,
) -> Result<(Detected, Vec<Evidence>), Fault> {
    let evident = Charset::evident(content, options.charset)?;
    let thorough = thorough || content.size() <= options.sizes.whole;
    let detective = Detective { content, thorough, threads, is_charset_guessed: evident.is_none() };
    match detective.with_charset(evident.unwrap_or(Charset::utf8()), options) {
        Err(fault) if evident.is_none() && matches!(fault.cause, Cause::Encoding(_)) => {
            detective.with_charset(Charset::guess_legacy(content)?.ok_or(fault)?, options)
        }
        result => result,
    }
}

struct Detective<'a> {
    content: &'a dyn Content,
    thorough: bool,
    threads: usize,
    is_charset_guessed: bool,
}

impl Detective<'_> {
    /// The first rows may not show all of the dialect. So if a later row is at fault, other
    /// guesses get their turn before the row is blamed.
    fn with_charset(
        &self,
        charset: Charset,
        options: &Options,
    ) -> Result<(Detected, Vec<Evidence>), Fault> {
        let layout = sniff(self.content, charset, options)?;
        let dialect = layout.dialect;
        let same = Options { delimiter: Some(dialect.delimiter), ..options.clone() };
        let may_be_unquoted = options.quote.is_none() && dialect.delimiter == Some(b'\t');
        let others = [
            (layout.spare > 0).then(|| Options { keep_trailing: true, ..same.clone() }),
            (options.escape.is_none() && dialect.quote.is_some())
                .then(|| Options { escape: Some(dialect.escape.xor(Some(b'\\'))), ..same.clone() }),
            may_be_unquoted.then(|| Options { quote: Some(None), ..same.clone() }),
        ];
        let fault = match self.survey(layout, options, self.thorough) {
            Ok(found) => return Ok(found),
            Err(fault) => fault,
        };
        if matches!(fault.cause, Cause::Ragged { .. } | Cause::OpenQuote | Cause::StrayQuote) {
            for other in others.into_iter().flatten() {
                // A sample might pass over the very row that was at fault.
                match sniff(self.content, charset, &other)
                    .and_then(|it| self.survey(it, options, true))
                {
                    Err(other) if !matches!(other.cause, Cause::Encoding(_)) => {}
                    found => return found,
                }
            }
        }
        Err(fault)
    }

    fn survey(
        &self,
        layout: Layout,
        options: &Options,
        thorough: bool,
    ) -> Result<(Detected, Vec<Evidence>), Fault> {
        let (content, layout) = (self.content, Arc::new(layout));
        let width = layout.names.len();
        let survey = |columns| Survey { content, layout: &layout, columns };
        let every = vec![!options.all_text; width];
        let sample = if thorough || width == 0 { None } else { survey(every.clone()).sample()? };
        let is_sampled = sample.is_some();
        let (findings, parts) = match sample {
            None if width == 0 => (Findings::default(), Some(vec![])),
            None => survey(every).whole(self.threads).map(|(all, parts)| (all, Some(parts)))?,
            Some(sample) => {
                match unsettled(&sample.evidence, &layout).filter(|_| !options.all_text) {
                    None => (sample, None),
                    Some(columns) => {
                        let (mut all, parts) = survey(columns.clone()).whole(self.threads)?;
                        let settled =
                            sample.evidence.into_iter().enumerate().filter(|it| !columns[it.0]);
                        settled.for_each(|(column, evidence)| all.evidence[column] = evidence);
                        (all, Some(parts))
                    }
                }
            }
        };
        let exact_cuts = |parts: &Vec<Counted>| {
            [0].into_iter().chain(parts.iter().map(|part| part.end)).collect()
        };
        let detected = Detected {
            cuts: parts.as_ref().map_or_else(|| even_cuts(content, &layout), exact_cuts),
            counts: parts.map(|parts| parts.iter().map(|part| part.rows).collect()),
            row_bytes: findings.bytes.max(1) as f64 / findings.rows.max(1) as f64,
            is_sampled,
            is_compressed: content.is_compressed(),
            is_charset_guessed: self.is_charset_guessed,
            first_skipped: findings.first_skipped,
            total: findings.total.filter(|_| findings.evidence.iter().any(Evidence::is_numeric)),
            layout,
        };
        Ok((detected, findings.evidence))
    }
}

/// The columns, if any, that a sample leaves empty or ambiguous, or in doubt of an unknown line.
fn unsettled(evidence: &[Evidence], layout: &Layout) -> Option<Vec<bool>> {
    let verdicts =
        decide(evidence, &vec![None; evidence.len()], &layout.spellings, layout.dialect.delimiter);
    let columns: Vec<_> = verdicts
        .into_iter()
        .map(|verdict| verdict.is_open || verdict.doubt.is_some_and(|it| it.cell.line.is_none()))
        .collect();
    columns.contains(&true).then_some(columns)
}

impl Detected {
    /// About where each part lies, in a file of this size.
    pub fn parts(&self, size: u64) -> impl Iterator<Item = Range<u64>> {
        self.cuts.windows(2).map(move |cut| cut[0].min(size)..cut[1].min(size))
    }

    /// Exactly where a part lies.
    pub fn range(&self, content: &dyn Content, part: usize) -> Result<Range<u64>, Fault> {
        let exact = |cut| match self.counts {
            Some(_) => Ok(cut),
            None => row_start(content, &self.layout, cut),
        };
        let (start, end) = (exact(self.cuts[part])?, exact(self.cuts[part + 1])?);
        if start <= end { Ok(start..end) } else { Err(Cause::Split.into()) }
    }

    /// The number, from 1, of the line that starts at `offset`. It takes reading all before it.
    pub fn line_at(&self, content: &dyn Content, offset: u64) -> Result<u64, Fault> {
        let mut source = self.layout.charset.decode(content.read(0..offset)?);
        let (mut line, mut text) = (1, Vec::new());
        while source.by_ref().take(1 << 16).read_to_end(&mut text)? > 0 {
            line += count_breaks(&text[..whole_lines(&text)]);
            text = if text.ends_with(b"\r") { b"\r".to_vec() } else { vec![] };
        }
        Ok(line + count_breaks(&text))
    }
}
