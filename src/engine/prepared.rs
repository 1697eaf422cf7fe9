//! A statement that is planned once and run many times.

use std::sync::Arc;

use super::instance::Engine;
use super::plan_cache::PlanCache;
use super::query::Query;
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::{block_on, unblock};
use crate::sql::{check_syntax, split_statements};

/// One statement and its plan, from [`Engine::prepare`]. Clones share the plan, on any thread.
///
/// ```
/// let engine = tallyql::Engine::new()?;
/// engine.query("CREATE TABLE stock (item TEXT, units INT)").execute()?;
/// let insert = engine.prepare("INSERT INTO stock VALUES ($item, $units)")?;
/// for (item, units) in [("nut", 4), ("clip", 2)] {
///     assert_eq!(insert.query().param("item", item).param("units", units).execute()?, 1);
/// }
/// # Ok::<(), tallyql::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct PreparedQuery {
    engine: Engine,
    sql: Arc<str>,
    plans: Arc<PlanCache>,
}

impl Engine {
    /// Prepares one statement to be run many times.
    ///
    /// It is planned at its first run, when the types of its parameters are known, and again
    /// whenever that plan might give another answer than a new one.
    ///
    /// # Errors
    /// If `sql` is not one statement of SQL. Its names are checked when it runs.
    pub fn prepare(&self, sql: &str) -> Result<PreparedQuery> {
        let statements: Vec<_> = split_statements(sql).collect();
        let [statement] = &statements[..] else {
            let message = format!("one statement can be prepared, not {}", statements.len());
            return Err(Error::new(ErrorKind::Usage, message));
        };
        // The caller's stack may be too small for the parser.
        let text = statement.text.to_owned();
        let checked = block_on(self.workers.spawn(unblock(move || check_syntax(&text))));
        let checked = checked.map_err(|task| Error::new(ErrorKind::Internal, task.to_string()))?;
        checked.map_err(|error| Error::from(error).placed(sql, statement.offset))?;
        Ok(PreparedQuery { engine: self.clone(), sql: sql.into(), plans: Arc::default() })
    }
}

impl PreparedQuery {
    /// One run of the statement, not yet started.
    pub fn query(&self) -> Query {
        self.engine.query(&*self.sql).with_plans(Arc::clone(&self.plans))
    }
}
