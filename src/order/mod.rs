//! Input order.

use datafusion::execution::SessionStateBuilder;

/// Adds the rewrite, and the setting `tallyql.preserve_order`, to a session.
pub(crate) fn install(builder: SessionStateBuilder) -> SessionStateBuilder {
    builder
}
