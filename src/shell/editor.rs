//! The interactive shell: line editing, history and the init file.

use std::borrow::Cow;
use std::fs;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use rustyline::completion::{Completer, Pair};
use rustyline::config::{Behavior, BellStyle, CompletionType, Config};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{ColorMode, Context, Helper};
use tallyql::Engine;

use crate::args::{Args, Input};
use crate::console::{self, Style};
use crate::failure::{Failure, Result, catch_panic};
use crate::session::Session;
use crate::{commands, complete, process, script, tokens};

const PROMPT: &str = "tallyql> ";
const HISTORY_ENTRIES: usize = 10_000;

type Editor = rustyline::Editor<Assistant, FileHistory>;

/// Reads and runs what the user types, until they leave.
pub fn run(session: &mut Session, args: &Args) -> Result {
    let mut editor = Editor::with_config(config()?)?;
    editor.set_helper(Some(Assistant(session.engine.clone())));
    let folders = etcetera::choose_base_strategy().ok();
    let state = folders.as_ref().map(|all| all.state_dir().unwrap_or_else(|| all.data_dir()));
    let mut history = state.map(|state| state.join("tallyql/history"));
    keep_history(
        &mut history,
        |path| if path.exists() { editor.load_history(path) } else { Ok(()) },
    );

    let init = folders.map(|all| all.config_dir().join("tallyql/init.sql"));
    if let Some(init) = init.filter(|init| !args.no_init && init.exists()) {
        attempt(session, &Input::File(init))?;
        // A flag says more about this run than the file does.
        args.format.into_iter().for_each(|format| session.destination.set_format(format));
    }
    session.interactive = true;
    greet(&session.engine);

    loop {
        process::resume_shell()?;
        let entry = match editor.readline(PROMPT) {
            Ok(entry) => entry,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                console::error("what was typed is not UTF-8 text");
                continue;
            }
            Err(error) => return Err(error.into()),
        };
        let entry = bare_command(&entry).unwrap_or(entry.trim_end());
        // Otherwise Up and Enter would leave every new shell at once.
        let leaves = commands::find(entry).is_some_and(|command| command.name == ".quit");
        if !leaves && editor.add_history_entry(entry)? {
            keep_history(&mut history, |path| {
                path.parent().map_or(Ok(()), fs::create_dir_all)?;
                editor.append_history(path)
            });
        }
        attempt(session, &Input::Text(entry.to_owned()))?;
    }
}

/// Runs a script. Whatever goes wrong is shown, and only a reason to leave is returned.
fn attempt(session: &mut Session, input: &Input) -> Result {
    process::resume_shell()?;
    match catch_panic(|| session.run_input(input)) {
        Ok(()) => {}
        Err(leave @ (Failure::Quit | Failure::ClosedPipe)) => return Err(leave),
        Err(_) if process::is_interrupted() => console::note("\nInterrupted."),
        Err(failure) => drop(process::report(&failure)),
    }
    Ok(())
}

fn config() -> Result<Config> {
    let colors = if console::color_allowed() { ColorMode::Enabled } else { ColorMode::Disabled };
    Ok(Config::builder()
        .behavior(Behavior::PreferTerm)
        .color_mode(colors)
        .bell_style(BellStyle::None)
        .completion_type(CompletionType::List)
        .completion_show_all_if_ambiguous(true)
        .max_history_size(HISTORY_ENTRIES)?
        .build())
}

/// A history file that fails is given up, with one warning.
fn keep_history(file: &mut Option<PathBuf>, access: impl FnOnce(&Path) -> rustyline::Result<()>) {
    if let Some(path) = file
        && let Err(error) = access(path)
    {
        console::warning(&format!("the history is not kept in {}: {error}", path.display()));
        *file = None;
    }
}

fn greet(engine: &Engine) {
    let version = env!("CARGO_PKG_VERSION");
    console::note(&format!("tallyql {version}. End a statement with ; or type .help or .quit"));
    let names: Vec<_> = engine.tables().iter().map(|t| tokens::quote_name(&t.name)).collect();
    if !names.is_empty() {
        console::note(&format!("Tables: {}", names.join(", ")));
    }
}

/// The command that a newcomer means by a word without its dot.
fn bare_command(entry: &str) -> Option<&'static str> {
    match entry.trim().trim_end_matches(';').to_ascii_lowercase().as_str() {
        "help" | "?" => Some(".help"),
        "quit" | "exit" => Some(".quit"),
        _ => None,
    }
}

impl From<ReadlineError> for Failure {
    fn from(error: ReadlineError) -> Self {
        Self::Error(format!("cannot use the terminal: {error}"))
    }
}

/// What the editor needs to know about SQL and this engine's tables.
struct Assistant(Engine);

impl Helper for Assistant {}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        Ok(complete::complete(&self.0, line, cursor))
    }
}

impl Validator for Assistant {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let entry = context.input();
        let is_complete = bare_command(entry).is_some() || script::is_complete(entry);
        Ok(if is_complete { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

/// rustyline has no continuation prompt, so an empty later line says why nothing has run.
impl Hinter for Assistant {
    type Hint = Reminder;

    fn hint(&self, line: &str, cursor: usize, _: &Context<'_>) -> Option<Reminder> {
        if cursor < line.len() || !line.ends_with('\n') || script::is_complete(line) {
            return None;
        }
        let is_open = tokens::tokenize(line).last().is_some_and(|token| token.is_open);
        Some(Reminder(if is_open { "  (a quote or comment is open)" } else { "  (; runs it)" }))
    }
}

struct Reminder(&'static str);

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
        if script::is_command(line) { line.into() } else { tokens::highlight(line).into() }
    }

    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        Style::COMMENT.paint(hint).into()
    }

    /// Any key may finish a keyword or open a string. But drawing a long statement again for each
    /// character would make pasting it crawl.
    fn highlight_char(&self, line: &str, _cursor: usize, kind: CmdKind) -> bool {
        const REDRAWN_BYTES: usize = 2000;
        kind != CmdKind::MoveCursor && line.len() <= REDRAWN_BYTES
    }
}
