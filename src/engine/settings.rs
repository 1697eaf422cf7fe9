//! An engine's settings, and their ranges.

use std::path::PathBuf;

use super::cluster::Cluster;
use crate::error::{Error, ErrorKind, Result};

/// Far above any machine's cores: a larger number is a slip, and would exhaust the system's threads.
pub(super) const MAX_THREADS: usize = 1024;
/// Operators allocate by the batch size, so a larger one could abort the process.
pub(super) const MAX_BATCH_SIZE: usize = 1 << 24;

pub(super) struct Settings {
    pub threads: usize,
    pub batch_size: usize,
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    pub file_access: bool,
    pub cluster: Option<Box<dyn Cluster>>,
}

pub(super) fn within(what: &str, value: usize, most: usize) -> Result<usize> {
    if (1..=most).contains(&value) {
        return Ok(value);
    }
    Err(Error::new(ErrorKind::Usage, format!("{what} must be from 1 to {most}, not {value}")))
}
