//! The one error type, and its kinds.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Span};

use super::cause::{causes, panic_text};
use super::place::SqlPlace;
use super::secrets::without_secrets;

/// A result whose error is tallyql's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What sort of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not SQL.
    Syntax,
    /// The SQL names something unknown, mixes types wrongly or asks for something unsupported.
    Plan,
    /// A value was at fault: a failed cast, a division by zero.
    Execution,
    /// An exact result does not fit its type.
    Overflow,
    /// A file could not be read or written.
    File,
    /// The query needs more than the memory limit, even with spilling.
    Memory,
    /// The SQL is too long or too deeply nested.
    Limit,
    /// The SQL asked for file access, which this engine denies.
    Denied,
    /// The query was cancelled.
    Cancelled,
    /// The calling program gave a bad setting, or a Rust type that does not fit the data.
    Usage,
    /// A cluster could not be reached, has no executors, or lost one that the query needed.
    Cluster,
    /// A fault in tallyql or one of its dependencies. The engine still works.
    Internal,
    /// The query ran past its [`timeout`](crate::Query::timeout).
    Timeout,
    /// The query had no row, or several, where the program asked for [`one`](crate::BatchReader::one).
    RowCount,
}

/// Why a statement or a file failed.
///
/// It displays as the message alone. The alternate form, `{:#}`, adds the line of SQL and a caret.
///
/// ```
/// let engine = tallyql::Engine::new()?;
/// let error = engine.query("SELECT lenght('abc')").run().unwrap_err();
/// assert_eq!(error.kind(), tallyql::ErrorKind::Plan);
/// assert_eq!(error.sql_place().map(|place| place.column()), Some(8));
/// assert!(error.to_string().contains("did you mean 'length'?"));
/// # Ok::<(), tallyql::Error>(())
/// ```
pub struct Error(pub(super) Box<Details>);

#[derive(Debug)]
pub(super) struct Details {
    kind: ErrorKind,
    message: String,
    /// The place within its statement, until [`Error::placed`] finds it in the whole text.
    pub span: Option<Span>,
    sql_place: Option<SqlPlace>,
    pub path: Option<PathBuf>,
    pub line: Option<u64>,
    pub column: Option<String>,
    /// It is only ever read, so a panic cannot leave it half changed.
    cause: Option<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: without_secrets(&message.into()),
            span: None,
            sql_place: None,
            path: None,
            line: None,
            column: None,
            cause: None,
        }))
    }

    #[cfg(feature = "cluster")]
    pub(crate) fn io(what: &str, cause: &std::io::Error) -> Self {
        let copy = cause.raw_os_error().map(std::io::Error::from_raw_os_error);
        let copy = copy.unwrap_or_else(|| std::io::Error::new(cause.kind(), cause.to_string()));
        Self::new(ErrorKind::File, format!("{what}: {cause}")).caused_by(copy)
    }

    /// Keeps `cause` for [`source`](StdError::source).
    pub(crate) fn caused_by(mut self, cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        self.0.cause = Some(AssertUnwindSafe(cause.into()));
        self
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the query was cancelled")
    }

    pub(crate) fn panicked(payload: &(dyn Any + Send)) -> Self {
        let text = panic_text(payload);
        // This is how tokio reports a thread that the system refuses.
        match text.strip_prefix("OS can't spawn worker thread: ") {
            Some(cause) => {
                Self::new(ErrorKind::Internal, format!("cannot start a thread: {cause}"))
            }
            None => Self::new(ErrorKind::Internal, format!("internal error: {text}")),
        }
    }

    pub(crate) fn has_span(&self) -> bool {
        self.0.span.is_some()
    }

    pub(crate) fn with_span_of(mut self, other: &Self) -> Self {
        self.0.span = other.0.span;
        self
    }

    /// Places an error of the statement that starts at the byte `start` of `script`.
    pub(crate) fn placed(mut self, script: &str, start: usize) -> Self {
        self.0.sql_place = self.0.span.and_then(|span| SqlPlace::new(script, start, span));
        self
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The place in the SQL that is at fault, where one is.
    pub fn sql_place(&self) -> Option<&SqlPlace> {
        self.0.sql_place.as_ref()
    }

    /// The data file that is at fault. The message names it too.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The line of [that file](Self::path), from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// The name of the column of [that file](Self::path).
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        match self.sql_place() {
            Some(place) if f.alternate() => write!(f, "\n{place}"),
            _ => Ok(()),
        }
    }
}

/// Readable, since this is what `unwrap` and a failing `main` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self:#}", self.kind())
    }
}

/// The source is the error of the system, of Arrow or of the program's own function, if one of
/// those failed, and otherwise DataFusion's.
impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        let cause: &(dyn StdError + 'static) = &*self.0.cause.as_ref()?.0;
        let only_carries = |cause: &&(dyn StdError + 'static)| {
            cause.is::<Self>() || (cause.is::<DataFusionError>() && cause.source().is_some())
        };
        causes(cause).find(|cause| !only_carries(cause))
    }
}

/// Runs `work`, turning a panic into an error.
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(Error::panicked(&*panic)))
}
