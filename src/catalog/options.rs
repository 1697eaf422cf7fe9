//! The options that any table of files takes, whatever their format.

use datafusion::common::{Result, ScalarValue, plan_err};

use crate::formats::reader::flag;
use crate::formats::text::options::columns;
use crate::formats::text::value_type::ValueType;

/// The name of an option, and also of the column that it adds.
pub(crate) const FILENAME: &str = "filename";
/// Likewise.
pub(crate) const FILE_ROW_NUMBER: &str = "file_row_number";

#[derive(Debug, Default)]
pub(super) struct TableOptions {
    /// The name of a column for each file's path.
    pub filename: Option<String>,
    pub file_row_number: bool,
    /// `None` for the `key=value` folders that belong to the table, `true` for all in each path.
    pub hive_partitioning: Option<bool>,
    pub hive_types: Vec<(String, ValueType)>,
    /// `hive_types_autocast => false`.
    pub keys_are_text: bool,
    /// `union_by_name => false`.
    pub columns_of_first_file: bool,
    /// The rest, which are for the format's reader.
    pub of_format: Vec<(String, ScalarValue)>,
}

impl TableOptions {
    pub fn parse(given: &[(String, ScalarValue)]) -> Result<Self> {
        let mut options = Self::default();
        for (at, (name, value)) in given.iter().enumerate() {
            if given[..at].iter().any(|(earlier, _)| earlier == name) {
                return plan_err!("the option {name} is given twice");
            }
            match name.as_str() {
                FILENAME => {
                    options.filename = match value.try_as_str().flatten() {
                        Some("") => {
                            return plan_err!(
                                "the option filename takes true, false or a column's name"
                            );
                        }
                        Some(column) => Some(column.to_owned()),
                        None => flag(name, value)?.then(|| FILENAME.to_owned()),
                    };
                }
                FILE_ROW_NUMBER => options.file_row_number = flag(name, value)?,
                "hive_partitioning" => options.hive_partitioning = Some(flag(name, value)?),
                "hive_types" => match columns(value) {
                    Ok(types) => options.hive_types = types,
                    Err(why) => return plan_err!("the option {name} {why}"),
                },
                "hive_types_autocast" => options.keys_are_text = !flag(name, value)?,
                "union_by_name" => options.columns_of_first_file = !flag(name, value)?,
                _ => options.of_format.push((name.clone(), value.clone())),
            }
        }
        Ok(options)
    }
}
