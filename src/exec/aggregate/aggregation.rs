//! The keys and the calls of one aggregate operator.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::min_max::Min;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::{Column, Literal, lit};
use tallyql_udfs::internal::{Call, built_in_name, exact_percentile};

use super::keys::GroupCodec;

/// What is to be computed.
#[derive(Debug)]
pub(super) struct Aggregation {
    pub schema: SchemaRef,
    pub keys: Vec<Arc<dyn PhysicalExpr>>,
    pub key_codec: GroupCodec,
    pub aggregates: Vec<Aggregate>,
}

#[derive(Debug)]
pub(super) struct Aggregate {
    pub function: Arc<AggregateFunctionExpr>,
    pub filter: Option<Arc<dyn PhysicalExpr>>,
    pub kind: Kind,
}

#[derive(Debug)]
pub(super) enum Kind {
    /// One of our own functions.
    Ours(Arc<Call>),
    /// `min` of a `UInt64` column with no NULLs, such as the position that puts groups in order.
    FirstPosition,
    /// `median` or `percentile_cont` of floats, at this fraction.
    Quantile(f64),
    /// A call with `DISTINCT`. The operator removes the duplicates, and `function` is the call
    /// without it.
    Distinct(DistinctArgument),
    BuiltIn,
}

#[derive(Debug)]
pub(super) struct DistinctArgument {
    pub expr: Arc<dyn PhysicalExpr>,
    pub codec: GroupCodec,
    /// Whether the function takes the values. `count` only needs to know how many there are.
    pub is_read: bool,
}

impl Aggregate {
    /// `call` is present for our own functions, and `input` is what the arguments are read from.
    pub fn new(
        function: &Arc<AggregateFunctionExpr>,
        filter: Option<Arc<dyn PhysicalExpr>>,
        call: Option<Arc<Call>>,
        input: &SchemaRef,
    ) -> Result<Self> {
        let (mut function, arguments) = (Arc::clone(function), function.expressions());
        let is_position = |expr: &Arc<dyn PhysicalExpr>| {
            let field = expr.downcast_ref::<Column>().map(|column| input.field(column.index()));
            field.is_some_and(|it| it.data_type() == &DataType::UInt64 && !it.is_nullable())
        };
        let kind = if let Some(call) = call {
            Kind::Ours(call)
        } else if function.is_distinct() {
            let split = without_distinct(&function, input)?;
            split.map_or(Kind::BuiltIn, |(plain, argument)| {
                function = plain;
                Kind::Distinct(argument)
            })
        } else if function.fun().inner().is::<Min>()
            && filter.is_none()
            && is_position(&arguments[0])
        {
            Kind::FirstPosition
        } else {
            fraction_of(&function).map_or(Kind::BuiltIn, Kind::Quantile)
        };
        Ok(Self { function, filter, kind })
    }

    pub fn call(&self) -> Option<&Arc<Call>> {
        if let Kind::Ours(call) = &self.kind { Some(call) } else { None }
    }

    pub fn tally(&self) -> Option<&Arc<Call>> {
        self.call().filter(|call| call.is_tally())
    }

    pub fn distinct(&self) -> Option<&DistinctArgument> {
        if let Kind::Distinct(argument) = &self.kind { Some(argument) } else { None }
    }

    /// Whether its state for a single group can go to disk.
    pub fn spills_by_value(&self) -> bool {
        self.tally().is_some() || matches!(self.kind, Kind::Quantile(_) | Kind::Distinct(_))
    }

    /// What its accumulator takes: its arguments, then its `ORDER BY` keys.
    pub fn inputs(&self) -> Vec<Arc<dyn PhysicalExpr>> {
        let all = self.function.all_expressions();
        [all.args, all.order_by_exprs].concat()
    }
}

fn fraction_of(function: &AggregateFunctionExpr) -> Option<f64> {
    let arguments = (*function.fun() == *exact_percentile()).then(|| function.expressions())?;
    match arguments.get(1)?.downcast_ref::<Literal>()?.value() {
        ScalarValue::Float64(Some(fraction @ 0.0..=1.0)) => Some(*fraction),
        _ => None,
    }
}

/// The call without `DISTINCT`, if it is a count, a sum or an average. These skip NULLs, and depend
/// on no order.
fn without_distinct(
    function: &AggregateFunctionExpr,
    input: &SchemaRef,
) -> Result<Option<(Arc<AggregateFunctionExpr>, DistinctArgument)>> {
    let name = built_in_name(function.fun());
    let is_count = name == Some("count");
    let is_total = matches!(name, Some("sum" | "avg"))
        || matches!(function.fun().name(), "exact_sum" | "exact_avg");
    let ([expr], true) = (&function.expressions()[..], is_count || is_total) else {
        return Ok(None);
    };
    let Ok(codec) = GroupCodec::new(vec![expr.data_type(input)?]) else { return Ok(None) };
    let argument = if is_count { lit(1_i64) } else { Arc::clone(expr) };
    let plain = AggregateExprBuilder::new(Arc::new(function.fun().clone()), vec![argument]);
    let plain = plain.schema(Arc::clone(input)).alias(function.name()).build()?;
    let argument = DistinctArgument { expr: Arc::clone(expr), codec, is_read: !is_count };
    Ok(Some((Arc::new(plain), argument)))
}

impl Aggregation {
    /// Whether the answer is the same whichever thread gets which rows. A float's sum is not.
    pub fn ignores_partitions(&self) -> bool {
        self.aggregates.iter().all(|aggregate| {
            let exact = ["count", "min", "max", "float_min", "float_max", "exact_sum", "exact_avg"];
            let name = aggregate.function.fun().name();
            matches!(aggregate.kind, Kind::Ours(_) | Kind::Quantile(_))
                || exact.contains(&name)
                || name.starts_with("rounded_avg")
        })
    }

    /// Whether keys of text may come as dictionaries. A prefilter and `DISTINCT` need their values.
    pub fn takes_dictionaries(&self) -> bool {
        let is_top_n = |it: &Aggregate| it.call().is_some_and(|call| call.top_n().is_some());
        !self.aggregates.iter().any(|it| is_top_n(it) || it.distinct().is_some())
    }

    /// All that the aggregates read.
    pub fn arguments(&self) -> impl Iterator<Item = Arc<dyn PhysicalExpr>> {
        self.aggregates.iter().flat_map(|aggregate| {
            let distinct = aggregate.distinct().map(|argument| Arc::clone(&argument.expr));
            aggregate.inputs().into_iter().chain(distinct).chain(aggregate.filter.clone())
        })
    }

    /// Among how many partitioned states the operator's memory is shared.
    pub fn states(&self) -> usize {
        let aggregates = self.aggregates.iter();
        match self.keys.is_empty() {
            true => aggregates.filter(|it| it.spills_by_value()).count().max(1),
            false => 1 + aggregates.filter_map(Aggregate::distinct).count(),
        }
    }
}
