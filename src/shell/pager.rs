//! Standard output, through a pager once it is too long for the screen.

use std::env;
use std::io::{self, Write};
use std::process::{Child, Command, Stdio};

use crate::{console, platform};

/// A table that is cut to the usual number of rows is never paged, however short the screen is.
const MIN_PAGED_LINES: usize = 50;

/// For `less`: leave if it fits, show colours, do not fold lines, and leave the text on the screen.
const LESS_OPTIONS: &str = "FRSX";

pub enum Pager {
    /// What has been written so far fits the screen.
    Holding {
        text: Vec<u8>,
        lines_left: usize,
    },
    Paging(Child),
    /// There is no pager to be had.
    Direct,
}

impl Pager {
    /// `None` unless standard output is a terminal that a pager can work with.
    pub fn for_terminal() -> Option<Self> {
        let (_, height) = terminal_size::terminal_size_of(io::stdout())?;
        let lines_left = usize::from(height.0).max(MIN_PAGED_LINES);
        (!console::is_dumb()).then_some(Self::Holding { text: Vec::new(), lines_left })
    }

    /// Shows what is held, or waits until the user leaves the pager.
    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Holding { text, .. } => io::stdout().write_all(&text),
            Self::Paging(mut pager) => {
                drop(pager.stdin.take());
                /// What a shell gives for a command that it cannot find.
                const NOT_FOUND: i32 = 127;
                match pager.wait()?.code() {
                    Some(NOT_FOUND) => Err(io::Error::other(
                        "the pager in $PAGER cannot be run; `.pager off` does without it",
                    )),
                    _ => Ok(()),
                }
            }
            Self::Direct => Ok(()),
        }
    }
}

fn start() -> Option<Child> {
    let commands = match env::var("PAGER") {
        Ok(chosen) if chosen.trim().is_empty() => vec![],
        Ok(chosen) => vec![platform::shell_command(&chosen, None)],
        Err(_) => vec![Command::new("less"), Command::new("more")],
    };
    let options = env::var_os("LESS").unwrap_or_else(|| LESS_OPTIONS.into());
    commands
        .into_iter()
        .find_map(|mut it| it.env("LESS", &options).stdin(Stdio::piped()).spawn().ok())
}

impl Write for Pager {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Holding { text, lines_left } => {
                text.extend_from_slice(bytes);
                *lines_left = lines_left.saturating_sub(memchr::memchr_iter(b'\n', bytes).count());
                if *lines_left == 0 {
                    let text = std::mem::take(text);
                    *self = start().map_or(Self::Direct, Self::Paging);
                    self.write_all(&text)?;
                }
                Ok(bytes.len())
            }
            Self::Paging(Child { stdin: Some(pipe), .. }) => pipe.write(bytes),
            Self::Paging(_) | Self::Direct => io::stdout().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
