//! Paths and URLs, as text alone.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::define::Type::{Any, Boolean, List, Text};
use crate::define::{Call, Definition, Family, define};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql path and URL functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("parse_path(path[, separator])")
        .about("A list of the parts of a path, with its root if it has one.")
        .example("parse_path('/data/2024/a.csv')", r#"["/","data","2024","a.csv"]"#)
        .kernel(&[Text], List, parse_path)
        .taking_nulls(),
    define("parse_dirname(path[, separator])")
        .about("The name of the topmost folder.")
        .example("parse_dirname('data/2024/a.csv')", r#""data""#)
        .kernel(&[Text], Text, |call| part(call, dirname))
        .taking_nulls(),
    define("parse_dirpath(path[, separator])")
        .about("All that stands before the last separator.")
        .example("parse_dirpath('data/2024/a.csv')", r#""data/2024""#)
        .kernel(&[Text], Text, |call| part(call, dirpath))
        .taking_nulls(),
    define("parse_filename(path[, trim_extension][, separator])")
        .about("The last part of a path, without its extension if `trim_extension` is true.")
        .example("parse_filename('data/2024/a.csv', true)", r#""a""#)
        .kernel(&[Text, Any, Text], Text, parse_filename)
        .coercing(flag_or_separator)
        .taking_nulls(),
    define("path_join(path, …)")
        .about(
            "The paths joined by `/`, with `.`, `..` and repeated separators resolved. No file \
             is looked at.",
        )
        .example("path_join('s3://logs/2024', '../2025', 'a.csv')", r#""s3://logs/2025/a.csv""#)
        .kernel(&[Text], Text, path_join),
    define("url_encode(text)")
        .about("The text with `%` and two digits for each byte that a part of a URL may not have.")
        .example("url_encode('a b&c')", r#""a%20b%26c""#)
        .kernel(&[Text], Text, |call| {
            call.map_text(&mut |text, url| url.extend(utf8_percent_encode(text, RESERVED)))
        }),
    define("url_decode(text)")
        .about("The text with each `%` and two digits as the byte that they spell. A `+` stays.")
        .example("url_decode('a%20b%26c')", r#""a b&c""#)
        .fallible()
        .kernel(&[Text], Text, url_decode),
];

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The separators that the last argument names, if that is text and not the path.
fn separators(call: &Call, row: usize) -> &'static [char] {
    let last = call.args.len() - 1;
    let is_given = last > 0 && call.args[last].data_type().is_string();
    match is_given.then(|| call.text(last).get(row)).flatten() {
        Some("forward_slash") => &['/'],
        Some("backslash") => &['\\'],
        Some("system") => &[std::path::MAIN_SEPARATOR],
        _ => &['/', '\\'],
    }
}

fn parse_path(call: &Call) -> Result<ArrayRef> {
    let paths = call.text(0);
    call.null_with(0).text_lists(&mut |row, parts| {
        let (path, separators) = (paths.value(row), separators(call, row));
        let root = path.starts_with(separators).then(|| &path[..1]);
        let names = path.split(separators).filter(|name| !name.is_empty());
        root.into_iter().chain(names).for_each(|part| parts.append_value(part));
        Ok(())
    })
}

fn part(call: &Call, of: for<'a> fn(&'a str, &[char]) -> &'a str) -> Result<ArrayRef> {
    let paths = call.text(0);
    call.null_with(0).texts(&mut |row, text| {
        text.push_str(of(paths.value(row), separators(call, row)));
        Ok(true)
    })
}

fn dirname<'a>(path: &'a str, separators: &[char]) -> &'a str {
    &path[..path.find(separators).map_or(0, |end| end.max(1))]
}

fn dirpath<'a>(path: &'a str, separators: &[char]) -> &'a str {
    &path[..path.rfind(separators).map_or(0, |end| if path.len() == 1 { 1 } else { end })]
}

fn flag_or_separator(types: &[DataType]) -> Option<Vec<DataType>> {
    let mut types = types.to_vec();
    match &mut types[..] {
        [_, separator] if separator.is_string() => *separator = DataType::Utf8View,
        [_, flag, ..] => *flag = Boolean.coerce(flag)?,
        _ => {}
    }
    Some(types)
}

fn parse_filename(call: &Call) -> Result<ArrayRef> {
    let has_flag = call.has(1) && *call.args[1].data_type() == DataType::Boolean;
    let (paths, flags) = (call.text(0), has_flag.then(|| call.boolean(1)));
    call.null_with(0).texts(&mut |row, text| {
        let name = paths.value(row).rsplit(separators(call, row)).next().unwrap_or_default();
        let trims = flags.is_some_and(|flags| flags.get(row) == Some(true));
        text.push_str(name.rsplit_once('.').filter(|_| trims).map_or(name, |(stem, _)| stem));
        Ok(true)
    })
}

/// The `/`, `file:/` or `s3://bucket/` that `..` cannot leave, and the rest.
fn split_root(path: &str) -> (&str, &str) {
    let is_scheme =
        |scheme: &str| scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric());
    let before_slash = match path.split_once(":/").filter(|(scheme, _)| is_scheme(scheme)) {
        Some((scheme, rest)) => match rest.strip_prefix('/') {
            Some(rest) => scheme.len() + "://".len() + rest.find('/').unwrap_or(rest.len()),
            None => scheme.len() + 1,
        },
        None if path.starts_with('/') => 0,
        None => return ("", path),
    };
    path.split_at((before_slash + 1).min(path.len()))
}

fn resolve<'a>(names: &mut Vec<&'a str>, path: &'a str, has_root: bool) {
    for name in path.split('/') {
        match name {
            "" | "." => {}
            ".." if has_root || names.last().is_some_and(|last| *last != "..") => drop(names.pop()),
            _ => names.push(name),
        }
    }
}

/// A later path may have a root only if it lies within what is joined so far.
fn path_join(call: &Call) -> Result<ArrayRef> {
    let (mut names, mut others) = (Vec::new(), Vec::new());
    call.texts(&mut |row, text| {
        let (root, mut last) = split_root(call.text(0).value(row));
        names.clear();
        resolve(&mut names, last, !root.is_empty());
        for path in (1..call.args.len()).map(|at| call.text(at).value(row)) {
            let own;
            (own, last) = split_root(path);
            if own.is_empty() {
                resolve(&mut names, last, !root.is_empty());
                continue;
            }
            others.clear();
            resolve(&mut others, last, true);
            if root.is_empty()
                || own.trim_end_matches('/') != root.trim_end_matches('/')
                || !others.starts_with(&names)
            {
                return Err(call.error(format_args!("'{path}' is not within the paths before it")));
            }
            std::mem::swap(&mut names, &mut others);
        }
        text.push_str(root);
        for name in &names {
            text.extend([if text.is_empty() || text.ends_with('/') { "" } else { "/" }, name]);
        }
        if text.is_empty() {
            text.push('.');
        }
        if (last.ends_with('/') || names.is_empty() && !root.is_empty()) && !text.ends_with('/') {
            text.push('/');
        }
        Ok(true)
    })
}

fn url_decode(call: &Call) -> Result<ArrayRef> {
    let urls = call.text(0);
    call.texts(&mut |row, text| {
        let url = urls.value(row);
        let decoded = percent_decode_str(url).decode_utf8();
        text.push_str(
            &decoded.map_err(|_| call.error(format_args!("'{url}' does not spell UTF-8")))?,
        );
        Ok(true)
    })
}
