//! The progress bar, shown on standard error once a query has run for a second.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tallyql::QueryHandle;

use crate::console;

const DELAY: Duration = Duration::from_secs(1);
const REDRAW: Duration = Duration::from_millis(100);
const STEPS: u64 = 1000;
const SHARE_KNOWN: &str = "{bar:30} {percent:>3}% read {elapsed:>4}";
const SHARE_UNKNOWN: &str = "{spinner} running {elapsed:>4}";

/// Stops and clears the bar when dropped.
#[derive(Default)]
pub struct Progress(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Progress {
    /// With no query, it shows only that time passes.
    pub fn start(query: Option<QueryHandle>) -> Self {
        if !io::stderr().is_terminal() || console::is_dumb() {
            return Self::default();
        }
        let (stop, stopped) = mpsc::channel();
        let painter = thread::Builder::new().spawn(move || paint(query.as_ref(), &stopped));
        Self(painter.ok().map(|painter| (stop, painter)))
    }

    pub fn is_active(&self) -> bool {
        self.0.is_some()
    }

    pub fn stop(&mut self) {
        if let Some((stop, painter)) = self.0.take() {
            drop(stop);
            let _ = painter.join();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.stop();
    }
}

fn paint(query: Option<&QueryHandle>, stopped: &Receiver<()>) {
    let started = Instant::now();
    let still_runs_after = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
    if !still_runs_after(DELAY) {
        return;
    }
    let bar = ProgressBar::new(STEPS).with_elapsed(started.elapsed());
    loop {
        let share = query.and_then(QueryHandle::progress);
        let template = if share.is_some() { SHARE_KNOWN } else { SHARE_UNKNOWN };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        bar.set_position((share.unwrap_or(0.0) * STEPS as f64) as u64);
        // The bar leaves the cursor at the right edge, where an echoed ^C would wrap the line and
        // put the bar out of reach of clearing.
        let _ = io::stderr().write_all(b"\r");
        if !still_runs_after(REDRAW) {
            return bar.finish_and_clear();
        }
    }
}
