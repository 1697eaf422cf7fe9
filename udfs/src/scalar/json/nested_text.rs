//! Lists, structs and maps in the text that DuckDB casts them to and from: `[1, 'a,b']`,
//! `{'k': 1}` and `{k=1}`. It is read by way of JSON.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::validate::Validator;
use super::write::write_string;
use crate::arrays::canonical::cast;
use crate::arrays::lists::{Lists, item_field};
use crate::define::Type::{Any, Boolean, Text};
use crate::define::{Call, Definition, define, sql_name};

pub(super) const AS_TEXT: Definition = define("cast:as_text(x)").kernel(&[Any], Text, |call| {
    let writer = writer(&call.array(0)?)?;
    call.texts(&mut |row, out| {
        writer(row, out);
        Ok(true)
    })
});

/// The second argument is a NULL of the type that the text is meant for.
pub(super) const AS_JSON: Definition = define("cast:as_json(text, type, is_strict)")
    .taking_nulls()
    .fallible()
    .kernel(&[Text, Any, Boolean], Text, as_json);

type Writer = Box<dyn Fn(usize, &mut String)>;

fn writer(values: &ArrayRef) -> Result<Writer> {
    let write: Writer = if let Some(structs) = values.as_struct_opt() {
        let writers = structs.columns().iter().map(writer).collect::<Result<Vec<_>>>()?;
        let fields = structs.fields().clone();
        Box::new(move |row, out| {
            out.push('{');
            for (at, (field, write)) in fields.iter().zip(&writers).enumerate() {
                out.push_str(if at > 0 { ", " } else { "" });
                write_quoted(out, field.name());
                out.push_str(": ");
                write(row, out);
            }
            out.push('}');
        })
    } else if item_field(values.data_type()).is_some() || values.as_map_opt().is_some() {
        let lists = Lists::of(values)?;
        let (brackets, keys, items) = match values.as_map_opt() {
            Some(_) => (['{', '}'], Some(writer(&lists.field(0).values)?), lists.field(1).values),
            None => (['[', ']'], None, lists.values.clone()),
        };
        let items = writer(&items)?;
        Box::new(move |row, out| {
            out.push(brackets[0]);
            for (nth, at) in lists.range(row).enumerate() {
                out.push_str(if nth > 0 { ", " } else { "" });
                if let Some(keys) = &keys {
                    keys(at, out);
                    out.push('=');
                }
                items(at, out);
            }
            out.push(brackets[1]);
        })
    } else {
        let texts = cast(values, &DataType::Utf8View)?.as_string_view().clone();
        Box::new(move |row, out| {
            let text = texts.value(row);
            let is_plain = !text.is_empty()
                && text.trim() == text
                && !text.eq_ignore_ascii_case("null")
                && !text.contains(|c: char| "[]{}(),:='\"\\".contains(c));
            if is_plain { out.push_str(text) } else { write_quoted(out, text) }
        })
    };
    let nulls = values.logical_nulls();
    Ok(Box::new(move |row, out| match &nulls {
        Some(nulls) if nulls.is_null(row) => out.push_str("NULL"),
        _ => write(row, out),
    }))
}

fn write_quoted(out: &mut String, text: &str) {
    out.push('\'');
    out.push_str(&text.replace('\\', "\\\\").replace('\'', "\\'"));
    out.push('\'');
}

fn as_json(call: &Call) -> Result<ArrayRef> {
    let (texts, to, mut validator) = (call.text(0), call.args[1].data_type(), Validator::default());
    let is_strict = call.boolean(2).constant() == Some(true);
    call.texts(&mut |row, out| {
        let Some(text) = texts.get(row) else { return Ok(false) };
        let is_bracketed = text.trim_start().starts_with(['[', '{']);
        if !is_bracketed && item_field(to).is_some_and(|item| !item.data_type().is_nested()) {
            // As Arrow's cast has it, such a text is the only element.
            out.push('[');
            write_string(out, text);
            out.push(']');
        } else if text.contains('\\') && validator.is_valid(text) {
            out.push_str(text);
        } else if translate(text, to, out).is_none() {
            let shown: String = text.chars().take(60).collect();
            return if is_strict {
                exec_err!("{shown:?} is no {}", sql_name(to))
            } else {
                Ok(false)
            };
        }
        Ok(true)
    })
}

/// It recurses only as deep as the type is nested.
fn translate(text: &str, to: &DataType, out: &mut String) -> Option<()> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("null") {
        out.push_str("null");
        return Some(());
    } else if !to.is_nested() {
        write_string(out, &unquoted(text));
        return Some(());
    }
    let within = |open: char, close: char| text.strip_prefix(open)?.strip_suffix(close);
    let item = item_field(to);
    // PostgreSQL writes its arrays in braces.
    let inner = within('{', '}').or_else(|| item.and(within('[', ']')))?;
    let mut parts = split(inner, ',')?;
    parts.pop_if(|last| last.trim().is_empty());
    let mut members = vec![];
    for part in parts {
        let mut member = String::new();
        match (item, to) {
            (Some(item), _) => translate(part, item.data_type(), &mut member)?,
            (_, DataType::Struct(fields)) => {
                let (key, value) = split_once(part, ':')?;
                let field = fields.iter().find(|field| field.name().eq_ignore_ascii_case(&key))?;
                write_string(&mut member, field.name());
                member.push(':');
                translate(value, field.data_type(), &mut member)?;
            }
            (_, DataType::Map(entries, _)) => {
                let DataType::Struct(fields) = entries.data_type() else { return None };
                let (key, value) = split_once(part, '=').or_else(|| split_once(part, ':'))?;
                write_string(&mut member, &key);
                member.push(':');
                translate(value, fields.get(1)?.data_type(), &mut member)?;
            }
            _ => return None,
        }
        members.push(member);
    }
    if let DataType::Struct(fields) = to {
        // The first member of a name counts, so these fill in only for fields that were left out.
        for field in fields {
            let mut member = String::new();
            write_string(&mut member, field.name());
            members.push(member + ":null");
        }
    }
    let [open, close] = if item.is_some() { ["[", "]"] } else { ["{", "}"] };
    out.extend([open, members.join(",").as_str(), close]);
    Some(())
}

/// The parts between the separators that are outside quotes and brackets, if those are balanced.
fn split(text: &str, separator: char) -> Option<Vec<&str>> {
    let (mut parts, mut start, mut depth, mut quote) = (vec![], 0, 0_usize, None);
    let (mut chars, mut starts_value) = (text.char_indices(), true);
    while let Some((at, c)) = chars.next() {
        match c {
            '\\' if quote.is_some() => _ = chars.next(),
            _ if quote.is_some() => quote = quote.filter(|&open| open != c),
            '\'' | '"' if starts_value => quote = Some(c),
            '[' | '{' | '(' => depth += 1,
            ']' | '}' | ')' => depth = depth.checked_sub(1)?,
            _ if c == separator && depth == 0 => {
                parts.push(&text[start..at]);
                start = at + 1;
            }
            _ => {}
        }
        starts_value = if c.is_whitespace() { starts_value } else { "[{(,:=".contains(c) };
    }
    parts.push(&text[start..]);
    (depth == 0 && quote.is_none()).then_some(parts)
}

fn split_once(text: &str, separator: char) -> Option<(String, &str)> {
    let key = *split(text, separator)?.first()?;
    Some((unquoted(key.trim()), text.get(key.len() + 1..)?))
}

fn unquoted(text: &str) -> String {
    let inner = ['\'', '"'].into_iter().find_map(|it| text.strip_prefix(it)?.strip_suffix(it));
    let Some(inner) = inner else { return text.to_owned() };
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) }))
        .collect()
}
