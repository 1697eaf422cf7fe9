//! One run's share of memory and disk.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::{Result, resources_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};

use crate::runtime::TempFolder;
use crate::runtime::spill::TempFile;

fn temp_folder(context: &TaskContext) -> Option<PathBuf> {
    if let Some(folder) = TempFolder::of(context.session_config()) {
        return Some(folder);
    }
    let disk = &context.runtime_env().disk_manager;
    disk.tmp_files_enabled().then(|| disk.temp_dir_paths().pop().unwrap_or_else(std::env::temp_dir))
}

pub(super) struct Resources {
    pub threads: usize,
    /// The planner's guess at the input, or 0.
    pub expected_rows: usize,
    /// How many buckets rows are sorted into. It is a power of two.
    pub buckets: usize,
    /// How much one thread may hold in buckets.
    pub bucket_bytes: usize,
    /// How large one thread's table may grow before it is split.
    pub table_bytes: usize,
    /// None if the session may not use the disk.
    temp_folder: Option<PathBuf>,
    pub spilled_bytes: Count,
    /// The rows that the top-n prefilter has dropped.
    pub prefiltered_rows: Count,
    pool: Arc<dyn MemoryPool>,
}

impl Resources {
    /// Takes half of the limit, and leaves the rest to other operators and to temporary copies. Of
    /// each thread's share, half is for buckets and a quarter for its table, which doubles as it
    /// grows.
    pub fn new(
        context: &TaskContext,
        threads: usize,
        expected_rows: usize,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Self {
        let pool = Arc::clone(context.memory_pool());
        let share = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit / 2 / threads,
            MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX / 2,
        };
        let buckets = (expected_rows / ROWS_PER_BUCKET).min(share / MEMORY_PER_BUCKET).max(1);
        Self {
            threads,
            expected_rows,
            buckets: (1 << buckets.ilog2()).clamp(*BUCKETS.start(), *BUCKETS.end()),
            bucket_bytes: share / 2,
            table_bytes: (share / 4).min(MAX_TABLE_BYTES),
            temp_folder: temp_folder(context),
            spilled_bytes: MetricBuilder::new(metrics).spilled_bytes(0),
            prefiltered_rows: MetricBuilder::new(metrics).counter("prefiltered_rows", 0),
            pool,
        }
    }

    /// The share of each of so many states that fill at the same time.
    pub fn divided(mut self, states: usize) -> Self {
        (self.bucket_bytes, self.table_bytes) =
            (self.bucket_bytes / states, self.table_bytes / states);
        self
    }

    /// A new spill file.
    pub fn temp_file(&self) -> Result<TempFile> {
        match &self.temp_folder {
            Some(folder) => Ok(TempFile::create(folder)?),
            None => resources_err!("an aggregate has to spill, but the disk manager is disabled"),
        }
    }

    /// A reservation for what can be given up when the pool refuses it.
    pub fn reserve_spillable(&self) -> MemoryReservation {
        MemoryConsumer::new("aggregate input").with_can_spill(true).register(&self.pool)
    }

    /// A reservation for what has to be in memory all at once.
    pub fn reserve_result(&self) -> MemoryReservation {
        MemoryConsumer::new("aggregate result").register(&self.pool)
    }
}

/// Fewer buckets would each outgrow the cache on large inputs. With more, writing to all of them at
/// once would.
const BUCKETS: RangeInclusive<usize> = 256..=512;
/// A table of this many rows fits a core's own cache.
const ROWS_PER_BUCKET: usize = 64 << 10;
/// With less than this for each, more buckets would only spill in smaller pieces.
const MEMORY_PER_BUCKET: usize = 1 << 20;

/// However much memory there is, splitting beats a table this far beyond the cache. It also keeps a
/// batch of results well within 32-bit offsets.
const MAX_TABLE_BYTES: usize = 256 << 20;
