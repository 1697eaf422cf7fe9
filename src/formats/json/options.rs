//! The options of `read_json`.

use datafusion::common::{Result, ScalarValue, plan_err};

use crate::formats::text::options::{columns, date_format, flag, sample_size, set_each, text};
use crate::formats::text::spellings::Spellings;
use crate::formats::text::value_type::ValueType;

const NAMES: &str = "columns, auto_detect, format, records, dateformat, timestampformat, \
                     sample_size and ignore_errors";

/// `None` leaves a thing to be detected.
#[derive(Debug, Default)]
pub(super) struct JsonOptions {
    pub columns: Option<Vec<(String, ValueType)>>,
    /// Whether the file is an array of rows, rather than rows one after another.
    pub is_array: Option<bool>,
    /// Whether a row's keys are the columns, rather than the whole row being one.
    pub records: Option<bool>,
    pub ignore_errors: bool,
    pub spellings: Spellings,
}

impl JsonOptions {
    pub fn parse(given: &[(String, ScalarValue)]) -> Result<Self> {
        let (mut options, mut auto_detect) = (Self::default(), true);
        // JSON has its own null, so `"NA"` is a string like any other.
        options.spellings.nulls = Some(vec![]);
        set_each(given, "JSON", NAMES, |name, value| {
            let formats = &mut options.spellings.formats;
            Some(match name {
                "columns" => columns(value).map(|it| options.columns = Some(it)),
                "auto_detect" => flag(value).map(|it| auto_detect = it),
                "format" => is_array(value).map(|it| options.is_array = it),
                "records" if text(value) == Ok("auto") => Ok(()),
                "records" => flag(value).map(|it| options.records = Some(it)),
                "dateformat" => date_format(value).map(|it| formats.date = Some(it)),
                "timestampformat" => date_format(value).map(|it| formats.timestamp = Some(it)),
                // It is a lower bound, and every row is read.
                "sample_size" => sample_size(value).map(drop),
                "ignore_errors" => flag(value).map(|it| options.ignore_errors = it),
                _ => return None,
            })
        })?;
        match (&options.columns, options.records) {
            (None, _) if !auto_detect => plan_err!("auto_detect => false needs the option columns"),
            (Some(columns), Some(false)) if columns.len() > 1 => {
                plan_err!("with records => false, the option columns takes only one column")
            }
            _ => Ok(options),
        }
    }
}

fn is_array(value: &ScalarValue) -> Result<Option<bool>, String> {
    match text(value)?.to_lowercase().as_str() {
        "auto" => Ok(None),
        "array" => Ok(Some(true)),
        "newline_delimited" | "nd" | "unstructured" => Ok(Some(false)),
        other => Err(format!(
            "takes 'auto', 'array', 'newline_delimited' or 'unstructured', not {other:?}"
        )),
    }
}
