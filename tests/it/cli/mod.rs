//! The binary, run as users run it.

mod arguments;
mod commands;
mod headings;
mod results;
mod signals;
mod terminal;

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{self, SigHandler, Signal};

use crate::support::Folder;

/// A query that would run for hours.
const ENDLESS: &str = "SELECT max(x % 7) FROM range(1000000000000000) t(x)";

/// An empty folder that is the binary's working, home and temporary folder.
pub struct Home(Folder);

impl Home {
    pub fn new() -> Self {
        Self(Folder::new())
    }

    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.0.write(name, contents);
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path(name).into()
    }

    fn read(&self, name: &str) -> String {
        self.0.read(name)
    }

    fn entries(&self) -> Vec<String> {
        self.0.names()
    }

    fn program(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
        let (mut command, folder) = (Command::new(program.as_ref()), self.path(""));
        command.args(arguments).current_dir(&folder).env_clear();
        command.env("HOME", &folder).env("TMPDIR", &folder);
        command.env("PATH", std::env::var_os("PATH").unwrap_or_default());
        command.env("TALLYQL", env!("CARGO_BIN_EXE_tallyql"));
        // The tests may be run in the background or by `nohup`, and an ignored signal is inherited.
        let obey_signals = || {
            for ignored in [Signal::SIGINT, Signal::SIGQUIT, Signal::SIGHUP] {
                // SAFETY: the default action runs no code of ours.
                unsafe { signal::signal(ignored, SigHandler::SigDfl) }?;
            }
            Ok(())
        };
        // SAFETY: between fork and exec it only calls `signal`, which is async-signal-safe.
        unsafe { command.pre_exec(obey_signals) };
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.program(env!("CARGO_BIN_EXE_tallyql"), arguments)
    }

    fn spawn(&self, arguments: &[&str]) -> Child {
        piped(self.command(arguments))
    }

    fn run(&self, arguments: &[&str]) -> Outcome {
        self.pipe("", arguments)
    }

    fn pipe(&self, input: &str, arguments: &[&str]) -> Outcome {
        let mut child = self.spawn(arguments);
        // A child that refuses its arguments never reads.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        Outcome::of(child)
    }

    /// Runs a `sh` script, in which `$TALLYQL` is the binary.
    fn sh(&self, script: &str) -> Outcome {
        Outcome::of(piped(self.program("sh", &["-c", script])))
    }
}

pub fn piped(mut command: Command) -> Child {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[derive(Debug)]
pub struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// Standard output, of a run that had nothing else to say.
    #[track_caller]
    pub fn success(self) -> String {
        assert!(self.status == Some(0) && self.stderr.is_empty(), "{self:?}");
        self.stdout
    }

    #[track_caller]
    pub fn fails(&self, status: i32, message: &str) {
        assert!(self.status == Some(status) && self.stderr.contains(message), "{self:?}");
    }
}
