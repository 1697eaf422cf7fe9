//! What a query asks to read.

use datafusion::common::ScalarValue;

use crate::formats::input_format::Format;

/// The files to read as one table, and how.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Request {
    /// Files, folders or globs, in the order of their rows.
    pub paths: Vec<String>,
    /// `None` to tell it from the content.
    pub format: Option<Format>,
    pub options: Vec<(String, ScalarValue)>,
}

impl Request {
    pub fn of_path(path: &str) -> Self {
        Self { paths: vec![path.to_owned()], format: None, options: vec![] }
    }
}
