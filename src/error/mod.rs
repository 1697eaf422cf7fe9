//! Errors and warnings.

mod cause;
mod convert;
mod file;
mod place;
mod rewording;
mod secrets;
mod sql_terms;
mod suggestion;
pub(crate) mod type_name;
mod types;
mod warning;

pub(crate) use convert::{already_exists, at, refusal, unknown};
pub(crate) use file::{FileError, FileResult, guarded, needs_replan};
pub use place::SqlPlace;
pub use secrets::without_secrets;
pub(crate) use suggestion::did_you_mean;
pub use type_name::sql_type_name;
pub(crate) use types::catch_panic;
pub use types::{Error, ErrorKind, Result};
pub use warning::Warning;
