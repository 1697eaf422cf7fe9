//! A column that is constant on one side of an outer join is not constant after it: it is NULL in
//! the rows that found no match. DataFusion overlooks that, and so does not sort or group by it.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::functions::math::random;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};

use super::simplifier_guard::identity;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub(super) struct OuterJoinConstants;

impl PhysicalOptimizerRule for OuterJoinConstants {
    fn name(&self) -> &str {
        "outer_join_constants"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        let rewritten = plan.transform_up(|plan| {
            let is_padded = match join_type(&plan) {
                Some(JoinType::Left) => [false, true],
                Some(JoinType::Right) => [true, false],
                Some(JoinType::Full) => [true, true],
                _ => return Ok(Transformed::no(plan)),
            };
            let side = |(input, is_padded): (&Plan, bool)| match is_padded {
                true => without_constants(input, options),
                false => Ok(Arc::clone(input)),
            };
            let sides =
                plan.children().into_iter().zip(is_padded).map(side).collect::<Result<_>>()?;
            replace_children_if_necessary(plan, sides).map(Transformed::yes)
        });
        Ok(rewritten?.data)
    }
}

fn join_type(plan: &Plan) -> Option<JoinType> {
    let hash = plan.downcast_ref().map(HashJoinExec::join_type);
    let nested_loop = plan.downcast_ref().map(NestedLoopJoinExec::join_type);
    hash.or(nested_loop).copied().or(plan.downcast_ref().map(SortMergeJoinExec::join_type))
}

/// The same rows, with nothing in them that DataFusion knows to be constant. It takes any function
/// of constants for a constant, so the function here has a second argument that varies.
fn without_constants(rows: &Plan, options: &ConfigOptions) -> Result<Plan> {
    let constants = rows.equivalence_properties().constants();
    let hidden: Vec<_> =
        constants.iter().flat_map(|it| collect_columns(&it.expr)).map(|it| it.index()).collect();
    if hidden.is_empty() {
        return Ok(Arc::clone(rows));
    }
    let (schema, options) = (rows.schema(), Arc::new(options.clone()));
    let call = |function, arguments| -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(ScalarFunctionExpr::try_new(function, arguments, &schema, options.clone())?))
    };
    let mut columns = vec![];
    for (at, field) in schema.fields().iter().enumerate() {
        let mut value: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), at));
        if hidden.contains(&at) {
            value = call(Arc::new(identity()), vec![value, call(random(), vec![])?])?;
        }
        columns.push((value, field.name().clone()));
    }
    Ok(Arc::new(ProjectionExec::try_new(columns, Arc::clone(rows))?))
}
