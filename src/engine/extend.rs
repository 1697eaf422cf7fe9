//! What tallyql adds to a DataFusion session, ours or anyone's.

use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::execution::{
    FunctionRegistry, SessionState, SessionStateBuilder, SessionStateDefaults,
};
use datafusion::prelude::SessionContext;

use crate::error::Result;
use crate::optimizer::{self, Host};

/// Adds tallyql's functions, input order and aggregation operator to your own DataFusion session.
///
/// Its tables, functions, settings and prepared statements stay, and its own tables get input order
/// too. Its SQL dialect, file readers and arithmetic remain DataFusion's. A second call changes
/// nothing. A session that has prepared statements already gets the same answers from DataFusion's
/// aggregation operator, since it cannot take another without losing them. The functions that have
/// DuckDB's names are left to `tallyql_udfs::register_all`.
///
/// ```
/// use tallyql::datafusion::prelude::SessionContext;
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let context = SessionContext::new();
/// tallyql::extend_session(&context)?;
/// let frame = context.sql("SELECT singles(x % 4) FROM range(6) t(x)").await?;
/// assert!(frame.to_string().await?.contains("[2, 3]"));
/// # Ok::<(), tallyql::Error>(())
/// # })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If the session takes no new functions.
pub fn extend_session(context: &SessionContext) -> Result<()> {
    let shared = context.state_ref();
    let mut state = shared.write();
    if state.config().get_extension::<Extended>().is_some() {
        return Ok(());
    }
    let before = state.clone();
    let builder = SessionStateBuilder::new_from_existing(state.clone());
    let rebuilt = extended(builder.with_session_id(state.session_id().to_owned()), Host::Foreign)?;
    if !has_prepared_statements(before.clone()) {
        *state = rebuilt;
        return restore_functions(&mut state, &before);
    }
    *state.config_mut() = rebuilt.config().clone();
    for rule in added(&rebuilt.analyzer().rules, &before.analyzer().rules) {
        state.add_analyzer_rule(rule);
    }
    tallyql_udfs::register(&mut *state)?;
    restore_functions(&mut state, &before)?;
    drop(state);
    added(rebuilt.optimizers(), before.optimizers()).for_each(|it| context.add_optimizer_rule(it));
    Ok(())
}

/// A state that is rebuilt loses its prepared statements, and only its `Debug` form shows them.
fn has_prepared_statements(mut state: SessionState) -> bool {
    // Or every table's rows would be written out too.
    state.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    !format!("{state:?}").ends_with("prepared_plans: {} }")
}

fn added<T: ?Sized>(now: &[Arc<T>], before: &[Arc<T>]) -> impl Iterator<Item = Arc<T>> {
    now.iter().filter(|rule| !before.iter().any(|old| Arc::ptr_eq(old, rule))).cloned()
}

/// Puts back the program's own functions that have the name of one of ours.
fn restore_functions(state: &mut SessionState, before: &SessionState) -> Result<()> {
    let built_in = SessionStateDefaults::default_scalar_functions();
    for function in before.scalar_functions().values() {
        if !built_in.iter().any(|it| it.name() == function.name()) {
            state.register_udf(Arc::clone(function))?;
        }
    }
    let built_in = SessionStateDefaults::default_aggregate_functions();
    for function in before.aggregate_functions().values() {
        if !built_in.iter().any(|it| it.name() == function.name()) {
            state.register_udaf(Arc::clone(function))?;
        }
    }
    Ok(())
}

/// Marks the config of a session that has the rules already.
struct Extended;

pub(super) fn extended(builder: SessionStateBuilder, host: Host) -> Result<SessionState> {
    let mut state = optimizer::install(builder, host).build();
    match host {
        Host::Engine => tallyql_udfs::register_all(&mut state)?,
        Host::Foreign => tallyql_udfs::register(&mut state)?,
    }
    state.config_mut().set_extension(Extended.into());
    Ok(state)
}
