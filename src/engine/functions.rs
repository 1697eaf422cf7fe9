//! A program's own functions.

use std::error::Error as StdError;
use std::sync::Arc;

use datafusion::common;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tallyql_udfs::internal::is_added_name;

use super::closure;
use super::instance::Engine;
use crate::error::{Error, ErrorKind, Result};

impl Engine {
    /// Makes a closure a scalar function, replacing the program's earlier one of that name, or
    /// one that tallyql has from DuckDB, such as `year`, along with its other names.
    ///
    /// The closure takes one value, or a tuple of several. If an argument is NULL and its type is no
    /// `Option`, the result is NULL. It is called on the engine's threads, in no particular order.
    ///
    /// ```
    /// let engine = tallyql::Engine::new()?;
    /// engine.register_function("nth_word", |(text, n): (String, usize)| {
    ///     Ok(text.split_whitespace().nth(n).map(str::to_owned))
    /// })?;
    /// assert_eq!(engine.query("SELECT nth_word('a b c', 1)").run()?.one::<String>()?, "b");
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the name is another built-in function's, `R` has no SQL type, or the engine runs on a cluster.
    pub fn register_function<A, R>(
        &self,
        name: &str,
        function: impl Fn(A) -> Result<R, Box<dyn StdError + Send + Sync>> + Send + Sync + 'static,
    ) -> Result<()>
    where
        A: DeserializeOwned + 'static,
        R: Serialize + DeserializeOwned + 'static,
    {
        self.register_udf(closure::scalar(name, function)?)
    }

    /// Makes a closure an aggregate, which is a window function too.
    ///
    /// The closure takes a group's arguments in input order, or in that of the call's `ORDER BY`,
    /// each as [`register_function`](Self::register_function) would. Rows with a NULL where the type
    /// is no `Option` are left out. One group must fit in memory.
    ///
    /// ```
    /// let engine = tallyql::Engine::new()?;
    /// engine.register_aggregate("rises", |values: Vec<i64>| {
    ///     Ok(values.windows(2).filter(|pair| pair[0] < pair[1]).count())
    /// })?;
    /// engine.register_rows("t", &[3, 5, 4, 9])?;
    /// assert_eq!(engine.query("SELECT rises(value) FROM t").run()?.one::<u64>()?, 2);
    /// # Ok::<(), tallyql::Error>(())
    /// ```
    ///
    /// # Errors
    /// As `register_function`.
    pub fn register_aggregate<A, R>(
        &self,
        name: &str,
        function: impl Fn(Vec<A>) -> Result<R, Box<dyn StdError + Send + Sync>> + Send + Sync + 'static,
    ) -> Result<()>
    where
        A: DeserializeOwned + 'static,
        R: Serialize + DeserializeOwned + 'static,
    {
        self.register_udaf(closure::aggregate(name, function)?)
    }

    /// Adds a DataFusion scalar function, which works on whole Arrow arrays.
    ///
    /// # Errors
    /// If its name is a built-in function's or has a capital, or the engine runs on a cluster.
    pub fn register_udf(&self, function: ScalarUDF) -> Result<()> {
        let names = [&[function.name().to_owned()], function.aliases()].concat();
        self.add_function(names, |state| state.register_udf(Arc::new(function)).map(drop))
    }

    /// Adds a DataFusion aggregate. Its rows come in no particular order.
    ///
    /// # Errors
    /// As [`register_udf`](Self::register_udf).
    pub fn register_udaf(&self, function: AggregateUDF) -> Result<()> {
        let names = [&[function.name().to_owned()], function.aliases()].concat();
        self.add_function(names, |state| state.register_udaf(Arc::new(function)).map(drop))
    }

    fn add_function(
        &self,
        names: Vec<String>,
        add: impl FnOnce(&mut SessionState) -> common::Result<()>,
    ) -> Result<()> {
        let refuse =
            |kind, name: &str, why| Err(Error::new(kind, format!("cannot add {name}: {why}")));
        if self.session.settings.cluster.is_some() {
            let why = "a cluster's executors have only the built-in functions";
            return refuse(ErrorKind::Cluster, &names[0], why);
        }
        let (mut own, state) =
            (self.session.own_functions.lock(), self.session.context.state_ref());
        let mut state = state.write();
        for name in &names {
            if *name != name.to_lowercase() {
                return refuse(ErrorKind::Usage, name, "SQL looks for a function in lower case");
            }
            // The optimizer knows built-in functions by name, and would treat this as one.
            if has_function(&state, name) && !own.contains(name) && !gives_way(name) {
                return refuse(ErrorKind::Usage, name, "a built-in function has that name");
            }
        }
        for name in &names {
            state.deregister_udf(name)?;
            state.deregister_udaf(name)?;
            state.deregister_higher_order_function(name)?;
        }
        add(&mut state)?;
        own.extend(names);
        self.session.outdate_plans();
        Ok(())
    }
}

/// Whether this is one of the names from DuckDB, which a program may have been using for its own function.
fn gives_way(name: &str) -> bool {
    let datafusion = || SessionStateBuilder::new().with_default_features().build();
    is_added_name(name) && !has_function(&datafusion(), name)
}

fn has_function(state: &SessionState, name: &str) -> bool {
    state.scalar_functions().contains_key(name)
        || state.aggregate_functions().contains_key(name)
        || state.window_functions().contains_key(name)
        || state.higher_order_functions().contains_key(name)
}
