//! The dot commands. One list serves running them, `.help` and completion.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use tallyql::Format;

use crate::destination::Shape;
use crate::failure::{Failure, Result};
use crate::paths::{TablePath, expand_home};
use crate::progress::Progress;
use crate::session::Session;
use crate::tokens::{quote_name, quote_string};
use crate::{console, help};

pub struct Command {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    /// Each word is one argument, and one in brackets may be left out.
    pub usage: &'static str,
    pub summary: &'static str,
    pub first_argument: Argument,
    run: fn(&mut Session, &[&str]) -> Result,
}

/// What Tab offers.
#[derive(Clone, Copy)]
pub enum Argument {
    Nothing,
    Function,
    Table,
    Path,
    Format,
    Switch,
}

pub const COMMANDS: &[Command] = &[
    Command {
        name: ".help",
        aliases: &["\\?", ".h"],
        usage: "[FUNCTION]",
        summary: "Show this list, or a function's rules and an example",
        first_argument: Argument::Function,
        run: |session, arguments| match arguments {
            [topic] => session.destination.print(&help::topic(&session.engine, topic, help_for)?),
            _ => console::print(&overview()),
        },
    },
    Command {
        name: ".functions",
        aliases: &["\\df"],
        usage: "[WORD]",
        summary: "List the functions, or those that mention a word",
        first_argument: Argument::Function,
        run: |session, arguments| match arguments {
            [word] => session.destination.print(&help::search(&session.engine, word)?),
            _ => session.destination.print(&help::functions(&session.engine)),
        },
    },
    Command {
        name: ".tables",
        aliases: &["\\d", "\\dt"],
        usage: "[TABLE]",
        summary: "List the tables, or one table's columns",
        first_argument: Argument::Table,
        run: |session, arguments| match arguments {
            [] => tables(session),
            _ => schema(session, arguments),
        },
    },
    Command {
        name: ".schema",
        aliases: &[],
        usage: "[TABLE]",
        summary: "Show the columns of a table or file, or of every table",
        first_argument: Argument::Table,
        run: schema,
    },
    Command {
        name: ".open",
        aliases: &[],
        usage: "PATH [NAME]",
        summary: "Make a file, folder or glob a table",
        first_argument: Argument::Path,
        run: open,
    },
    Command {
        name: ".read",
        aliases: &["\\i"],
        usage: "FILE",
        summary: "Run a script",
        first_argument: Argument::Path,
        run: |session, arguments| session.run_file(&expand_home(arguments[0])),
    },
    Command {
        name: ".mode",
        aliases: &[],
        usage: "[FORMAT]",
        summary: "Choose the format of results, or list the formats",
        first_argument: Argument::Format,
        run: mode,
    },
    Command {
        name: ".output",
        aliases: &["\\o"],
        usage: "[FILE]",
        summary: "Send results to a file, or back to the screen",
        first_argument: Argument::Path,
        run: output,
    },
    Command {
        name: ".once",
        aliases: &[],
        usage: "FILE",
        summary: "Send the next result to a file",
        first_argument: Argument::Path,
        run: |session, arguments| session.destination.redirect_once(&expand_home(arguments[0])),
    },
    Command {
        name: ".expanded",
        aliases: &["\\x"],
        usage: "[on|off]",
        summary: "Show each value on a line of its own, or go back",
        first_argument: Argument::Switch,
        run: expanded,
    },
    Command {
        name: ".pager",
        aliases: &[],
        usage: "[on|off]",
        summary: "Show long results in $PAGER, or less",
        first_argument: Argument::Switch,
        run: |session, arguments| {
            session.destination.pages =
                switch(session, "pager", session.destination.pages, arguments)?;
            Ok(())
        },
    },
    Command {
        name: ".edit",
        aliases: &["\\e"],
        usage: "",
        summary: "Edit this statement, or the last one, in $EDITOR",
        first_argument: Argument::Nothing,
        // The prompt takes it before it gets here.
        run: |_, _| Err(Failure::Error(".edit works only alone on a line at the prompt".into())),
    },
    Command {
        name: ".timer",
        aliases: &["\\timing"],
        usage: "[on|off]",
        summary: "Show how long each statement takes",
        first_argument: Argument::Switch,
        run: |session, arguments| {
            session.timer = switch(session, "timer", session.timer, arguments)?;
            Ok(())
        },
    },
    Command {
        name: ".maxrows",
        aliases: &[],
        usage: "[N]",
        summary: "Show at most N rows of a table or chart; 0 shows all",
        first_argument: Argument::Nothing,
        run: max_rows,
    },
    Command {
        name: ".quit",
        aliases: &["\\q", ".exit", ".q"],
        usage: "",
        summary: "Leave, as Ctrl-D does",
        first_argument: Argument::Nothing,
        run: |_, _| Err(Failure::Quit),
    },
];

const OVERVIEW: &str = "
A statement ends with a semicolon. Try:
  FROM 'file.csv' LIMIT 5;
  SUMMARIZE 'file.csv';
  SELECT singles(x) FROM (VALUES (4), (7), (4)) t(x);

Tab completes, Ctrl-R searches the history, and Ctrl-C stops a query.
`.mode line` shows wide rows and long lists whole, and `.mode bar` draws a chart.
psql's \\?, \\d, \\e, \\x and \\q work too.
";

fn overview() -> String {
    COMMANDS.iter().map(command_line).collect::<String>() + OVERVIEW
}

fn command_line(command: &Command) -> String {
    format!("{:<20} {}\n", format!("{} {}", command.name, command.usage), command.summary)
}

/// The help for a command, whose dot may be left out.
fn help_for(name: &str) -> Option<String> {
    find(name).or_else(|| find(&format!(".{name}"))).map(command_line)
}

pub fn find(name: &str) -> Option<&'static Command> {
    let name = name.to_ascii_lowercase();
    COMMANDS.iter().find(|command| command.name == name || command.aliases.contains(&&*name))
}

pub fn run(session: &mut Session, line: &str) -> Result {
    let words = split_words(line.trim_end_matches(';'))?;
    let Some((name, arguments)) = words.split_first() else { return Ok(()) };
    let Some(command) = find(name) else {
        return Err(help::unknown("command", name, COMMANDS.iter().map(|c| c.name), ".help"));
    };
    let allowed = || command.usage.split_whitespace();
    let required = allowed().filter(|word| !word.starts_with('[')).count();
    if !(required..=allowed().count()).contains(&arguments.len()) {
        return Err(Failure::Error(format!("usage: {} {}", command.name, command.usage)));
    }
    (command.run)(session, arguments)
}

/// Splits at white space, except within a word that opens with a quote.
fn split_words(line: &str) -> Result<Vec<&str>> {
    let mut words = Vec::new();
    let mut rest = line.trim_start();
    while let Some(first) = rest.chars().next() {
        let (word, after) = if matches!(first, '\'' | '"') {
            let unclosed = || Failure::Error(format!("{rest} lacks its closing quote"));
            rest[1..].split_once(first).ok_or_else(unclosed)?
        } else {
            rest.split_once(char::is_whitespace).unwrap_or((rest, ""))
        };
        words.push(word);
        rest = after.trim_start();
    }
    Ok(words)
}

fn tables(session: &mut Session) -> Result {
    let tables = session.engine.tables();
    let kinds = tables.iter().map(|table| if table.is_view { "view" } else { "table" });
    let widths = tables.iter().map(|table| table.schema.fields().len() as i64);
    let mut columns = vec![
        ("name", texts(tables.iter().map(|table| table.name.as_str()))),
        ("kind", texts(kinds)),
        ("columns", Arc::new(Int64Array::from_iter_values(widths))),
    ];
    if tables.iter().any(|table| !table.sheets.is_empty()) {
        let sheets = tables.iter().map(|table| table.sheets.join(", "));
        columns.push(("sheets", Arc::new(StringArray::from_iter_values(sheets))));
    }
    let batch = listing(columns)?;
    show(session, vec![batch])
}

fn schema(session: &mut Session, arguments: &[&str]) -> Result {
    let names: Vec<_> = session.engine.tables().into_iter().map(|table| table.name).collect();
    if let [wanted] = *arguments {
        let is_table = names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
        let path = expand_home(wanted);
        let is_path = !is_table && (path.exists() || wanted.contains(['/', '*']));
        let target =
            if is_path { quote_string(&path.to_string_lossy()) } else { quote_name(wanted) };
        return session.run_statement(&format!("DESCRIBE {target}"));
    }
    let mut batches = Vec::new();
    for name in names {
        for described in session.engine.query(format!("DESCRIBE {}", quote_name(&name))).run()? {
            let (schema, columns, rows) = described?.into_parts();
            let table = ("table", texts(std::iter::repeat_n(name.as_str(), rows)));
            let headings = schema.fields().iter().map(|field| field.name().as_str());
            batches.push(listing([table].into_iter().chain(headings.zip(columns)))?);
        }
    }
    show(session, batches)
}

fn texts<'a>(values: impl Iterator<Item = &'a str>) -> ArrayRef {
    Arc::new(values.map(Some).collect::<StringArray>())
}

fn listing<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> Result<RecordBatch> {
    RecordBatch::try_from_iter(columns).map_err(|error| Failure::Error(error.to_string()))
}

fn show(session: &mut Session, batches: Vec<RecordBatch>) -> Result {
    let Some(first) = batches.first().filter(|batch| batch.num_rows() > 0) else {
        console::note("There are no tables yet. `.open PATH` makes one.");
        return Ok(());
    };
    let (schema, batches) = (first.schema(), batches.into_iter().map(Ok));
    session.destination.show(&schema, batches, Shape::Listing, &mut Progress::default())
}

fn open(session: &mut Session, arguments: &[&str]) -> Result {
    let table = TablePath::new(expand_home(arguments[0]), arguments.get(1).copied());
    if table.is_stdin() {
        let advice = "only the command line can make standard input a table: tallyql -";
        return Err(Failure::Error(advice.into()));
    }
    session.open(&table)?;
    session.confirm(&format!("Opened as the table {}.", quote_name(&table.name)));
    Ok(())
}

fn mode(session: &mut Session, arguments: &[&str]) -> Result {
    let names = Format::ALL.iter().map(|format| format.name()).collect::<Vec<_>>().join(", ");
    let [name] = arguments else {
        let current = session.destination.format();
        console::note(&format!("The format is {current}. The formats are {names}."));
        return Ok(());
    };
    let unknown = || Failure::Error(format!("there is no format '{name}'; choose from {names}"));
    session.destination.set_format(Format::from_name(name).ok_or_else(unknown)?);
    Ok(())
}

fn output(session: &mut Session, arguments: &[&str]) -> Result {
    let name = arguments.first().filter(|name| !matches!(**name, "stdout" | "-"));
    session.destination.redirect(name.map(|name| expand_home(name)).as_deref())?;
    if let Some(name) = name {
        let format = session.destination.format();
        session.confirm(&format!("Results go to {name} as {format}, until `.output` alone."));
    }
    Ok(())
}

/// The new state of a setting that is on or off. With no argument it changes.
fn switch(session: &Session, setting: &str, is_on: bool, arguments: &[&str]) -> Result<bool> {
    let is_on = match arguments.first().map(|word| word.to_ascii_lowercase()).as_deref() {
        Some("on") => true,
        Some("off") => false,
        Some(other) => {
            let command = setting.split(' ').next().unwrap_or(setting);
            return Err(Failure::Error(format!(".{command} takes on or off, not '{other}'")));
        }
        None => !is_on,
    };
    session.confirm(&format!("The {setting} is {}.", if is_on { "on" } else { "off" }));
    Ok(is_on)
}

fn expanded(session: &mut Session, arguments: &[&str]) -> Result {
    let is_on = session.destination.format() == Format::Line;
    let is_on = switch(session, "expanded display", is_on, arguments)?;
    session.destination.expand(is_on);
    Ok(())
}

fn max_rows(session: &mut Session, arguments: &[&str]) -> Result {
    let limit = &mut session.destination.max_rows;
    match arguments {
        // As other shells spell "no limit".
        ["-1"] => *limit = 0,
        [rows] => {
            let refusal =
                |_| Failure::Error(format!(".maxrows takes a whole number, not '{rows}'"));
            *limit = rows.parse().map_err(refusal)?;
        }
        _ if *limit == 0 => console::note("Every row is shown."),
        _ => console::note(&format!("At most {limit} rows are shown.")),
    }
    Ok(())
}
