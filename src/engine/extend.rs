//! What tallyql adds to a DataFusion session, ours or anyone's.

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionContext;

use crate::error::Result;
use crate::optimizer::{self, Host};

/// Adds tallyql's functions, input order and aggregation operator to your own DataFusion session.
///
/// Its tables, functions and settings stay, and its own tables get input order too. Its SQL
/// dialect, file readers and arithmetic remain DataFusion's. A second call changes nothing.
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
    let state = context.state_ref();
    let mut state = state.write();
    if state.config().get_extension::<Extended>().is_none() {
        let builder = SessionStateBuilder::new_from_existing(state.clone());
        *state = extended(builder.with_session_id(state.session_id().to_owned()), Host::Foreign)?;
    }
    Ok(())
}

/// Marks the config of a session that has the rules already.
struct Extended;

pub(super) fn extended(builder: SessionStateBuilder, host: Host) -> Result<SessionState> {
    let mut state = optimizer::install(builder, host).build();
    tallyql_udfs::register(&mut state)?;
    state.config_mut().set_extension(Extended.into());
    Ok(state)
}
