//! Looking through filters and projections, to the scan or other operator that feeds them.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{Column, LambdaExpr};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::projection::ProjectionExec;

use crate::exec::scan::ScanExec;

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// A filter that does nothing else.
pub(crate) fn as_filter(plan: &Plan) -> Option<&FilterExec> {
    let filter = plan.downcast_ref::<FilterExec>()?;
    (filter.projection().is_none() && plan.fetch().is_none()).then_some(filter)
}

/// `plan`, and the operators below it as far as the first that is no filter or projection.
pub(crate) fn stages(plan: &Plan) -> impl Iterator<Item = &Plan> {
    std::iter::successors(Some(plan), |&plan| {
        (plan.is::<ProjectionExec>() || as_filter(plan).is_some()).then(|| plan.children()[0])
    })
}

pub(crate) fn scan_of(plan: &Plan) -> Option<&ScanExec> {
    stages(plan).last()?.downcast_ref()
}

pub(crate) fn column_of(plan: &Plan, at: usize) -> PhysicalExprRef {
    Arc::new(Column::new(plan.schema().field(at).name(), at))
}

pub(crate) fn index_of(expr: &PhysicalExprRef) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

pub(crate) fn columns_in<'a>(
    exprs: impl IntoIterator<Item = &'a PhysicalExprRef>,
) -> BTreeSet<usize> {
    exprs.into_iter().flat_map(collect_columns).map(|column| column.index()).collect()
}

fn replace_columns(
    expr: &PhysicalExprRef,
    replacement: impl Fn(&Column) -> PhysicalExprRef,
) -> Result<PhysicalExprRef> {
    let replace = |part: PhysicalExprRef| match part.downcast_ref::<Column>() {
        Some(column) => Ok(Transformed::yes(replacement(column))),
        None => Ok(Transformed::no(part)),
    };
    Arc::clone(expr).transform_up(replace).data()
}

/// An expression over a projection's columns, as one over its input's.
pub(crate) fn unprojected(
    expr: &PhysicalExprRef,
    projection: &ProjectionExec,
) -> Result<PhysicalExprRef> {
    replace_columns(expr, |column| Arc::clone(&projection.expr()[column.index()].expr))
}

/// What an expression over `plan` is another name for, as far down as its columns are only renamed.
/// It is for comparing: two that are equal have the same values.
pub(crate) fn origin(expr: &PhysicalExprRef, plan: &Plan) -> Result<(usize, PhysicalExprRef)> {
    let (mut depth, mut expr) = (0, Arc::clone(expr));
    for projection in stages(plan).filter_map(|stage| stage.downcast_ref::<ProjectionExec>()) {
        let is_renamed = |&at: &usize| projection.expr()[at].expr.is::<Column>();
        if !columns_in([&expr]).iter().all(is_renamed) {
            break;
        }
        (depth, expr) = (depth + 1, unprojected(&expr, projection)?);
    }
    Ok((depth, expr))
}

/// The column of `plan` that has the positions of its scan.
pub(crate) fn position_column(plan: &Plan) -> Option<usize> {
    let stages: Vec<_> = stages(plan).collect();
    let mut projections = stages.iter().rev().filter_map(|it| it.downcast_ref::<ProjectionExec>());
    projections.try_fold(scan_of(plan)?.position_column()?, |position, projection| {
        projection.expr().iter().position(|output| index_of(&output.expr) == Some(position))
    })
}

/// Whether an expression gives the same values again, also over [`narrowed`] rows. A lambda would
/// not, since it counts its parameters from the end of the columns.
pub(crate) fn is_repeatable(expr: &PhysicalExprRef) -> bool {
    matches!(expr.exists(|part| Ok(part.is_volatile_node() || part.is::<LambdaExpr>())), Ok(false))
}

/// Whether `plan` is a pipeline over a scan that is cheap to read twice, and gives the same rows.
pub(crate) fn can_be_reread(plan: &Plan) -> Result<bool> {
    for stage in stages(plan) {
        let walk = stage.apply_expressions(&mut |expr| match is_repeatable(expr) {
            true => Ok(TreeNodeRecursion::Continue),
            false => Ok(TreeNodeRecursion::Stop),
        });
        if walk? == TreeNodeRecursion::Stop {
            return Ok(false);
        }
    }
    Ok(scan_of(plan).is_some_and(ScanExec::is_cheap_to_read_twice))
}

/// A plan with the same rows as another, and some of its columns.
pub(crate) struct Narrowed {
    pub plan: Plan,
    columns: Vec<usize>,
}

impl Narrowed {
    /// An expression over the other plan's columns, as one over these.
    pub fn adapt(&self, expr: &PhysicalExprRef) -> Result<PhysicalExprRef> {
        replace_columns(expr, |column| {
            let at = self.columns.partition_point(|&it| it < column.index());
            Arc::new(Column::new(column.name(), at))
        })
    }
}

/// A pipeline that reads and computes no more than it must for the `wanted` columns.
#[recursive::recursive]
pub(crate) fn narrowed(plan: &Plan, mut wanted: BTreeSet<usize>) -> Result<Narrowed> {
    if let Some(filter) = as_filter(plan) {
        wanted.extend(columns_in([filter.predicate()]));
        let input = narrowed(filter.input(), wanted)?;
        let narrow = FilterExecBuilder::new(input.adapt(filter.predicate())?, input.plan);
        let narrow = narrow.with_batch_size(filter.batch_size()).build()?;
        return Ok(Narrowed { plan: Arc::new(narrow), columns: input.columns });
    }
    let columns = Vec::from_iter(wanted);
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let outputs = columns.iter().map(|&at| &projection.expr()[at]);
        let input = narrowed(projection.input(), columns_in(outputs.clone().map(|it| &it.expr)))?;
        let outputs = outputs.map(|it| Ok((input.adapt(&it.expr)?, it.alias.clone())));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        let plan = Arc::new(ProjectionExec::try_new(outputs, input.plan)?);
        return Ok(Narrowed { plan, columns });
    }
    Ok(match plan.downcast_ref::<ScanExec>() {
        Some(scan) => Narrowed { plan: Arc::new(scan.project(&columns)?), columns },
        None => {
            let columns = (0..plan.schema().fields().len()).collect();
            Narrowed { plan: Arc::clone(plan), columns }
        }
    })
}
