//! A query before it runs.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::execute::Script;
use super::instance::Engine;
use super::plan_cache::PlanCache;
use super::results::{BatchReader, BatchStream};
use super::values::Value;
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::{QueryHandle, block_on};
use crate::sql::Parameters;

/// SQL and its parameters, from [`Engine::query`].
///
/// ```
/// let engine = tallyql::Engine::new()?;
/// let query = engine.query("SELECT x FROM range(10) t(x) WHERE x > $least LIMIT $n");
/// let rows: Vec<(i64,)> = query.param("least", 6).param("n", 2).run()?.rows()?;
/// assert_eq!(rows, [(7,), (8,)]);
/// # Ok::<(), tallyql::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "a query does nothing until it is run"]
pub struct Query {
    engine: Engine,
    script: Script,
    timeout: Option<Duration>,
    handle: QueryHandle,
    /// Why a parameter could not be bound.
    unbound: Option<Error>,
}

impl Engine {
    /// A query, not yet running. Of several statements, the last one gives the result.
    pub fn query(&self, sql: impl Into<String>) -> Query {
        Query::new(self.clone(), sql.into())
    }
}

impl Query {
    fn new(engine: Engine, sql: String) -> Self {
        let script = Script { sql, parameters: Parameters::default(), plans: None };
        Self { engine, script, timeout: None, handle: QueryHandle::new(), unbound: None }
    }

    pub(super) fn with_plans(mut self, plans: Arc<PlanCache>) -> Self {
        self.script.plans = Some(plans);
        self
    }

    /// Binds `$name` and `:name` to a value, which is never read as SQL. `$1`, `?1` and the first
    /// `?` are named `"1"`.
    ///
    /// Text takes the type that its place asks for, so `"5"` serves in `x > $n` and `LIMIT $n`.
    /// A parameter that the SQL does not mention is ignored.
    pub fn param(mut self, name: &str, value: impl Into<Value>) -> Self {
        match value.into().0 {
            Ok(value) => self.script.parameters.bind(name, value),
            Err(reason) => {
                let message = format!("the parameter '{name}' cannot be bound: {reason}");
                self.unbound.get_or_insert(Error::new(ErrorKind::Usage, message));
            }
        }
        self
    }

    /// Binds the parts of a tuple to `?` in turn, or the fields of a struct or a map by name. They
    /// may be of any type that [`Value::of`] takes.
    ///
    /// ```
    /// let engine = tallyql::Engine::new()?;
    /// let query = engine.query("SELECT repeat(?, ?)").params(&("ab", 2));
    /// assert_eq!(query.run()?.one::<String>()?, "abab");
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    pub fn params<T: Serialize + ?Sized>(mut self, values: &T) -> Self {
        match Value::fields(values) {
            Ok(all) => all.into_iter().fold(self, |query, (name, value)| query.param(&name, value)),
            Err(misfit) => {
                self.unbound.get_or_insert(misfit.into_error("the parameters cannot be bound"));
                self
            }
        }
    }

    /// Stops the query with [`ErrorKind::Timeout`](crate::ErrorKind::Timeout) if it has not given
    /// its last row this long after it was started. Time that it waits for its reader counts too.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some(limit);
        self
    }

    /// A handle that cancels or watches this query from any thread, from planning to the last row.
    pub fn handle(&self) -> QueryHandle {
        self.handle.clone()
    }

    /// Runs the query, blocking until its first rows are ready or it has finished.
    ///
    /// It is safe to call on any thread, inside an async runtime too.
    ///
    /// # Errors
    /// If a statement fails before any rows are ready. The statements after it do not run.
    pub fn run(self) -> Result<BatchReader> {
        block_on(self.run_async()).map(BatchReader::new)
    }

    /// Runs the query to its end, and tells how many rows it inserted, updated or deleted.
    ///
    /// # Errors
    /// If a statement fails. The statements after it do not run.
    pub fn execute(self) -> Result<u64> {
        let mut result = self.run()?;
        result.try_for_each(|batch| batch.map(drop))?;
        Ok(result.changed_rows())
    }

    /// [`run`](Self::run) for async code, under any executor. Dropping the future stops the query.
    ///
    /// # Errors
    /// As `run`.
    pub async fn run_async(self) -> Result<BatchStream> {
        self.unbound.map_or(Ok(()), Err)?;
        BatchStream::start(self.engine, self.script, self.timeout, self.handle).await
    }
}
