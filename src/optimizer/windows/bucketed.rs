//! Plans our window operator in place of DataFusion's.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr, ScalarFunctionExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use crate::exec::window::{BucketedWindowExec, StreamingWindowExec, Windowing};

type Plan = Arc<dyn ExecutionPlan>;
type Call = Arc<dyn WindowExpr>;

/// It runs before DataFusion adds sorts for its own. `repartition_windows = false` turns it off.
#[derive(Debug)]
pub(in crate::optimizer) struct BucketedWindows;

impl PhysicalOptimizerRule for BucketedWindows {
    fn name(&self) -> &str {
        "bucketed_windows"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, options: &ConfigOptions) -> Result<Plan> {
        if options.optimizer.repartition_windows { rewrite(plan, false) } else { Ok(plan) }
    }
}

/// `must_sort` says that a window above counts on the next one to leave its rows sorted.
#[recursive::recursive]
fn rewrite(plan: Plan, mut must_sort: bool) -> Result<Plan> {
    let bounded = plan.downcast_ref::<BoundedWindowAggExec>().map(|it| it.window_expr());
    if let Some(calls) = bounded.or(plan.downcast_ref::<WindowAggExec>().map(|it| it.window_expr()))
    {
        let input = Arc::clone(plan.children()[0]);
        let stays = must_sort
            || input.boundedness().is_unbounded()
            || bounded.is_some() && streams(calls, &input)?;
        if !stays && let Some(windowings) = windowings(calls, &input)? {
            let add = |input: Plan, windowing| {
                Ok(Arc::new(BucketedWindowExec::new(input, windowing)?) as Plan)
            };
            return windowings.into_iter().try_fold(rewrite(input, false)?, add);
        }
        must_sort = tie_break(calls)?.is_some();
        if stays
            && bounded.is_some()
            && let Some(Ok([windowing])) =
                windowings(calls, &input)?.map(<[Windowing; 1]>::try_from)
            && let Some(streaming) = StreamingWindowExec::instead_of(&plan, windowing)
        {
            return rewrite_inputs(Arc::new(streaming), must_sort);
        }
    }
    rewrite_inputs(plan, must_sort)
}

fn rewrite_inputs(plan: Plan, must_sort: bool) -> Result<Plan> {
    Ok(plan.map_children(|input| rewrite(input, must_sort).map(Transformed::yes))?.data)
}

/// Whether rows come in the order that the calls need, so that the first answers can go out before
/// the rest is read.
fn streams(calls: &[Call], input: &Plan) -> Result<bool> {
    if calls.iter().any(|call| !call.partition_by().is_empty()) {
        return Ok(false);
    }
    input.equivalence_properties().ordering_satisfy(calls[0].order_by().to_vec())
}

/// One for each run of calls that have the same keys, unless any is left to DataFusion.
fn windowings(calls: &[Call], input: &Plan) -> Result<Option<Vec<Windowing>>> {
    let is_alike =
        |a: &Call, b: &Call| a.partition_by() == b.partition_by() && a.order_by() == b.order_by();
    let windowing =
        |calls: &[Call]| Windowing::new(calls, Vec::from_iter(tie_break(calls)?), &input.schema());
    calls.chunk_by(is_alike).map(windowing).collect()
}

/// The column that numbers the rows for a call that keeps ties, and yet sees their order. The
/// rewrite of input order computes it in a lower window, and names it in the call's argument.
fn tie_break(calls: &[Call]) -> Result<Option<PhysicalSortExpr>> {
    let mut found = None;
    for arg in calls.iter().flat_map(|call| call.expressions()) {
        arg.apply(|part: &PhysicalExprRef| {
            if let Some(call) = part.downcast_ref::<ScalarFunctionExpr>()
                && call.name() == "order_after"
                && call.args()[1].is::<Column>()
            {
                found = Some(PhysicalSortExpr::new_default(Arc::clone(&call.args()[1])));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    Ok(found)
}
