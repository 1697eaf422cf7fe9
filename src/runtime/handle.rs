//! The handle that watches a running query, and cancels it.

use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use tokio::sync::watch;

use super::report::Report;
use crate::error::{Error, Result, Warning};

/// How long a caller waits for a cancelled query to confirm that it has stopped and cleaned up.
/// It leaves a margin within the second that a person will wait after Ctrl-C.
const CANCEL_TIMEOUT: Duration = Duration::from_millis(500);

/// Cancels a query, and tells its progress and warnings. Clones watch the same query.
#[derive(Debug, Clone)]
pub struct QueryHandle {
    pub(crate) report: Arc<Report>,
    cancelled: watch::Sender<bool>,
}

impl QueryHandle {
    pub(crate) fn new() -> Self {
        Self { report: Arc::default(), cancelled: watch::Sender::new(false) }
    }

    /// Stops the query, which fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    /// A table or file that it was writing stays as it was.
    pub fn cancel(&self) {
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
        if *self.cancelled.borrow() { Err(Error::cancelled()) } else { Ok(()) }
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
