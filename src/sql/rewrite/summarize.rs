//! `SUMMARIZE`: a row for each column, from one pass over the input.

use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, ScalarValue, plan_err};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::functions_aggregate::expr_fn::{count, count_distinct, max, min};
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, cast, ident, lit};

const COLUMNS: [&str; 7] =
    ["column_name", "data_type", "null_count", "distinct_count", "min", "max", "mode"];

pub(crate) fn summarize(input: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    if input.schema().fields().is_empty() {
        return plan_err!("there are no columns to summarize");
    }
    let mode = state.udaf("mode")?;
    let mut aggregates = Vec::new();
    let mut measure = |aggregate: Expr| {
        let name = format!("measure {}", aggregates.len());
        aggregates.push(aggregate.alias(&name));
        ident(name)
    };
    let rows = measure(count(lit(1)));
    let mut lists: [Vec<Expr>; COLUMNS.len()] = Default::default();
    for (qualifier, field) in input.schema().iter() {
        let value = || Expr::Column(Column::from((qualifier, field)));
        let data_type = field.data_type();
        let nulls = rows.clone() - measure(count(value()));
        let distinct = measure(count_distinct(value()));
        let [least, greatest, commonest] = [min(value()), max(value()), mode.call(vec![value()])]
            .map(|pick| match has_text(data_type) {
                true => cast(measure(pick), DataType::Utf8),
                false => lit(ScalarValue::Utf8(None)),
            });
        let (name, data_type) = (lit(field.name()), lit(data_type.to_string()));
        let row = [name, data_type, nulls, distinct, least, greatest, commonest];
        lists.iter_mut().zip(row).for_each(|(list, cell)| list.push(cell));
    }
    let lists = lists.into_iter().zip(COLUMNS).map(|(list, name)| make_array(list).alias(name));
    LogicalPlanBuilder::from(input)
        .aggregate(Vec::<Expr>::new(), aggregates)?
        .project(lists)?
        .unnest_columns_with_options(COLUMNS.map(Column::from_name).into(), Default::default())?
        .build()
}

/// Whether every value of the type can be shown as text.
fn has_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => has_text(values),
        DataType::Null | DataType::FixedSizeBinary(_) => false,
        other => !other.is_nested() && !other.is_binary(),
    }
}
