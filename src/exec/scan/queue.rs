//! The queue of morsels that the partitions of one scan take from.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::execution::TaskContext;
use datafusion::physical_plan::PlanProperties;

/// It serves one run of one scan, and travels as an extension of the task's config.
pub(super) struct Queue {
    /// The scan is known by the address of its properties, which its clones share.
    scan: Arc<PlanProperties>,
    next: AtomicUsize,
}

impl Queue {
    pub fn new(scan: &Arc<PlanProperties>) -> Self {
        Self { scan: Arc::clone(scan), next: AtomicUsize::new(0) }
    }

    pub fn of(scan: &Arc<PlanProperties>, context: &TaskContext) -> Option<Arc<Self>> {
        let queue = context.session_config().get_extension::<Self>();
        queue.filter(|queue| Arc::ptr_eq(&queue.scan, scan))
    }

    /// The index of the next morsel. It goes on past the last.
    pub fn take(&self) -> usize {
        self.next.fetch_add(1, Relaxed)
    }
}
