//! The one error type.

use datafusion::error::DataFusionError;

/// A result whose error is tallyql's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a statement or a file failed.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(#[from] DataFusionError);
