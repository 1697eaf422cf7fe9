//! A workaround for Tokio's LIFO slot, which only its unstable API can turn off.
//!
//! The task that a worker has woken last waits in a slot from which no other worker can steal. Ours
//! compute for long without yielding, so it would wait there beside an idle core: after a join's
//! table is built, for instance, one partition would probe while the other stood still.

use std::time::{Duration, Instant};

/// Long enough for the cost not to show, and short beside any query that needs a second core.
const INTERVAL: Duration = Duration::from_micros(500);

/// Lets other workers take the task that this one has woken, by putting an empty one in its place.
fn vacate() {
    if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        drop(runtime.spawn(async {}));
    }
}

/// Vacates the slot now and then, for a stream that is computed in long steps.
pub(crate) struct LifoSlot {
    due: Instant,
}

impl LifoSlot {
    /// A stream that `has_siblings` begins just when they are woken too.
    pub fn new(has_siblings: bool) -> Self {
        Self { due: Instant::now() + if has_siblings { Duration::ZERO } else { INTERVAL } }
    }

    pub fn vacate_if_due(&mut self) {
        let now = Instant::now();
        if now >= self.due {
            self.due = now + INTERVAL;
            vacate();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    /// Whether a task runs while the one that spawned it holds its worker for up to `patience`.
    fn runs_meanwhile(vacates: bool, patience: Duration) -> bool {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
        let busy = runtime.spawn(async move {
            let (sender, ran) = mpsc::channel();
            tokio::spawn(async move { sender.send(()) });
            if vacates {
                LifoSlot::new(true).vacate_if_due();
            }
            ran.recv_timeout(patience).is_ok()
        });
        runtime.block_on(busy).unwrap()
    }

    #[test]
    fn a_woken_task_runs_on_the_idle_worker() {
        assert!(runs_meanwhile(true, Duration::from_secs(60)));
    }

    #[test]
    fn tokio_still_needs_the_workaround() {
        assert!(!runs_meanwhile(false, Duration::from_millis(100)));
    }
}
