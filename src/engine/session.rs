//! The DataFusion session behind an engine, and its tables.

use std::collections::{HashMap, HashSet};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use datafusion::common::{self, TableReference};
use datafusion::datasource::TableProvider;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};
use parking_lot::{Mutex, RwLock};

use super::budget;
use super::extend::extended;
use super::keys::KeyIndex;
use super::per_table::PerTable;
use super::settings::Settings;
use crate::catalog::{self, Request};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::optimizer::Host;
use crate::runtime::memory::Pool;
use crate::runtime::spill::SpillFolder;
use crate::runtime::{Report, TempFolder};
use crate::sql::{Definitions, Environment, Files, Prepared};

pub(super) struct Session {
    pub context: SessionContext,
    pub pool: Arc<Pool>,
    /// Held for reading while a statement is planned, so that none sees a table half replaced.
    pub catalog: RwLock<()>,
    /// Held while a table in memory changes, so that no change is lost to another.
    pub changing: tokio::sync::Mutex<PerTable<KeyIndex>>,
    pub settings: Settings,
    pub spill_folder: Arc<SpillFolder>,
    /// The names of the functions that the program has registered.
    pub own_functions: Mutex<HashSet<String>>,
    prepared: Arc<Mutex<HashMap<String, Prepared>>>,
    pub definitions: Mutex<Arc<Definitions>>,
    version: AtomicU64,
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
        let state = extended(builder.with_default_features(), Host::Engine)?;
        let context = SessionContext::new_with_state(state);
        let (catalog, changing, own_functions, prepared, definitions, version) = Default::default();
        Ok(Self {
            context,
            pool,
            catalog,
            changing,
            settings,
            spill_folder,
            own_functions,
            prepared,
            definitions,
            version,
        })
    }

    pub fn state(&self) -> SessionState {
        self.context.state()
    }

    /// Rises whenever a table, view, function, macro, variable or setting is made, changed or dropped.
    pub fn version(&self) -> u64 {
        self.version.load(SeqCst)
    }

    pub fn outdate_plans(&self) {
        self.version.fetch_add(1, SeqCst);
    }

    pub fn files(&self) -> Arc<Files> {
        Arc::new(Files::new(self.settings.file_access))
    }

    /// What one plan of a statement is made against, with its threads and batches fitted to the memory.
    pub fn environment(&self, report: &Arc<Report>, files: &Arc<Files>) -> Environment {
        let mut state = self.state();
        state.config_mut().set_extension(Arc::clone(report));
        state.config_mut().set_extension(Arc::new(TempFolder(self.spill_folder.path())));
        budget::fit_to_memory(&mut state, self.pool.limit());
        Environment {
            state,
            files: Arc::clone(files),
            prepared: Arc::clone(&self.prepared),
            definitions: Arc::clone(&self.definitions.lock()),
            prequeries: Default::default(),
            expanded_parts: Default::default(),
            shared_ctes: 0.into(),
        }
    }

    pub fn register(
        &self,
        name: TableReference,
        table: Arc<dyn TableProvider>,
    ) -> common::Result<()> {
        let _replacing = self.catalog.write();
        self.outdate_plans();
        self.context.deregister_table(name.clone())?;
        self.context.register_table(name, table).map(drop)
    }

    pub fn rename(&self, old: TableReference, new: TableReference) -> common::Result<()> {
        let _replacing = self.catalog.write();
        self.outdate_plans();
        match self.context.deregister_table(old.clone())? {
            Some(table) => {
                self.context.register_table(new, Arc::clone(&table)).map(drop).inspect_err(|_| {
                    self.context.register_table(old, table).ok();
                })
            }
            None => common::plan_err!("there is no table '{old}'"),
        }
    }

    pub fn register_path(&self, name: &str, path: &Path) -> Result<Vec<Warning>> {
        let Some(text) = path.to_str() else {
            let message = format!("{}: the path is not valid UTF-8", path.display());
            return Err(Error::new(ErrorKind::File, message));
        };
        self.register_opened(name, |config| catalog::open(&Request::of_path(text), config))
    }

    pub fn register_reader(&self, name: &str, reader: &mut dyn Read) -> Result<Vec<Warning>> {
        self.register_opened(name, |config| catalog::open_reader(name, reader, config))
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
}
