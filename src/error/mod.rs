//! Errors and warnings.

mod cause;
mod convert;
mod file;
mod place;
mod types;
mod warning;

pub(crate) use convert::{already_exists, at, did_you_mean, refusal, unknown};
pub(crate) use file::{FileError, FileResult, guarded, needs_replan};
pub use place::SqlPlace;
pub(crate) use types::catch_panic;
pub use types::{Error, ErrorKind, Result};
pub use warning::Warning;
