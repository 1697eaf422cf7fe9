//! A subquery that gives one value: NULL if it has no row, and an error if it has several.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, exec_err};
use datafusion::functions_aggregate::count::count;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, lit,
};

use super::call::{SubqueryCall, has_one_row, unbound};
use super::correlated::{Correlated, plan_reads, reads, substitute};
use super::grouping::aggregate;
use super::outer::Outer;
use crate::optimizer::plans::{NameGenerator, columns_of, project, replace_columns};

pub(super) fn scalar(outer: &mut Outer, subquery: &Correlated) -> Result<Expr> {
    let plan = &subquery.plan;
    if !plan_reads(plan, &subquery.bindings) {
        return uncorrelated(plan.clone(), outer.names);
    }
    let selected = match plan {
        LogicalPlan::Projection(select) => Some((select.expr[0].clone().unalias(), &*select.input)),
        _ => None,
    };
    // The commonest form, `SELECT f(aggregates) FROM … WHERE …`, needs only one grouping.
    if let Some((value, LogicalPlan::Aggregate(node))) = &selected
        && node.group_expr.is_empty()
        && !node.aggr_expr.iter().any(|call| reads(call, &subquery.bindings))
        && !value.exists(|part| Ok(SubqueryCall::of(part).is_some()))?
    {
        let side = outer.keyed_side(&subquery.with_plan(LogicalPlan::clone(&node.input)))?;
        let over_side =
            |call: &Expr| replace_columns(call.clone(), node.input.schema(), &side.values);
        let calls = node.aggr_expr.iter().map(over_side).collect::<Result<_>>()?;
        let results = outer.all_aggregates(side, calls)?;
        let value = replace_columns(value.clone(), &node.schema, &results)?;
        return substitute(value, &subquery.bindings);
    }
    // With its conditions pulled up, a value would be computed, and could fail, in rows that no
    // outer row asks for.
    let side = match selected {
        Some((Expr::Column(_), _)) => outer.keyed_side(subquery)?,
        _ => outer.with_domain(subquery)?,
    };
    let calls = [first_value(side.values[0].clone(), vec![]), count(lit(1))];
    Ok(single_row().call(outer.aggregates(side, calls)?.into()))
}

/// A subquery that DataFusion runs once. It is always given one row: DataFusion takes a column that
/// is never NULL to mean a value that is never NULL, though there may be no row.
pub(super) fn uncorrelated(plan: LogicalPlan, names: &NameGenerator) -> Result<Expr> {
    let value = columns_of(&plan).swap_remove(0);
    // DataFusion takes two subqueries for one if their plans have the same names, whichever files
    // they read. Hence the new name.
    let once = |plan, value: Expr| -> Result<Expr> {
        Ok(Expr::ScalarSubquery(unbound(project(plan, [value.alias(names.next())])?)))
    };
    if has_one_row(&plan) {
        return once(plan, value);
    }
    let (calls, columns) = names.alias([first_value(value, vec![]), count(lit(1))]);
    once(aggregate(plan, vec![], calls)?, single_row().call(columns))
}

/// `single_row(value, rows)` is `value`, or an error if there is more than one row.
fn single_row() -> ScalarUDF {
    SingleRow(Signature::any(2, Volatility::Immutable)).into()
}

pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    Some(single_row()).filter(|function| function.name() == name)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct SingleRow(Signature);

impl ScalarUDFImpl for SingleRow {
    fn name(&self) -> &str {
        "subquery_single_row"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = call.args[1].to_array(call.number_rows)?;
        match rows.as_primitive::<Int64Type>().iter().flatten().find(|&rows| rows > 1) {
            Some(rows) => exec_err!(
                "a subquery that stands for one value returned more than one row ({rows}): \
                 use an aggregate, LIMIT 1, IN or EXISTS"
            ),
            None => Ok(call.args[0].clone()),
        }
    }
}
