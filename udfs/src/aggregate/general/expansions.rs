//! What each general aggregate stands for.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::functions_aggregate::approx_distinct::approx_distinct_udaf;
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::string_agg::string_agg_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{AggregateUDF, Expr, cast, lit, when};

use super::derived::{Clauses, Site};
use super::finishers::{DOWNSAMPLE, ENTROPY, HISTOGRAM, TOP_VALUES};
use super::{algebraic, holistic};
use crate::aggregate::adapter::built_in_name;
use crate::aggregate::catalog::{FREQUENCIES, GROUP_LIST, MOST_COMMON};
use crate::aggregate::udaf::{max_by, min_by, udaf};
use crate::arrays::lists::item_field;
use crate::arrays::quantiles::interpolates;
use crate::define::builtin;
use crate::scalar::json::{checked, element_structure, to_json, with_json_marked};

/// The aggregate that a decoded plan means by this name.
pub fn general_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    holistic::named(name).or_else(|| algebraic::named(name)).map(Arc::new)
}

/// A call of one of the aggregates here, whose answers depend on no order.
fn unordered(site: &Site, name: &str, args: Vec<Expr>) -> Result<Expr> {
    let function = general_aggregate(name).ok_or_else(|| internal_datafusion_err!("no {name}"))?;
    let function = match site.is_distinct() && !site.is_window() {
        true => crate::aggregate::adapter::Adapter::Distinct.wrap(function),
        false => function,
    };
    Ok(site.call_with(function, args, Clauses { ignores_order: true, ..Clauses::default() }))
}

fn only_where(condition: Expr) -> Clauses {
    Clauses { filter: Some(condition), ..Clauses::default() }
}

fn double(site: &Site, at: usize) -> Result<Expr> {
    match &site.types[at] {
        DataType::Float64 => Ok(site.get(at)),
        other if other.is_temporal() || other.is_nested() => site.mismatch(),
        _ => Ok(cast(site.get(at), DataType::Float64)),
    }
}

/// DuckDB's aggregates give NULL for no rows, where ours give an empty list.
fn null_if_empty(list: Expr) -> Result<Expr> {
    when(!builtin("empty", vec![list.clone()])?, list).end()
}

pub(super) fn formula(site: &Site) -> Result<Expr> {
    unordered(site, &format!("{}:formula", site.function.name()), vec![double(site, 0)?])
}

pub(super) fn of_values(site: &Site) -> Result<Expr> {
    unordered(site, &format!("{}:values", site.function.name()), site.args.to_vec())
}

pub(super) fn count_if(site: &Site) -> Result<Expr> {
    Ok(site.call(sum_udaf(), vec![cast(cast(site.get(0), DataType::Boolean), DataType::Int64)]))
}

pub(super) fn string_agg(site: &Site) -> Result<Expr> {
    let text =
        if site.types[0].is_string() { site.get(0) } else { cast(site.get(0), DataType::Utf8View) };
    Ok(site
        .call(string_agg_udaf(), vec![text, site.args.get(1).cloned().unwrap_or_else(|| lit(","))]))
}

/// `min_by` or `max_by`, with `n` if the call has a third argument.
fn best(site: &Site, function: Arc<AggregateUDF>, key: Expr, clauses: Clauses) -> Result<Expr> {
    let args = [site.get(0), key].into_iter().chain(site.args.get(2).cloned()).collect();
    let best = site.call_with(function, args, clauses);
    if site.args.len() > 2 { null_if_empty(best) } else { Ok(best) }
}

fn by_name(site: &Site) -> Arc<AggregateUDF> {
    if site.function.name().contains("max") { max_by() } else { min_by() }
}

pub(super) fn best_value(site: &Site) -> Result<Expr> {
    best(site, by_name(site), site.get(1), only_where(site.get(0).is_not_null()))
}

pub(super) fn best_or_null(site: &Site) -> Result<Expr> {
    best(site, by_name(site), site.get(1), Clauses::default())
}

pub(super) fn best_with_null_keys(site: &Site) -> Result<Expr> {
    let is_greatest = site.function.name().contains("max");
    let first = if is_greatest { site.get(1).is_not_null() } else { site.get(1).is_null() };
    best(site, by_name(site), builtin("struct", vec![first, site.get(1)])?, Clauses::default())
}

pub(super) fn quantile_disc(site: &Site) -> Result<Expr> {
    let fraction = site.args.get(1).cloned().unwrap_or_else(|| lit(0.5));
    quantile(site, "quantile_disc:values", fraction)
}

fn quantile(site: &Site, name: &str, fraction: Expr) -> Result<Expr> {
    let is_descending = site.function.supports_within_group_clause() && site.descends();
    let args = [site.get(0), fraction].into_iter().chain(is_descending.then(|| lit(true)));
    unordered(site, name, args.collect())
}

/// Counts take less memory than values, but a window would repeat them in each row.
pub(super) fn entropy(site: &Site) -> Result<Expr> {
    match site.is_window() {
        true => of_values(site),
        false => Ok(ENTROPY.call(vec![site.call(udaf(&FREQUENCIES), vec![site.get(0)])])),
    }
}

pub(super) fn histogram(site: &Site) -> Result<Expr> {
    match site.args {
        [value] => Ok(HISTOGRAM.call(vec![site.call(udaf(&FREQUENCIES), vec![value.clone()])])),
        _ => of_values(site),
    }
}

pub(super) fn top_k(site: &Site) -> Result<Expr> {
    Ok(TOP_VALUES.call(vec![site.call(udaf(&MOST_COMMON), site.args.to_vec()), site.get(1)]))
}

/// DataFusion estimates the count of only some types.
pub(super) fn approx_count_distinct(site: &Site) -> Result<Expr> {
    let is_estimated =
        (site.types[0].is_integer() || site.types[0].is_string()) && !site.is_window();
    Ok(match is_estimated {
        true => cast(site.call(approx_distinct_udaf(), vec![site.get(0)]), DataType::Int64),
        false => {
            let clauses = Clauses { distinct: true, ..Clauses::default() };
            site.call_with(count_udaf(), vec![site.get(0)], clauses)
        }
    })
}

pub(super) fn geometric_mean(site: &Site) -> Result<Expr> {
    builtin("exp", vec![site.call(avg_udaf(), vec![builtin("ln", vec![double(site, 0)?])?])])
}

pub(super) fn weighted_avg(site: &Site) -> Result<Expr> {
    let (value, weight) = (double(site, 0)?, double(site, 1)?);
    let total = site.call(sum_udaf(), vec![value.clone() * weight.clone()]);
    let weights = site.call(sum_udaf(), vec![when(value.is_not_null(), weight).end()?]);
    when(weights.clone().eq(lit(0.0)), lit(f64::NAN)).otherwise(total / weights)
}

pub(super) fn decimal_average(site: &Site) -> Result<Expr> {
    let DataType::Decimal128(_, places) = site.types[0] else { return site.mismatch() };
    let average = site.call(avg_udaf(), vec![site.get(0)]);
    let round = crate::scalar::number::FAMILY
        .definitions
        .iter()
        .find(|it| it.name() == "round_even")
        .map(|it| it.udf());
    let round = round.ok_or_else(|| internal_datafusion_err!("no round_even"))?;
    Ok(cast(round.call(vec![average, lit(i64::from(places))]), site.types[0].clone()))
}

pub(super) fn lttb(site: &Site) -> Result<Expr> {
    let point = builtin("named_struct", vec![lit("x"), site.get(0), lit("y"), site.get(1)])?;
    let is_known = site.get(0).is_not_null().and(site.get(1).is_not_null());
    let points = site.call_with(udaf(&GROUP_LIST), vec![point], only_where(is_known));
    Ok(DOWNSAMPLE.call(vec![points, site.get(2)]))
}

fn json_item(site: &Site, at: usize) -> Result<Expr> {
    builtin("coalesce", vec![to_json(with_json_marked(site.get(at), site.schema)), lit("null")])
}

fn json_of_items(site: &Site, item: Expr, [open, close]: [&str; 2]) -> Expr {
    let items = site.call(string_agg_udaf(), vec![item, lit(",")]);
    checked(concatenated(concatenated(lit(open), items), lit(close)))
}

fn concatenated(left: Expr, right: Expr) -> Expr {
    datafusion::logical_expr::binary_expr(
        left,
        datafusion::logical_expr::Operator::StringConcat,
        right,
    )
}

pub(super) fn json_group_array(site: &Site) -> Result<Expr> {
    Ok(json_of_items(site, json_item(site, 0)?, ["[", "]"]))
}

pub(super) fn json_group_object(site: &Site) -> Result<Expr> {
    let member =
        crate::scalar::json::member(site.get(0), with_json_marked(site.get(1), site.schema));
    Ok(json_of_items(site, member, ["{", "}"]))
}

pub(super) fn json_group_structure(site: &Site) -> Result<Expr> {
    let document = builtin("coalesce", vec![checked(site.get(0)), lit("null")])?;
    Ok(element_structure(json_of_items(site, document, ["[", "]"])))
}

/// What a call of one of DataFusion's aggregates stands for, if it has arguments that only DuckDB's takes.
pub(super) fn overload(site: &Site) -> Option<Result<Expr>> {
    use DataType::{Boolean, Date32, Date64, Float64, Int64, Null, Time64, Timestamp};
    let same = |value: Expr| site.call(Arc::clone(site.function), vec![value]);
    Some(match (built_in_name(site.function)?, &site.types[..]) {
        ("min" | "max", [_, _]) => {
            null_if_empty(site.call(by_name(site), vec![site.get(0), site.get(0), site.get(1)]))
        }
        ("sum", [Boolean | Null]) => Ok(same(cast(site.get(0), Int64))),
        ("avg", [Null]) => Ok(same(cast(site.get(0), Float64))),
        ("avg", [time @ (Date32 | Date64 | Timestamp(..) | Time64(_))]) => {
            let is_date = matches!(time, Date32 | Date64);
            let time = if is_date { Timestamp(TimeUnit::Microsecond, None) } else { time.clone() };
            let ticks =
                cast(cast(cast(site.get(0), time.clone()), Int64), DataType::Decimal128(20, 0));
            builtin("round", vec![same(ticks)]).map(|ticks| cast(cast(ticks, Int64), time))
        }
        ("string_agg", [_]) => string_agg(site),
        ("median", [value]) if !interpolates(value) => {
            quantile(site, "quantile_disc:values", lit(ScalarValue::from(0.5)))
        }
        ("percentile_cont", [value, at]) if value.is_temporal() || item_field(at).is_some() => {
            quantile(site, "quantile_cont:values", site.get(1))
        }
        _ => return None,
    })
}
