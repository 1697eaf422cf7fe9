//! The handle that watches a running query, and cancels it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::channel::oneshot;
use tokio::sync::watch;

use super::report::Report;
use crate::error::{Error, ErrorKind, Result, Warning};

/// How long a caller waits for a cancelled query to confirm that it has stopped and cleaned up.
/// It leaves a margin within the second that a person will wait after Ctrl-C.
const CANCEL_TIMEOUT: Duration = Duration::from_millis(500);

/// Cancels a query, and tells its progress and warnings. Clones watch the same query.
#[derive(Debug, Clone)]
pub struct QueryHandle {
    pub(crate) report: Arc<Report>,
    cancelled: watch::Sender<bool>,
    status: Arc<Status>,
}

#[derive(Debug, Default)]
struct Status {
    /// A copy of `cancelled` that takes no lock, since a window reads it for every row.
    is_cancelled: AtomicBool,
    timed_out_after: OnceLock<Duration>,
    changed_rows: AtomicU64,
    exported_rows: AtomicU64,
}

/// Calls off a timeout when it is dropped.
pub(crate) struct Timer {
    _running: mpsc::Sender<()>,
}

impl QueryHandle {
    pub(crate) fn new() -> Self {
        Self {
            report: Arc::default(),
            cancelled: watch::Sender::new(false),
            status: Arc::default(),
        }
    }

    /// Stops the query, which fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    /// A table or file that it was writing stays as it was.
    pub fn cancel(&self) {
        self.status.is_cancelled.store(true, Relaxed);
        self.cancelled.send_replace(true);
    }

    /// The share of input read, from 0 to 1, or `None` while the input's size is unknown.
    pub fn progress(&self) -> Option<f64> {
        self.report.progress()
    }

    /// The warnings since the last call. They remain after the query ends or fails.
    pub fn take_warnings(&self) -> Vec<Warning> {
        self.report.take_warnings()
    }

    pub(crate) fn check_cancelled(&self) -> Result<()> {
        if self.status.is_cancelled.load(Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    pub(crate) fn count_changed_rows(&self, rows: usize) {
        self.status.changed_rows.fetch_add(rows as u64, Relaxed);
    }

    pub(crate) fn changed_rows(&self) -> u64 {
        self.status.changed_rows.load(Relaxed)
    }

    pub(crate) fn count_exported_rows(&self, rows: u64) {
        self.status.exported_rows.fetch_add(rows, Relaxed);
    }

    /// How many rows the query's finished `COPY … TO` statements have written, all together.
    pub fn exported_rows(&self) -> u64 {
        self.status.exported_rows.load(Relaxed)
    }

    /// Cancels the query after `limit`, from a thread of its own: the workers may all be busy.
    pub(crate) fn cancel_after(&self, limit: Duration) -> Result<Timer> {
        let ((running, ended), handle) = (mpsc::channel(), self.clone());
        let timer = std::thread::Builder::new().spawn(move || {
            if ended.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                handle.status.timed_out_after.get_or_init(|| limit);
                handle.cancel();
                // A thread must not end before it is detached: see `Workers`.
                ended.recv().ok();
            }
        });
        timer.map_err(|cause| {
            Error::new(ErrorKind::Internal, "cannot start the timeout's thread").caused_by(cause)
        })?;
        Ok(Timer { _running: running })
    }

    /// `error`, or that the time ran out if that is why the query was cancelled.
    pub(crate) fn or_timeout(&self, error: Error) -> Error {
        match self.status.timed_out_after.get() {
            Some(limit) if error.kind() == ErrorKind::Cancelled => {
                Error::new(ErrorKind::Timeout, format!("the query took longer than {limit:?}"))
            }
            _ => error,
        }
    }

    pub(crate) async fn cancelled(&self) {
        // This handle is itself a sender, so the channel cannot close.
        self.cancelled.subscribe().wait_for(|cancelled| *cancelled).await.ok();
    }

    /// Ends [`CANCEL_TIMEOUT`] after the query is cancelled, whether or not it has stopped.
    pub(crate) async fn cancel_timeout(self) {
        self.cancelled().await;
        // The workers' timers do not run while the workers are stuck.
        let (sender, elapsed) = oneshot::channel::<()>();
        let timer = std::thread::Builder::new().spawn(move || {
            std::thread::sleep(CANCEL_TIMEOUT);
            drop(sender);
        });
        if timer.is_ok() {
            elapsed.await.ok();
        }
    }
}
