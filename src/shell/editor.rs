//! The interactive shell: entries of several lines, history and the init file.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use rustyline::config::Configurer;
use rustyline::history::{FileHistory, History};
use tallyql::{Engine, without_secrets};

use crate::args::{Args, Input};
use crate::failure::{Failure, Result, catch_panic};
use crate::prompt::{Prompt, Typed};
use crate::session::Session;
use crate::{commands, console, external_editor, process, script, tokens};

/// Reads and runs what the user types, until they leave.
pub fn run(session: &mut Session, args: &Args) -> Result {
    process::remember_terminal();
    let mut prompt = Prompt::new(&session.engine)?;
    let folders = etcetera::choose_base_strategy().ok();
    let state = folders.as_ref().map(|all| all.state_dir().unwrap_or_else(|| all.data_dir()));
    let mut history = state.map(|state| state.join("tallyql/history"));
    // The file gets each entry without its secrets, while the keys still recall it as it was typed.
    let mut saved = FileHistory::with_config(prompt.editor.config_mut());
    keep_history(&mut history, |path| match path.exists() {
        true => prompt.editor.load_history(path).and_then(|()| saved.load(path)),
        false => Ok(()),
    });

    let init = folders.map(|all| all.config_dir().join("tallyql/init.sql"));
    if let Some(init) = init.filter(|init| !args.no_init && init.exists()) {
        attempt(session, &Input::File(init))?;
        // A flag says more about this run than the file does.
        args.format.into_iter().for_each(|format| session.destination.set_format(format));
    }
    session.interactive = true;
    session.destination.is_watched = true;
    greet(&session.engine);

    let mut last_statement = String::new();
    while let Some(entry) = read_entry(&mut prompt, &last_statement)? {
        // Otherwise Up and Enter would leave every new shell at once.
        if !is_command(&entry, ".quit") && prompt.editor.add_history_entry(&entry)? {
            keep_history(&mut history, |path| {
                path.parent().map_or(Ok(()), fs::create_dir_all)?;
                saved.add(&without_secrets(&entry))?;
                saved.append(path)
            });
        }
        if !entry.is_empty() && !script::is_command(&entry) {
            last_statement.clone_from(&entry);
        }
        attempt(session, &Input::Text(entry))?;
    }
    Ok(())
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

/// Reads lines until no statement lacks its semicolon. `None` once the user leaves.
fn read_entry(prompt: &mut Prompt, last_statement: &str) -> Result<Option<String>> {
    let mut entry = String::new();
    loop {
        process::resume_shell()?;
        let line = match prompt.read(&entry) {
            Ok(Typed::Line(line)) => line,
            Ok(Typed::End) if entry.is_empty() => return Ok(None),
            Ok(Typed::Interrupt(Some(line))) => {
                entry.clear();
                line
            }
            Ok(Typed::Interrupt(None) | Typed::End) => {
                entry.clear();
                continue;
            }
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                console::error("what was typed is not UTF-8 text");
                entry.clear();
                continue;
            }
            Err(error) => return Err(Failure::Error(format!("cannot use the terminal: {error}"))),
        };
        if let Some(command) = bare_command(&line).filter(|_| entry.is_empty()) {
            return Ok(Some(command.to_owned()));
        } else if is_command(&line, ".quit") && !tokens::ends_open(&entry) {
            return Ok(Some(line));
        } else if is_command(&line, ".edit") && !tokens::ends_open(&entry) {
            match external_editor::edit(if entry.is_empty() { last_statement } else { &entry }) {
                Ok(Some(saved)) => {
                    console::note(&saved);
                    entry = saved.trim_end().to_owned();
                }
                Ok(None) => continue,
                Err(failure) => {
                    process::report(&failure);
                    continue;
                }
            }
        } else {
            entry += &line;
        }
        if script::is_complete(&entry) {
            return Ok(Some(entry.trim_end().to_owned()));
        }
        entry.push('\n');
    }
}

fn is_command(line: &str, name: &str) -> bool {
    commands::find(line.trim().trim_end_matches(';')).is_some_and(|command| command.name == name)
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
