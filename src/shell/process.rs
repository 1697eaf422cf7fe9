//! Signals, and leaving with no temporary file behind.
//!
//! A thread of its own waits for signals, so they are obeyed even while the main thread is stuck
//! on a pipe. It cancels the running query and, unless the shell is to live on, ends the process.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fs, thread};

use parking_lot::Mutex;
use signal_hook::consts::SIGINT;
use signal_hook::{flag, low_level};
use tallyql::{OutputFile, QueryHandle};

use crate::console;
use crate::failure::{Failure, Result};
use crate::platform::{self, TerminalModes};

pub const INTERRUPTED_STATUS: i32 = 130;

/// How long the main thread gets to clear its progress bar and leave by itself.
const GRACE: Duration = Duration::from_millis(100);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static SURVIVES_INTERRUPT: AtomicBool = AtomicBool::new(false);
/// The signal that is ending the process, or 0.
static FATAL_SIGNAL: AtomicI32 = AtomicI32::new(0);
static WAS_TYPED: AtomicBool = AtomicBool::new(false);
/// Set by the handler itself, and so before any later line can have been read.
static SIGINT_CAME: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static WAITING_PROMPT: Mutex<Option<&str>> = Mutex::new(None);
static TERMINAL: Mutex<Option<TerminalModes>> = Mutex::new(None);
static RUNNING_QUERY: Mutex<Option<QueryHandle>> = Mutex::new(None);
static SCRATCH_FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);

pub fn watch_signals() -> io::Result<()> {
    let signals = platform::catch_signals()?;
    if !platform::is_ignored(SIGINT) {
        flag::register(SIGINT, Arc::clone(&SIGINT_CAME))?;
    }
    let watch = move || signals.for_each(|(signal, is_typed)| obey(signal, is_typed));
    thread::Builder::new().name("signals".into()).spawn(watch).map(drop)
}

/// Has [`exit`] leave the terminal as it is now, should a signal come while something has changed it.
pub fn remember_terminal() {
    *TERMINAL.lock() = TerminalModes::save();
}

/// Runs `read`, which a signal does not cut short, and tells whether Ctrl-C came meanwhile. Each
/// Ctrl-C shows `prompt` on a new line.
pub fn noticing_interrupt<T>(prompt: &'static str, read: impl FnOnce() -> T) -> (T, bool) {
    SIGINT_CAME.store(false, SeqCst);
    *WAITING_PROMPT.lock() = Some(prompt);
    let outcome = read();
    *WAITING_PROMPT.lock() = None;
    (outcome, SIGINT_CAME.load(SeqCst))
}

fn obey(signal: i32, is_typed: bool) {
    let is_fatal = signal != SIGINT || !SURVIVES_INTERRUPT.load(SeqCst);
    if is_fatal {
        WAS_TYPED.store(is_typed, SeqCst);
        FATAL_SIGNAL.store(signal, SeqCst);
    } else if let Some(prompt) = *WAITING_PROMPT.lock() {
        let _ = write!(io::stderr(), "\n{prompt}");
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

/// Waits for `work` that cannot be cancelled, such as opening a file on a server that has stalled.
/// After an interrupt it goes on in the background.
pub fn interruptibly<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    /// As much as the main thread has.
    const STACK_BYTES: usize = 8 << 20;
    let (sender, outcome) = mpsc::channel();
    thread::Builder::new().stack_size(STACK_BYTES).spawn(move || drop(sender.send(work())))?;
    loop {
        match outcome.recv_timeout(GRACE / 2) {
            Ok(outcome) => return outcome,
            Err(RecvTimeoutError::Timeout) => check_interrupt()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Failure::Error("internal error".into()));
            }
        }
    }
}

/// A private folder for spill files and piped input, which [`exit`] removes.
pub fn scratch_folder() -> io::Result<PathBuf> {
    let mut scratch = SCRATCH_FOLDER.lock();
    if let Some(folder) = &*scratch {
        return Ok(folder.clone());
    }
    let mut builder = tempfile::Builder::new();
    platform::make_private(builder.prefix("tallyql-"));
    Ok(scratch.insert(builder.tempdir()?.keep()).clone())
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
        SIGINT if !WAS_TYPED.load(SeqCst) => low_level::exit(INTERRUPTED_STATUS),
        // A shell stops a loop or a script at Ctrl-C only if its command dies of the signal.
        signal => {
            TERMINAL.lock().iter().for_each(TerminalModes::restore);
            let _ = low_level::emulate_default_handler(signal);
            low_level::exit(128 + signal)
        }
    }
}
