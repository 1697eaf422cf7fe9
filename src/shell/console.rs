//! The terminal: what it can do, and messages that are safe to show on it.

use std::env;
use std::io::{self, IsTerminal, Write};

use tallyql::printable;

use crate::failure::{Failure, Result};

/// The parameters of an ANSI escape sequence.
#[derive(Clone, Copy)]
pub struct Style(&'static str);

impl Style {
    pub const ERROR: Self = Self("1;31");
    pub const WARNING: Self = Self("1;33");
    pub const KEYWORD: Self = Self("1;34");
    pub const FUNCTION: Self = Self("36");
    pub const STRING: Self = Self("32");
    pub const NUMBER: Self = Self("35");
    pub const COMMENT: Self = Self("2");

    pub fn paint(self, text: &str) -> String {
        format!("\x1b[{}m{text}\x1b[0m", self.0)
    }
}

/// Whether the terminal is one that the line editor cannot work with.
pub fn is_dumb() -> bool {
    env::var("TERM").is_ok_and(|term| ["dumb", "cons25", "emacs"].contains(&&*term.to_lowercase()))
}

/// Whether the user wants colour on a terminal.
pub fn color_allowed() -> bool {
    !is_dumb() && env::var_os("NO_COLOR").is_none_or(|setting| setting.is_empty())
}

/// The columns that standard output should fit: the terminal's, or else `$COLUMNS`.
pub fn width() -> Option<usize> {
    let measured = terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0);
    let stated = || env::var("COLUMNS").ok()?.parse().ok().filter(|&columns| columns > 0);
    measured.or_else(stated).map(usize::from)
}

/// Writes lines of text to standard output.
pub fn print(text: &str) -> Result {
    io::stdout().write_all(printable_lines(text).as_bytes()).map_err(Failure::of_stdout)
}

/// Writes lines of text to standard error. If that is closed there is nobody left to tell.
pub fn note(text: &str) {
    let _ = io::stderr().write_all(printable_lines(text).as_bytes());
}

pub fn error(message: &str) {
    labelled(Style::ERROR, "Error:", message);
}

pub fn warning(message: &str) {
    labelled(Style::WARNING, "Warning:", message);
}

fn labelled(style: Style, label: &str, message: &str) {
    let colored = io::stderr().is_terminal() && color_allowed();
    let label = if colored { style.paint(label) } else { label.to_owned() };
    let _ = io::stderr().write_all(format!("{label} {}", printable_lines(message)).as_bytes());
}

pub fn printable_lines(text: &str) -> String {
    text.lines().map(|line| printable(line) + "\n").collect()
}
