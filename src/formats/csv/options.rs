//! The options of `read_csv`.

use arrow::array::Array;
use chrono::format::StrftimeItems;
use datafusion::common::{Result, ScalarValue, plan_err};

use super::delimited::SniffOptions;
use crate::formats::text::encoding::Charset;
use crate::formats::text::number::Grouping;
use crate::formats::text::scalar_type::ScalarType;

const NAMES: &str = "delim, header, skip, skip_empty, quote, escape, encoding, decimal, \
                     thousands, nullstr, dateformat, types and all_varchar";

#[derive(Debug, Default)]
pub(super) struct CsvOptions {
    pub options: SniffOptions,
    all_varchar: bool,
    /// By name or, without names, from the first column on.
    types: Vec<(Option<String>, ScalarType)>,
}

impl CsvOptions {
    pub fn parse(given: &[(String, ScalarValue)]) -> Result<Self> {
        let mut settings = Self::default();
        for (at, (name, value)) in given.iter().enumerate() {
            if given[..at].iter().any(|(earlier, _)| earlier == name) {
                return plan_err!("the option {name} is given twice");
            }
            match settings.set(name, value) {
                Some(Ok(())) => {}
                Some(Err(why)) => return plan_err!("the option {name} {why}"),
                None => return plan_err!("{name} is no option for CSV files; they are {NAMES}"),
            }
        }
        let SniffOptions { delimiter, quote, escape, spellings, .. } = &settings.options;
        if delimiter.flatten().is_some()
            && [quote.or(Some(Some(b'"'))), *escape].contains(delimiter)
        {
            return plan_err!("the option delim must differ from quote and escape");
        }
        if spellings
            .decimal
            .is_some_and(|it| spellings.grouping == Some(Grouping::Given(it.into())))
        {
            return plan_err!("the options decimal and thousands must differ");
        }
        // A quote that escapes itself is the rule anyway.
        if *escape == quote.or(Some(Some(b'"'))) {
            settings.options.escape = Some(None);
        }
        settings.options.all_text = settings.all_varchar && settings.types.is_empty();
        Ok(settings)
    }

    /// `None` if there is no such option.
    fn set(&mut self, name: &str, value: &ScalarValue) -> Option<Result<(), String>> {
        let Self { options, all_varchar, types } = self;
        let spellings = &mut options.spellings;
        Some(match name {
            "delim" | "sep" | "delimiter" => mark(value).map(|it| options.delimiter = Some(it)),
            "quote" => mark(value).map(|it| options.quote = Some(it)),
            "escape" => mark(value).map(|it| options.escape = Some(it)),
            "header" => flag(value).map(|it| options.header = Some(it)),
            "skip" => count(value).map(|it| options.skip = Some(it)),
            "skip_empty" => flag(value).map(|it| options.skip_empty = Some(it)),
            "encoding" => charset(value).map(|it| options.charset = Some(it)),
            "decimal" | "decimal_separator" => {
                decimal(value).map(|it| spellings.decimal = Some(it))
            }
            "thousands" => grouping(value).map(|it| spellings.grouping = Some(it)),
            "nullstr" => texts(value).map(|it| spellings.nulls = Some(it)),
            "dateformat" => date_format(value).map(|it| spellings.date_format = Some(it)),
            "types" => kinds(value).map(|it| *types = it),
            "all_varchar" => flag(value).map(|it| *all_varchar = it),
            _ => return None,
        })
    }

    /// The kind, if any, that the user chose for each of these columns.
    pub fn forced_kinds(&self, columns: &[String]) -> Result<Vec<Option<ScalarType>>, String> {
        let mut kinds = vec![self.all_varchar.then_some(ScalarType::Text); columns.len()];
        for (position, (name, kind)) in self.types.iter().enumerate() {
            let place = match name {
                None if position < columns.len() => position,
                None => return Err(format!("types has more than its {} columns", columns.len())),
                Some(name) => {
                    let similar =
                        || columns.iter().position(|it| it.to_lowercase() == name.to_lowercase());
                    let place = columns.iter().position(|it| it == name).or_else(similar);
                    place.ok_or_else(|| format!("types names {name:?}, which is not a column"))?
                }
            };
            kinds[place] = Some(*kind);
        }
        Ok(kinds)
    }
}

fn text(value: &ScalarValue) -> Result<&str, String> {
    value.try_as_str().flatten().ok_or_else(|| format!("takes text in quotes, not {value}"))
}

fn flag(value: &ScalarValue) -> Result<bool, String> {
    match value.to_string().to_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(format!("takes true or false, not {value}")),
    }
}

fn count(value: &ScalarValue) -> Result<u64, String> {
    value.to_string().parse().map_err(|_| format!("takes a number of lines, not {value}"))
}

fn mark(value: &ScalarValue) -> Result<Option<u8>, String> {
    match text(value)?.as_bytes() {
        [] => Ok(None),
        b"\\t" => Ok(Some(b'\t')),
        &[byte] if byte != b'\n' && byte != b'\r' => Ok(Some(byte)),
        _ => Err(format!("takes one ASCII character, or '' for none, not {:?}", text(value)?)),
    }
}

fn charset(value: &ScalarValue) -> Result<Charset, String> {
    const WANTED: &str = "takes a name such as 'utf-16' or 'windows-1252'";
    let name = text(value)?;
    Charset::named(name).ok_or_else(|| format!("{WANTED}, and {name:?} is not a known encoding"))
}

fn decimal(value: &ScalarValue) -> Result<u8, String> {
    match *text(value)?.as_bytes() {
        [mark @ (b'.' | b',')] => Ok(mark),
        _ => Err("takes '.' or ','".into()),
    }
}

fn grouping(value: &ScalarValue) -> Result<Grouping, String> {
    match text(value)?.chars().collect::<Vec<_>>()[..] {
        [] => Ok(Grouping::None),
        [mark] if !mark.is_alphanumeric() && mark != '-' && mark != '+' => {
            Ok(Grouping::Given(mark))
        }
        _ => Err("takes one character, such as ',', or '' for none".into()),
    }
}

fn date_format(value: &ScalarValue) -> Result<String, String> {
    let format = text(value)?;
    if !format.contains('%') || StrftimeItems::new(format).parse().is_err() {
        return Err(format!("takes a pattern such as '%d/%m/%Y', not {format:?}"));
    }
    // Elsewhere `.%f` means a fraction of a second. To chrono it counts nanoseconds.
    Ok(format.replace(".%f", "%.f"))
}

fn elements(array: &dyn Array) -> Result<Vec<String>, String> {
    let element = |at| {
        let value = ScalarValue::try_from_array(array, at).map_err(|error| error.to_string())?;
        text(&value).map(str::to_owned)
    };
    (0..array.len()).map(element).collect()
}

fn texts(value: &ScalarValue) -> Result<Vec<String>, String> {
    match value {
        ScalarValue::List(list) if !value.is_null() => elements(&list.value(0)),
        _ => Ok(vec![text(value)?.to_owned()]),
    }
}

fn kinds(value: &ScalarValue) -> Result<Vec<(Option<String>, ScalarType)>, String> {
    let (names, types) = match value {
        _ if value.is_null() => return Err("cannot be NULL".into()),
        ScalarValue::List(_) => (vec![], texts(value)?),
        ScalarValue::Map(map) => {
            let entries = map.value(0);
            (elements(entries.column(0))?, elements(entries.column(1))?)
        }
        ScalarValue::Struct(fields) => {
            let types: Result<Vec<_>, _> = fields.columns().iter().map(|it| elements(it)).collect();
            (fields.column_names().into_iter().map(String::from).collect(), types?.concat())
        }
        _ => return Err("takes types by name, as in {'zip': 'VARCHAR'}, or a list of them".into()),
    };
    let mut names = names.into_iter();
    let kind = |name: String| {
        let kind = ScalarType::named(&name).ok_or_else(|| {
            format!("has no type {name:?}; try VARCHAR, BIGINT, DOUBLE, DECIMAL(18,2), BOOLEAN, DATE or TIMESTAMP")
        })?;
        Ok((names.next(), kind))
    };
    types.into_iter().map(kind).collect()
}
