//! Reading one line at a prompt: with the line editor, or as it comes on a terminal that has none.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};

use rustyline::completion::{Completer, Pair};
use rustyline::config::{Behavior, BellStyle, CompletionType, Config};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::Validator;
use rustyline::{ColorMode, Context, Helper};
use tallyql::Engine;

use crate::console::{self, Style};
use crate::failure::{Failure, Result};
use crate::{complete, platform, process, script, tokens};

const PROMPT: &str = "tallyql> ";
const CONTINUATION: &str = "    ...> ";
const HISTORY_ENTRIES: usize = 10_000;

pub struct Prompt {
    pub editor: rustyline::Editor<Assistant, FileHistory>,
}

pub enum Typed {
    Line(String),
    /// Ctrl-C, and the line that was typed after it if the terminal tells of both at once.
    Interrupt(Option<String>),
    End,
}

impl Prompt {
    pub fn new(engine: &Engine) -> Result<Self> {
        let colors =
            if console::color_allowed() { ColorMode::Enabled } else { ColorMode::Disabled };
        let config = Config::builder()
            .behavior(Behavior::PreferTerm)
            .color_mode(colors)
            .bell_style(BellStyle::None)
            .completion_type(CompletionType::List)
            .completion_show_all_if_ambiguous(true)
            .max_history_size(HISTORY_ENTRIES)?
            .build();
        let mut editor = rustyline::Editor::with_config(config)?;
        editor.set_helper(Some(Assistant { engine: engine.clone(), earlier: String::new() }));
        Ok(Self { editor })
    }

    /// Reads the line that follows `earlier`, the unfinished lines of an entry.
    pub fn read(&mut self, earlier: &str) -> io::Result<Typed> {
        let prompt = if earlier.is_empty() { PROMPT } else { CONTINUATION };
        if console::is_dumb() {
            return read_plainly(prompt);
        }
        if let Some(assistant) = self.editor.helper_mut() {
            earlier.clone_into(&mut assistant.earlier);
        }
        match self.editor.readline(prompt) {
            Ok(line) => Ok(Typed::Line(line)),
            Err(ReadlineError::Interrupted) => Ok(Typed::Interrupt(None)),
            Err(ReadlineError::Eof) => Ok(Typed::End),
            Err(ReadlineError::Io(error)) => Err(error),
            Err(error) => Err(io::Error::other(error)),
        }
    }
}

/// The line editor would read standard input here, even if that is a table, and miss Ctrl-C.
fn read_plainly(prompt: &str) -> io::Result<Typed> {
    io::stderr().write_all(prompt.as_bytes())?;
    let mut line = String::new();
    // A terminal gives one line for each read, so the buffer takes nothing of the next.
    let (length, was_interrupted) = process::noticing_interrupt(PROMPT, || {
        if io::stdin().is_terminal() {
            io::stdin().read_line(&mut line)
        } else {
            BufReader::new(File::open(platform::TERMINAL)?).read_line(&mut line)
        }
    });
    let line = line.trim_end_matches(['\r', '\n']).to_owned();
    Ok(match length? {
        0 => Typed::End,
        _ if was_interrupted => Typed::Interrupt(Some(line)),
        _ => Typed::Line(line),
    })
}

impl From<ReadlineError> for Failure {
    fn from(error: ReadlineError) -> Self {
        Self::Error(format!("cannot use the terminal: {error}"))
    }
}

/// What the editor needs to know about SQL and this engine's tables.
pub struct Assistant {
    engine: Engine,
    earlier: String,
}

impl Helper for Assistant {}

impl Validator for Assistant {}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (entry, before) = (self.earlier.clone() + line, self.earlier.len());
        let (start, candidates) = complete::complete(&self.engine, &entry, before + cursor);
        Ok(start.checked_sub(before).map_or((cursor, vec![]), |start| (start, candidates)))
    }
}

/// An empty later line says why nothing has run.
impl Hinter for Assistant {
    type Hint = Reminder;

    fn hint(&self, line: &str, _cursor: usize, _: &Context<'_>) -> Option<Reminder> {
        let is_empty_later_line = line.is_empty() && !self.earlier.is_empty();
        is_empty_later_line.then(|| match tokens::ends_open(&self.earlier) {
            true => Reminder("  (a quote or comment is open)"),
            false => Reminder("  (; runs it)"),
        })
    }
}

pub struct Reminder(&'static str);

impl rustyline::hint::Hint for Reminder {
    fn display(&self) -> &str {
        self.0
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _cursor: usize) -> Cow<'l, str> {
        match self.earlier.clone() + line {
            entry if script::is_command(&entry) => line.into(),
            entry => tokens::highlight(&entry, self.earlier.len()).into(),
        }
    }

    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        Style::COMMENT.paint(hint).into()
    }

    /// Any key may finish a keyword or open a string. But drawing a long statement again for each
    /// character would make pasting it crawl.
    fn highlight_char(&self, line: &str, _cursor: usize, kind: CmdKind) -> bool {
        const REDRAWN_BYTES: usize = 2000;
        kind != CmdKind::MoveCursor && self.earlier.len() + line.len() <= REDRAWN_BYTES
    }
}
