//! Matching one batch of the probe side with the table, in steps that each try a batch of pairs.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{Array, BooleanArray, RecordBatch, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use tallyql_udfs::internal::selection_vector;

use super::index::Entry;
use super::keys::Keys;
use super::output::Selection;
use super::spec::{JoinSpec, Source};
use super::table::Table;

/// Stands for the build row of a probe row that has none.
const NO_ROW: u32 = u32::MAX;

/// Rows of the probe batch, each with a row of the table.
#[derive(Default)]
struct Pairs {
    probe: Vec<u32>,
    build: Vec<u32>,
}

impl Pairs {
    fn with_capacity(capacity: usize) -> Self {
        Self { probe: Vec::with_capacity(capacity), build: Vec::with_capacity(capacity) }
    }

    #[inline]
    fn push(&mut self, probe: u32, build: u32) {
        self.probe.push(probe);
        self.build.push(build);
    }

    fn len(&self) -> usize {
        self.probe.len()
    }

    fn only(self, kept: &[u32]) -> Self {
        if kept.len() == self.len() {
            return self;
        }
        let pick = |rows: &[u32]| kept.iter().map(|&at| rows[at as usize]).collect();
        Self { probe: pick(&self.probe), build: pick(&self.build) }
    }
}

/// A probe row, and the places in the table that it has yet to be tried with.
struct Candidates {
    row: u32,
    places: Range<u32>,
    /// How many it has been tried with.
    tried: u32,
}

pub(super) struct Probe {
    table: Arc<Table>,
    spec: Arc<JoinSpec>,
    batch_size: usize,
    batch: RecordBatch,
    keys: Keys,
    /// Each row's entry in the index.
    entries: Vec<Entry>,
    /// The first row that no step has started on.
    next_row: usize,
    /// The rows that steps have started on and not finished.
    unfinished: VecDeque<Candidates>,
    /// In an outer join, the first row that has not come out yet.
    next_output: u32,
    /// In a join that only asks whether a row has a match, those that have.
    found: Vec<bool>,
}

impl Probe {
    pub fn new(
        batch: RecordBatch,
        table: &Arc<Table>,
        spec: &Arc<JoinSpec>,
        batch_size: usize,
    ) -> Result<Self> {
        let rows = batch.num_rows();
        let keys = spec.keys.iter().map(|(key, _)| key.evaluate(&batch)?.into_array(rows));
        let keys = Keys::new(&keys.collect::<Result<Vec<_>>>()?, rows)?;
        let mut entries = table.index.find(&table.packing.words(&keys));
        if let Some(nulls) = &keys.nulls {
            (!nulls.inner()).set_indices().for_each(|row| entries[row] = 0);
        }
        Ok(Self {
            table: Arc::clone(table),
            spec: Arc::clone(spec),
            batch_size,
            batch,
            keys,
            entries,
            next_row: 0,
            unfinished: VecDeque::new(),
            next_output: 0,
            found: vec![],
        })
    }

    pub fn is_done(&self) -> bool {
        self.next_row == self.entries.len() && self.unfinished.is_empty()
    }

    /// The next rows of the result, if this step finds any.
    pub fn step(&mut self) -> Result<Option<RecordBatch>> {
        use JoinType::*;
        let rows = match self.spec.kind {
            Inner | Left | Right | Full => Some(self.join_pairs()?),
            LeftSemi | LeftAnti | LeftMark => self.test_probe_rows()?,
            RightSemi | RightAnti | RightMark => self.mark_build_rows().map(|()| None)?,
        };
        Ok(rows.filter(|rows| rows.num_rows() > 0))
    }

    /// Whether two rows with the same word are sure to match.
    fn is_exact(&self) -> bool {
        self.table.packing.is_exact() && self.spec.filter.is_none()
    }

    /// The next row that has any candidates.
    #[inline]
    fn start_row(&mut self) -> Option<Candidates> {
        while let Some(&entry) = self.entries.get(self.next_row) {
            self.next_row += 1;
            if entry != 0 {
                let row = self.next_row as u32 - 1;
                return Some(Candidates { row, places: self.table.places(entry), tried: 0 });
            }
        }
        None
    }

    /// The next candidates, by probe row and then in the table's order.
    fn pairs_in_order(&mut self) -> Pairs {
        if self.table.duplicates.is_none() {
            self.next_row = self.entries.len();
            let probe = selection_vector(self.entries.iter().map(|&entry| entry != 0));
            let build = probe.iter().map(|&row| self.entries[row as usize] - 1).collect();
            return Pairs { probe, build };
        }
        let mut pairs = Pairs::with_capacity(self.batch_size);
        let mut next = self.unfinished.pop_front().or_else(|| self.start_row());
        while let Some(mut candidates) = next {
            for place in candidates.places.by_ref().take(self.batch_size - pairs.len()) {
                pairs.push(candidates.row, self.table.row_at(place));
            }
            if !candidates.places.is_empty() {
                self.unfinished.push_back(candidates);
                break;
            }
            next = self.start_row();
        }
        pairs
    }

    /// Those of `pairs` whose keys are equal and that pass the filter.
    fn matching(&self, mut pairs: Pairs) -> Result<Pairs> {
        if let Some(keys) = &self.table.keys {
            let equal = self.keys.equal(&pairs.probe, keys, &pairs.build);
            if equal.contains(&false) {
                pairs = pairs.only(&selection_vector(equal.into_iter()));
            }
        }
        match &self.spec.filter {
            Some(filter) if pairs.len() > 0 => {
                let passing = self.passing(&pairs, filter)?;
                Ok(pairs.only(&passing))
            }
            _ => Ok(pairs),
        }
    }

    fn passing(&self, pairs: &Pairs, filter: &JoinFilter) -> Result<Vec<u32>> {
        let source = |column: &ColumnIndex| match column.side {
            JoinSide::Left => Source::Probe(column.index),
            _ => Source::Build(column.index),
        };
        let sources: Vec<_> = filter.column_indices().iter().map(source).collect();
        let selection = Selection {
            len: pairs.len(),
            probe: Some((&self.batch, Some(pairs.probe.clone().into()))),
            build: Some(pairs.build.clone().into()),
            marks: None,
        };
        let rows = selection.gather(&self.table, &sources, filter.schema())?;
        let passes = filter.expression().evaluate(&rows)?.into_array(pairs.len())?;
        if passes.logical_null_count() == passes.len() {
            return Ok(vec![]);
        }
        let passes = as_boolean_array(&passes)?;
        let known = passes.nulls().map(|nulls| passes.values() & nulls.inner());
        Ok(known.as_ref().unwrap_or(passes.values()).set_indices_u32().collect())
    }

    fn join_pairs(&mut self) -> Result<RecordBatch> {
        let pairs = self.pairs_in_order();
        let mut pairs = self.matching(pairs)?;
        if self.spec.tracks_build_rows() {
            self.note_matches(&pairs);
        }
        let mut nulls = None;
        if self.spec.keeps_unmatched_probe_rows() {
            let matches = pairs.len();
            pairs = self.with_unmatched(pairs);
            if pairs.len() > matches {
                let valid =
                    BooleanBuffer::collect_bool(pairs.len(), |at| pairs.build[at] != NO_ROW);
                pairs.build.iter_mut().for_each(|row| *row *= u32::from(*row != NO_ROW));
                nulls = Some(NullBuffer::new(valid));
            }
        }
        let is_whole = self.table.duplicates.is_none() && pairs.len() == self.entries.len();
        let selection = Selection {
            len: pairs.len(),
            probe: Some((&self.batch, (!is_whole).then(|| pairs.probe.into()))),
            build: Some(UInt32Array::new(pairs.build.into(), nulls)),
            marks: None,
        };
        selection.gather(&self.table, &self.spec.columns, &self.spec.schema)
    }

    /// `matches`, and in their places the rows that are now known to have none.
    fn with_unmatched(&mut self, matches: Pairs) -> Pairs {
        let end = self.unfinished.front().map_or(self.next_row as u32, |it| it.row);
        let matches = matches.probe.into_iter().zip(matches.build);
        if self.table.duplicates.is_none() {
            let mut build = vec![NO_ROW; end as usize];
            matches.for_each(|(row, partner)| build[row as usize] = partner);
            return Pairs { probe: (0..end).collect(), build };
        }
        let mut all = Pairs::with_capacity(self.batch_size);
        for (row, partner) in matches {
            (self.next_output..row).for_each(|row| all.push(row, NO_ROW));
            all.push(row, partner);
            self.next_output = row + 1;
        }
        (self.next_output..end).for_each(|row| all.push(row, NO_ROW));
        self.next_output = self.next_output.max(end);
        all
    }

    fn note_matches(&self, matches: &Pairs) {
        for &row in &matches.build {
            // Reading first spares the other threads' caches.
            let flag = &self.table.matched[row as usize];
            if !flag.load(Relaxed) {
                flag.store(true, Relaxed);
            }
        }
    }

    /// A semi, anti or mark join of the probe rows. It gives them all at its last step.
    fn test_probe_rows(&mut self) -> Result<Option<RecordBatch>> {
        let len = self.entries.len();
        if self.is_exact() {
            self.next_row = len;
            self.found = self.entries.iter().map(|&entry| entry != 0).collect();
        } else {
            self.found.resize(len, false);
            let pairs = self.pairs_in_rounds();
            for row in self.matching(pairs)?.probe {
                self.found[row as usize] = true;
            }
        }
        if !self.is_done() {
            return Ok(None);
        }
        let selection = if self.spec.kind == JoinType::LeftMark {
            let marks = Some(BooleanArray::from(std::mem::take(&mut self.found)));
            Selection { len, probe: Some((&self.batch, None)), build: None, marks }
        } else {
            let wanted = self.spec.kind == JoinType::LeftSemi;
            let rows = selection_vector(self.found.iter().map(|&found| found == wanted));
            let kept = rows.len();
            let probe = Some((&self.batch, (kept < len).then(|| rows.into())));
            Selection { len: kept, probe, ..Selection::default() }
        };
        selection.gather(&self.table, &self.spec.columns, &self.spec.schema).map(Some)
    }

    /// The next candidates of rows that have no match yet. One match settles a row, so each round
    /// tries only as many more as all rounds before it.
    fn pairs_in_rounds(&mut self) -> Pairs {
        let (mut pairs, mut later) = (Pairs::with_capacity(self.batch_size), vec![]);
        while pairs.len() < self.batch_size
            && let Some(mut next) = self.start_row().or_else(|| self.unfinished.pop_front())
        {
            if self.found[next.row as usize] {
                continue;
            }
            let count = (next.tried as usize).clamp(1, self.batch_size);
            for place in next.places.by_ref().take(count) {
                pairs.push(next.row, self.table.row_at(place));
                next.tried += 1;
            }
            if !next.places.is_empty() {
                later.push(next);
            }
        }
        self.unfinished.extend(later);
        pairs
    }

    /// A semi, anti or mark join of the build rows, which come out once all probing has ended.
    fn mark_build_rows(&mut self) -> Result<()> {
        let table = Arc::clone(&self.table);
        if self.is_exact() {
            self.next_row = self.entries.len();
            for &entry in self.entries.iter().filter(|&&entry| entry != 0) {
                let flag = &table.all_matched[entry as usize - 1];
                if !flag.load(Relaxed) {
                    flag.store(true, Relaxed);
                }
            }
            return Ok(());
        }
        let (mut pairs, mut room) = (Pairs::default(), self.batch_size);
        while room > 0
            && let Some(mut next) = self.unfinished.pop_front().or_else(|| self.start_row())
        {
            let all_matched = &table.all_matched[self.entries[next.row as usize] as usize - 1];
            if all_matched.load(Relaxed) {
                continue;
            }
            for place in next.places.by_ref().take(room) {
                let row = table.row_at(place);
                if !table.matched[row as usize].load(Relaxed) {
                    pairs.push(next.row, row);
                    next.tried += 1;
                }
                room -= 1;
            }
            if !next.places.is_empty() {
                self.unfinished.push_back(next);
            } else if next.tried == 0 {
                all_matched.store(true, Relaxed);
            }
        }
        self.note_matches(&self.matching(pairs)?);
        Ok(())
    }
}

/// The rows of the build side that come out at the end, given those that have `matched`.
pub(super) fn build_rows(
    table: Arc<Table>,
    spec: Arc<JoinSpec>,
    matched: Vec<bool>,
    batch_size: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let is_mark = spec.kind == JoinType::RightMark;
    let wanted = spec.kind == JoinType::RightSemi;
    let rows =
        (0..matched.len()).map(|at| table.order.as_ref().map_or(at as u32, |order| order[at]));
    let rows: Vec<_> = rows.filter(|&row| is_mark || matched[row as usize] == wanted).collect();
    let rows = UInt32Array::from(rows);
    (0..rows.len()).step_by(batch_size).map(move |start| {
        let len = batch_size.min(rows.len() - start);
        let rows = rows.slice(start, len);
        let marks = || rows.values().iter().map(|&row| matched[row as usize]).collect::<Vec<_>>();
        let marks = is_mark.then(|| marks().into());
        Selection { len, probe: None, build: Some(rows), marks }.gather(
            &table,
            &spec.columns,
            &spec.schema,
        )
    })
}
