//! Signals, and leaving with no temporary file behind.
//!
//! A thread of its own waits for signals, so they are obeyed even while the main thread is stuck
//! on a pipe. It cancels the running query and, unless the shell is to live on, ends the process.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::time::Duration;
use std::{fs, io, thread};

use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level;
use tallyql::{OutputFile, QueryHandle};

use crate::console;
use crate::failure::{Failure, Result};

pub const INTERRUPTED_STATUS: i32 = 130;

/// How long the main thread gets to clear its progress bar and leave by itself.
const GRACE: Duration = Duration::from_millis(100);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static SURVIVES_INTERRUPT: AtomicBool = AtomicBool::new(false);
/// The signal that is ending the process, or 0.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);
static RUNNING_QUERY: Mutex<Option<QueryHandle>> = Mutex::new(None);
static SCRATCH_FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);

pub fn watch_signals() -> io::Result<()> {
    let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGXFSZ].into_iter().chain(hangup))?;
    // Catching SIGXFSZ is enough: the write that passed `ulimit -f` then fails like any other.
    let watch = move || signals.forever().filter(|&signal| signal != SIGXFSZ).for_each(obey);
    thread::Builder::new().name("signals".into()).spawn(watch).map(drop)
}

/// Whether the parent, such as `nohup`, told this process to ignore the signal. Where that cannot
/// be learnt, it is assumed.
fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    mask.is_none_or(|mask| mask & (1 << (signal - 1)) != 0)
}

fn obey(signal: i32) {
    let is_fatal = signal != SIGINT || !SURVIVES_INTERRUPT.load(SeqCst);
    if is_fatal {
        FATAL_SIGNAL.store(signal, SeqCst);
    }
    INTERRUPTED.store(true, SeqCst);
    if let Some(query) = &*RUNNING_QUERY.lock() {
        query.cancel();
    }
    if is_fatal {
        thread::sleep(GRACE);
        exit(INTERRUPTED_STATUS);
    }
}

/// Forgets an earlier Ctrl-C. From now on one stops only the statement, not the process.
pub fn resume_shell() -> Result {
    SURVIVES_INTERRUPT.store(true, SeqCst);
    INTERRUPTED.store(FATAL_SIGNAL.load(SeqCst) != 0, SeqCst);
    check_interrupt()
}

pub fn is_interrupted() -> bool {
    INTERRUPTED.load(SeqCst)
}

pub fn check_interrupt() -> Result {
    if is_interrupted() { Err(Failure::Interrupted) } else { Ok(()) }
}

/// Has the next interrupt cancel this query. Fails if one has come already.
pub fn cancel_on_interrupt(query: QueryHandle) -> Result {
    *RUNNING_QUERY.lock() = Some(query);
    check_interrupt()
}

/// A private folder for spill files and piped input, which [`exit`] removes.
pub fn create_scratch_folder() -> io::Result<PathBuf> {
    use std::os::unix::fs::PermissionsExt;
    let mut scratch = SCRATCH_FOLDER.lock();
    let private = fs::Permissions::from_mode(0o700);
    let folder = tempfile::Builder::new().prefix("tallyql-").permissions(private).tempdir()?;
    Ok(scratch.insert(folder.keep()).clone())
}

/// Tells the user, and gives the exit status.
pub fn report(failure: &Failure) -> i32 {
    // Whatever fails after an interrupt is only its consequence.
    if is_interrupted() {
        return INTERRUPTED_STATUS;
    }
    let Some(message) = failure.message() else { return 0 };
    console::error(&message);
    if matches!(failure, Failure::Usage(_)) { 2 } else { 1 }
}

/// Removes temporary files and ends the process: as a fatal signal asks, or else with `status`.
pub fn exit(status: i32) -> ! {
    // Held to the end, so that of two threads here neither cuts short the other's cleaning.
    let scratch = SCRATCH_FOLDER.lock();
    OutputFile::discard_all();
    if let Some(folder) = &*scratch {
        // A query that is still stopping may add a file to the folder while it is emptied.
        const ATTEMPTS: usize = 20;
        (0..ATTEMPTS).find(|_| fs::remove_dir_all(folder).is_ok() || !folder.exists());
    }
    match FATAL_SIGNAL.load(SeqCst) {
        0 => low_level::exit(status),
        SIGINT => low_level::exit(INTERRUPTED_STATUS),
        signal => {
            let _ = low_level::emulate_default_handler(signal);
            low_level::exit(128 + signal)
        }
    }
}
