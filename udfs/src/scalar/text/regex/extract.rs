//! The parts of a text that a pattern matches, and those between them.

use std::rc::Rc;
use std::sync::Arc;

use arrow::array::{ArrayBuilder, ArrayRef, ListArray, StringViewBuilder, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::{Expr, lit};
use regex::CaptureLocations;

use super::compile::{Pattern, Patterns};
use crate::define::Type::{Any, Integer, List, Text};
use crate::define::{Arguments, Call, Definition, define};

pub(super) const FIRST: Definition = define("regexp_extract:group(text, pattern, options, group)")
    .kernel(&[Text, Text, Text, Integer], Text, first);
pub(super) const ALL: Definition = define(
    "regexp_extract_all:group(text, pattern, options, group)",
)
.kernel(&[Text, Text, Text, Integer], List, all);
pub(super) const FIRST_NAMED: Definition =
    define("regexp_extract:names(text, pattern, options, name, …)")
        .kernel(&[Text], Any, named)
        .returning(struct_of_names);
pub(super) const ALL_NAMED: Definition =
    define("regexp_extract_all:names(text, pattern, options, name, …)")
        .kernel(&[Text], Any, named)
        .returning(|args| Ok(DataType::new_list(struct_of_names(args)?, true)));

/// The third argument is a group's number, a list of names, or the options.
pub(super) fn expand(args: &Arguments, of_group: Definition, of_names: Definition) -> Result<Expr> {
    let (kernel, options, groups) = match (args.literal_texts(2), args.types.get(2)) {
        (Some(names), _) => (of_names, 3, names.into_iter().map(lit).collect()),
        // As in DuckDB, NULL is a group that no match has.
        (_, Some(DataType::Null)) if args.name == "regexp_extract" => {
            (of_group, 3, vec![lit(i64::MAX)])
        }
        (_, Some(third)) if args.len() == 4 || !third.is_string() => {
            (of_group, 3, vec![args.get(2)])
        }
        _ => (of_group, 2, vec![lit(0_i64)]),
    };
    let options = args.exprs.get(options).cloned().unwrap_or_else(|| lit(""));
    Ok(kernel.call([vec![args.get(0), args.get(1), options], groups].concat()))
}

fn struct_of_names(args: &Arguments) -> Result<DataType> {
    let names: Vec<_> = (3..args.len()).filter_map(|at| args.literal_text(at)).collect();
    if let Some((_, name)) = names.iter().enumerate().find(|(at, name)| names[..*at].contains(name))
    {
        return plan_err!("{} has two groups called '{name}'", args.name);
    }
    Ok(DataType::Struct(
        names.into_iter().map(|name| Field::new(name, DataType::Utf8View, true)).collect(),
    ))
}

/// Finds the matches in one text after another, and allocates only when the pattern changes.
struct Matcher<'a> {
    patterns: Patterns<'a>,
    current: Option<(Rc<Pattern>, CaptureLocations)>,
}

/// One match. Its groups are looked for only if they are wanted, which takes longer.
struct Match<'t, 'm> {
    text: &'t str,
    whole: &'t str,
    groups: &'m CaptureLocations,
}

impl<'t> Match<'t, '_> {
    fn group(&self, number: usize) -> Option<&'t str> {
        match number {
            0 => Some(self.whole),
            _ => self.groups.get(number).map(|(start, end)| &self.text[start..end]),
        }
    }
}

impl<'a> Matcher<'a> {
    fn new(call: &'a Call<'a>) -> Self {
        Self { patterns: Patterns::new(call, 2), current: None }
    }

    /// Shows `each` up to `most` matches, and gives the number of the pattern's groups.
    #[inline]
    fn matches<'t>(
        &mut self,
        row: usize,
        text: &'t str,
        (most, wants_groups): (usize, bool),
        each: &mut dyn FnMut(Match<'t, '_>),
    ) -> Result<usize> {
        let pattern = self.patterns.get(row)?;
        self.current.take_if(|(current, _)| !Rc::ptr_eq(current, pattern));
        let (_, groups) = self
            .current
            .get_or_insert_with(|| (Rc::clone(pattern), pattern.regex.capture_locations()));
        let mut start = 0;
        for _ in 0..most {
            let found = match wants_groups {
                true => pattern.regex.captures_read_at(groups, text, start),
                false => pattern.regex.find_at(text, start),
            };
            let Some(found) = found else { break };
            each(Match { text, whole: found.as_str(), groups });
            start = match text[found.end()..].chars().next() {
                _ if !found.is_empty() => found.end(),
                Some(next) => found.end() + next.len_utf8(),
                None => break,
            };
        }
        Ok(groups.len() - 1)
    }
}

fn group_number(call: &Call, number: i64) -> Result<usize> {
    usize::try_from(number).map_err(|_| call.error("a group's number cannot be negative"))
}

fn first(call: &Call) -> Result<ArrayRef> {
    let (texts, numbers, mut matcher) = (call.text(0), call.integer(3), Matcher::new(call));
    let keeps_text = call.text(2).constant().is_some_and(|options| options.contains('k'));
    call.texts(&mut |row, part| {
        let (text, number) = (texts.value(row), group_number(call, numbers.value(row))?);
        let mut found = if keeps_text { text } else { "" };
        matcher.matches(row, text, (1, number > 0), &mut |it| {
            found = it.group(number).unwrap_or("")
        })?;
        part.push_str(found);
        Ok(true)
    })
}

fn too_few_groups(call: &Call, count: usize) -> Result<()> {
    Err(call.error(format_args!("the pattern has only {count} groups")))
}

fn all(call: &Call) -> Result<ArrayRef> {
    let (texts, numbers, mut matcher) = (call.text(0), call.integer(3), Matcher::new(call));
    call.text_lists(&mut |row, parts| {
        let number = group_number(call, numbers.value(row))?;
        let each = &mut |it: Match| parts.append_option(it.group(number));
        match matcher.matches(row, texts.value(row), (usize::MAX, number > 0), each)? {
            count if count < number => too_few_groups(call, count),
            _ => Ok(()),
        }
    })
}

/// A struct of the groups of the first match, or a list of those of all.
fn named(call: &Call) -> Result<ArrayRef> {
    let (fields, item): (&Fields, _) = match call.result {
        DataType::Struct(fields) => (fields, None),
        DataType::List(item) if let DataType::Struct(fields) = item.data_type() => {
            (fields, Some(item))
        }
        other => return internal_err!("groups cannot make {other}"),
    };
    let (texts, mut matcher, mut ends) = (call.text(0), Matcher::new(call), vec![0]);
    let mut columns: Vec<_> = fields.iter().map(|_| StringViewBuilder::new()).collect();
    let (most, missing) = if item.is_some() { (usize::MAX, None) } else { (1, Some("")) };
    for row in 0..call.rows {
        if call.is_wanted(row) {
            let count = matcher.matches(row, texts.value(row), (most, true), &mut |found| {
                for (number, column) in (1..).zip(&mut columns) {
                    column.append_option(found.group(number).or(missing));
                }
            })?;
            if count < fields.len() {
                too_few_groups(call, count)?;
            }
        }
        if item.is_none() && columns[0].len() == row {
            columns.iter_mut().for_each(|column| column.append_value(""));
        }
        ends.push(
            i32::try_from(columns[0].len()).map_err(|_| call.error("the lists are too long"))?,
        );
    }
    let columns = columns.iter_mut().map(ArrayBuilder::finish).collect();
    let nulls = call.nulls.clone();
    let Some(item) = item else {
        return Ok(Arc::new(StructArray::try_new(fields.clone(), columns, nulls)?));
    };
    let structs = Arc::new(StructArray::try_new(fields.clone(), columns, None)?);
    Ok(Arc::new(ListArray::try_new(
        Arc::clone(item),
        OffsetBuffer::new(ends.into()),
        structs,
        nulls,
    )?))
}

/// An empty match splits only after a first character. With no pattern, the text is one part.
pub(super) fn split(call: &Call) -> Result<ArrayRef> {
    let call = &call.null_with(0);
    let (texts, sources, mut patterns) = (call.text(0), call.text(1), Patterns::new(call, 2));
    call.text_lists(&mut |row, parts| {
        let mut rest = texts.value(row);
        if sources.get(row).is_some() {
            let regex = &patterns.get(row)?.regex;
            while let Some((first, found)) = rest.chars().next().zip(regex.find(rest)) {
                let range = if found.end() == 0 {
                    first.len_utf8()..first.len_utf8()
                } else {
                    found.range()
                };
                if range.start == rest.len() {
                    break;
                }
                parts.append_value(&rest[..range.start]);
                rest = &rest[range.end..];
            }
        }
        parts.append_value(rest);
        Ok(())
    })
}
