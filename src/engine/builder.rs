//! The settings that an engine is made with.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use super::session::{Session, Settings};
use super::workers::Workers;
use super::{Engine, memory};
use crate::error::{Error, ErrorKind, Result};

pub(super) const MAX_THREADS: usize = 1024;
pub(super) const MAX_BATCH_SIZE: usize = 1 << 24;
const DEFAULT_BATCH_SIZE: usize = 8192;

/// The settings of a new [`Engine`].
///
/// ```
/// let engine = tallyql::Engine::builder().threads(2).memory_limit(512 << 20).build()?;
/// # Ok::<(), tallyql::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct EngineBuilder {
    threads: Option<usize>,
    memory_limit: Option<usize>,
    temp_dir: Option<PathBuf>,
    batch_size: Option<usize>,
    deny_file_access: bool,
    #[cfg(feature = "cluster")]
    cluster: Option<String>,
}

impl EngineBuilder {
    /// How many threads run queries, from 1 to 1,024. The default is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// The bytes that all running queries may hold together before they spill to disk or fail.
    /// The default is 80% of what the machine, or its cgroup, allows.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// The folder for spill files and for what [`Engine::register_reader`] keeps. The default is
    /// the system's temporary folder.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.temp_dir = Some(folder.into());
        self
    }

    /// The rows that an operator works on at a time. The default is 8,192.
    pub fn batch_size(mut self, rows: usize) -> Self {
        self.batch_size = Some(rows);
        self
    }

    /// Whether SQL may name files. The default is `true`.
    ///
    /// With `false`, `FROM 'path'`, the `read_…` functions, `sniff_csv`, `COPY`, `CREATE EXTERNAL
    /// TABLE` and the settings that move the temporary folder or lift a limit all fail with
    /// [`ErrorKind::Denied`], and no statement can undo that. Tables that the program registers,
    /// files included, stay readable.
    pub fn file_access(mut self, allowed: bool) -> Self {
        self.deny_file_access = !allowed;
        self
    }

    /// Runs queries on the cluster whose [`Scheduler`](crate::Scheduler) is at `HOST:PORT`.
    ///
    /// They give the answers that they give locally, or fail naming what cannot run there. Every
    /// node must see the files at the same paths. The scheduler is first called by the first query.
    #[cfg(feature = "cluster")]
    pub fn cluster(mut self, scheduler: impl Into<String>) -> Self {
        self.cluster = Some(scheduler.into());
        self
    }

    /// Starts the engine.
    ///
    /// # Errors
    /// If a setting is out of range, the temporary folder is missing or threads cannot be started.
    pub fn build(self) -> Result<Engine> {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let threads = self.threads.unwrap_or_else(|| cores().min(MAX_THREADS));
        let batch_size = self.batch_size.unwrap_or(DEFAULT_BATCH_SIZE);
        if let Some(folder) = self.temp_dir.as_ref().filter(|folder| !folder.is_dir()) {
            let message = format!("the temporary folder '{}' does not exist", folder.display());
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let temp_dir = self.temp_dir.unwrap_or_else(std::env::temp_dir);
        let session = Arc::new(Session::new(Settings {
            threads: within("the number of threads", threads, MAX_THREADS)?,
            batch_size: within("the batch size", batch_size, MAX_BATCH_SIZE)?,
            memory_limit: self.memory_limit.unwrap_or_else(memory::default_limit),
            temp_dir,
            file_access: !self.deny_file_access,
            #[cfg(feature = "cluster")]
            cluster: self.cluster.as_deref().map(crate::cluster::Cluster::new).transpose()?,
        })?);
        Ok(Engine { session, workers: Arc::new(Workers::start(threads)?) })
    }
}

pub(super) fn within(what: &str, value: usize, most: usize) -> Result<usize> {
    if (1..=most).contains(&value) {
        return Ok(value);
    }
    Err(Error::new(ErrorKind::Usage, format!("{what} must be from 1 to {most}, not {value}")))
}
