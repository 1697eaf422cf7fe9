//! The [`Engine`], and the ways to give it tables.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::TableReference;
use datafusion::datasource::MemTable;

use super::listing::{self, FunctionInfo, TableInfo};
use super::session::Session;
use crate::error::{Error, ErrorKind, Result, Warning, catch_panic};
use crate::runtime::Workers;

/// Tables, settings, and the threads that run SQL over them.
///
/// Clones share all of these, and any number of threads may run queries at once.
///
/// ```
/// let engine = tallyql::Engine::new()?;
/// let sql = "SELECT singles(x) FROM (VALUES (4), (7), (4), (3)) t(x)";
/// let rows: Vec<(Vec<i64>,)> = engine.query(sql).run()?.rows()?;
/// assert_eq!(rows, [(vec![7, 3],)]);
/// # Ok::<(), tallyql::Error>(())
/// ```
#[derive(Clone)]
pub struct Engine {
    pub(super) session: Arc<Session>,
    pub(super) workers: Arc<Workers>,
}

impl Engine {
    /// Makes a file, folder or glob a table, replacing any of that name.
    ///
    /// The format is known by content. This blocks while it samples the file, and returns what the
    /// reader guessed or skipped.
    ///
    /// # Errors
    /// If the path is missing or cannot be read as a table.
    pub fn register_path(&self, name: &str, path: impl AsRef<Path>) -> Result<Vec<Warning>> {
        catch_panic(|| self.session.register_path(name, path.as_ref()))
    }

    /// Makes a table of everything that `reader` yields, such as standard input.
    ///
    /// The bytes are kept in a temporary file with no name, so that queries can read them again. It
    /// goes when the table does. Otherwise this is [`register_path`](Self::register_path).
    ///
    /// # Errors
    /// If reading or keeping the bytes fails, or they are not a table.
    pub fn register_reader(&self, name: &str, mut reader: impl Read) -> Result<Vec<Warning>> {
        if self.session.settings.cluster.is_some() {
            let message = format!(
                "the piped input '{name}' cannot be read on a cluster: save it to a file that every node sees"
            );
            return Err(Error::new(ErrorKind::File, message));
        }
        catch_panic(|| self.session.register_reader(name, &mut reader))
    }

    /// Makes Arrow batches a table, in the order given, replacing any of that name.
    ///
    /// # Errors
    /// If a batch does not have the columns of `schema`.
    pub fn register_batches(
        &self,
        name: &str,
        schema: SchemaRef,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Result<()> {
        let table =
            MemTable::try_new(schema, vec![batches.into_iter().collect()]).map_err(|_| {
                Error::new(ErrorKind::Usage, format!("a batch of '{name}' does not fit its schema"))
            })?;
        Ok(self.session.register(TableReference::bare(name), Arc::new(table))?)
    }

    /// The tables and views, by name.
    pub fn tables(&self) -> Vec<TableInfo> {
        listing::tables(&self.session.state())
    }

    /// Every function that SQL can call, by name.
    pub fn functions(&self) -> Vec<FunctionInfo> {
        listing::functions(&self.session.state())
    }
}

/// What an executor borrows from its engine.
#[cfg(feature = "cluster")]
impl Engine {
    pub(crate) fn state(&self) -> datafusion::execution::SessionState {
        self.session.state()
    }

    pub(crate) fn workers(&self) -> &Workers {
        &self.workers
    }

    /// A new temporary folder that only this user can enter.
    pub(crate) fn private_folder(&self) -> std::io::Result<tempfile::TempDir> {
        crate::storage::temporary::private_folder(&self.session.settings.temp_dir)
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}
