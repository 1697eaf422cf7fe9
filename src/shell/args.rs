//! The command line's flags, checked and typed.

use std::collections::HashSet;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, ValueHint};
use clap_complete::Shell;
use tallyql::Format;

use crate::cluster::Node;
use crate::failure::{Failure, Result};
use crate::paths::TablePath;
use crate::resources::Resources;

const EXAMPLES: &str = "\
Examples:
  Open the shell, with the table `flights`:
    tallyql flights.parquet
  The values that occur exactly once:
    tallyql -c \"SELECT singles(tailnum) FROM 'flights.parquet'\"
  Every item tied for the lowest stock, over several files, as JSON:
    tallyql 'w=stock/*.csv' --format json -c 'SELECT min_all(item, stock) FROM w'
  The first row for each key, from a pipe into Parquet:
    cat log.csv | tallyql - -o first.parquet -c 'SELECT DISTINCT ON (id) * FROM stdin'
  A saved query with a parameter:
    tallyql -f report.sql --param country=Peru

Exit status: 0 done, 1 a query or a file failed, 2 bad usage, 130 interrupted.";

/// SQL over CSV, Parquet and JSON files, with answers in file order. With no -c or -f, it runs
/// the script on standard input or, on a terminal, the shell.
#[derive(Debug, Parser)]
#[command(name = "tallyql", version, after_help = EXAMPLES, args_override_self = true)]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
pub struct Args {
    /// A file, folder or glob, as a table named NAME or by its stem; `-` is the table `stdin`
    #[arg(value_name = "[NAME=]PATH", value_hint = ValueHint::AnyPath)]
    #[arg(value_parser = OsStringValueParser::new().try_map(TablePath::from_argument))]
    pub tables: Vec<TablePath>,

    /// Run this SQL and exit; -c and -f repeat, run in order and stop at the first error
    #[arg(short, long = "command", value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,

    /// Run this script and exit
    #[arg(short, long = "file", value_name = "FILE", value_hint = ValueHint::FilePath)]
    files: Vec<PathBuf>,

    /// The format of results [default: table on a terminal, otherwise csv]
    #[arg(long, ignore_case = true, value_parser = format_parser())]
    pub format: Option<Format>,

    /// Leave out the header row
    #[arg(long)]
    pub no_header: bool,

    /// Write results to FILE, in the format of its extension; it is replaced only on success
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,

    /// Bind $NAME as a value, never as SQL; NAME alone binds NULL
    #[arg(long = "param", value_name = "NAME[=VALUE]", value_parser = parse_parameter)]
    pub parameters: Vec<Parameter>,

    /// In CSV and TSV, put ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub escape_formulas: bool,

    /// The most rows that the table and bar formats show; 0 shows all
    #[arg(long, value_name = "N", default_value_t = 40)]
    pub max_rows: usize,

    #[command(flatten)]
    pub resources: Resources,

    /// Run queries on the cluster whose scheduler is there; every node must see the same files
    #[arg(long, value_name = "HOST:PORT")]
    pub cluster: Option<String>,

    /// Start the shell without running ~/.config/tallyql/init.sql
    #[arg(long)]
    pub no_init: bool,

    /// Print a completion script for this shell and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    pub completions: Option<Shell>,

    #[command(subcommand)]
    pub node: Option<Node>,
}

#[derive(Debug, Clone)]
pub struct Parameter {
    pub name: String,
    pub value: Option<String>,
}

/// Where a script comes from.
#[derive(Debug, PartialEq, Eq)]
pub enum Input {
    Text(String),
    File(PathBuf),
    Stdin,
}

impl Args {
    /// This process's flags, and its scripts in the order given.
    pub fn read() -> Result<(Self, Vec<Input>)> {
        let matches = Self::command().try_get_matches().map_err(refusal)?;
        let args = Self::from_arg_matches(&matches).map_err(refusal)?;
        let mut names = HashSet::new();
        if let Some(TablePath { name, .. }) = args.tables.iter().find(|t| !names.insert(&t.name)) {
            let advice = "name one yourself, as NAME=PATH";
            return Err(Failure::Usage(format!("two tables would be named '{name}': {advice}")));
        }
        let inputs = args.inputs(&matches);
        Ok((args, inputs))
    }

    fn inputs(&self, matches: &ArgMatches) -> Vec<Input> {
        let indices = |id| matches.indices_of(id).into_iter().flatten();
        let texts = self.commands.iter().cloned().map(Input::Text);
        let files = self.files.iter().map(|path| match path.to_str() {
            Some("-") => Input::Stdin,
            _ => Input::File(path.clone()),
        });
        let mut inputs: Vec<_> =
            indices("commands").zip(texts).chain(indices("files").zip(files)).collect();
        inputs.sort_by_key(|(index, _)| *index);
        inputs.into_iter().map(|(_, input)| input).collect()
    }
}

pub fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Args::command(), "tallyql", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// clap's messages quote the arguments, so they are printed as any other untrusted text.
fn refusal(error: clap::Error) -> Failure {
    if !error.use_stderr() {
        // --help or --version.
        error.exit();
    }
    Failure::Usage(error.to_string().trim_start_matches("error: ").to_owned())
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.name()))
        .try_map(|name| Format::from_name(&name).ok_or("no such format"))
}

fn parse_parameter(text: &str) -> Result<Parameter, &'static str> {
    let (name, value) = text.split_once('=').map_or((text, None), |(name, v)| (name, Some(v)));
    let name = name.strip_prefix('$').unwrap_or(name);
    if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
        return Err("a parameter's name is letters, digits and underscores");
    }
    Ok(Parameter { name: name.to_owned(), value: value.map(str::to_owned) })
}
