//! An engine with its settings, running scripts.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::time::Instant;

use tallyql::{Engine, Query, Warning};

use crate::args::{Args, Input, Parameter};
use crate::destination::{Destination, Shape};
use crate::failure::{Failure, Result};
use crate::paths::TablePath;
use crate::progress::Progress;
use crate::script::{self, Script, Step};
use crate::{cluster, console, headings, process};

/// A script that reads itself stops here.
const MAX_SCRIPT_DEPTH: usize = 32;

/// Runs a line that is a dot command.
type RunCommand = fn(&mut Session, &str) -> Result;

pub struct Session {
    pub engine: Engine,
    pub destination: Destination,
    pub timer: bool,
    /// Whether someone is watching: they get confirmations, and each result in its file at once.
    pub interactive: bool,
    run_command: RunCommand,
    parameters: Vec<Parameter>,
    warnings_shown: HashSet<String>,
    script_depth: usize,
}

impl Session {
    pub fn start(args: &Args, run_command: RunCommand) -> Result<Self> {
        let destination = Destination::new(args)?;
        let mut builder = args.resources.builder();
        if let Some(scheduler) = &args.cluster {
            builder = cluster::connect(builder, scheduler)?;
        }
        let mut session = Self {
            engine: builder.build()?,
            destination,
            timer: false,
            interactive: false,
            run_command,
            parameters: args.parameters.clone(),
            warnings_shown: HashSet::new(),
            script_depth: 0,
        };
        args.tables.iter().try_for_each(|table| session.open(table))?;
        Ok(session)
    }

    pub fn open(&mut self, table: &TablePath) -> Result {
        let is_typed = table.is_stdin() && io::stdin().is_terminal();
        let (engine, table) = (self.engine.clone(), table.clone());
        let register = move || {
            let TablePath { name, path } = &table;
            Ok(if table.is_stdin() {
                engine.register_reader(name, io::stdin().lock())
            } else if path.exists() && !path.is_file() && !path.is_dir() {
                // A pipe, such as `<(command)` makes, can be read only once.
                engine.register_reader(name, open_file(path)?)
            } else {
                engine.register_path(name, path)
            }?)
        };
        let mut progress = if is_typed { Progress::default() } else { Progress::start(None) };
        let warnings = process::interruptibly(register)?;
        progress.stop();
        self.warn(warnings);
        Ok(())
    }

    pub fn run_input(&mut self, input: &Input) -> Result {
        match input {
            Input::Text(text) => self.run_script(text.as_bytes(), None),
            Input::File(path) => self.run_file(path),
            Input::Stdin => self.run_script(io::stdin(), Some("standard input")),
        }
    }

    pub fn run_file(&mut self, path: &Path) -> Result {
        if self.script_depth == MAX_SCRIPT_DEPTH {
            let reason = format!("scripts read one another more than {MAX_SCRIPT_DEPTH} deep");
            return Err(Failure::Error(reason));
        }
        let file = open_file(path)?;
        self.script_depth += 1;
        let outcome = self.run_script(file, Some(&path.to_string_lossy()));
        self.script_depth -= 1;
        outcome
    }

    /// Runs a script up to its first failure. If the script has a name, that says where it was.
    fn run_script(&mut self, source: impl Read, name: Option<&str>) -> Result {
        let mut script = Script::new(source);
        let unreadable = |error| cannot_read(name.unwrap_or("the script"), &error);
        while let Some(Step { text, line }) = script.next_step().map_err(unreadable)? {
            let outcome = if script::is_command(&text) {
                (self.run_command)(self, &text)
            } else {
                self.run_statement(&text)
            };
            outcome.map_err(|failure| failure.in_script(name, line))?;
            if self.interactive {
                self.destination.commit()?;
            }
        }
        Ok(())
    }

    pub fn run_statement(&mut self, sql: &str) -> Result {
        let started = Instant::now();
        let query = (self.parameters.iter()).fold(self.engine.query(sql), |query, parameter| {
            query.param(&parameter.name, parameter.value.as_deref())
        });
        let handle = query.handle();
        let outcome = self.run_query(query, sql);
        self.warn(handle.take_warnings());
        if self.timer && outcome.is_ok() {
            console::note(&format!("Time: {:.3} s", started.elapsed().as_secs_f64()));
        }
        outcome
    }

    fn run_query(&mut self, query: Query, sql: &str) -> Result {
        process::cancel_on_interrupt(query.handle())?;
        let mut progress = Progress::start(Some(query.handle()));
        let result = query.run()?;
        if !result.returns_rows() {
            progress.stop();
            self.count_changes(sql, result.changed_rows() + result.handle().exported_rows());
            return Ok(());
        }
        let mut schema = result.schema();
        if self.destination.is_for_the_eye() {
            schema = headings::as_typed(sql, &schema).into();
        }
        self.destination.show(&schema, result.map(|batch| Ok(batch?)), shape_of(sql), &mut progress)
    }

    /// Tells someone at a terminal how many rows a statement has changed.
    fn count_changes(&self, sql: &str, rows: u64) {
        let done = match verb_of(sql).as_str() {
            "insert" => "inserted",
            "update" => "updated",
            "delete" | "truncate" => "deleted",
            "copy" => "copied",
            _ => return,
        };
        if io::stderr().is_terminal() {
            console::note(&format!("{rows} {} {done}.", if rows == 1 { "row" } else { "rows" }));
        }
    }

    /// Says what a command did, except in a script.
    pub fn confirm(&self, message: &str) {
        if self.interactive && self.script_depth == 0 {
            console::note(message);
        }
    }

    /// A warning about a file would otherwise come again with every query of it.
    fn warn(&mut self, warnings: Vec<Warning>) {
        for warning in warnings {
            if self.warnings_shown.insert(warning.to_string()) {
                console::warning(warning.message());
            }
        }
    }
}

fn verb_of(sql: &str) -> String {
    sql.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default().to_ascii_lowercase()
}

fn shape_of(sql: &str) -> Shape {
    match verb_of(sql).as_str() {
        "explain" => Shape::Plan,
        "describe" | "desc" | "summarize" | "show" => Shape::Listing,
        _ => Shape::Rows,
    }
}

fn open_file(path: &Path) -> Result<File> {
    File::open(path).map_err(|error| cannot_read(&path.to_string_lossy(), &error))
}

fn cannot_read(name: &str, error: &io::Error) -> Failure {
    Failure::Error(format!("cannot read {name}: {error}"))
}
