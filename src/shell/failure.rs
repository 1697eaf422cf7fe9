//! Why a script stopped early, and what the user is told.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// The flags are wrong.
    Usage(String),
    /// The engine refused or failed.
    Engine(tallyql::Error),
    /// A command or a file failed.
    Error(String),
    /// One of the two above, at a line of a named script.
    InScript {
        script: String,
        line: usize,
        cause: Box<Failure>,
    },
    Interrupted,
    /// Whoever read standard output has seen enough.
    ClosedPipe,
    /// `.quit`.
    Quit,
}

impl Failure {
    /// `None` if there is nothing to tell.
    pub fn message(&self) -> Option<String> {
        match self {
            Self::Usage(message) | Self::Error(message) => Some(message.clone()),
            Self::Engine(error) => Some(format!("{error:#}")),
            Self::InScript { script, line, cause } => {
                Some(format!("{script}:{line}: {}", cause.message()?))
            }
            Self::Interrupted | Self::ClosedPipe | Self::Quit => None,
        }
    }

    /// Adds the place of the statement that failed, which starts on `line` of `script`.
    pub fn in_script(self, script: Option<&str>, line: usize) -> Self {
        let line = match &self {
            Self::Engine(error) => error.sql_place().map_or(line, |at| line + at.line() - 1),
            Self::Error(_) => line,
            _ => return self,
        };
        let Some(script) = script else { return self };
        Self::InScript { script: script.to_owned(), line, cause: Box::new(self) }
    }

    /// For an error from writing to standard output.
    pub fn of_stdout(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ if error.raw_os_error().is_some() => {
                Self::Error(format!("cannot write to standard output: {error}"))
            }
            _ => error.into(),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Error(error.to_string())
    }
}

impl From<tallyql::Error> for Failure {
    fn from(error: tallyql::Error) -> Self {
        match error.kind() {
            tallyql::ErrorKind::Usage => Self::Usage(error.to_string()),
            _ => Self::Engine(error),
        }
    }
}

/// A panic is caught and shown as an error, so its own report would only be noise.
pub fn silence_panics() {
    if std::env::var_os("RUST_BACKTRACE").is_none_or(|setting| setting == "0") {
        std::panic::set_hook(Box::new(|_| {}));
    }
}

pub fn catch_panic(work: impl FnOnce() -> Result) -> Result {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        Err(Failure::Error(format!("internal error: {}", text.unwrap_or("no cause was given"))))
    })
}

#[cfg(test)]
mod tests {
    use super::{Failure, catch_panic};

    #[test]
    fn a_panic_becomes_an_error_with_its_message() {
        let outcome = catch_panic(|| panic!("index {} is out of range", 7));
        let Err(Failure::Error(message)) = outcome else { panic!("{outcome:?}") };
        assert_eq!(message, "internal error: index 7 is out of range");
    }
}
