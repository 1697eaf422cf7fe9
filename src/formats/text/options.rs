//! What the options of `read_csv` and `read_json` have in common: their aliases, and the forms of
//! their values. An error here is the rest of a sentence that starts with the option's name.

use std::collections::HashSet;

use arrow::array::Array;
use chrono::format::StrftimeItems;
use datafusion::common::{ScalarValue, plan_err};

use super::value_type::ValueType;

type Result<T> = std::result::Result<T, String>;

/// DuckDB's other names for options, each before the usual one.
const ALIASES: [(&str, &str); 12] = [
    ("sep", "delim"),
    ("separator", "delim"),
    ("delimiter", "delim"),
    ("decimal_separator", "decimal"),
    ("null", "nullstr"),
    ("date_format", "dateformat"),
    ("timestamp_format", "timestampformat"),
    ("dtypes", "types"),
    ("column_types", "types"),
    ("column_names", "names"),
    ("col_names", "names"),
    ("newline", "new_line"),
];

/// Calls `set` with the usual name and the value of each option. It returns `None` if it has no
/// such option, and then the error lists the `known` ones.
pub(crate) fn set_each(
    given: &[(String, ScalarValue)],
    format: &str,
    known: &str,
    mut set: impl FnMut(&str, &ScalarValue) -> Option<Result<()>>,
) -> datafusion::common::Result<()> {
    fn usual(name: &str) -> &str {
        ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, usual)| usual)
    }
    for (at, (name, value)) in given.iter().enumerate() {
        match given[..at].iter().find(|(earlier, _)| usual(earlier) == usual(name)) {
            Some((earlier, _)) if earlier == name => {
                return plan_err!("the option {name} is given twice");
            }
            Some((earlier, _)) => {
                return plan_err!("{earlier} and {name} are the same option, so give only one");
            }
            None => {}
        }
        match set(usual(name), value) {
            Some(Ok(())) => {}
            Some(Err(why)) => return plan_err!("the option {name} {why}"),
            None => return plan_err!("{name} is no option for {format} files; they are {known}"),
        }
    }
    Ok(())
}

pub(crate) fn text(value: &ScalarValue) -> Result<&str> {
    value.try_as_str().flatten().ok_or_else(|| format!("takes text in quotes, not {value}"))
}

/// One text, or a list of them.
pub(crate) fn texts(value: &ScalarValue) -> Result<Vec<String>> {
    match value {
        ScalarValue::List(list) if !value.is_null() => elements(&list.value(0)),
        _ => Ok(vec![text(value)?.to_owned()]),
    }
}

fn elements(array: &dyn Array) -> Result<Vec<String>> {
    let element = |at| {
        let value = ScalarValue::try_from_array(array, at).map_err(|error| error.to_string())?;
        text(&value).map(str::to_owned)
    };
    (0..array.len()).map(element).collect()
}

pub(crate) fn flag(value: &ScalarValue) -> Result<bool> {
    match value.to_string().to_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(format!("takes true or false, not {value}")),
    }
}

/// The fewest rows that types are to be inferred from. `None` stands for all.
pub(crate) fn sample_size(value: &ScalarValue) -> Result<Option<u64>> {
    match value.to_string().parse::<i64>() {
        Ok(-1) => Ok(None),
        Ok(rows @ 1..) => Ok(Some(rows as u64)),
        _ => Err(format!("takes a number of rows, or -1 for all, not {value}")),
    }
}

pub(crate) fn date_format(value: &ScalarValue) -> Result<String> {
    let given = text(value)?;
    // In DuckDB these too are a fraction of a second. chrono has other uses for them.
    let format = match given.contains("%S") {
        true => given.replace("%g", "%f").replace("%n", "%f"),
        false => given.to_owned(),
    };
    if !format.contains('%') || StrftimeItems::new(&format).parse().is_err() {
        return Err(format!("takes a pattern such as '%d/%m/%Y', not {given:?}"));
    }
    Ok(format)
}

pub(crate) fn value_type(name: &str) -> Result<ValueType> {
    const USUAL: &str = "VARCHAR, BIGINT, DOUBLE, DECIMAL(18,2), BOOLEAN, DATE or TIMESTAMP";
    ValueType::named(name).ok_or_else(|| format!("has no type {name:?}; try {USUAL}"))
}

/// A struct or a map from the names of columns to those of their types.
pub(crate) fn columns(value: &ScalarValue) -> Result<Vec<(String, ValueType)>> {
    let (names, types) = match value {
        _ if value.is_null() => return Err("cannot be NULL".into()),
        ScalarValue::Map(map) => {
            let entries = map.value(0);
            (elements(entries.column(0))?, elements(entries.column(1))?)
        }
        ScalarValue::Struct(fields) => {
            let types: Result<Vec<_>> = fields.columns().iter().map(|it| elements(it)).collect();
            (fields.column_names().into_iter().map(String::from).collect(), types?.concat())
        }
        _ => return Err("takes types by name, as in {'zip': 'VARCHAR'}".into()),
    };
    check_names(&names)?;
    names.into_iter().zip(types).map(|(name, it)| Ok((name, value_type(&it)?))).collect()
}

pub(crate) fn check_names(names: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    match names.iter().find(|name| name.is_empty() || !seen.insert(*name)) {
        Some(name) if name.is_empty() => Err("has an empty name".into()),
        Some(name) => Err(format!("has the name {name:?} twice")),
        None if names.is_empty() => Err("needs at least one column".into()),
        None => Ok(()),
    }
}
