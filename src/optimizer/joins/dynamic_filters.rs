//! Handing the keys of a join's build side to the scans under its probe side.
//!
//! A join reads its build side before it starts its probe side. So its keys are in time for every scan
//! there, even one that a further join builds from.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::CastExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use super::columns::as_column;
use crate::exec::join::{JoinExec, JoinSpec, KeyFilter, Source};
use crate::exec::scan::{DynamicFilter, ScanExec, cannot_fail, input_column};

type Plan = Arc<dyn ExecutionPlan>;

/// `probe` with a filter for each key of `spec` that comes from a scan. `spec` is told to set them.
pub(super) fn with_key_filters(mut probe: Plan, spec: &mut JoinSpec) -> Result<Plan> {
    if spec.keeps_unmatched_probe_rows() {
        return Ok(probe);
    }
    let schema = probe.schema();
    for (key, (expr, _)) in spec.keys.iter().enumerate() {
        let widened = expr.downcast_ref::<CastExpr>().filter(|cast| cast.cast_type().is_integer());
        let Some(column) = as_column(widened.map_or(expr, CastExpr::expr)) else { continue };
        let (data_type, filter) = (schema.field(column).data_type().clone(), Arc::default());
        if (widened.is_none() || data_type.is_integer())
            && let Some(filtered) = pushed(&probe, column, &filter, true)?
        {
            probe = filtered;
            spec.key_filters.push(KeyFilter { key, data_type, filter });
        }
    }
    Ok(probe)
}

/// `plan` with `filter` on each scan whose rows are of no use unless they pass it, if there is any.
///
/// A scan may keep some rows that fail. An aggregate then gives groups with wrong totals, and an outer
/// join pads rows that have a match. The join drops these, but nothing on the way must fail on them,
/// as a division might. `may_be_wrong` tells that nothing above `plan` can.
#[recursive::recursive]
fn pushed(
    plan: &Plan,
    column: usize,
    filter: &Arc<DynamicFilter>,
    may_be_wrong: bool,
) -> Result<Option<Plan>> {
    if let Some(scan) = plan.downcast_ref::<ScanExec>() {
        return Ok(scan.with_dynamic_filter(column, filter).map(|scan| Arc::new(scan) as _));
    }
    let mut inputs: Vec<_> = plan.children().into_iter().cloned().collect();
    let (mut is_pushed, inputs_may_be_wrong) = (false, may_be_wrong && !may_fail(plan)?);
    for (input, column) in sources(plan, column, may_be_wrong) {
        if let Some(filtered) = pushed(&inputs[input], column, filter, inputs_may_be_wrong)? {
            (inputs[input], is_pushed) = (filtered, true);
        }
    }
    is_pushed.then(|| replace_children_if_necessary(Arc::clone(plan), inputs)).transpose()
}

fn may_fail(plan: &Plan) -> Result<bool> {
    // The final phase of an aggregate lists the expressions that its partial phase computes.
    if plan
        .downcast_ref::<AggregateExec>()
        .is_some_and(|it| it.mode().input_mode() == AggregateInputMode::Partial)
    {
        return Ok(false);
    }
    let search =
        plan.apply_expressions(&mut |expr| match expr.exists(|part| Ok(!cannot_fail(part)))? {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// The inputs of `plan`, each with a column, whose rows only bear on rows with the same value in `column`.
fn sources(plan: &Plan, column: usize, may_be_wrong: bool) -> Vec<(usize, usize)> {
    if let Some(join) = plan.downcast_ref::<JoinExec>() {
        let mut sources = of_join(join.spec(), column);
        sources.retain(|&(input, _)| may_be_wrong || !shows_missing_rows(join.spec().kind, input));
        sources
    } else if plan.is::<UnionExec>() {
        (0..plan.children().len()).map(|input| (input, column)).collect()
    } else if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        let keys = aggregate.group_expr();
        let may_pass = may_be_wrong && keys.is_single() && aggregate.limit_options().is_none();
        let key = keys.expr().get(column).filter(|_| may_pass);
        Vec::from_iter(key.and_then(|(key, _)| Some((0, as_column(key)?))))
    } else {
        Vec::from_iter(input_column(plan, column).map(|column| (0, column)))
    }
}

/// Whether a join gives other rows, and not just fewer, when this input has fewer.
fn shows_missing_rows(kind: JoinType, input: usize) -> bool {
    let kind = if input == 0 { kind.swap() } else { kind };
    matches!(kind, JoinType::Left | JoinType::Full | JoinType::LeftAnti | JoinType::LeftMark)
}

/// Either side of an outer join will do: in a row that it pads, `column` is NULL and so matches no key.
fn of_join(spec: &JoinSpec, column: usize) -> Vec<(usize, usize)> {
    let columns = |(probe, build): &(PhysicalExprRef, _)| as_column(probe).zip(as_column(build));
    let mut keys = spec.keys.iter().filter_map(columns);
    match spec.columns[column] {
        Source::Probe(at) => {
            [(0, at)].into_iter().chain(keys.find(|it| it.0 == at).map(|it| (1, it.1))).collect()
        }
        // The join's own filters pass on to its probe side what is left of its build side.
        Source::Build(at) => vec![(1, at)],
        Source::Mark => vec![],
    }
}
