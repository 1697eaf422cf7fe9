//! One thread's share of the input: dropping the rows that have lost to others of that share.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{AsArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::compute::take;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use foldhash::HashSet;
use futures::TryStreamExt;

use super::buckets::Buckets;
use super::entry::id_of;
use super::filter::evaluate;
use super::row_set::RowSet;
use super::run::Run;
use super::screening::telling_keys;
use super::spool::Spool;
use super::state::State;
use crate::exec::aggregate::GroupKeys;
use crate::exec::store::Stored;

/// Rows without positions are numbered from their partition's number, shifted by this much.
const PARTITION_SHIFT: u32 = 44;

/// A table of this many groups fits a core's cache, and costs little even if it drops no row.
const CACHED_GROUPS: usize = 1 << 16;
/// A table outgrows the cache only if the whole input seems to have no more groups than this.
const MAX_GROUPS: usize = 1 << 21;
/// After a table has failed to halve its rows, this many times as many go straight to the buckets.
const BYPASS_FACTOR: usize = 32;
/// A spool is thinned once it has this many times as many rows as can still win.
const THINNING_FACTOR: usize = 3;

pub(super) struct Partial {
    pub buckets: Vec<Vec<Stored>>,
    pub spool: Option<Spool>,
}

pub(super) async fn partial_phase<const N: usize>(
    run: Arc<Run>,
    partition: usize,
    mut input: SendableRecordBatchStream,
) -> Result<Partial> {
    let mut thread = Thread::<N> {
        table: None,
        bypass_rows: 0,
        next_id: (partition as u64) << PARTITION_SHIFT,
        buckets: Buckets::new(Arc::clone(&run.store)),
        spool: Some(Spool::new(&input.schema(), Arc::clone(&run.store))),
        run: &run,
    };
    let memory = run.memory.new_empty();
    while let Some(batch) = input.try_next().await? {
        if batch.num_rows() > 0 {
            thread.add(&batch)?;
            memory.resize(thread.table.as_ref().map_or(0, Table::size));
        }
        if run.telling_keys.get().is_some() {
            return Ok(Partial { buckets: vec![], spool: None });
        }
    }
    thread.flush()?;
    Ok(Partial { buckets: thread.buckets.finish()?, spool: thread.spool })
}

struct Thread<'a, const N: usize> {
    run: &'a Run,
    table: Option<Table<N>>,
    bypass_rows: usize,
    next_id: u64,
    buckets: Buckets<N>,
    spool: Option<Spool>,
}

struct Table<const N: usize> {
    groups: GroupKeys,
    state: State<N>,
    rows: usize,
}

impl<const N: usize> Table<N> {
    fn size(&self) -> usize {
        self.groups.size() + self.state.size()
    }
}

impl<const N: usize> Thread<'_, N> {
    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let (filter, rows) = (&self.run.filter, batch.num_rows());
        let ids = match evaluate(filter.position.iter(), batch)?.pop() {
            Some(positions) => positions.as_primitive().clone(),
            None => UInt64Array::from_iter_values(self.next_id..self.next_id + rows as u64),
        };
        self.next_id += rows as u64;
        let (codes, entries) = (filter.codes_of(batch)?, filter.entries_of(batch, ids.values())?);
        if self.spool.as_ref().is_some_and(|spool| spool.bytes > self.run.spool_bytes) {
            self.run.is_spooling.store(false, Relaxed);
        }
        self.spool.take_if(|_| !self.run.is_spooling.load(Relaxed));
        if self.table.is_none() && self.bypass_rows == 0 {
            let groups = GroupKeys::new(&filter.code_types());
            self.table =
                State::partial(filter.condition).map(|state| Table { groups, state, rows: 0 });
        }
        let Some(table) = &mut self.table else {
            self.bypass_rows = self.bypass_rows.saturating_sub(rows);
            if let Some(spool) = &mut self.spool {
                spool.add(batch, ids, None)?;
                spool.settle();
            }
            return self.buckets.add(&filter.joined(&codes)?, &entries);
        };

        let known = table.groups.count();
        let groups = table.groups.intern(&codes)?.ids;
        table.state.add(&groups, table.groups.count(), &entries);
        table.rows += rows;
        if let Some(spool) = &mut self.spool {
            let admitted = (!filter.is_negated).then(|| table.state.admitted(&groups, &entries));
            spool.add(batch, ids, admitted)?;
            let live = table.state.entries();
            if !filter.is_negated
                && spool.unsettled_rows > THINNING_FACTOR * live.len() + CACHED_GROUPS
            {
                let mut wanted = RowSet::default();
                live.iter().for_each(|entry| wanted.insert(id_of(entry)));
                spool.thin(&wanted)?;
            }
        }
        // The share of rows whose group was known is about the share of all groups that is known.
        let repeats = || groups.iter().filter(|&&group| (group as usize) < known).count();
        let has_many_groups = known >= CACHED_GROUPS && repeats() * MAX_GROUPS < known * rows;
        if !has_many_groups && table.size() <= self.run.table_bytes {
            return Ok(());
        }
        let seldom_repeat = |all: u64| {
            table.groups.count() * 8 > table.rows * 7
                && (repeats() as u64).saturating_mul(all) < (known * rows) as u64
        };
        if self.run.screenable_rows.is_some_and(seldom_repeat) {
            let distinct = groups.iter().collect::<HashSet<_>>().len();
            if let Some(keys) = telling_keys(&evaluate(filter.keys.iter(), batch)?, distinct)? {
                self.run.telling_keys.get_or_init(|| keys);
                return Ok(());
            }
        }
        self.flush()
    }

    /// Moves the table's entries to the buckets.
    fn flush(&mut self) -> Result<()> {
        let Some(Table { groups, mut state, rows }) = self.table.take() else { return Ok(()) };
        let mut keys = self.run.filter.joined(&groups.finish()?)?;
        if let Some(groups) = state.compact() {
            keys = take(&keys, &UInt32Array::from(groups), None)?;
        }
        if keys.len() * 2 > rows {
            self.bypass_rows = rows * BYPASS_FACTOR;
        }
        self.spool.iter_mut().for_each(Spool::settle);
        self.buckets.add(&keys, state.entries())
    }
}
