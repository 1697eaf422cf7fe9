//! The settings that an engine is made with.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;

use super::cluster::Cluster;
use super::instance::Engine;
use super::session::Session;
use super::settings::{MAX_BATCH_SIZE, MAX_THREADS, Settings, within};
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::{Workers, default_memory_limit};
use crate::storage::probe;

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
    /// A scheduler's address, and what makes a client of it.
    pub(crate) cluster: Option<(String, Connect)>,
}

type Connect = fn(&str) -> Result<Box<dyn Cluster>>;

impl Engine {
    /// An engine with the defaults of [`EngineBuilder`].
    ///
    /// # Errors
    /// If its threads cannot be started.
    pub fn new() -> Result<Self> {
        Self::builder().build()
    }

    /// Chooses threads, memory and file access for a new engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }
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
    /// With `false`, `FROM 'path'`, every function that takes a path (such as `read_csv`, `glob` and
    /// `parquet_metadata`), `COPY`, `CREATE EXTERNAL TABLE` and the settings that move the temporary
    /// folder or lift a limit all fail with [`ErrorKind::Denied`], and no statement can undo that.
    /// Tables that the program registers, files included, stay readable.
    pub fn file_access(mut self, allowed: bool) -> Self {
        self.deny_file_access = !allowed;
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
        if let Some(folder) = self.temp_dir.as_ref().filter(|folder| !probe::is_folder(folder)) {
            let message = format!("the temporary folder '{}' does not exist", folder.display());
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let temp_dir = self.temp_dir.unwrap_or_else(std::env::temp_dir);
        let session = Arc::new(Session::new(Settings {
            threads: within("the number of threads", threads, MAX_THREADS)?,
            batch_size: within("the batch size", batch_size, MAX_BATCH_SIZE)?,
            memory_limit: self.memory_limit.unwrap_or_else(default_memory_limit),
            temp_dir,
            file_access: !self.deny_file_access,
            cluster: self.cluster.map(|(address, connect)| connect(&address)).transpose()?,
        })?);
        Ok(Engine { session, workers: Arc::new(Workers::start(threads)?) })
    }
}
