//! What the threads of one run of the operator share.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;

use super::filter::WindowFilter;
use crate::exec::store::Store;

/// However little memory there is, a table may take this much.
const MIN_TABLE_BYTES: usize = 512 << 10;

/// If the input can be read again, that is cheaper than holding more than this of it on a thread.
const MAX_OPTIONAL_SPOOL_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spooling {
    Always,
    WhileSmall,
    Never,
}

pub(super) struct Run {
    pub filter: Arc<WindowFilter>,
    pub store: Arc<Store>,
    /// How large one thread's table of groups may grow.
    pub table_bytes: usize,
    /// How large one thread's spool may grow before all are given up for a second pass.
    pub spool_bytes: usize,
    pub is_spooling: AtomicBool,
    /// About how many rows there are, if the run may stop in order to screen them.
    pub screenable_rows: Option<u64>,
    /// The keys to screen by. Once they are set, the run stops.
    pub telling_keys: OnceLock<Vec<usize>>,
    /// For what cannot spill: the tables, and the sets of winners.
    pub memory: MemoryReservation,
}

impl Run {
    pub fn new(
        filter: Arc<WindowFilter>,
        spooling: Spooling,
        screenable_rows: Option<u64>,
        context: &TaskContext,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Self {
        let store = Store::new("window filter", context, metrics);
        // An eighth of the thread's memory. The store takes up to half.
        let table_bytes = (4 * store.chunk_bytes).max(MIN_TABLE_BYTES);
        let optional_spool_bytes = table_bytes.min(MAX_OPTIONAL_SPOOL_BYTES);
        Self {
            filter,
            store: Arc::new(store),
            table_bytes,
            spool_bytes: if spooling == Spooling::Always {
                usize::MAX
            } else {
                optional_spool_bytes
            },
            is_spooling: (spooling != Spooling::Never).into(),
            screenable_rows,
            telling_keys: OnceLock::new(),
            memory: MemoryConsumer::new("window filter table").register(context.memory_pool()),
        }
    }
}
