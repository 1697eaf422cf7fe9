//! What a running statement tells its caller besides rows: warnings and progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use datafusion::prelude::SessionConfig;
use parking_lot::Mutex;

use crate::error::Warning;

/// One statement's warnings and progress. It travels as an extension of the session's config.
#[derive(Debug, Default)]
pub(crate) struct Report {
    warnings: Mutex<Warnings>,
    work_planned: AtomicU64,
    work_done: AtomicU64,
}

/// Those already taken are kept, so that a second plan does not repeat them.
#[derive(Debug, Default)]
struct Warnings {
    all: Vec<Warning>,
    taken: usize,
}

impl Report {
    /// The statement's report, or one that nobody reads in a session that is not ours.
    pub fn of(config: &SessionConfig) -> Arc<Self> {
        config.get_extension().unwrap_or_default()
    }

    pub fn warn(&self, warning: Warning) {
        let mut warnings = self.warnings.lock();
        if !warnings.all.contains(&warning) {
            warnings.all.push(warning);
        }
    }

    pub fn take_warnings(&self) -> Vec<Warning> {
        let Warnings { all, taken } = &mut *self.warnings.lock();
        all[std::mem::replace(taken, all.len())..].to_vec()
    }

    /// Forgets the work of an earlier plan.
    pub fn restart_progress(&self) {
        self.work_planned.store(0, Relaxed);
        self.work_done.store(0, Relaxed);
    }

    pub fn plan_work(&self, amount: u64) {
        self.work_planned.fetch_add(amount, Relaxed);
    }

    pub fn finish_work(&self, amount: u64) {
        self.work_done.fetch_add(amount, Relaxed);
    }

    /// The share of input read, from 0 to 1, once any input is known.
    pub fn progress(&self) -> Option<f64> {
        let planned = self.work_planned.load(Relaxed);
        (planned > 0).then(|| (self.work_done.load(Relaxed) as f64 / planned as f64).min(1.0))
    }
}
