//! DataFusion aggregates for the everyday questions about a collection: which values occur once
//! (`singles`), which rows tie for the minimum (`min_all`), what is each group's list
//! (`group_list`), and their family.
//!
//! ```
//! use datafusion::prelude::SessionContext;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! let mut context = SessionContext::new();
//! tallyql_udfs::register(&mut context)?;
//! let sql = "SELECT singles(x ORDER BY i) FROM (VALUES (1, 7), (2, 5), (3, 5), (4, 3)) t(i, x)";
//! assert!(context.sql(sql).await?.to_string().await?.contains("[7, 3]"));
//! # Ok(()) }
//! ```
//!
//! # Order
//!
//! Lists, and the choice of a "first" row, follow the `ORDER BY` inside the call. It costs no
//! sort of the input, and one unsigned 64-bit row number is its fastest form. Without one, and
//! between its ties, rows count in the order in which they reach the function. That is the input's
//! order in a plan of one partition, and varies from run to run in a parallel plan. The `tallyql`
//! crate adds each row's position in its table to every call, which fixes the order everywhere.
//!
//! # How a call runs
//!
//! A function is a *state* and a *finisher*. Each batch of arguments becomes rows of a key, a rank
//! and a value. The state keeps those that can still matter, and hands them back in the same form,
//! so merging is updating and may happen in any order. The finisher sorts the survivors by rank and
//! picks the answer.

mod accumulator;
mod aggregate;
mod array_form;
mod call;
mod canonical;
mod catalog;
pub mod expr_fn;
mod finish;
mod function;
mod key;
mod list_form;
mod numbering;
mod picks;
mod product;
#[cfg(test)]
mod properties;
mod rows;
mod sort;
mod state;
mod view;
mod words;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

/// Adds every function to a session, in place of any of the same name.
///
/// # Errors
///
/// If the registry takes no new functions or rewrites. A `SessionContext` or `SessionState` does.
pub fn register(registry: &mut dyn FunctionRegistry) -> Result<()> {
    for function in aggregate_functions() {
        registry.register_udaf(function)?;
    }
    for function in array_functions() {
        registry.register_udf(function)?;
    }
    registry.register_function_rewrite(Arc::new(list_form::ListForm))
}

/// Every aggregate. Each is a window function too.
pub fn aggregate_functions() -> Vec<Arc<AggregateUDF>> {
    catalog::ALL.iter().map(|function| aggregate::udaf(function)).chain([product::udaf()]).collect()
}

/// The `array_…` forms, which ask the same questions of one list value.
pub fn array_functions() -> Vec<Arc<ScalarUDF>> {
    catalog::ARRAY_FORMS.iter().map(array_form::udf).collect()
}

/// What the `tallyql` crate builds its operators on. It is no part of this crate's API.
#[doc(hidden)]
pub mod internal {
    pub use crate::accumulator::Reducer;
    pub use crate::aggregate::{follows_order, limit_argument, stand_in};
    pub use crate::call::{Call, Contest};
    pub use crate::canonical::{canonical_floats, detach, plain};
    pub use crate::key::{KeyCodec, SortCodec};
    pub use crate::numbering::Numbering;
    pub use crate::rows::{Rows, those_that};
    pub use crate::state::Rising;
    pub use crate::view::{HEAD, INLINE, Texts, head, view};
    pub use crate::words::{fits as fits_word, narrow, widen};
}
