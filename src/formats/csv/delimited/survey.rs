//! Reading a file, or samples of it, for the evidence of its columns.

use std::ops::Range;
use std::sync::Arc;

use super::evidence::Miss;
use super::split::{even_cuts, is_in_body, row_start};
use super::{Cause, Content, Evidence, Fault, Layout, Records, excerpt};
use crate::runtime::parallel;

/// The parts surveyed before their evidence is merged, which bounds the memory that it takes.
const WAVE: usize = 32;
/// The places, after its start, at which a big file is sampled. The last is its end.
const SAMPLES: u64 = 8;
/// A sample is of at least this many rows, and the one at the start of more.
const SAMPLE_ROWS: u64 = 64;
const HEAD_ROWS: u64 = 1024;

/// What was seen in a stretch of a file.
#[derive(Debug, Clone, Default)]
pub struct Findings {
    /// One for each column, empty for those that were not asked for.
    pub evidence: Vec<Evidence>,
    pub rows: u64,
    pub bytes: u64,
    lines: u64,
    /// The line of the first empty row that was skipped.
    pub first_skipped: Option<u64>,
    /// The last row, if it says that it is a total.
    pub total: Option<Miss>,
}

impl Findings {
    /// Adds the stretch that comes next or, if not `is_next`, one from somewhere further on.
    fn extend(&mut self, later: Self, is_next: bool) {
        let above = is_next.then_some(self.lines);
        let place = |line: Option<u64>| Some(above? + line?);
        self.evidence.resize_with(later.evidence.len(), Evidence::default);
        for (own, mut later) in self.evidence.iter_mut().zip(later.evidence) {
            later.place(|miss| miss.line = place(miss.line));
            own.merge(later);
        }
        self.first_skipped = self.first_skipped.or(place(later.first_skipped));
        if later.rows > 0 {
            self.total = later.total.map(|total| Miss { line: place(total.line), ..total });
        }
        self.rows += later.rows;
        self.bytes += later.bytes;
        self.lines += later.lines;
    }

    /// Nothing, but it makes the lines that follow count from 1.
    fn start() -> Self {
        Self { lines: 1, ..Self::default() }
    }
}

/// The first cell of `row`, if it is a spreadsheet's word for a total.
fn total_label(records: &Records, row: usize) -> Option<Miss> {
    const LABELS: [&str; 10] = [
        "total",
        "totals",
        "grand total",
        "sum",
        "totale",
        "summe",
        "gesamt",
        "итого",
        "合计",
        "合計",
    ];
    let mut label = None;
    records.visit(0, row..row + 1, |cell| {
        let text =
            String::from_utf8_lossy(&cell.text()[..cell.text().len().min(32)]).to_lowercase();
        label = LABELS.contains(&text.trim().trim_end_matches(':')).then(|| excerpt(cell.text()));
        true
    });
    label.map(|excerpt| Miss { file: 0, line: Some(records.line(row)), excerpt })
}

/// A part, which starts where the one before it ends.
#[derive(Debug, Clone)]
pub struct Counted {
    pub end: u64,
    pub rows: u64,
}

pub struct Survey<'a> {
    pub content: &'a dyn Content,
    pub layout: &'a Arc<Layout>,
    /// Whether each column's evidence is wanted.
    pub columns: Vec<bool>,
}

impl Survey<'_> {
    /// Reads `range`, or as much of it as makes `enough` rows.
    fn read(&self, range: Range<u64>, enough: Option<u64>) -> Result<Findings, Fault> {
        let sizes = self.layout.sizes;
        let chunk = if enough.is_some() { sizes.probe } else { sizes.chunk };
        let mut records = Records::new(self.content, self.layout, range, chunk)?;
        let mut evidence = vec![Evidence::default(); self.columns.len()];
        let (mut rows, mut total) = (0, None);
        let wants_more =
            |rows, bytes| enough.is_none_or(|enough| rows < enough && bytes < sizes.part);
        while wants_more(rows, records.bytes()) && records.advance()? {
            rows += records.rows() as u64;
            if let Some(last) = records.rows().checked_sub(1) {
                total = total_label(&records, last);
            }
            for (column, evidence) in
                evidence.iter_mut().enumerate().filter(|it| self.columns[it.0])
            {
                evidence.observe(&records, column, &self.layout.spellings);
            }
        }
        let (bytes, lines, first_skipped) =
            (records.bytes(), records.lines(), records.first_skipped());
        Ok(Findings { evidence, rows, bytes, lines, first_skipped, total })
    }

    /// Reads every row, and returns the file's parts too. Its fault is the first in the file.
    pub fn whole(mut self, threads: usize) -> Result<(Findings, Vec<Counted>), Fault> {
        let (mut all, mut parts, mut start) = (Findings::start(), Vec::new(), 0);
        for cuts in even_cuts(self.content, self.layout)[1..].chunks(WAVE) {
            let ends =
                parallel::map(cuts, threads, |&cut| row_start(self.content, self.layout, cut));
            let mut ends = ends.into_iter().collect::<Result<Vec<_>, _>>()?;
            ends.sort_unstable();
            ends.dedup();
            ends.retain(|&end| end > start);
            let starts = [start].into_iter().chain(ends.iter().copied());
            let ranges: Vec<_> = starts.zip(&ends).map(|(start, &end)| start..end).collect();
            let results = parallel::map(&ranges, threads, |range| self.read(range.clone(), None));
            for (range, result) in ranges.into_iter().zip(results) {
                let result =
                    if range.start == start { result } else { self.read(start..range.end, None) };
                match result {
                    Ok(findings) => {
                        parts.push(Counted { end: range.end, rows: findings.rows });
                        all.extend(findings, true);
                        start = range.end;
                    }
                    // The cut is within quotes, so this part runs on to the next one.
                    Err(fault) if fault.cause == Cause::OpenQuote && range.end < u64::MAX => {}
                    Err(fault) => return Err(fault.below(all.lines)),
                }
            }
            for (is_wanted, evidence) in self.columns.iter_mut().zip(&all.evidence) {
                *is_wanted &= !evidence.is_text();
            }
        }
        Ok((all, parts))
    }

    /// Reads the start, the end and some places between. `None` if one of those is at fault, as
    /// only reading all of the file can tell why.
    pub fn sample(&self) -> Result<Option<Findings>, Fault> {
        let mut all = Findings::start();
        all.extend(self.read(0..u64::MAX, Some(HEAD_ROWS)).map_err(|it| it.below(1))?, true);
        if even_cuts(self.content, self.layout).len() == 2 {
            return Ok(Some(all));
        }
        let size = self.content.size();
        let tail = (SAMPLE_ROWS * all.bytes / all.rows.max(1)).min(self.layout.sizes.part);
        let tail = size.saturating_sub(tail.max(self.layout.sizes.probe as u64));
        let between = (1..SAMPLES).map(|place| (size / SAMPLES * place, Some(SAMPLE_ROWS)));
        for (offset, enough) in between.chain([(tail, None)]) {
            if is_in_body(self.layout, offset) {
                let start = row_start(self.content, self.layout, offset)?;
                let Ok(findings) = self.read(start..u64::MAX, enough) else { return Ok(None) };
                all.extend(findings, false);
            }
        }
        Ok(Some(all))
    }
}
