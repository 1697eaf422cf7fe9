//! DataFusion aggregates for the everyday questions about a collection: which values occur once
//! (`singles`), which rows tie for the minimum (`min_all`), what is each group's list
//! (`group_list`), and their family. [`register_all`] also adds the everyday functions that have
//! DuckDB's names, such as `strftime`.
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
//! A function is a *state* and a *finalizer*. Each batch of arguments becomes rows of a key, a value
//! and an *order key*, which encodes the call's `ORDER BY`. The state keeps the rows that can still
//! matter, and hands them back in the same form, so merging is updating and may happen in any
//! order. The surviving rows are sorted by order key, and the finalizer chooses the answer from them.

mod aggregate;
mod arrays;
mod define;
pub mod expr_fn;
mod families;
mod scalar;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

use crate::aggregate::udaf::udaf;
use crate::aggregate::{catalog, list_form, product};
use crate::scalar::list::array_form;

/// Adds the aggregates and their `array_…` forms to a session, in place of any of the same name.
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

/// Adds what [`register`] does, and the functions that have DuckDB's names and meanings, such as
/// `strftime`, `string_split` and `if`. They too replace any of the same name, and a later version
/// may add more. The aggregates among them, such as `first`, run only in a tallyql engine.
///
/// # Errors
///
/// As `register`.
pub fn register_all(registry: &mut dyn FunctionRegistry) -> Result<()> {
    register(registry)?;
    for family in families::FAMILIES {
        family.register(registry)?;
    }
    registry.register_function_rewrite(Arc::new(scalar::json::NestedCasts))?;
    registry.register_function_rewrite(Arc::new(define::Expansion))?;
    registry.register_function_rewrite(Arc::new(scalar::text::SplitWithoutList))
}

/// Every aggregate that [`register`] adds. Each is a window function too.
pub fn aggregate_functions() -> Vec<Arc<AggregateUDF>> {
    catalog::ALL.iter().map(|function| udaf(function)).chain([product::udaf()]).collect()
}

/// The `array_…` forms, which ask the same questions of one list value.
pub fn array_functions() -> Vec<Arc<ScalarUDF>> {
    array_form::ALL.iter().map(array_form::udf).collect()
}

/// What the `tallyql` crate builds its operators on. It is no part of this crate's API.
#[doc(hidden)]
pub mod internal {
    pub use crate::aggregate::accumulator::Reducer;
    pub use crate::aggregate::adapter::{Adapter, built_in_name};
    pub use crate::aggregate::arguments::each_ordered_float;
    pub use crate::aggregate::call::{Call, TopNSpec};
    pub use crate::aggregate::float_extreme::float_extreme;
    pub use crate::aggregate::general::{expand_aggregate, general_aggregate, is_derived};
    pub use crate::aggregate::interner::{KeyInterner, dictionary_codes};
    pub use crate::aggregate::percentile::{exact_percentile, interpolate, locate};
    pub use crate::aggregate::regression::stable_regression;
    pub use crate::aggregate::state_rows::StateRows;
    pub use crate::aggregate::udaf::{
        follows_order, internal_aggregate, limit_argument, max_by, min_by,
    };
    pub use crate::arrays::canonical::{
        canonical_floats, canonical_intervals, canonical_nans, detach, has_floats, plain,
    };
    pub use crate::arrays::json_field::as_json;
    pub use crate::arrays::key::{KeyCodec, SortCodec, ordered_to_float};
    pub use crate::arrays::memory::prefetch;
    pub use crate::arrays::selection::selection_vector;
    pub use crate::arrays::sortedness::Sortedness;
    pub use crate::arrays::span_text::span_texts;
    pub use crate::arrays::view::{HEAD, INLINE, Texts, head, view};
    pub use crate::arrays::words::{fits as fits_word, narrow, widen};
    pub use crate::define::{expand, is_defined, is_expression, is_fallible, sql_name};
    pub use crate::families::{hidden_function, is_added_name};
    pub use crate::scalar::json::{cast_to_json, json_extract, json_rows, with_json_marked};
    pub use crate::scalar::overloads::{may_be_overloaded, overload, subscript};
    pub use crate::scalar::text::with_backslashes;
    pub use crate::scalar::time::{Period, Readings, calendar, zone};
}
