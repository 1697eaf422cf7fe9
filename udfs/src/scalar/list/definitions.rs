//! The list functions that have DuckDB's names. Those that DataFusion has too keep its name first.

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Case, Expr, cast, lit, when};

use super::lambda::Kind;
use super::numeric::{self, cosine, dot, of_vectors};
use super::{pick, reduce};
use crate::arrays::lists::item_field;
use crate::define::Type::{Any, Double, Inferred, Integer, List, Text};
use crate::define::{Arguments, Definition, Family, builtin, define};

const fn of_elements(syntax: &'static str) -> Definition {
    define(syntax).kernel(&[List], Inferred, reduce::as_named)
}

pub(crate) const AGGREGATE: Definition = define("list_aggregate(list, name[, argument])")
    .also(&["aggregate", "array_aggr", "array_aggregate", "list_aggr"])
    .about("The aggregate of that name over the elements. It can be any that has a `list_…` function, or `quantile_cont` or `quantile_disc`.")
    .example("list_aggregate([1, 2], 'string_agg', '-')", r#""1-2""#)
    .kernel(&[List, Any], Inferred, reduce::as_told);

pub(crate) const REPEAT: Definition =
    define("repeat:list(list, count)").kernel(&[List, Integer], Inferred, pick::repeat);

pub(crate) const ZIP: Definition = define("list_zip:truncating(list, truncate, …)")
    .taking_nulls()
    .kernel(&[Any], Inferred, pick::zip);

pub(crate) static FAMILY: Family = Family {
    label: "tallyql list functions",
    definitions: &[
        AGGREGATE,
        REPEAT,
        ZIP,
        define("array_transform(list, x -> value) or array_transform(list, (x, i) -> value)")
            .also(&["apply", "array_apply", "list_apply", "list_transform"])
            .about("The lambda's value for each element `x`, which is at place `i`.")
            .example("list_transform([5, 6], (x, i) -> x * i)", "[5,12]")
            .custom(|it, registry| Kind::Transform.register(it, registry)),
        define("array_filter(list, x -> condition) or array_filter(list, (x, i) -> condition)")
            .also(&["filter", "list_filter"])
            .about("The elements for which the lambda is true.")
            .example("list_filter([5, 6, 7], lambda x: x > 5)", "[6,7]")
            .custom(|it, registry| Kind::Filter.register(it, registry)),
        define("list_reduce(list, (result, x) -> value[, initial])")
            .also(&["array_reduce", "reduce"])
            .about("Applies the lambda to the result so far and each element in turn, from `initial` or the first element. A third parameter is the element's place.")
            .example("list_reduce([1, 2, 3], (a, b) -> a * 10 + b)", "123")
            .custom(|it, registry| Kind::Reduce.register(it, registry)),
        define("list_value([x, …])")
            .also(&["array_value", "list_pack"])
            .about("A list of the arguments, as `[x, …]` is.")
            .example("list_value(1, 2)", "[1,2]")
            .alias_of("make_array"),
        define("array_sort(list[, order[, nulls]])")
            .also(&["list_sort"])
            .about("The elements in order, which is `'ASC'` or `'DESC'`. NULL is the greatest value, unless `nulls` is `'NULLS FIRST'` or `'NULLS LAST'`.")
            .example("list_sort([3, NULL, 1])", "[1,3,null]")
            .expression(|args| sort(args.get(0), args.exprs.get(1), args.exprs.get(2))),
        define("list_reverse_sort(list[, nulls])")
            .also(&["array_reverse_sort"])
            .about("The elements in descending order.")
            .example("list_reverse_sort([1, 3, 2])", "[3,2,1]")
            .expression(|args| sort(args.get(0), Some(&lit("DESC")), args.exprs.get(1))),
        define("list_grade_up(list[, order[, nulls]])")
            .also(&["array_grade_up", "grade_up"])
            .about("The places of the elements, in the order that `list_sort` would give them.")
            .example("list_grade_up([30, 10, 20])", "[2,3,1]")
            .kernel(&[List, Text], Inferred, pick::grade_up),
        define("array_distinct(list)")
            .also(&["list_distinct"])
            .about("Each element once, where it first stands. NULL is left out.")
            .example("list_distinct([2, NULL, 1, 2])", "[2,1]")
            .expression(|args| builtin("array_distinct", vec![without_nulls(args, 0)?])),
        define("list_unique(list)")
            .also(&["array_unique"])
            .about("The number of distinct elements, without NULL.")
            .example("list_unique([2, NULL, 1, 2])", "2")
            .expression(|args| Ok(AGGREGATE.call(vec![args.get(0), lit("approx_count_distinct")]))),
        define("array_intersect(list, other)")
            .also(&["list_intersect"])
            .about("The elements that both lists have, each once. NULL is left out.")
            .example("list_intersect([1, 2, NULL], [2, NULL])", "[2]")
            .expression(|args| builtin("array_intersect", vec![without_nulls(args, 0)?, args.get(1)])),
        define("array_has_all(list, wanted)")
            .also(&["list_has_all"])
            .about("Whether the list has every element of `wanted` that is not NULL.")
            .example("list_has_all([1, 2], [2, NULL])", "true")
            .expression(|args| builtin("array_has_all", vec![args.get(0), without_nulls(args, 1)?])),
        define("array_sum(list)")
            .also(&["list_sum"])
            .about("The sum of the elements, as a `DOUBLE`. Integers and decimals are added exactly, and an integer that a `DOUBLE` cannot hold keeps its digits.")
            .example("list_sum([1, NULL, 2])", "3.0")
            .expression(sum),
        define("list_select(list, places)")
            .also(&["array_select"])
            .about("The elements at these places, which count from 1. Any other place gives NULL.")
            .example("list_select(['a', 'b'], [2, 2, 5])", r#"["b","b",null]"#)
            .kernel(&[List], Inferred, pick::select),
        define("list_where(list, mask)")
            .also(&["array_where"])
            .about("The elements at the places where `mask` is true.")
            .example("list_where([1, 2, 3], [true, false, true])", "[1,3]")
            .kernel(&[List], Inferred, pick::select_where),
        define("array_zip(list, …)")
            .about("As `list_zip`: a struct of the first elements, of the second, and so on. A last argument `true` stops at the shortest list.")
            .example("array_zip([1, 2], ['a'], true)", r#"[{"1":1,"2":"a"}]"#)
            .expression(|args| match args.types.last() {
                Some(DataType::Boolean) => Ok(ZIP.call(args.all())),
                _ => Ok(ZIP.call([args.all(), vec![lit(false)]].concat())),
            }),
        define("array_to_string_comma_default(list[, sep])")
            .about("The elements as text, with `sep` or a comma between them.")
            .example("array_to_string_comma_default([1, 2])", r#""1,2""#)
            .expression(|args| {
                let separator = match args.exprs.get(1) {
                    Some(_) if args.types[1].is_null() => lit(","),
                    Some(given) => {
                        let is_null = (given.clone().is_null().into(), lit(",").into());
                        Expr::Case(Case::new(None, vec![is_null], Some(given.clone().into())))
                    }
                    None => lit(","),
                };
                builtin("array_to_string", vec![as_list(args, 0), separator])
            }),
        define("list_inner_product(a, b)")
            .also(&["array_dot_product", "array_inner_product", "list_dot_product"])
            .about("The sum of the products of two lists' elements.")
            .example("list_inner_product([1, 2], [3, 4])", "11.0")
            .kernel(&[List], Double, |call| of_vectors(call, |a, b| Some(dot(a, b)))),
        define("list_negative_inner_product(a, b)")
            .also(&["array_negative_dot_product", "array_negative_inner_product", "list_negative_dot_product"])
            .about("The inner product with its sign changed.")
            .example("list_negative_inner_product([1, 2], [3, 4])", "-11.0")
            .kernel(&[List], Double, |call| of_vectors(call, |a, b| Some(-dot(a, b)))),
        define("list_cosine_similarity(a, b)")
            .also(&["array_cosine_similarity"])
            .about("The cosine of the angle between two vectors.")
            .example("list_cosine_similarity([1, 0], [3, 4])", "0.6")
            .kernel(&[List], Double, |call| of_vectors(call, cosine)),
        define("list_cosine_distance(a, b)")
            .also(&["array_cosine_distance"])
            .about("1 less the cosine of the angle between two vectors.")
            .example("list_cosine_distance([1, 0], [0, 1])", "1.0")
            .kernel(&[List], Double, |call| of_vectors(call, |a, b| Some(1.0 - cosine(a, b)?))),
        define("array_cross_product(a, b)")
            .about("The cross product of two vectors of three numbers.")
            .example("array_cross_product([1, 0, 0], [0, 1, 0])", "[0.0,0.0,1.0]")
            .kernel(&[List], Inferred, numeric::cross_product),
        of_elements("list_approx_count_distinct(list)")
            .about("The number of distinct elements, which is exact.")
            .example("list_approx_count_distinct([1, 1, 2])", "2"),
        of_elements("list_bit_and(list)")
            .about("The bits that every element has.")
            .example("list_bit_and([6, 3])", "2"),
        of_elements("list_bit_or(list)")
            .about("The bits that any element has.")
            .example("list_bit_or([6, 3])", "7"),
        of_elements("list_bit_xor(list)")
            .about("The bits that an odd number of elements have.")
            .example("list_bit_xor([6, 3])", "5"),
        of_elements("list_bool_and(list)")
            .about("Whether every element is true.")
            .example("list_bool_and([true, false])", "false"),
        of_elements("list_bool_or(list)")
            .about("Whether any element is true.")
            .example("list_bool_or([true, false])", "true"),
        of_elements("list_count(list)")
            .about("The number of elements that are not NULL.")
            .example("list_count([1, NULL])", "1"),
        of_elements("list_entropy(list)")
            .about("`entropy` of the elements.")
            .example("list_entropy([1, 2])", "1.0"),
        of_elements("list_histogram(list)")
            .about("A map from each element to its count.")
            .example("list_histogram(['b', 'a', 'b'])", r#"{"a":1,"b":2}"#),
        of_elements("list_kurtosis(list)")
            .about("`kurtosis` of the elements.")
            .example("list_kurtosis([0, 0, 2, 2])", "-6.0"),
        of_elements("list_kurtosis_pop(list)")
            .about("`kurtosis_pop` of the elements.")
            .example("list_kurtosis_pop([0, 2])", "-2.0"),
        of_elements("list_last(list)")
            .about("The last element, even if it is NULL. `list_first` gives the first.")
            .example("list_last([4, 5])", "5"),
        of_elements("list_mad(list)")
            .about("`mad` of the elements.")
            .example("list_mad([1, 2, 4])", "1.0"),
        of_elements("list_median(list)")
            .about("`median` of the elements.")
            .example("list_median([1, 2])", "1.5"),
        of_elements("list_min(list)")
            .about("The least element.")
            .example("list_min([3, NULL, 2])", "2"),
        of_elements("list_mode(list)")
            .about("The most common element, or the first of several.")
            .example("list_mode([3, 2, 2])", "2"),
        of_elements("list_sem(list)")
            .about("`sem` of the elements.")
            .example("list_sem([0, 0, 2, 2])", "0.5"),
        of_elements("list_skewness(list)")
            .about("`skewness` of the elements.")
            .example("list_skewness([1, 2, 3])", "0.0"),
        of_elements("list_stddev_pop(list)")
            .about("The standard deviation of the elements as a population.")
            .example("list_stddev_pop([1, 3])", "1.0"),
        of_elements("list_stddev_samp(list)")
            .about("The standard deviation of the elements as a sample.")
            .example("list_stddev_samp([1, 2, 3])", "1.0"),
        of_elements("list_string_agg(list)")
            .about("The elements as text, with commas between them.")
            .example("list_string_agg([1, NULL, 2])", r#""1,2""#),
        of_elements("list_var_pop(list)")
            .about("The variance of the elements as a population.")
            .example("list_var_pop([1, 3])", "1.0"),
        of_elements("list_var_samp(list)")
            .about("The variance of the elements as a sample.")
            .example("list_var_samp([1, 3])", "2.0"),
    ],
};

/// An argument, with a bare NULL as a list.
fn as_list(args: &Arguments, at: usize) -> Expr {
    match args.types[at] {
        DataType::Null => cast(args.get(at), DataType::new_list(DataType::Null, true)),
        _ => args.get(at),
    }
}

fn without_nulls(args: &Arguments, at: usize) -> Result<Expr> {
    builtin("array_compact", vec![as_list(args, at)])
}

/// DataFusion's puts NULL first, whatever the order.
fn sort(list: Expr, order: Option<&Expr>, nulls: Option<&Expr>) -> Result<Expr> {
    let order = order.cloned().unwrap_or_else(|| lit("ASC"));
    let descends = builtin("upper", vec![order.clone()])?.eq(lit("DESC"));
    let usual = when(descends, lit("NULLS FIRST")).otherwise(lit("NULLS LAST"))?;
    builtin("array_sort", vec![list, order, nulls.cloned().unwrap_or(usual)])
}

/// DataFusion's makes a DOUBLE of each element before it adds them.
fn sum(args: &Arguments) -> Result<Expr> {
    let exact = AGGREGATE.call(vec![args.get(0), lit("sum")]);
    match item_field(&args.types[0]).map(|item| item.data_type()) {
        // The engine's `floor` of a BIGINT is a DOUBLE only as long as that holds every value.
        Some(item) if item.is_integer() => builtin("floor", vec![exact]),
        Some(item) if reduce::sums_exactly(item) => Ok(cast(exact, DataType::Float64)),
        _ => builtin("array_sum", args.all()),
    }
}
