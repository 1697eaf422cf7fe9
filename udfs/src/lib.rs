//! The functions.

use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;

/// Adds every function to a session.
pub fn register(_registry: &mut dyn FunctionRegistry) -> Result<()> {
    Ok(())
}
