//! Errors that name a file.

use std::error::Error;
use std::fmt::{self, Display};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use parquet::errors::ParquetError;

use super::cause::{causes, panic_text};

pub(crate) type FileResult<T> = Result<T, FileError>;

/// Why a file could not be read, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FileError {
    pub path: String,
    pub line: Option<u64>,
    pub column: Option<String>,
    pub cause: String,
    /// The plan was made on knowledge of the file that has since been corrected.
    outdated: bool,
}

impl FileError {
    pub fn new(path: impl Into<String>, cause: impl Display) -> Self {
        let (path, cause) = (path.into(), cause.to_string());
        Self { path, line: None, column: None, cause, outdated: false }
    }

    /// The file error inside `error`, however deep DataFusion has wrapped it.
    pub fn find(error: &DataFusionError) -> Option<&Self> {
        causes(error).find_map(<dyn Error>::downcast_ref)
    }

    /// A failure of the system or of a decoder, without the prefixes that its wrappers add.
    pub(crate) fn caused_by(path: &str, error: &(dyn Error + 'static)) -> Self {
        Self::new(path, plain_text(error))
    }

    pub(crate) fn in_column(self, column: &str) -> Self {
        Self { column: Some(column.to_owned()), ..self }
    }

    pub(crate) fn on_line(self, line: Option<u64>) -> Self {
        Self { line, ..self }
    }

    pub(crate) fn outdated(self) -> Self {
        Self { outdated: true, ..self }
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = &self.column {
            write!(f, ", column {column:?}")?;
        }
        write!(f, ": {}", self.cause)
    }
}

impl Error for FileError {}

impl From<FileError> for DataFusionError {
    fn from(error: FileError) -> Self {
        Self::External(Box::new(error))
    }
}

/// Whether a scan failed only because its table has just learnt better, so that the statement
/// may succeed if it is planned again.
pub(crate) fn needs_replan(error: &DataFusionError) -> bool {
    FileError::find(error).is_some_and(|error| error.outdated)
}

fn plain_text(error: &(dyn Error + 'static)) -> String {
    let root = causes(error).last().unwrap_or(error);
    let text = root.to_string();
    if root.is::<io::Error>() {
        return text.split(" (os error").next().unwrap_or(&text).to_owned();
    }
    let mut rest = text.as_str();
    if root.is::<ArrowError>() || root.is::<ParquetError>() {
        while let Some((_, cause)) = rest.split_once(": ").filter(|(prefix, _)| is_label(prefix)) {
            rest = cause;
        }
    }
    rest.to_owned()
}

fn is_label(prefix: &str) -> bool {
    prefix.ends_with(" error") || ["External", "Arrow", "EOF"].contains(&prefix)
}

/// Runs a decoder. Some of them panic on damaged input, which is then the file's error.
pub(crate) fn guarded<T>(path: &str, decode: impl FnOnce() -> FileResult<T>) -> FileResult<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|panic| {
        let text = panic_text(&*panic);
        Err(FileError::new(path, format_args!("the file is damaged: {text}")))
    })
}
