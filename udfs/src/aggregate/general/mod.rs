//! The general, statistical and quantile aggregates that have DuckDB's names.
//!
//! Each is [`derived`]: as it is planned, its call is replaced by one of the [`expansions`], an
//! expression over other aggregates. Only the [`holistic`] and [`algebraic`] ones are new.

mod algebraic;
mod derived;
mod expansions;
mod fill;
mod finishers;
mod holistic;

use datafusion::common::{DFSchema, Result};
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::functions_aggregate::variance::var_samp_udaf;
use datafusion::logical_expr::Expr;

pub use self::derived::is_derived;
use self::derived::{Site, register};
pub use self::expansions::general_aggregate;
use crate::define::Type::{Any, Boolean};
use crate::define::{Family, define};

/// What a call of an aggregate stands for, if not itself.
///
/// # Errors
/// If the aggregate does not take these arguments.
pub fn expand_aggregate(call: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
    let site = Site::of(call, schema);
    site.and_then(|site| derived::expand(&site).or_else(|| expansions::overload(&site))).transpose()
}

pub(crate) static FAMILY: Family = Family {
    label: "tallyql statistical and general aggregates",
    definitions: &[
        finishers::DOWNSAMPLE,
        finishers::ENTROPY,
        finishers::HISTOGRAM,
        finishers::TOP_VALUES,
        define("first(x)")
            .also(&["arbitrary"])
            .about("The first value, in input order or by the call's `ORDER BY`. It may be NULL, which `any_value` skips.")
            .example("SELECT first(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "1")
            .custom(|it, to| register(it, to, |site| Ok(site.call(first_value_udaf(), vec![site.get(0)])))),
        define("last(x)")
            .about("The last value, in input order or by the call's `ORDER BY`. It may be NULL.")
            .example("SELECT last(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "9")
            .custom(|it, to| register(it, to, |site| Ok(site.call(last_value_udaf(), vec![site.get(0)])))),
        define("fill(x) OVER (ORDER BY key)")
            .about("`x`, or where it is NULL the value on the straight line through the two nearest rows that have one. `x` and the key are numbers, dates or times.")
            .example("SELECT fill(x) OVER (ORDER BY k) FROM (VALUES (1, 10), (2, NULL), (5, 50)) t(k, x) LIMIT 1 OFFSET 1", "20")
            .custom(fill::register),
        define("count_if(condition)")
            .also(&["countif"])
            .about("The number of rows in which the condition is true, or NULL if it is never known.")
            .example("SELECT count_if(x > 1) FROM (VALUES (1), (2), (4), (9)) t(x)", "3")
            .custom(|it, to| register(it, to, expansions::count_if)),
        define("listagg(x[, separator])")
            .also(&["group_concat"])
            .about("As `string_agg`: the values as text in input order, with the separator or a comma between them.")
            .example("SELECT listagg(x) FROM (VALUES (1), (2), (4), (9)) t(x)", r#""1,2,4,9""#)
            .custom(|it, to| register(it, to, expansions::string_agg)),
        define("variance(x)")
            .about("The variance of a sample, as `var_samp`.")
            .example("SELECT variance(x) FROM (VALUES (1), (3)) t(x)", "2.0")
            .custom(|it, to| register(it, to, |site| Ok(site.call(var_samp_udaf(), vec![site.get(0)])))),
        define("argmax(x, key[, n])")
            .about("As `max_by`, but a row whose `x` is NULL is skipped.")
            .example("SELECT argmax(x, k) FROM (VALUES ('a', 1), (NULL, 3), ('c', 2)) t(x, k)", r#""c""#)
            .custom(|it, to| register(it, to, expansions::best_value)),
        define("argmin(x, key[, n])")
            .about("As `min_by`, but a row whose `x` is NULL is skipped.")
            .example("SELECT argmin(x, k) FROM (VALUES ('a', 1), (NULL, 3), ('c', 2)) t(x, k)", r#""a""#)
            .custom(|it, to| register(it, to, expansions::best_value)),
        define("arg_max_null(x, key)")
            .about("`x` of the row with the greatest key, even if it is NULL, as `max_by` gives it.")
            .example("SELECT arg_max_null(x, k) FROM (VALUES ('a', 1), (NULL, 3), ('c', 2)) t(x, k)", "null")
            .custom(|it, to| register(it, to, expansions::best_or_null)),
        define("arg_min_null(x, key)")
            .about("`x` of the row with the least key, even if it is NULL, as `min_by` gives it.")
            .example("SELECT arg_min_null(x, k) FROM (VALUES ('a', 1), (NULL, 3), ('c', 2)) t(x, k)", r#""a""#)
            .custom(|it, to| register(it, to, expansions::best_or_null)),
        define("arg_max_nulls_last(x, key[, n])")
            .about("As `max_by`, but rows whose key is NULL count too, after all others.")
            .example("SELECT arg_max_nulls_last(x, k, 2) FROM (VALUES ('a', NULL), ('b', 2)) t(x, k)", r#"["b","a"]"#)
            .custom(|it, to| register(it, to, expansions::best_with_null_keys)),
        define("arg_min_nulls_last(x, key[, n])")
            .about("As `min_by`, but rows whose key is NULL count too, after all others.")
            .example("SELECT arg_min_nulls_last(x, k, 2) FROM (VALUES ('a', NULL), ('b', 2)) t(x, k)", r#"["b","a"]"#)
            .custom(|it, to| register(it, to, expansions::best_with_null_keys)),
        define("quantile_disc(x[, fraction])")
            .also(&["quantile"])
            .about("The least value that has at least that fraction of the values at or below it. A list of fractions gives a list.")
            .example("SELECT quantile_disc(x, [0.5, 0.75]) FROM (VALUES (1), (2), (4), (9)) t(x)", "[2,4]")
            .custom(|it, to| register(it, to, expansions::quantile_disc)),
        define("percentile_disc(x, fraction)")
            .about("`quantile_disc`, usually written `percentile_disc(fraction) WITHIN GROUP (ORDER BY x)`.")
            .example("SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY x DESC) FROM (VALUES (1), (2), (4), (9)) t(x)", "4")
            .custom(|it, to| register(it, to, expansions::quantile_disc)),
        define("approx_quantile(x, fraction)")
            .about("A quantile. It is the exact one, as `quantile_disc` gives it.")
            .example("SELECT approx_quantile(x, 0.75) FROM (VALUES (1), (2), (4), (9)) t(x)", "4")
            .custom(|it, to| register(it, to, expansions::quantile_disc)),
        define("reservoir_quantile(x, fraction[, size])")
            .about("A quantile. It is the exact one, as from a sample of all the rows.")
            .example("SELECT reservoir_quantile(x, 0.75) FROM (VALUES (1), (2), (4), (9)) t(x)", "4")
            .custom(|it, to| register(it, to, expansions::quantile_disc)),
        define("mad(x)")
            .about("The median of the distances from the median. That of dates or times is an interval.")
            .example("SELECT mad(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "1.5")
            .custom(|it, to| register(it, to, expansions::of_values)),
        define("entropy(x)")
            .about("The entropy of the values' frequencies, in bits.")
            .example("SELECT entropy(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "2.0")
            .custom(|it, to| register(it, to, expansions::entropy)),
        define("histogram(x[, bins])")
            .about("A map from each value to its count, in ascending order. With a constant list of upper bounds, from each bound to the count of its bin.")
            .example("SELECT histogram(x, [2, 10]) FROM (VALUES (1), (2), (4), (9)) t(x)", r#"{"2":2,"10":2}"#)
            .custom(|it, to| register(it, to, expansions::histogram)),
        define("histogram_exact(x, values)")
            .about("A map from each of a constant list of values to its count. The rest share a last bin.")
            .example("SELECT map_values(histogram_exact(x, [2, 3])) FROM (VALUES (1), (2), (4), (9)) t(x)", "[1,0,3]")
            .custom(|it, to| register(it, to, expansions::of_values)),
        define("approx_count_distinct(x)")
            .about("An estimate of the number of distinct values.")
            .example("SELECT approx_count_distinct(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "4")
            .custom(|it, to| register(it, to, expansions::approx_count_distinct)),
        define("approx_top_k(x, k)")
            .about("The `k` most common values, counted exactly. The one that was seen first wins a tie.")
            .example("SELECT approx_top_k(x, 2) FROM (VALUES (1), (2), (3), (3)) t(x)", "[3,1]")
            .custom(|it, to| register(it, to, expansions::top_k)),
        define("skewness(x)")
            .about("The skewness of a sample. It is NULL for fewer than three values, or if they do not vary.")
            .example("SELECT skewness(x) FROM (VALUES (1), (2), (3)) t(x)", "0.0")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("kurtosis(x)")
            .about("The excess kurtosis of a sample. It is NULL for fewer than four values, or if they do not vary.")
            .example("SELECT round(kurtosis(x), 6) FROM (VALUES (1), (2), (4), (9)) t(x)", "1.5")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("kurtosis_pop(x)")
            .about("The excess kurtosis of a population.")
            .example("SELECT kurtosis_pop(x) FROM (VALUES (0), (2)) t(x)", "-2.0")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("sem(x)")
            .about("The standard error of the mean: `stddev_pop` over the root of the count.")
            .example("SELECT round(sem(x), 3) FROM (VALUES (1), (2), (4), (9)) t(x)", "1.541")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("fsum(x)")
            .also(&["kahan_sum", "sumkahan"])
            .about("The sum as a `DOUBLE`, with what rounding loses added back.")
            .example("SELECT fsum(x) FROM (VALUES (1e16), (1.0), (-1e16)) t(x)", "1.0")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("favg(x)")
            .about("The mean, from `fsum`.")
            .example("SELECT favg(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "4.0")
            .custom(|it, to| register(it, to, expansions::formula)),
        define("geomean(x)")
            .also(&["geometric_mean"])
            .about("The geometric mean.")
            .example("SELECT round(geomean(x), 6) FROM (VALUES (2), (8)) t(x)", "4.0")
            .custom(|it, to| register(it, to, expansions::geometric_mean)),
        define("weighted_avg(x, weight)")
            .also(&["wavg"])
            .about("The mean in which each value counts by its weight. A row in which either is NULL is skipped.")
            .example("SELECT weighted_avg(x, w) FROM (VALUES (1, 3), (5, 1)) t(x, w)", "2.0")
            .custom(|it, to| register(it, to, expansions::weighted_avg)),
        define("decimal_average(x)")
            .about("The mean of decimals, rounded to their own type. A half goes to the even digit.")
            .example("SELECT decimal_average(x::DECIMAL(4, 1)) FROM (VALUES (1), (1), (2)) t(x)", "1.3")
            .custom(|it, to| register(it, to, expansions::decimal_average)),
        define("lttb(x, y, n)")
            .about("The `n` points that best keep a line's shape, by largest-triangle-three-buckets. They follow the call's `ORDER BY`, or input order.")
            .example("SELECT lttb(x, x % 4, 3 ORDER BY x) FROM range(5) t(x)", r#"[{"x":0,"y":0},{"x":3,"y":3},{"x":4,"y":0}]"#)
            .custom(|it, to| register(it, to, expansions::lttb)),
        define("json_group_array(x)")
            .about("The values as a JSON array, in input order.")
            .example("SELECT json_group_array(x) FROM (VALUES (1), (2), (4), (9)) t(x)", r#""[1,2,4,9]""#)
            .custom(|it, to| register(it, to, expansions::json_group_array)),
        define("json_group_object(key, value)")
            .about("The keys and values as a JSON object, in input order.")
            .example("SELECT json_group_object(k, x) FROM (VALUES ('a', 1)) t(k, x)", r#""{\"a\":1}""#)
            .custom(|it, to| register(it, to, expansions::json_group_object)),
        define("json_group_structure(json)")
            .about("The `json_structure` that fits every document.")
            .example("SELECT json_group_structure(x) FROM (VALUES ('1'), ('2.5')) t(x)", r#""\"DOUBLE\"""#)
            .custom(|it, to| register(it, to, expansions::json_group_structure)),
        define("is_histogram_other_bin(key)")
            .about("Whether this key of a histogram is that of the values which fit no bin: the type's greatest value, or an empty one.")
            .example("is_histogram_other_bin('')", "true")
            .kernel(&[Any], Boolean, finishers::is_other_bin),
    ],
};
