//! Reading a file, or samples of it, to profile its columns and count its rows.

use std::ops::Range;
use std::sync::Arc;

use super::content::Content;
use super::error::{Cause, CsvError};
use super::layout::CsvLayout;
use super::records::Records;
use super::row_index::SkippedRows;
use super::split::{even_cuts, is_in_body, row_start};
use crate::formats::text::cell::{Cells, excerpt};
use crate::formats::text::profile::{ColumnProfile, Example};
use crate::runtime::parallel;

/// The parts that are read before their profiles are merged, which bounds the memory for those.
pub const PARTS_AT_ONCE: usize = 32;
/// The places, after its start, at which a big file is sampled. The last is its end. Each costs
/// a seek, and a value that they all miss only costs a second try.
const SAMPLES: u64 = 8;
/// The fewest rows in each of those samples, however long the rows are.
const SAMPLE_ROWS: u64 = 64;
/// The rows sampled at the start, which is the only sample that a compressed file gives.
const HEAD_ROWS: u64 = 1024;

/// What was seen in a stretch of a file.
#[derive(Debug, Clone, Default)]
pub struct TableProfile {
    /// One for each column, empty for those that were not asked for.
    pub columns: Vec<ColumnProfile>,
    pub rows: u64,
    pub bytes: u64,
    lines: u64,
    pub skipped: SkippedRows,
    /// The last row, if it says that it is a total.
    pub total: Option<Example>,
}

impl TableProfile {
    /// Adds the stretch that comes next or, if not `is_next`, one from somewhere further on.
    fn extend(&mut self, later: Self, is_next: bool) {
        let above = is_next.then_some(self.lines);
        let place = |line: Option<u64>| Some(above? + line?);
        self.columns.resize_with(later.columns.len(), ColumnProfile::default);
        for (own, mut later) in self.columns.iter_mut().zip(later.columns) {
            later.place(|miss| miss.line = place(miss.line));
            own.merge(later);
        }
        self.skipped.merge(later.skipped, above);
        if later.rows > 0 {
            self.total = later.total.map(|total| Example { line: place(total.line), ..total });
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
fn total_label(records: &Records, row: usize) -> Option<Example> {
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
    // Longer than any of them, so that a long cell need not be copied.
    const LABEL_BYTES: usize = 32;
    let mut label = None;
    records.visit(0, row..row + 1, |cell| {
        let text = String::from_utf8_lossy(&cell.text()[..cell.text().len().min(LABEL_BYTES)])
            .to_lowercase();
        label = LABELS.contains(&text.trim().trim_end_matches(':')).then(|| excerpt(cell.text()));
        true
    });
    label.map(|excerpt| Example { file: 0, line: Some(records.line(row)), excerpt })
}

/// A part, which starts where the one before it ends.
#[derive(Debug, Clone)]
pub struct CountedPart {
    pub end: u64,
    pub rows: u64,
}

/// The parts that have been read, from the start of a file on.
#[derive(Debug, Clone)]
pub struct Progress {
    pub seen: TableProfile,
    pub parts: Vec<CountedPart>,
}

impl Default for Progress {
    fn default() -> Self {
        Self { seen: TableProfile::start(), parts: vec![] }
    }
}

impl Progress {
    pub fn end(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.end)
    }

    pub fn add(&mut self, end: u64, seen: TableProfile) {
        self.parts.push(CountedPart { end, rows: seen.rows });
        self.seen.extend(seen, true);
    }
}

pub struct Profiler<'a> {
    pub content: &'a dyn Content,
    pub layout: &'a Arc<CsvLayout>,
    /// Whether each column's profile is wanted.
    pub columns: Vec<bool>,
}

impl Profiler<'_> {
    /// Reads `range`, or as much of it as makes `enough` rows or bytes.
    pub fn read(
        &self,
        range: Range<u64>,
        enough: Option<(u64, u64)>,
    ) -> Result<TableProfile, CsvError> {
        let sizes = self.layout.sizes;
        let chunk = if enough.is_some() { sizes.probe } else { sizes.chunk };
        let mut records = Records::new(self.content, self.layout, range, chunk)?;
        let mut profile = vec![ColumnProfile::default(); self.columns.len()];
        let (mut rows, mut total) = (0, None);
        let wants_more =
            |rows, bytes| enough.is_none_or(|enough| rows < enough.0 && bytes < enough.1);
        while wants_more(rows, records.bytes()) && records.advance()? {
            rows += records.rows() as u64;
            if let Some(last) = records.rows().checked_sub(1) {
                total = total_label(&records, last);
            }
            for (column, profile) in profile.iter_mut().enumerate().filter(|it| self.columns[it.0])
            {
                profile.observe(&records, column, &self.layout.spellings, |row| records.line(row));
            }
        }
        let (bytes, lines, skipped) = (records.bytes(), records.lines(), records.skipped());
        Ok(TableProfile { columns: profile, rows, bytes, lines, skipped, total })
    }

    /// Reads every row that `done` has not. Its error is the first in the file.
    pub fn whole(mut self, mut done: Progress, threads: usize) -> Result<Progress, CsvError> {
        let mut cuts = even_cuts(self.content, self.layout);
        cuts.retain(|&cut| cut > done.end());
        for cuts in cuts.chunks(PARTS_AT_ONCE) {
            let ends =
                parallel::map(cuts, threads, |&cut| row_start(self.content, self.layout, cut));
            let mut ends = ends.into_iter().collect::<Result<Vec<_>, _>>()?;
            ends.sort_unstable();
            ends.dedup();
            ends.retain(|&end| end > done.end());
            let starts = [done.end()].into_iter().chain(ends.iter().copied());
            let ranges: Vec<_> = starts.zip(&ends).map(|(start, &end)| start..end).collect();
            let results = parallel::map(&ranges, threads, |range| self.read(range.clone(), None));
            for (range, result) in ranges.into_iter().zip(results) {
                let start = done.end();
                let result =
                    if range.start == start { result } else { self.read(start..range.end, None) };
                match result {
                    Ok(seen) => done.add(range.end, seen),
                    // The cut is within quotes, so this part runs on to the next one.
                    Err(error) if error.cause == Cause::OpenQuote && range.end < u64::MAX => {}
                    Err(error) => return Err(error.below(done.seen.lines)),
                }
            }
            for (is_wanted, profile) in self.columns.iter_mut().zip(&done.seen.columns) {
                *is_wanted &= !profile.is_text();
            }
        }
        Ok(done)
    }

    /// Reads at least `head_rows` at the start, then the end and some places between. `None` if
    /// one of those has an error, as only reading all of the file can tell why.
    pub fn sample(&self, head_rows: u64) -> Result<Option<TableProfile>, CsvError> {
        let mut all = TableProfile::start();
        // Long rows may cut a sample of our own size short, but not one that the user asked for.
        let bytes = if head_rows > HEAD_ROWS { u64::MAX } else { self.layout.sizes.part };
        let head = self.read(0..u64::MAX, Some((head_rows.max(HEAD_ROWS), bytes)));
        all.extend(head.map_err(|it| it.below(1))?, true);
        if even_cuts(self.content, self.layout).len() == 2 {
            return Ok(Some(all));
        }
        let size = self.content.size();
        let tail = (SAMPLE_ROWS * all.bytes / all.rows.max(1)).min(self.layout.sizes.part);
        let tail = size.saturating_sub(tail.max(self.layout.sizes.probe as u64));
        let enough = Some((SAMPLE_ROWS, self.layout.sizes.part));
        let between = (1..SAMPLES).map(|place| (size / SAMPLES * place, enough));
        for (offset, enough) in between.chain([(tail, None)]) {
            if is_in_body(self.layout, offset) {
                let start = row_start(self.content, self.layout, offset)?;
                let Ok(seen) = self.read(start..u64::MAX, enough) else { return Ok(None) };
                all.extend(seen, false);
            }
        }
        Ok(Some(all))
    }
}
