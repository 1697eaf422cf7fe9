//! What Tab offers, judged by the tokens around the cursor.

use std::fs;
use std::path::Path;

use arrow::datatypes::SchemaRef;
use rustyline::completion::Pair;
use tallyql::{Engine, Format, FunctionInfo, FunctionKind, printable};

use crate::commands::{self, Argument, COMMANDS};
use crate::paths::expand_home;
use crate::tokens::{
    BRANCHES, CONNECTIVES, Kind, OPENERS, Token, VERBS, always_quote_name, quote_name,
    quote_string, tokenize,
};
use crate::{help, script};

const BEFORE_TABLE: &str = "FROM JOIN INTO TABLE VIEW DESCRIBE SUMMARIZE COPY";
const CLAUSES: &str = "FROM JOIN TO DESCRIBE SUMMARIZE COPY SELECT WHERE ON USING BY HAVING VALUES";
const CLAUSES_WITH_PATHS: &str = "FROM JOIN TO DESCRIBE SUMMARIZE COPY";
/// Keywords after which comes another keyword, not an expression.
const BEFORE_KEYWORD: &str = "ASC CREATE CROSS DESC DROP END FALSE FETCH FIRST FULL GROUP INNER \
    INSERT LAST LEFT NULL NULLS ORDER OUTER PARTITION RIGHT ROWS TRUE WITH";

/// The byte at which the candidates' text would start, and the candidates.
pub fn complete(engine: &Engine, line: &str, cursor: usize) -> (usize, Vec<Pair>) {
    let (start, mut candidates) = if script::is_command(line) {
        complete_command(engine, &line[..cursor])
    } else {
        complete_sql(engine, line, cursor)
    };
    // The editor would send these to the terminal as they are.
    candidates.retain(|pair| printable(&pair.replacement) == pair.replacement);
    candidates.sort_by(|a, b| a.display.cmp(&b.display));
    candidates.dedup_by(|a, b| a.display == b.display);
    // The editor counts them in 16 bits.
    candidates.truncate(u16::MAX.into());
    (start, candidates)
}

fn complete_command(engine: &Engine, typed: &str) -> (usize, Vec<Pair>) {
    let Some((name, argument)) = typed.trim_start().split_once(' ') else {
        let mut offer = Offer::new(typed.trim_start());
        COMMANDS.iter().for_each(|command| offer.add(command.name, format!("{} ", command.name)));
        return (typed.len() - offer.prefix.len(), offer.candidates);
    };
    let argument = argument.trim_start();
    let start = typed.len() - argument.len();
    let mut offer = Offer::new(argument);
    match commands::find(name).map_or(Argument::Nothing, |command| command.first_argument) {
        Argument::Nothing => {}
        Argument::Switch => offer.add_words(["on", "off"]),
        Argument::Format => offer.add_words(Format::ALL.iter().map(|format| format.name())),
        Argument::Function => offer.add_words(engine.functions().iter().flat_map(help::names)),
        Argument::Table => offer.add_tables(engine),
        Argument::Path => {
            let quote = if argument.starts_with('\'') { "'" } else { "\"" };
            let bare = argument.strip_prefix(quote);
            let spell = |path: &str, is_folder| match bare.is_some() || path.contains(' ') {
                true => format!("{quote}{path}{}", if is_folder { "" } else { quote }),
                false => path.to_owned(),
            };
            return (start, paths(bare.unwrap_or(argument), spell));
        }
    }
    (start, offer.candidates)
}

fn complete_sql(engine: &Engine, line: &str, cursor: usize) -> (usize, Vec<Pair>) {
    let mut before = tokenize(&line[..cursor]);
    let current = before.pop_if(|token| token.range.end == cursor && token.kind != Kind::Symbol);
    before.retain(|token| token.kind != Kind::Comment);
    let before = before.rsplit(|token| token.is(";")).next().unwrap_or_default();
    let in_clause = |clauses| before.iter().rfind(|t| t.is(CLAUSES)).is_some_and(|t| t.is(clauses));
    let start = current.as_ref().map_or(cursor, |token| token.range.start);
    let prefix = current.as_ref().map(Token::value).unwrap_or_default();
    let mut offer = Offer::new(&prefix);

    match current.map(|token| (token.kind, token.is_open)) {
        None | Some((Kind::Name | Kind::Keyword, _)) => {}
        Some((Kind::QuotedName, true)) => offer.quoted = true,
        Some((Kind::String, true))
            if let [call @ .., option, arrow] = before
                && option.is("sheet")
                && arrow.is("=> = :=") =>
        {
            let is_closed = line[cursor..].starts_with('\'');
            for sheet in sheets(engine, call) {
                let mut literal = quote_string(&sheet);
                literal.truncate(literal.len() - usize::from(is_closed));
                offer.add(&sheet, literal);
            }
            return (start, offer.candidates);
        }
        Some((Kind::String, true)) if in_clause(CLAUSES_WITH_PATHS) => {
            let is_closed = line[cursor..].starts_with('\'');
            let spell = |path: &str, is_folder| {
                let mut literal = quote_string(&expand_home(path).to_string_lossy());
                literal.truncate(literal.len() - usize::from(is_folder || is_closed));
                literal
            };
            return (start, paths(&prefix, spell));
        }
        Some(_) => return (cursor, Vec::new()),
    }

    if before.iter().rfind(|token| token.is("CASE END")).is_some_and(|token| token.is("CASE")) {
        offer.add_keywords(BRANCHES);
    }
    match before {
        [] => offer.add_keywords(VERBS),
        [.., qualifier, dot] if dot.is(".") => {
            offer.add_columns(&schemas(engine, line, Some(&qualifier.value())));
        }
        [.., last]
            if last.is(BEFORE_TABLE)
                || (last.is(",") && in_clause("FROM") && !is_in_call(before)) =>
        {
            offer.add_tables(engine);
            offer.add_functions(engine, |kind| kind == FunctionKind::Table);
        }
        [.., call, open] if open.is("(") && in_clause("FROM JOIN") && takes_table(engine, call) => {
            offer.add_tables(engine);
            offer.add_functions(engine, |kind| kind == FunctionKind::Table);
        }
        [.., last] if last.is("EXPLAIN ANALYZE") => offer.add_keywords(VERBS),
        [.., select, star] if select.is("SELECT ,") && star.is("*") => {
            offer.add_keywords(CONNECTIVES)
        }
        [.., last] if ends_operand(last) => offer.add_keywords(CONNECTIVES),
        _ => {
            offer.add_columns(&schemas(engine, line, None));
            offer.add_functions(engine, |kind| kind != FunctionKind::Table);
            if !prefix.is_empty() {
                offer.add_keywords(OPENERS);
            }
        }
    }
    (start, offer.candidates)
}

/// Whether this is the name of a function whose first argument is a table.
fn takes_table(engine: &Engine, name: &Token<'_>) -> bool {
    let takes_table = |function: &FunctionInfo| {
        function.name.eq_ignore_ascii_case(&name.value())
            && function.arguments.first().is_some_and(|(first, _)| first == "table")
    };
    engine.functions().iter().any(takes_table)
}

/// Whether a bracket that was opened since the last clause began is still open.
fn is_in_call(before: &[Token<'_>]) -> bool {
    let mut depth = 0;
    before.iter().rev().take_while(|token| !token.is(CLAUSES)).any(|token| {
        depth += i32::from(token.is(")")) - i32::from(token.is("("));
        depth < 0
    })
}

fn ends_operand(token: &Token<'_>) -> bool {
    match token.kind {
        Kind::Keyword => token.is(BEFORE_KEYWORD),
        Kind::Symbol => token.is(") ]"),
        _ => true,
    }
}

/// The columns of the tables and files that `sql` mentions, or only of the one called `qualifier`.
/// Before any is mentioned, those of every table.
fn schemas(engine: &Engine, sql: &str, qualifier: Option<&str>) -> Vec<SchemaRef> {
    let (tables, tokens) = (engine.tables(), tokenize(sql));
    let mut found = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        let alias = tokens[index + 1..].iter().find(|next| !next.is("AS"));
        let mut names = [token].into_iter().chain(alias).map(Token::value);
        if qualifier.is_some_and(|wanted| !names.any(|name| name.eq_ignore_ascii_case(wanted))) {
            continue;
        }
        let name = token.value();
        if token.kind != Kind::String {
            let table = tables.iter().find(|table| table.name.eq_ignore_ascii_case(&name));
            found.extend(table.map(|table| SchemaRef::clone(&table.schema)));
        } else if Path::new(&name).is_file() {
            let peek = engine.query(format!("SELECT * FROM {} LIMIT 0", quote_string(&name)));
            found.extend(peek.run().map(|result| result.schema()));
        }
    }
    if found.is_empty() { tables.into_iter().map(|table| table.schema).collect() } else { found }
}

/// The sheets of the local workbook that the last `read_xlsx` among `tokens` reads.
fn sheets(engine: &Engine, tokens: &[Token<'_>]) -> Vec<String> {
    let call = tokens.windows(3).rfind(|it| it[0].is("read_xlsx") && it[2].kind == Kind::String);
    let path = call.map(|call| call[2].value()).filter(|path| expand_home(path).is_file());
    let list = |path: String| {
        engine
            .query(format!("SELECT name FROM xlsx_sheets({})", quote_string(&path)))
            .run()
            .ok()?
            .rows()
            .ok()
    };
    path.and_then(list).unwrap_or_default()
}

/// The files and folders whose path starts with `typed`.
fn paths(typed: &str, spell: impl Fn(&str, bool) -> String) -> Vec<Pair> {
    let (folder, start) = typed.split_at(typed.rfind('/').map_or(0, |slash| slash + 1));
    let entries = fs::read_dir(Path::new(".").join(expand_home(folder)));
    let candidate = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        if !name.starts_with(start) || (name.starts_with('.') && start.is_empty()) {
            return None;
        }
        let is_folder = entry.path().is_dir();
        let display = if is_folder { name + "/" } else { name };
        Some(Pair { replacement: spell(&format!("{folder}{display}"), is_folder), display })
    };
    entries.into_iter().flatten().flatten().filter_map(candidate).collect()
}

/// The candidates that start as the user's text does, in any letter case.
struct Offer<'a> {
    prefix: &'a str,
    /// Whether the user has opened a quoted name, which only a table or column can finish.
    quoted: bool,
    candidates: Vec<Pair>,
}

impl<'a> Offer<'a> {
    fn new(prefix: &'a str) -> Self {
        Self { prefix, quoted: false, candidates: Vec::new() }
    }

    fn add(&mut self, name: &str, replacement: String) {
        let fits = name.to_lowercase().starts_with(&self.prefix.to_lowercase());
        if fits && (!self.quoted || replacement.starts_with('"')) {
            self.candidates.push(Pair { display: replacement.trim_end().to_owned(), replacement });
        }
    }

    fn add_words<'w>(&mut self, words: impl IntoIterator<Item = &'w str>) {
        words.into_iter().for_each(|word| self.add(word, word.to_owned()));
    }

    fn add_name(&mut self, name: &str) {
        self.add(name, if self.quoted { always_quote_name(name) } else { quote_name(name) });
    }

    fn add_tables(&mut self, engine: &Engine) {
        engine.tables().iter().for_each(|table| self.add_name(&table.name));
    }

    fn add_columns(&mut self, schemas: &[SchemaRef]) {
        schemas.iter().flat_map(|schema| schema.fields()).for_each(|f| self.add_name(f.name()));
    }

    /// With nothing typed, hundreds of functions would bury the names that the user is after.
    fn add_functions(&mut self, engine: &Engine, wanted: fn(FunctionKind) -> bool) {
        if !self.prefix.is_empty() {
            let functions = engine.functions();
            let names = functions.iter().filter(|f| wanted(f.kind)).flat_map(help::names);
            names.for_each(|name| self.add(name, format!("{name}(")));
        }
    }

    /// In lower case for someone who types in lower case.
    fn add_keywords(&mut self, keywords: &str) {
        let is_lower = self.prefix.starts_with(char::is_lowercase);
        for keyword in keywords.split(' ') {
            let spelt = if is_lower { keyword.to_lowercase() } else { keyword.to_owned() };
            self.add(keyword, spelt + " ");
        }
    }
}
