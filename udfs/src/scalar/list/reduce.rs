//! Aggregates of the elements of each list. NULL elements are left out, as an aggregate leaves them out.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, StringViewBuilder,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::common::{Result, exec_datafusion_err, plan_err};

use crate::arrays::canonical::cast;
use crate::arrays::formulas::{self, Formula, State};
use crate::arrays::lists::{Lists, check_elements};
use crate::arrays::order::Order;
use crate::arrays::quantiles::{self, Fractions};
use crate::arrays::tallies::{self, Tallies};
use crate::arrays::words::{narrow, widen};
use crate::define::{Call, sql_name};

/// `list_min(list)` and its kin, whose names say which aggregate they are.
pub(super) fn as_named(call: &Call) -> Result<ArrayRef> {
    aggregate(call.name.trim_start_matches("list_"), &Lists::unpacked(&call.array(0)?)?, &[])
}

/// `list_aggregate(list, name[, argument])`.
pub(super) fn as_told(call: &Call) -> Result<ArrayRef> {
    let name = cast(&call.args[1], &DataType::Utf8View)?;
    let Some(Some(name)) = name.as_string_view().iter().next() else {
        return plan_err!("list_aggregate takes the name of an aggregate as a literal");
    };
    if call.args[2..].iter().any(|argument| argument.len() > 1) {
        return plan_err!("the last argument of list_aggregate must be a constant");
    }
    aggregate(&name.to_ascii_lowercase(), &Lists::unpacked(&call.array(0)?)?, &call.args[2..])
}

fn aggregate(name: &str, lists: &Lists, constants: &[ArrayRef]) -> Result<ArrayRef> {
    let item = lists.values.data_type();
    let given = || lists.without_null_elements();
    let first = |lists: &Lists| lists.choose(&mut |row| lists.indices(row).next());
    let is_number =
        item.is_numeric() || item.is_null() || item.is_string() || *item == DataType::Boolean;
    let formula = |formula| statistic(&given()?, formula);
    match (name, constants) {
        ("first" | "arbitrary", []) => first(lists),
        ("any_value", []) => first(&given()?),
        ("last", []) => lists.choose(&mut |row| lists.indices(row).next_back()),
        ("list" | "array_agg" | "group_list", []) => lists.clone().null_if_empty().into_array(),
        ("count", []) => Ok(lengths(&given()?)),
        ("approx_count_distinct", []) => Ok(lengths(&Tallies::of(lists)?.values)),
        ("min", []) => extreme(lists, Ordering::Less),
        ("max", []) => extreme(lists, Ordering::Greater),
        ("mode", []) => tallies::mode(lists),
        ("entropy", []) => Tallies::of(lists)?.entropy(),
        ("histogram", []) => Tallies::of(lists)?.histogram(),
        ("median", []) => quantiles::median(lists),
        ("mad", []) => quantiles::median_deviation(lists),
        ("quantile_cont", [at]) => quantiles::continuous(lists, &Fractions::of(at)?),
        ("quantile" | "quantile_disc", [at]) => quantiles::discrete(lists, &Fractions::of(at)?),
        ("string_agg" | "group_concat" | "listagg", [] | [_]) => {
            joined(&given()?, constants.first())
        }
        _ if !constants.is_empty() || !is_number => {
            plan_err!("a list of {} has no {name}, or none with these arguments", sql_name(item))
        }
        ("bool_and" | "bool_or", _) => {
            let truths = lists.with_values(cast(&lists.values, &DataType::Boolean)?);
            extreme(&truths, if name == "bool_and" { Ordering::Less } else { Ordering::Greater })
        }
        ("bit_and", _) => bits(&given()?, |a, b| a & b),
        ("bit_or", _) => bits(&given()?, |a, b| a | b),
        ("bit_xor", _) => bits(&given()?, |a, b| a ^ b),
        ("sum" | "count_if" | "countif", _) if sums_exactly(item) => exact_sum(&given()?),
        ("sum" | "fsum" | "kahan_sum" | "sumkahan", _) => formula(&formulas::SUM),
        ("avg" | "mean" | "favg", _) => formula(&formulas::MEAN),
        ("product", _) => of_floats(&given()?, &|it| it.iter().copied().reduce(|a, b| a * b)),
        ("var_samp" | "variance", _) => formula(&formulas::VAR_SAMP),
        ("var_pop", _) => formula(&formulas::VAR_POP),
        ("stddev_samp" | "stddev", _) => formula(&formulas::STDDEV_SAMP),
        ("stddev_pop", _) => formula(&formulas::STDDEV_POP),
        ("sem", _) => formula(&formulas::SEM),
        ("skewness", _) => formula(&formulas::SKEWNESS),
        ("kurtosis", _) => formula(&formulas::KURTOSIS),
        ("kurtosis_pop", _) => formula(&formulas::KURTOSIS_POP),
        _ => plan_err!("list_aggregate has no aggregate '{name}'"),
    }
}

fn lengths(lists: &Lists) -> ArrayRef {
    let lengths = lists.offsets.lengths().map(|length| length as i64);
    Arc::new(Int64Array::new(lengths.collect(), lists.nulls.clone()))
}

fn extreme(lists: &Lists, wanted: Ordering) -> Result<ArrayRef> {
    let order = Order::of(&lists.values)?;
    lists.choose(&mut |row| {
        let entries = lists.range(row).filter_map(|at| order.entry(at));
        let best = entries.reduce(|a, b| if order.compare(&b, &a) == wanted { b } else { a });
        best.map(|entry| entry.index)
    })
}

fn of_floats(lists: &Lists, each: &dyn Fn(&[f64]) -> Option<f64>) -> Result<ArrayRef> {
    let floats = cast(&lists.values, &DataType::Float64)?;
    let floats = floats.as_primitive::<Float64Type>().values();
    Ok(Arc::new(
        (0..lists.len()).map(|row| each(&floats[lists.range(row)])).collect::<Float64Array>(),
    ))
}

fn statistic(lists: &Lists, formula: &Formula) -> Result<ArrayRef> {
    let add = |state, &value: &f64| formula.merge(state, formula.of_one(value));
    of_floats(lists, &|values| formula.finish(values.iter().fold(State::default(), add)))
}

pub(super) fn sums_exactly(item: &DataType) -> bool {
    use DataType::{Boolean, Decimal32, Decimal64, Decimal128};
    item.is_integer() || matches!(item, Boolean | Decimal32(..) | Decimal64(..) | Decimal128(..))
}

fn exact_sum(lists: &Lists) -> Result<ArrayRef> {
    use DataType::*;
    let (values, wide) = match *lists.values.data_type() {
        Boolean => (cast(&lists.values, &Int64)?, Decimal128(38, 0)),
        Decimal32(_, places) | Decimal64(_, places) | Decimal128(_, places) => {
            (Arc::clone(&lists.values), Decimal128(38, places))
        }
        _ => (Arc::clone(&lists.values), Decimal128(38, 0)),
    };
    let values = cast(&values, &wide)?;
    let values = values.as_primitive::<Decimal128Type>().values();
    let overflow = || exec_datafusion_err!("overflow: the sum of a list has more than 38 digits");
    let sum = |row| {
        let values = &values[lists.range(row)];
        let sum = values.iter().try_fold(0_i128, |sum, value| sum.checked_add(*value));
        let sum = sum.filter(|sum| sum.unsigned_abs() < 10_u128.pow(38)).ok_or_else(overflow)?;
        Ok((!values.is_empty()).then_some(sum))
    };
    let sums = (0..lists.len()).map(sum).collect::<Result<Decimal128Array>>()?;
    let sums: ArrayRef = Arc::new(sums.with_data_type(wide));
    match lists.values.data_type().is_decimal() {
        true => Ok(sums),
        false => cast(&sums, &Int64).map_err(|_| {
            exec_datafusion_err!("overflow: the sum of a list does not fit in BIGINT")
        }),
    }
}

fn bits(lists: &Lists, combine: fn(u64, u64) -> u64) -> Result<ArrayRef> {
    let values = match lists.values.data_type() {
        DataType::Null => cast(&lists.values, &DataType::Int64)?,
        integer if integer.is_integer() => Arc::clone(&lists.values),
        other => return plan_err!("only whole numbers have bits, and not {}", sql_name(other)),
    };
    let words = widen(&values);
    let combined = |row| words[lists.range(row)].iter().copied().reduce(combine);
    let nulls: NullBuffer = lists.offsets.lengths().map(|length| length > 0).collect();
    let words = (0..lists.len()).map(|row| combined(row).unwrap_or_default()).collect();
    narrow(words, Some(nulls), values.data_type().clone())
}

fn joined(lists: &Lists, separator: Option<&ArrayRef>) -> Result<ArrayRef> {
    let separator = separator.map(|it| cast(it, &DataType::Utf8View)).transpose()?;
    let separator = separator.as_ref().and_then(|it| it.as_string_view().iter().next().flatten());
    let (texts, separator) = (cast(&lists.values, &DataType::Utf8View)?, separator.unwrap_or(","));
    check_elements(separator.len().saturating_mul(texts.len()) / 16)?;
    let (texts, mut joined, mut text) =
        (texts.as_string_view(), StringViewBuilder::new(), String::new());
    for row in 0..lists.len() {
        text.clear();
        for (nth, at) in lists.range(row).enumerate() {
            text.extend([if nth > 0 { separator } else { "" }, texts.value(at)]);
        }
        match lists.range(row).is_empty() {
            true => joined.append_null(),
            false => joined.try_append_value(&text)?,
        }
    }
    Ok(Arc::new(joined.finish()))
}
