//! What `.help` and `.functions` say of the functions, from their own documentation.

use std::collections::BTreeMap;

use tallyql::{Engine, FunctionInfo, FunctionKind};
use unicode_width::UnicodeWidthStr;

use crate::console;
use crate::failure::{Failure, Result};

/// Longer lines of prose are hard to follow.
const MAX_WIDTH: usize = 100;

/// The help for a function, or failing that what `of_command` has for its name.
pub fn topic(
    engine: &Engine,
    topic: &str,
    of_command: fn(&str) -> Option<String>,
) -> Result<String> {
    let name = topic.trim_end_matches(['(', ')']).to_lowercase();
    let functions = engine.functions();
    let named = functions.iter().filter(|function| names(function).any(|known| known == name));
    let pages: Vec<_> = named.map(page).collect();
    if !pages.is_empty() {
        return Ok(pages.join("\n"));
    }
    let known = functions.iter().flat_map(names);
    of_command(&name).ok_or_else(|| unknown("function", &name, known, ".functions"))
}

pub fn names(function: &FunctionInfo) -> impl Iterator<Item = &str> {
    [&function.name].into_iter().chain(&function.aliases).map(String::as_str)
}

fn kind_name(function: &FunctionInfo) -> &'static str {
    match function.kind {
        FunctionKind::Aggregate => "Aggregate",
        FunctionKind::Window => "Window",
        FunctionKind::Table => "Table",
        _ => "Scalar",
    }
}

fn page(function: &FunctionInfo) -> String {
    let description = match function.description.as_str() {
        "" => &format!("{} function.", kind_name(function)),
        description => description,
    };
    let mut page = format!("{}\n\n{}", function.syntax, wrap(description, "  ", "  "));
    if !function.arguments.is_empty() {
        page.push('\n');
    }
    for (name, meaning) in &function.arguments {
        page += &wrap(&format!("{name}: {meaning}"), "  ", "    ");
    }
    if !function.aliases.is_empty() {
        page += &format!("\nOther names: {}\n", function.aliases.join(", "));
    }
    if let Some(example) = &function.example {
        page += "\nExample:\n";
        let code = example.trim().lines().filter(|line| !line.trim_start().starts_with("```"));
        page.extend(code.map(|line| format!("  {line}\n")));
    }
    page
}

/// Every function's name, under the heading of its documentation.
pub fn functions(engine: &Engine) -> String {
    let functions = engine.functions();
    let mut sections: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for function in &functions {
        let kind = kind_name(function);
        let heading = match function.category.as_str() {
            "" => format!("{kind} functions"),
            category => format!("{kind}: {category}"),
        };
        sections.entry(heading).or_default().push(function.name.as_str());
    }
    let section = |(heading, names): (String, Vec<&str>)| {
        format!("{heading}\n{}\n", wrap(&names.join(" "), "  ", "  "))
    };
    // The aggregates go last, where they stay on the screen.
    let listing: String = sections.into_iter().rev().map(section).collect();
    listing + "`.help NAME` explains one, and `.functions WORD` searches them.\n"
}

/// The functions that have `word` in a name, or at the start of a word of their description.
pub fn search(engine: &Engine, word: &str) -> Result<String> {
    let word = word.to_lowercase();
    let mentions = |function: &&FunctionInfo| {
        let description = function.description.to_lowercase();
        names(function).any(|name| name.contains(&word))
            || description.split(|c: char| !c.is_alphanumeric()).any(|w| w.starts_with(&word))
    };
    let entry = |function: &FunctionInfo| {
        let summary = function.description.split_inclusive(". ").next().unwrap_or_default();
        let summary = summary.lines().next().unwrap_or_default();
        format!("{}\n{}", function.syntax, wrap(summary, "    ", "    "))
    };
    let found: String = engine.functions().iter().filter(mentions).map(entry).collect();
    if found.is_empty() {
        return Err(Failure::Error(format!("no function mentions '{word}'")));
    }
    Ok(found)
}

/// The failure for a name that is not `known`: it suggests the nearest, or the command that lists all.
pub fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
    listing: &str,
) -> Failure {
    const MAX_TYPOS: usize = 2;
    let nearest = known.map(|known| (strsim::osa_distance(name, known), known)).min();
    let advice = match nearest {
        Some((typos, nearest)) if typos <= MAX_TYPOS => format!("did you mean '{nearest}'?"),
        _ => format!("`{listing}` lists them"),
    };
    Failure::Error(format!("there is no {what} '{name}'; {advice}"))
}

/// Breaks each line of `text` at spaces, to fit the terminal.
fn wrap(text: &str, first_indent: &str, later_indent: &str) -> String {
    let width = console::width().unwrap_or(80).min(MAX_WIDTH);
    let mut wrapped = String::new();
    for paragraph in text.lines() {
        let mut line = first_indent.to_owned();
        for word in paragraph.split_whitespace() {
            if line.width() + word.width() > width && !line.trim().is_empty() {
                wrapped.extend([line.trim_end(), "\n"]);
                line = later_indent.to_owned();
            }
            line.extend([word, " "]);
        }
        wrapped.extend([line.trim_end(), "\n"]);
    }
    wrapped
}
