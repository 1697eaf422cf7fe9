//! Signals and the terminal's modes, on Unix.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use nix::libc;
use nix::sys::termios::{self, SetArg, Termios};
use nix::unistd;
use signal_hook::consts::signal::*;
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

pub const USUAL_EDITOR: &str = "vi";

/// The user's terminal, whatever standard input is.
pub const TERMINAL: &str = "/dev/tty";

/// The signals that can be caught and that would end the process, other than those of a crash.
fn fatal_signals() -> Vec<i32> {
    let mut signals = vec![SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGABRT, SIGALRM, SIGVTALRM, SIGPROF];
    signals.extend([SIGUSR1, SIGUSR2, SIGXCPU, SIGSYS, SIGTRAP]);
    #[cfg(target_os = "linux")]
    signals.extend([SIGIO, libc::SIGPWR].into_iter().chain(libc::SIGRTMIN()..=libc::SIGRTMAX()));
    signals
}

/// Whether the parent, such as `nohup`, told this process to ignore the signal.
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads the old one.
    let (status, action) = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (libc::sigaction(signal, std::ptr::null(), &mut action), action)
    };
    status == 0 && action.sa_sigaction == libc::SIG_IGN
}

/// Catches the signals that would end the process. Waits for each, and gives its number and whether
/// it came from a key at the terminal.
pub fn catch_signals() -> io::Result<impl Iterator<Item = (i32, bool)> + Send> {
    let caught = fatal_signals().into_iter().chain([SIGXFSZ]).filter(|&it| !is_ignored(it));
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(caught)?;
    let all = std::iter::from_fn(move || signals.forever().next());
    // Catching SIGXFSZ is enough: the write that passed `ulimit -f` then fails like any other.
    Ok(all.filter(|info| info.si_signo != SIGXFSZ).map(|info| (info.si_signo, is_typed(&info))))
}

#[cfg(target_os = "linux")]
fn is_typed(info: &libc::siginfo_t) -> bool {
    info.si_code == libc::SI_KERNEL
}

#[cfg(not(target_os = "linux"))]
fn is_typed(info: &libc::siginfo_t) -> bool {
    // SAFETY: every signal that is caught here has a sender, which is 0 for the kernel.
    unsafe { info.si_pid() == 0 }
}

/// The terminal's modes at one moment.
pub struct TerminalModes(File, Termios);

impl TerminalModes {
    pub fn save() -> Option<Self> {
        let terminal = File::options().read(true).write(true).open(TERMINAL).ok()?;
        let modes = termios::tcgetattr(&terminal).ok()?;
        Some(Self(terminal, modes))
    }

    /// Undoes what the line editor or a pager has changed since.
    pub fn restore(&self) {
        const BRACKETED_PASTE_OFF: &[u8] = b"\x1b[?2004l\n";
        let Self(terminal, saved) = self;
        // In the background the terminal is another job's, and changing it would stop this process.
        let is_ours = unistd::tcgetpgrp(terminal) == Ok(unistd::getpgrp());
        if is_ours && termios::tcgetattr(terminal).is_ok_and(|now| now != *saved) {
            let _ = termios::tcsetattr(terminal, SetArg::TCSANOW, saved);
            let _ = (&*terminal).write_all(BRACKETED_PASTE_OFF);
        }
    }
}

/// A command line as `$PAGER` or `$EDITOR` holds one. `file` is passed as a value, never as code.
pub fn shell_command(line: &str, file: Option<&Path>) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{line} \"$@\""), line]).args(file);
    command
}

pub fn make_private(folder: &mut tempfile::Builder) {
    folder.permissions(fs::Permissions::from_mode(0o700));
}

pub fn is_stdout_a_file() -> bool {
    Path::new("/dev/stdout").is_file()
}
