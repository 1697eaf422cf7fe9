//! The DataFusion session behind an engine: its tables and its settings.

use std::collections::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::timezone::Tz;
use datafusion::common::{self, TableReference, plan_err};
use datafusion::datasource::TableProvider;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{LogicalPlan, Statement};
use datafusion::prelude::{SessionConfig, SessionContext};
use parking_lot::{Mutex, RwLock};

use super::builder::{MAX_BATCH_SIZE, MAX_THREADS, within};
use super::extend::extended;
use super::memory::Pool;
use super::scratch::SpillFolder;
use super::sort_keys::PlainSortKeys;
use crate::arithmetic;
use crate::error::{Error, ErrorKind, Result};
use crate::report::{Report, Warning};
use crate::source::{self, Request};
use crate::sql::{Environment, Files, Prepared};
use crate::temp_folder::TempFolder;

/// Less memory than this for each partition, and its batches alone would fill the limit.
const PARTITION_BYTES: usize = 8 << 20;

/// A partition has at least this much memory for each row of a batch: room for several wide ones.
const BATCH_ROW_BYTES: usize = 4 << 10;

/// A merge of spill files reserves about this for each, and left alone would take the whole pool.
const MERGED_FILE_BYTES: usize = 4 << 20;

pub(super) struct Settings {
    pub threads: usize,
    pub batch_size: usize,
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    pub file_access: bool,
    #[cfg(feature = "cluster")]
    pub cluster: Option<crate::cluster::Cluster>,
}

pub(super) struct Session {
    pub context: SessionContext,
    pub pool: Arc<Pool>,
    /// Held for reading while a statement is planned, so that none sees a table half replaced.
    pub catalog: RwLock<()>,
    /// Held while a table in memory changes, so that no change is lost to another.
    pub changing: tokio::sync::Mutex<()>,
    pub settings: Settings,
    spill_folder: Arc<SpillFolder>,
    prepared: Arc<Mutex<HashMap<String, Prepared>>>,
}

impl Session {
    pub fn new(settings: Settings) -> Result<Self> {
        let pool = Arc::new(Pool::new(settings.memory_limit));
        let spill_folder = Arc::new(SpillFolder::new(settings.temp_dir.clone()));
        let disk = DiskManagerBuilder::default().with_temp_file_factory(spill_folder.clone());
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(pool.clone())
            .with_disk_manager_builder(disk)
            .build_arc()?;
        let config = SessionConfig::new()
            .with_target_partitions(settings.threads)
            .with_batch_size(settings.batch_size)
            .with_information_schema(true);
        let builder = SessionStateBuilder::new().with_config(config).with_runtime_env(runtime);
        let mut state = extended(builder.with_default_features())?;
        arithmetic::install(&mut state);
        state.add_analyzer_rule(Arc::new(PlainSortKeys));
        let context = SessionContext::new_with_state(state);
        let (catalog, changing, prepared) = Default::default();
        Ok(Self { context, pool, catalog, changing, settings, spill_folder, prepared })
    }

    #[cfg(feature = "cluster")]
    pub fn cluster(&self) -> Option<&crate::cluster::Cluster> {
        self.settings.cluster.as_ref()
    }

    pub fn state(&self) -> SessionState {
        self.context.state()
    }

    pub fn files(&self) -> Arc<Files> {
        Arc::new(Files::new(self.settings.file_access))
    }

    /// What one plan of a statement is made against, with its threads and batches fitted to the memory.
    pub fn environment(&self, report: &Arc<Report>, files: &Arc<Files>) -> Environment {
        let mut state = self.state();
        state.config_mut().set_extension(Arc::clone(report));
        state.config_mut().set_extension(Arc::new(TempFolder(self.spill_folder.path())));
        let limit = self.pool.limit();
        let execution = &mut state.config_mut().options_mut().execution;
        let partitions = execution.target_partitions.min(limit / PARTITION_BYTES).max(1);
        execution.target_partitions = partitions;
        let for_merging = &mut execution.sort_spill_reservation_bytes;
        *for_merging = (*for_merging).min(limit / partitions / 8);
        let batch_size =
            state.config().batch_size().min((limit / partitions / BATCH_ROW_BYTES).max(1));
        *state.config_mut() = state.config().clone().with_batch_size(batch_size);
        let merged_at_once = (limit / partitions / MERGED_FILE_BYTES).max(4);
        state.runtime_env().disk_manager.set_max_spill_merge_fan_in(merged_at_once);
        Environment { state, files: Arc::clone(files), prepared: Arc::clone(&self.prepared) }
    }

    pub fn register(
        &self,
        name: TableReference,
        table: Arc<dyn TableProvider>,
    ) -> common::Result<()> {
        let _replacing = self.catalog.write();
        self.context.deregister_table(name.clone())?;
        self.context.register_table(name, table).map(drop)
    }

    pub fn register_path(&self, name: &str, path: &Path) -> Result<Vec<Warning>> {
        let Some(text) = path.to_str() else {
            let message = format!("{}: the path is not valid UTF-8", path.display());
            return Err(Error::new(ErrorKind::File, message));
        };
        self.register_opened(name, |config| source::open(&Request::of_path(text), config))
    }

    pub fn register_reader(&self, name: &str, reader: &mut dyn Read) -> Result<Vec<Warning>> {
        self.register_opened(name, |config| source::open_reader(name, reader, config))
    }

    fn register_opened(
        &self,
        name: &str,
        open: impl FnOnce(&SessionConfig) -> common::Result<Arc<dyn TableProvider>>,
    ) -> Result<Vec<Warning>> {
        let report = Arc::default();
        let state = self.environment(&report, &self.files()).state;
        self.register(TableReference::bare(name), open(state.config())?)?;
        Ok(report.take_warnings())
    }

    /// Runs `SET`, `RESET` or another statement that changes only the session.
    pub async fn change(&self, statement: Statement) -> common::Result<()> {
        let (name, value) = match &statement {
            Statement::SetVariable(set) => (set.variable.as_str(), Some(set.value.as_str())),
            Statement::ResetVariable(reset) => (reset.variable.as_str(), None),
            _ => return plan_err!("{} is not supported", statement.name()),
        };
        let execution = name.strip_prefix("datafusion.execution.");
        let count = value.and_then(|value| value.parse().ok());
        match (name.strip_prefix("datafusion.runtime."), execution.zip(count)) {
            (Some(setting), _) => return self.change_runtime(setting, value),
            (_, Some(("target_partitions", n @ 1..))) => drop(within(name, n, MAX_THREADS)?),
            (_, Some(("batch_size", n))) => drop(within(name, n, MAX_BATCH_SIZE)?),
            _ => {}
        }
        let is_zone = execution == Some("time_zone") || ["timezone", "time.zone"].contains(&name);
        if let Some(zone) = value.filter(|zone| is_zone && zone.parse::<Tz>().is_err()) {
            return plan_err!(
                "'{zone}' is no time zone: give one such as '+02:00' or 'Asia/Tokyo'"
            );
        }
        self.context.execute_logical_plan(LogicalPlan::Statement(statement)).await.map(drop)
    }

    /// DataFusion would replace our pool and our spill files with its own.
    fn change_runtime(&self, setting: &str, value: Option<&str>) -> common::Result<()> {
        match (setting, value) {
            ("memory_limit", None) => self.pool.set_limit(self.settings.memory_limit),
            ("memory_limit", Some(size)) => {
                self.pool.set_limit(SessionContext::parse_capacity_limit(setting, size)?);
            }
            ("temp_directory", None) => self.spill_folder.move_to(self.settings.temp_dir.clone()),
            ("temp_directory", Some(folder)) if Path::new(folder).is_dir() => {
                self.spill_folder.move_to(folder.into());
            }
            ("temp_directory", Some(folder)) => return plan_err!("'{folder}' is not a folder"),
            _ => {
                return plan_err!(
                    "of datafusion.runtime, only memory_limit and temp_directory can be set"
                );
            }
        }
        Ok(())
    }
}
