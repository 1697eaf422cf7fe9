//! Finding the rows of a batch that pass a request's tests. Each test reads its columns only in the
//! rows that have passed so far, and the tests that drop the most rows for their cost come first.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{
    Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, UInt64Array, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::physical_expr::expressions::{Column, IsNotNullExpr};
use tallyql_udfs::internal::selection_vector;

use super::dynamic::Condition;
use super::encoded::as_dictionary;
use super::request::{MorselRequest, Request, Test, TestKind};
use crate::formats::selection::{Encoded, offsets};

/// A dynamic filter that passes more than this share of a batch costs more than it saves,
const USELESS_SHARE: f64 = 0.75;
/// and is left out for this many batches.
const PAUSE_BATCHES: usize = 7;
/// A dictionary's entries are tested once it has served a row for this many of them.
const ENTRIES_PER_ROW: usize = 4;

/// Reads one of the morsel's columns, at these offsets in the batch or else in all of it.
pub(super) type Read<'a> = &'a mut dyn FnMut(usize, Option<&[u32]>) -> Result<Encoded>;

/// It serves one morsel.
pub(super) struct RowFilter {
    pub asked: MorselRequest,
    steps: Vec<Step>,
}

struct Step {
    test: Arc<Test>,
    /// Of reading its columns, for each row.
    cost: f64,
    condition: Option<Arc<Condition>>,
    paused_batches: usize,
    dictionary: Option<TestedDictionary>,
}

struct TestedDictionary {
    entries: ArrayRef,
    rows: usize,
    /// Whether each entry passes.
    passes: Option<Vec<bool>>,
    may_be_tested: bool,
}

/// The rows of a batch that have passed, and the columns that were read to find that out.
pub(super) struct Passed {
    first_position: u64,
    rows: usize,
    /// `None` for all rows.
    offsets: Option<UInt32Array>,
    columns: Vec<(usize, Encoded)>,
}

impl RowFilter {
    pub fn new(asked: MorselRequest, cost_of_column: impl Fn(usize) -> f64) -> Self {
        let step = |test: &Arc<Test>| Step {
            cost: test.columns.iter().map(|&column| cost_of_column(column)).sum(),
            test: Arc::clone(test),
            condition: None,
            paused_batches: 0,
            dictionary: None,
        };
        Self { steps: asked.request.tests.iter().map(step).collect(), asked }
    }

    /// Tests `rows` rows, from the morsel's row `first` on. `None` if none passes.
    pub fn apply(&mut self, first: usize, rows: usize, read: Read) -> Result<Option<Passed>> {
        let MorselRequest { request, positions, counts } = &self.asked;
        let first_position = positions.start + first as u64;
        let mut passed = Passed { first_position, rows, offsets: None, columns: vec![] };
        if let Some(wanted) = &request.positions {
            passed.keep(wanted.offsets_in(first_position..first_position + rows as u64))?;
        }
        // Other threads change the counts, so each rank is taken once.
        self.steps.sort_by_cached_key(|step| step.rank().to_bits());
        for at in 0..self.steps.len() {
            let (step, tested) = (&mut self.steps[at], passed.rows);
            if tested == 0 || !step.begin_batch() {
                continue;
            }
            let columns = step.test.columns.iter().map(|&it| passed.column(it, request, read));
            let columns = columns.collect::<Result<Vec<_>>>()?;
            if step.only_drops_nulls() && !columns.iter().any(Encoded::has_nulls) {
                step.end_batch(tested, tested);
                continue;
            }
            let kept = match step.by_dictionary(&columns)? {
                Some(kept) => {
                    counts.dictionary_tests.add(tested);
                    kept
                }
                None => {
                    let values = columns.iter().map(Encoded::decoded);
                    offsets(&step.test(values.collect::<Result<_, _>>()?, tested)?)
                }
            };
            step.end_batch(tested, kept.len());
            let later = &self.steps[at + 1..];
            passed.columns.retain(|(column, _)| {
                request.output.contains(column)
                    || later.iter().any(|step| step.test.columns.contains(column))
            });
            passed.keep(kept)?;
        }
        Ok((passed.rows > 0).then_some(passed))
    }
}

impl Step {
    /// What it costs to drop a row with this test. It is never negative.
    fn rank(&self) -> f64 {
        if matches!(self.test.kind, TestKind::Predicate { may_fail: true, .. }) {
            return f64::INFINITY;
        }
        let (passed, tested) = (self.test.passed.load(Relaxed), self.test.tested.load(Relaxed));
        self.cost * (tested + 2) as f64 / (tested.saturating_sub(passed) + 1) as f64
    }

    fn only_drops_nulls(&self) -> bool {
        let TestKind::Predicate { expr, .. } = &self.test.kind else { return false };
        expr.downcast_ref::<IsNotNullExpr>().is_some_and(|test| test.arg().is::<Column>())
    }

    /// Tells whether there is anything to test.
    fn begin_batch(&mut self) -> bool {
        let TestKind::Dynamic(filter, _) = &self.test.kind else { return true };
        let latest = filter.get();
        if latest.as_ref().map(Arc::as_ptr) != self.condition.as_ref().map(Arc::as_ptr) {
            (self.condition, self.dictionary) = (latest, None);
        }
        let is_paused = self.paused_batches > 0;
        self.paused_batches -= usize::from(is_paused);
        self.condition.is_some() && !is_paused
    }

    fn end_batch(&mut self, tested: usize, passed: usize) {
        self.test.tested.fetch_add(tested, Relaxed);
        self.test.passed.fetch_add(passed, Relaxed);
        if self.condition.is_some() && passed as f64 > tested as f64 * USELESS_SHARE {
            self.paused_batches = PAUSE_BATCHES;
        }
    }

    fn test(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<BooleanBuffer> {
        let TestKind::Predicate { expr, schema, .. } = &self.test.kind else {
            let all = || Ok(BooleanBuffer::new_set(rows));
            return self.condition.as_ref().map_or_else(all, |it| it.test(&columns[0]));
        };
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?;
        let passes = expr.evaluate(&batch)?.into_array(rows)?;
        let passes = as_boolean_array(&passes)?;
        Ok(passes
            .nulls()
            .map_or_else(|| passes.values().clone(), |it| it.inner() & passes.values()))
    }

    /// The offsets of the rows that pass, if the entries of a dictionary can be tested for them.
    fn by_dictionary(&mut self, columns: &[Encoded]) -> Result<Option<Vec<u32>>> {
        let [Encoded::Dictionary { keys, entries }] = columns else { return Ok(None) };
        let known = self.dictionary.take().filter(|it| Arc::ptr_eq(&it.entries, entries));
        let mut dictionary = known.unwrap_or_else(|| TestedDictionary {
            entries: Arc::clone(entries),
            rows: 0,
            passes: None,
            may_be_tested: true,
        });
        dictionary.rows += keys.len();
        if dictionary.may_be_tested && dictionary.rows * ENTRIES_PER_ROW >= entries.len() {
            // An entry on which the test fails may be of no row that is left.
            let passes = self.test(vec![Arc::clone(entries)], entries.len()).ok();
            dictionary.passes = passes.map(|passes| passes.iter().collect());
            dictionary.may_be_tested = false;
        }
        let null_passes = match keys.nulls() {
            Some(_) => self.test(vec![new_null_array(entries.data_type(), 1)], 1)?.value(0),
            None => false,
        };
        let Some(passes) = &self.dictionary.insert(dictionary).passes else { return Ok(None) };
        let found = keys.values().iter().map(|&key| passes[key as usize]);
        Ok(Some(match keys.nulls() {
            None => selection_vector(found),
            Some(valid) => {
                let either =
                    |(passes, is_valid): (bool, bool)| passes & is_valid | null_passes & !is_valid;
                selection_vector(found.zip(valid).map(either))
            }
        }))
    }
}

impl Passed {
    pub fn offsets(&self) -> Option<&[u32]> {
        self.offsets.as_ref().map(|offsets| &offsets.values()[..])
    }

    /// Keeps those of its rows that `kept` numbers.
    fn keep(&mut self, kept: Vec<u32>) -> Result<()> {
        if kept.len() == self.rows {
            return Ok(());
        }
        let kept = UInt32Array::from(kept);
        for (_, values) in &mut self.columns {
            *values = values.take(&kept)?;
        }
        self.rows = kept.len();
        self.offsets = Some(match self.offsets() {
            Some(earlier) => kept.unary(|at| earlier[at as usize]),
            None => kept,
        });
        Ok(())
    }

    /// A column that a test has read, or else as it is read now.
    fn peek(&self, column: usize, request: &Request, read: Read) -> Result<Encoded> {
        if let Some((_, values)) = self.columns.iter().find(|it| it.0 == column) {
            return Ok(values.clone());
        } else if request.position != Some(column) {
            return read(column, self.offsets());
        }
        let first = self.first_position;
        let positions: Vec<_> = match self.offsets() {
            Some(offsets) => offsets.iter().map(|&offset| first + u64::from(offset)).collect(),
            None => (first..first + self.rows as u64).collect(),
        };
        Ok(Encoded::Plain(Arc::new(UInt64Array::from(positions))))
    }

    /// As [`peek`](Self::peek), but kept, since a column can be read only once.
    fn column(&mut self, column: usize, request: &Request, read: Read) -> Result<Encoded> {
        let values = self.peek(column, request, read)?;
        if self.columns.iter().all(|it| it.0 != column) {
            self.columns.push((column, values.clone()));
        }
        Ok(values)
    }

    /// The rows, in the request's output columns.
    pub fn finish(&self, request: &Request, read: Read) -> Result<RecordBatch> {
        let mut read_once = vec![None::<Encoded>; request.schema.fields().len()];
        let values = |(at, &column): (usize, &usize)| {
            let values = match &mut read_once[column] {
                Some(values) => values,
                unread => unread.insert(self.peek(column, request, read)?),
            };
            match request.encoded.contains(&at) {
                true => as_dictionary(values.clone()),
                false => Ok(values.decoded()?),
            }
        };
        let columns = request.output.iter().enumerate().map(values).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&request.output_schema),
            columns,
            &options,
        )?)
    }
}
