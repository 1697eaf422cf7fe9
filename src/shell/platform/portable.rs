//! What stands in for `unix.rs` on other systems.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::SIGINT;

pub const USUAL_EDITOR: &str = "notepad";
pub const TERMINAL: &str = "CONIN$";

pub fn is_ignored(_signal: i32) -> bool {
    false
}

/// Only Ctrl-C can be caught, and nothing but a flag tells of it.
pub fn catch_signals() -> io::Result<impl Iterator<Item = (i32, bool)> + Send> {
    const GLANCE: Duration = Duration::from_millis(50);
    let caught = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(SIGINT, Arc::clone(&caught))?;
    Ok(std::iter::repeat_with(move || {
        while !caught.swap(false, SeqCst) {
            thread::sleep(GLANCE);
        }
        (SIGINT, false)
    }))
}

pub struct TerminalModes;

impl TerminalModes {
    pub fn save() -> Option<Self> {
        Some(Self)
    }

    pub fn restore(&self) {}
}

/// The first word of `line` is the program.
pub fn shell_command(line: &str, file: Option<&Path>) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).args(file);
    command
}

pub fn make_private(_folder: &mut tempfile::Builder) {}

pub fn is_stdout_a_file() -> bool {
    false
}
