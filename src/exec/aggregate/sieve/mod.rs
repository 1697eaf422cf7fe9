//! Dropping rows that cannot be among their group's best, before any table or bucket sees them.
//!
//! Which rows get through varies from run to run, but the answer does not: a row is dropped only
//! for enough strictly better ones that were kept.

mod mesh;

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::take_record_batch;
use arrow::datatypes::UInt64Type;
use datafusion::common::Result;
use datafusion::functions_aggregate::min_max::Min;
use tallyql_udfs::internal::{Contest, Rising};

use self::mesh::{Mesh, Passed};
use super::exec::Aggregation;
use super::grouped::{Input, Job};
use super::resources::Resources;

/// It takes a batch of this many rows to tell the range of the groups and of the keys.
const SAMPLE_ROWS: usize = 256;
const MAX_PLACES: usize = 16;

/// One thread's sieve.
#[derive(Clone)]
pub(super) struct Sieve {
    contest: Contest,
    /// Where a batch has the key.
    column: usize,
    /// All threads share it. It is made for the first batch, if that suits it.
    mesh: Arc<OnceLock<Option<Mesh>>>,
    firsts: Option<Firsts>,
    /// A sieve that stops little, as when keys keep getting better, rests for ever more batches.
    resting: usize,
    last_rest: usize,
}

/// For the `min` of a column that rises, such as the position that puts groups in order. This
/// needs each group's first row in each thread, whatever other threads have found.
#[derive(Clone)]
struct Firsts {
    column: usize,
    rising: Rising,
    /// A bit for each slot of the mesh.
    met: Vec<u64>,
}

pub(super) enum Sifted {
    /// Nearly all are news, which a thread's own table would not reduce.
    Leaders(RecordBatch),
    Mixed(RecordBatch),
}

impl Sieve {
    /// One for a job whose aggregates all want the best rows by the same key.
    pub fn of(job: &Job) -> Option<Self> {
        let (mut wanted, mut least_of) = (None::<(Contest, usize)>, None);
        let Aggregation { functions, calls, .. } = job.aggregation.as_ref();
        for ((function, call), inputs) in functions.iter().zip(calls).zip(&job.inputs) {
            let column = |at: usize| match (&inputs.values[at], &inputs.filter) {
                (Input::Column(column), None) => Some(*column),
                _ => None,
            };
            if function.fun().inner().is::<Min>() {
                let column = column(0)?;
                (*least_of.get_or_insert(column) == column).then_some(())?;
                continue;
            }
            let contest = call.as_ref()?.contest()?;
            let column = column(contest.argument)?;
            let (all, key) = wanted.get_or_insert((contest, column));
            (*key == column && all.greatest == contest.greatest).then_some(())?;
            all.places = all.places.max(contest.places);
        }
        let (contest, column) = wanted.filter(|it| (1..=MAX_PLACES).contains(&it.0.places))?;
        let firsts =
            least_of.map(|column| Firsts { column, rising: Rising::default(), met: vec![] });
        Some(Self { contest, column, mesh: Arc::default(), firsts, resting: 0, last_rest: 0 })
    }

    /// The rows that may still matter. Each group keeps at least one.
    pub fn sift(&mut self, batch: RecordBatch, resources: &Resources) -> Result<Sifted> {
        let rows = batch.num_rows();
        let Some(Passed { rows: passed, in_vain }) = self.passing(&batch, resources)? else {
            self.resting = self.resting.saturating_sub(1);
            return Ok(Sifted::Mixed(batch));
        };
        if in_vain * 2 > rows {
            self.last_rest = 2 * self.last_rest + 1;
            self.resting = self.last_rest;
        }
        // Larger values may be shared between rows, and the buckets would copy them for each.
        let is_narrow = batch.columns().iter().all(|column| column.data_type().is_primitive());
        let sifted = if is_narrow && in_vain * 8 <= rows { Sifted::Leaders } else { Sifted::Mixed };
        if passed.len() == rows {
            return Ok(sifted(batch));
        }
        Ok(sifted(take_record_batch(&batch, &UInt32Array::from(passed))?))
    }

    fn passing(&mut self, batch: &RecordBatch, resources: &Resources) -> Result<Option<Passed>> {
        let is_off = self.mesh.get().map_or(batch.num_rows() < SAMPLE_ROWS, Option::is_none);
        let groups = batch.column(0).as_primitive_opt::<UInt64Type>();
        let Some(groups) = groups.filter(|_| !is_off && self.resting == 0) else { return Ok(None) };
        if let Some(Firsts { column, rising, .. }) = &mut self.firsts {
            let column = batch.column(*column);
            if column.null_count() > 0 || !rising.goes_on_with(column) {
                return Ok(None);
            }
        }
        let column = batch.column(self.column);
        let keys = self.contest.keys(column)?;
        let nulls = NullBuffer::union(groups.nulls(), column.logical_nulls().as_ref());
        let mesh = self.mesh.get_or_init(|| {
            let valid = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
            let sample = (0..keys.len()).filter(valid).map(|row| (groups.value(row), keys[row]));
            Mesh::new(sample.unzip(), self.contest.places, resources)
        });
        let Some(mesh) = mesh else { return Ok(None) };
        let slots = mesh.slots(groups.values(), nulls.as_ref());
        let Some(Firsts { met, .. }) = &mut self.firsts else {
            return Ok(Some(mesh.sift(&slots, &keys, |_| false)));
        };
        met.resize(mesh.slot_count().div_ceil(64), 0);
        let passed = mesh.sift(&slots, &keys, |slot| met[slot / 64] >> (slot % 64) & 1 == 0);
        for slot in passed.rows.iter().map(|&row| slots[row as usize] as usize) {
            met[slot / 64] |= 1 << (slot % 64);
        }
        Ok(Some(passed))
    }
}
