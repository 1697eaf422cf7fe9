//! Compiling a pattern as RE2 reads it, once for each thread.

use std::cell::RefCell;
use std::rc::Rc;

use arrow::array::StringViewArray;
use datafusion::common::Result;
use regex::{Regex, RegexBuilder};

use crate::define::{Call, Column};

/// How many compiled patterns a thread keeps from one batch to the next.
const KEPT: usize = 16;

thread_local! {
    static COMPILED: RefCell<Vec<Rc<Pattern>>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Pattern {
    pub regex: Regex,
    source: String,
    options: String,
    is_whole: bool,
}

/// The pattern of each row of a call, which is its second argument.
pub(super) struct Patterns<'a> {
    call: &'a Call<'a>,
    sources: Column<&'a StringViewArray>,
    options: Option<Column<&'a StringViewArray>>,
    is_whole: bool,
    is_constant: bool,
    last: Option<Rc<Pattern>>,
}

impl<'a> Patterns<'a> {
    /// The options are the argument `options`, if the call has it.
    pub fn new(call: &'a Call<'a>, options: usize) -> Self {
        let (sources, options) = (call.text(1), call.has(options).then(|| call.text(options)));
        let is_constant =
            sources.constant().is_some() && options.is_none_or(|it| it.constant().is_some());
        Self { call, sources, options, is_whole: false, is_constant, last: None }
    }

    /// They match only a whole text.
    pub fn whole(self) -> Self {
        Self { is_whole: true, ..self }
    }

    #[inline]
    pub fn get(&mut self, row: usize) -> Result<&Rc<Pattern>> {
        let pattern = match self.last.take() {
            Some(last) if self.is_constant => last,
            _ => self.find(row)?,
        };
        Ok(self.last.insert(pattern))
    }

    fn find(&self, row: usize) -> Result<Rc<Pattern>> {
        let (source, is_whole) = (self.sources.value(row), self.is_whole);
        let options = self.options.as_ref().and_then(|options| options.get(row)).unwrap_or("");
        COMPILED.with_borrow_mut(|compiled| {
            let is_same = |it: &&Rc<Pattern>| {
                (&*it.source, &*it.options, it.is_whole) == (source, options, is_whole)
            };
            if let Some(pattern) = compiled.iter().find(is_same) {
                return Ok(Rc::clone(pattern));
            }
            let regex =
                compile(source, options, is_whole).map_err(|fault| self.call.error(fault))?;
            let pattern = Rc::new(Pattern {
                regex,
                source: source.into(),
                options: options.into(),
                is_whole,
            });
            compiled.truncate(KEPT - 1);
            compiled.insert(0, Rc::clone(&pattern));
            Ok(pattern)
        })
    }
}

fn compile(source: &str, options: &str, is_whole: bool) -> Result<Regex, String> {
    let pattern = if options.contains('l') { regex::escape(source) } else { translate(source) };
    let mut builder =
        RegexBuilder::new(&if is_whole { format!(r"\A(?:{pattern})\z") } else { pattern });
    for option in options.chars() {
        match option {
            'c' | 'i' => drop(builder.case_insensitive(option == 'i')),
            'm' | 'n' | 'p' | 's' => drop(builder.dot_matches_new_line(option == 's')),
            'k' | 'l' | ' ' => {}
            _ => return Err(format!("'{option}' is no option: give any of c, i, l, s and n")),
        }
    }
    builder.build().map_err(|error| {
        let message = error.to_string();
        let fault = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("'{source}' is no valid pattern: {fault}")
    })
}

/// In RE2, `\d`, `\s`, `\w` and `\b` know only ASCII, `\Q…\E` quotes, a brace that starts no count is
/// itself, and a class has no operators.
fn translate(source: &str) -> String {
    let (mut pattern, mut rest, mut in_class) = (String::new(), source, false);
    while let Some(c) = rest.chars().next() {
        let after = &rest[c.len_utf8()..];
        let through = |end: &str| rest.find(end).map_or(rest.len(), |at| at + end.len());
        let (length, replacement) = match (c, after.chars().next()) {
            ('\\', Some('Q')) => {
                let quoted = rest[2..].split(r"\E").next().unwrap_or_default();
                pattern.push_str(&regex::escape(quoted));
                (rest.len().min(quoted.len() + 4), Some(""))
            }
            ('\\', Some('p' | 'P' | 'x')) if rest[2..].starts_with('{') => (through("}"), None),
            ('\\', Some(escaped)) => (1 + escaped.len_utf8(), of_escape(escaped)),
            ('[', Some(':')) if in_class && after.contains(":]") => (through(":]"), None),
            ('[', _) if in_class => (1, Some(r"\[")),
            ('[', _) => {
                in_class = true;
                let members = after.strip_prefix('^').unwrap_or(after);
                (rest.len() - members.strip_prefix(']').unwrap_or(members).len(), None)
            }
            (']', _) => {
                in_class = false;
                (1, None)
            }
            ('&', _) => (1, Some(r"\&")),
            ('~', _) => (1, Some(r"\~")),
            ('{', _) if !starts_count(after) => (1, Some(r"\{")),
            _ => (c.len_utf8(), None),
        };
        pattern.push_str(replacement.unwrap_or(&rest[..length]));
        rest = &rest[length..];
    }
    pattern
}

fn of_escape(c: char) -> Option<&'static str> {
    Some(match c {
        'd' => "[0-9]",
        'D' => "[^0-9]",
        's' => r"[\t\n\f\r ]",
        'S' => r"[^\t\n\f\r ]",
        'w' => "[0-9A-Za-z_]",
        'W' => "[^0-9A-Za-z_]",
        'b' => r"(?-u:\b)",
        'B' => r"(?-u:\B)",
        '<' => "<",
        '>' => ">",
        _ => return None,
    })
}

/// Whether this follows the brace of `{2}`, `{2,}` or `{2,5}`.
fn starts_count(text: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    let rest = text.trim_start_matches(is_digit);
    rest.len() < text.len()
        && rest.strip_prefix(',').unwrap_or(rest).trim_start_matches(is_digit).starts_with('}')
}
