//! The functions as expressions, for the DataFrame API.
//!
//! Add `ORDER BY`, `FILTER` or `DISTINCT` with DataFusion's `ExprFunctionExt`.
//!
//! ```
//! use datafusion::prelude::col;
//! use tallyql_udfs::expr_fn::min_all;
//!
//! assert_eq!(min_all(col("item"), col("stock")).to_string(), "min_all(item, stock)");
//! ```

use datafusion::logical_expr::{Expr, lit};

use crate::aggregate::catalog;
use crate::aggregate::udaf::udaf;
use crate::scalar::list::array_form;

macro_rules! aggregates {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),+ $(; $n:ident)?) = $function:ident;)+) => {$(
        $(#[$doc])*
        pub fn $name($($argument: Expr),+ $(, $n: u32)?) -> Expr {
            udaf(&catalog::$function).call(vec![$($argument),+ $(, lit($n))?])
        }
    )+};
}

aggregates! {
    /// The values that occur an odd number of times.
    odd_count(x) = ODD_COUNT;
    /// The values that occur exactly once.
    singles(x) = SINGLES;
    /// The values that occur more than once.
    duplicates(x) = DUPLICATES;
    /// Each value with its count.
    frequencies(x) = FREQUENCIES;
    /// All the most common values.
    modes(x) = MODES;
    /// The first of the most common values.
    mode(x) = MODE;
    /// The `n` most common values and their ties, with counts.
    most_common(x; n) = MOST_COMMON;
    /// The first `value` for each `key`.
    distinct_by(value, key) = DISTINCT_BY;
    /// The `value` of every row tied at the least `key`.
    min_all(value, key) = MIN_ALL;
    /// The `value` of every row tied at the greatest `key`.
    max_all(value, key) = MAX_ALL;
    /// The `value` of the first row at the least `key`.
    min_by(value, key) = MIN_BY;
    /// The `value` of the first row at the greatest `key`.
    max_by(value, key) = MAX_BY;
    /// The `value` of the `n` rows with the least `key`.
    min_by_n(value, key; n) = MIN_BY;
    /// The `value` of the `n` rows with the greatest `key`.
    max_by_n(value, key; n) = MAX_BY;
    /// Every value.
    group_list(x) = GROUP_LIST;
    /// The first of each run of equal neighbours.
    collapse(x) = COLLAPSE;
    /// The first `value` of each run of neighbours with equal keys.
    collapse_by(value, key) = COLLAPSE;
    /// Each run of equal neighbours, with its length.
    run_lengths(x) = RUN_LENGTHS;
}

/// The product of the values: exact for integers and decimals.
pub fn product(x: Expr) -> Expr {
    crate::aggregate::product::udaf().call(vec![x])
}

macro_rules! array_forms {
    ($($name:ident = $aggregate:ident at $index:literal;)+) => {$(
        #[doc = concat!("[`", stringify!($aggregate), "`] over the elements of one list.")]
        pub fn $name(list: Expr) -> Expr {
            array_form::udf(&array_form::ALL[$index]).call(vec![list])
        }
    )+};
}

array_forms! {
    array_odd_count = odd_count at 0;
    array_singles = singles at 1;
    array_duplicates = duplicates at 2;
    array_frequencies = frequencies at 3;
    array_modes = modes at 4;
    array_collapse = collapse at 5;
    array_run_lengths = run_lengths at 6;
}
