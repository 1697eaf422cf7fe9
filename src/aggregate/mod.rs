//! The aggregation operator.

use datafusion::execution::SessionStateBuilder;

/// Adds the rule that plans our operator to a session.
pub(crate) fn install(builder: SessionStateBuilder) -> SessionStateBuilder {
    builder
}
