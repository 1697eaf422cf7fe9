//! The options of `read_csv`.

use datafusion::common::{Result, ScalarValue, plan_err};

use super::delimited::SniffOptions;
use crate::formats::text::encoding::Charset;
use crate::formats::text::number::Grouping;
use crate::formats::text::options::{
    check_names, columns, date_format, flag, sample_size, set_each, text, texts, value_type,
};
use crate::formats::text::value_type::ValueType;

const NAMES: &str = "delim, header, skip, skip_empty, skip_footer, comment, quote, escape, \
                     new_line, encoding, decimal, thousands, nullstr, dateformat, \
                     timestampformat, names, types, columns, all_varchar, auto_detect, \
                     sample_size, null_padding and ignore_errors";

#[derive(Debug, Default)]
pub(super) struct CsvOptions {
    pub sniff: SniffOptions,
    /// Whether even a big file is read whole when it is opened.
    pub reads_whole: bool,
    all_varchar: bool,
    /// By name or, without names, from the first column on.
    types: Vec<(Option<String>, ValueType)>,
    pub columns: Option<Vec<(String, ValueType)>>,
}

impl CsvOptions {
    pub fn parse(given: &[(String, ScalarValue)]) -> Result<Self> {
        let mut options = Self::default();
        set_each(given, "CSV", NAMES, |name, value| options.set(name, value))?;
        let (sniff, types) = (&mut options.sniff, &mut options.types);
        if let Some(columns) = &options.columns {
            if !sniff.names.is_empty() || !types.is_empty() {
                return plan_err!("the option columns gives names and types, so give no others");
            }
            sniff.names = columns.iter().map(|(name, _)| name.clone()).collect();
            sniff.width = Some(columns.len());
            types.extend(columns.iter().map(|(_, it)| (None, it.clone())));
        }
        if sniff.is_exact {
            if options.columns.is_none() {
                return plan_err!("auto_detect => false needs the option columns");
            }
            sniff.delimiter.get_or_insert(Some(b','));
            sniff.quote.get_or_insert(Some(b'"'));
            sniff.escape.get_or_insert(None);
            sniff.comment.get_or_insert(None);
            sniff.header.get_or_insert(false);
            sniff.skip.get_or_insert(0);
            sniff.skip_footer.get_or_insert(false);
        }
        let quote = sniff.quote.unwrap_or(Some(b'"'));
        // A quote that escapes itself is the rule anyway.
        if sniff.escape == Some(quote) {
            sniff.escape = Some(None);
        }
        let marks = [
            ("delim", sniff.delimiter.flatten()),
            ("quote", quote),
            ("escape", sniff.escape.flatten()),
            ("comment", sniff.comment.flatten()),
            ("new_line", sniff.terminator),
        ];
        for (at, (name, mark)) in marks.iter().enumerate().filter(|(_, it)| it.1.is_some()) {
            if let Some((other, _)) = marks[at + 1..].iter().find(|it| it.1 == *mark) {
                return plan_err!("the options {name} and {other} must differ");
            }
        }
        let decimal = sniff.spellings.decimal.map(|it| Grouping::Given(it.into()));
        if decimal.is_some() && decimal == sniff.spellings.grouping {
            return plan_err!("the options decimal and thousands must differ");
        }
        sniff.all_text = options.all_varchar && types.is_empty();
        // The rows that are dropped must all be counted.
        options.reads_whole |= sniff.ignore_errors;
        Ok(options)
    }

    /// `None` if there is no such option.
    fn set(&mut self, name: &str, value: &ScalarValue) -> Option<Result<(), String>> {
        let sniff = &mut self.sniff;
        Some(match name {
            "delim" => mark(value).map(|it| sniff.delimiter = Some(it)),
            "quote" => mark(value).map(|it| sniff.quote = Some(it)),
            "escape" => mark(value).map(|it| sniff.escape = Some(it)),
            "comment" => mark(value).map(|it| sniff.comment = Some(it)),
            "new_line" => terminator(value).map(|it| sniff.terminator = it),
            "header" => flag(value).map(|it| sniff.header = Some(it)),
            "skip" => count(value).map(|it| sniff.skip = Some(it)),
            "skip_empty" => flag(value).map(|it| sniff.skip_empty = Some(it)),
            "skip_footer" => flag(value).map(|it| sniff.skip_footer = Some(it)),
            "null_padding" => flag(value).map(|it| sniff.null_padding = it),
            "ignore_errors" => flag(value).map(|it| sniff.ignore_errors = it),
            "auto_detect" => flag(value).map(|it| sniff.is_exact = !it),
            "sample_size" => sample_size(value).map(|it| match it {
                Some(rows) => sniff.sample_rows = rows,
                None => self.reads_whole = true,
            }),
            "encoding" => charset(value).map(|it| sniff.charset = Some(it)),
            "decimal" => decimal(value).map(|it| sniff.spellings.decimal = Some(it)),
            "thousands" => grouping(value).map(|it| sniff.spellings.grouping = Some(it)),
            "nullstr" => texts(value).map(|it| sniff.spellings.nulls = Some(it)),
            "dateformat" => date_format(value).map(|it| sniff.spellings.formats.date = Some(it)),
            "timestampformat" => {
                date_format(value).map(|it| sniff.spellings.formats.timestamp = Some(it))
            }
            "names" => texts(value).and_then(|it| check_names(&it).map(|()| sniff.names = it)),
            "types" => types(value).map(|it| self.types = it),
            "columns" => columns(value).map(|it| self.columns = Some(it)),
            "all_varchar" => flag(value).map(|it| self.all_varchar = it),
            _ => return None,
        })
    }

    /// The type, if any, that the user chose for each of these columns.
    pub fn forced_types(&self, columns: &[String]) -> Result<Vec<Option<ValueType>>, String> {
        let mut forced = vec![self.all_varchar.then_some(ValueType::TEXT); columns.len()];
        for (position, (name, value_type)) in self.types.iter().enumerate() {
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
            // A cell is text already, whether or not it is JSON.
            let is_text = *value_type == ValueType::Json;
            forced[place] = Some(if is_text { ValueType::TEXT } else { value_type.clone() });
        }
        Ok(forced)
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

/// `None` for the usual line breaks, which are all read whichever of them is named.
fn terminator(value: &ScalarValue) -> Result<Option<u8>, String> {
    match text(value)? {
        "\n" | "\r" | "\r\n" | r"\n" | r"\r" | r"\r\n" => Ok(None),
        other => mark(value).ok().filter(Option::is_some).ok_or_else(|| {
            format!(r"takes '\n', '\r\n', '\r' or one ASCII character, not {other:?}")
        }),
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

fn types(value: &ScalarValue) -> Result<Vec<(Option<String>, ValueType)>, String> {
    match value {
        ScalarValue::List(_) if !value.is_null() => {
            texts(value)?.iter().map(|name| Ok((None, value_type(name)?))).collect()
        }
        _ => Ok(columns(value)?.into_iter().map(|(name, it)| (Some(name), it)).collect()),
    }
}
