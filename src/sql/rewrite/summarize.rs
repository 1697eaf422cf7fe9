//! `SUMMARIZE`: a row of measures for each column.
//!
//! A narrow table is read once, with an aggregate for each measure of each column. DataFusion takes
//! quadratic time to plan those. So the columns of a wide table are unpivoted instead, one type at a
//! time, and grouped by their numbers.

use std::sync::Arc;

use arrow::array::Int64Array;
use arrow::datatypes::DataType;
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Column, JoinType, Result, ScalarValue, plan_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::functions::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{avg, count, count_distinct, max, min, stddev};
use datafusion::functions_aggregate::percentile_cont::percentile_cont_udaf;
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::{
    AggregateUDF, Expr, LogicalPlan, LogicalPlanBuilder, Projection, cast, ident, lit,
};

const LABELS: [&str; 2] = ["column_name", "data_type"];
const COUNTS: [&str; 2] = ["null_count", "distinct_count"];
const TEXTS: [&str; 8] = ["min", "max", "mode", "avg", "std", "q25", "q50", "q75"];

/// Up to this many columns, planning an aggregate for each measure takes a few milliseconds.
const MAX_NARROW_COLUMNS: usize = 32;

pub(crate) fn summarize(input: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let mode = state.udaf("mode")?;
    match input.schema().fields().len() {
        0 => plan_err!("there are no columns to summarize"),
        1..=MAX_NARROW_COLUMNS => narrow(input, &mode),
        _ => wide(input, &mode),
    }
}

/// The aggregates of one query. The first counts its rows.
struct Aggregates(Vec<Expr>);

impl Aggregates {
    fn new() -> Self {
        let mut aggregates = Self(vec![]);
        aggregates.add(count(lit(1)));
        aggregates
    }

    fn name(at: usize) -> String {
        format!("measure {at}")
    }

    fn add(&mut self, aggregate: Expr) -> Expr {
        let name = Self::name(self.0.len());
        self.0.push(aggregate.alias(&name));
        ident(name)
    }

    /// The [`COUNTS`] and the [`TEXTS`] of a column, from aggregates that this adds.
    fn measures(&mut self, column: Expr, data_type: &DataType, mode: &AggregateUDF) -> Vec<Expr> {
        let value = || column.clone();
        let nulls = ident(Self::name(0)) - self.add(count(value()));
        let mut measures = vec![nulls, self.add(count_distinct(value()))];
        let mut shown = vec![];
        if has_text(data_type) {
            shown.extend(
                [min(value()), max(value()), mode.call(vec![value()])].map(|it| self.add(it)),
            );
        }
        if values_of(data_type).is_numeric() {
            let number = || cast(value(), DataType::Float64);
            let quartile =
                |fraction: f64| percentile_cont_udaf().call(vec![number(), lit(fraction)]);
            // The exact average of the longest decimals may have no room for its places.
            let is_long = matches!(
                values_of(data_type),
                DataType::Decimal128(30.., _) | DataType::Decimal256(..)
            );
            shown.push(cast(
                self.add(avg(if is_long { number() } else { value() })),
                DataType::Float64,
            ));
            shown.push(self.add(stddev(number())));
            shown.extend([0.25, 0.5, 0.75].map(|fraction| self.add(quartile(fraction))));
        }
        measures.extend(shown.into_iter().map(|measure| cast(measure, DataType::Utf8)));
        measures.resize(COUNTS.len() + TEXTS.len(), lit(ScalarValue::Utf8(None)));
        measures
    }
}

fn narrow(input: LogicalPlan, mode: &AggregateUDF) -> Result<LogicalPlan> {
    let names = [&LABELS[..], &COUNTS, &TEXTS].concat();
    let (mut aggregates, mut lists) = (Aggregates::new(), vec![vec![]; names.len()]);
    for (qualifier, field) in input.schema().iter() {
        let (column, data_type) = (Column::from((qualifier, field)).into(), field.data_type());
        let labels = [lit(field.name()), lit(data_type.to_string())];
        let row = labels.into_iter().chain(aggregates.measures(column, data_type, mode));
        lists.iter_mut().zip(row).for_each(|(list, cell)| list.push(cell));
    }
    let lists = lists.into_iter().zip(&names).map(|(list, &name)| make_array(list).alias(name));
    LogicalPlanBuilder::from(input)
        .aggregate(Vec::<Expr>::new(), aggregates.0)?
        .project(lists)?
        .unnest_columns_with_options(
            names.iter().copied().map(Column::from_name).collect(),
            Default::default(),
        )?
        .build()
}

fn wide(input: LogicalPlan, mode: &AggregateUDF) -> Result<LogicalPlan> {
    let (input, mut labels) = (Arc::new(input), vec![]);
    let mut by_type = Vec::<(&DataType, Vec<i64>, Vec<Expr>)>::new();
    for (number, (qualifier, field)) in (0..).zip(input.schema().iter()) {
        labels.push(vec![lit(number), lit(field.name()), lit(field.data_type().to_string())]);
        let (column, of) =
            (Expr::from(Column::from((qualifier, field))), values_of(field.data_type()));
        let column = if of == field.data_type() { column } else { cast(column, of.clone()) };
        let at = by_type.iter().position(|it| it.0 == of).unwrap_or(by_type.len());
        by_type.extend((at == by_type.len()).then_some((of, vec![], vec![])));
        by_type[at].1.push(number);
        by_type[at].2.push(column);
    }
    let mut all = None::<LogicalPlanBuilder>;
    for (data_type, numbers, columns) in by_type {
        let numbers = SingleRowListArrayBuilder::new(Arc::new(Int64Array::from(numbers)));
        let lists = vec![
            lit(numbers.build_list_scalar()).alias("number"),
            make_array(columns).alias("value"),
        ];
        let mut aggregates = Aggregates::new();
        let measures = aggregates.measures(ident("value"), data_type, mode).into_iter();
        let measures = measures.zip(COUNTS.iter().chain(&TEXTS)).map(|(it, &name)| it.alias(name));
        let rows = LogicalPlanBuilder::from(LogicalPlan::Projection(Projection::try_new(
            lists,
            Arc::clone(&input),
        )?))
        .unnest_columns_with_options(
            ["number", "value"].map(Column::from_name).into(),
            Default::default(),
        )?
        .aggregate([ident("number")], aggregates.0)?
        .project([ident("number")].into_iter().chain(measures))?;
        all = Some(match all {
            Some(earlier) => earlier.union(rows.build()?)?,
            None => rows,
        });
    }
    let Some(all) = all else { return plan_err!("there are no columns to summarize") };
    // With no rows there are no groups, and still a row for each column.
    let is_its_own = ident("column1").eq(ident("number"));
    let names = [ident("column2").alias(LABELS[0]), ident("column3").alias(LABELS[1])];
    let counts = COUNTS.map(|name| coalesce(vec![ident(name), lit(0_i64)]).alias(name));
    LogicalPlanBuilder::values(labels)?
        .join_on(all.build()?, JoinType::Left, [is_its_own])?
        .sort([ident("column1").sort(true, false)])?
        .project(names.into_iter().chain(counts).chain(TEXTS.map(ident)))?
        .build()
}

fn values_of(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

/// Whether every value of the type can be shown as text.
fn has_text(data_type: &DataType) -> bool {
    match values_of(data_type) {
        DataType::Null | DataType::FixedSizeBinary(_) => false,
        other => !other.is_nested() && !other.is_binary(),
    }
}
