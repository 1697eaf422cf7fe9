//! Cutting a plan wherever rows cross from one partition to another.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{Partitioning, replace_children_if_necessary};

use super::failure::refusal;
use super::fragment::{FragmentExec, Input};
use super::input::InputExec;
use super::plan::{Plan, partitions};
use super::{recursion, tables};

/// The part of `plan` that the cluster runs: all but a last merge of partitions, which the client
/// does as it reads them, so that no executor has to hold the whole result.
pub(super) fn remote_part(plan: &Plan) -> &Plan {
    let picks_columns = |plan: &Plan| {
        let projection = plan.downcast_ref::<ProjectionExec>();
        projection.is_some_and(|it| it.expr().iter().all(|output| output.expr.is::<Column>()))
    };
    let mut top = plan;
    while picks_columns(top) || top.is::<GlobalLimitExec>() || top.is::<CooperativeExec>() {
        top = top.children()[0];
    }
    let merges = top.is::<SortPreservingMergeExec>() || top.is::<CoalescePartitionsExec>();
    if merges { top.children()[0] } else { plan }
}

/// The job that Ballista runs for `plan`: fragments, with exchanges between them.
pub(super) fn cut(plan: &Plan, context: &Arc<TaskContext>) -> Result<Plan> {
    let mut stage = Stage { context, inputs: vec![] };
    let inside = stage.take(plan, true)?;
    FragmentExec::wrap(&inside, stage.inputs, context)
}

struct Stage<'a> {
    context: &'a Arc<TaskContext>,
    inputs: Vec<Input>,
}

impl Stage<'_> {
    /// Takes `plan` into this stage. If `is_aligned`, its partitions are numbered as the stage's.
    #[recursive::recursive]
    fn take(&mut self, plan: &Plan, is_aligned: bool) -> Result<Plan> {
        if let Some(repartition) = plan.downcast_ref::<RepartitionExec>() {
            let exchange = shuffle(repartition, self.context)?;
            return self.read(plan, Input { exchange, is_aligned });
        }
        if plan.is::<RecursiveQueryExec>() {
            return recursion::portable(plan, self.context);
        }
        if plan.children().is_empty() {
            return tables::portable(plan, self.context);
        }
        let mut children = vec![];
        for child in plan.children() {
            let is_union = plan.is::<UnionExec>();
            let is_parallel = !is_union && partitions(child) == partitions(plan);
            children.push(if is_parallel || is_union || is_exchange(child) {
                self.take(child, is_aligned && is_parallel)?
            } else {
                let exchange = Arc::new(CoalescePartitionsExec::new(cut(child, self.context)?));
                self.read(child, Input { exchange, is_aligned: false })?
            });
        }
        replace_children_if_necessary(Arc::clone(plan), children)
    }

    fn read(&mut self, plan: &Plan, input: Input) -> Result<Plan> {
        self.inputs.push(input);
        Ok(InputExec::plan(self.inputs.len() - 1, tables::without_rows(plan)?, None))
    }
}

/// Whether `plan` only moves rows, so that every task that reads it may as well run it.
fn is_exchange(plan: &Plan) -> bool {
    plan.is::<RepartitionExec>() || (plan.is::<CoalescePartitionsExec>() && plan.fetch().is_none())
}

/// Keys that are not columns yet become so, which leaves Ballista no expression to evaluate.
fn shuffle(repartition: &RepartitionExec, context: &Arc<TaskContext>) -> Result<Plan> {
    let Partitioning::Hash(keys, ways) = repartition.partitioning() else {
        return Err(refusal(format_args!("the partitioning {}", repartition.partitioning())));
    };
    let column = |name: &str, at| Arc::new(Column::new(name, at)) as Arc<dyn PhysicalExpr>;
    let mut input = Arc::clone(repartition.input());
    let schema = input.schema();
    let names = schema.fields().iter().map(|field| field.name().clone()).enumerate();
    let mut outputs: Vec<_> = names.map(|(at, name)| (column(&name, at), name)).collect();
    let mut place_of = |key: &Arc<dyn PhysicalExpr>| match key.downcast_ref::<Column>() {
        Some(key) => key.index(),
        None => {
            outputs.push((Arc::clone(key), key.to_string()));
            outputs.len() - 1
        }
    };
    let places: Vec<_> = keys.iter().map(&mut place_of).collect();
    if outputs.len() > schema.fields().len() {
        input = Arc::new(ProjectionExec::try_new(outputs, input)?);
    }
    let fragment = cut(&input, context)?;
    let keys = places.into_iter().map(|at| column(fragment.schema().field(at).name(), at));
    let partitioning = Partitioning::Hash(keys.collect(), *ways);
    Ok(Arc::new(RepartitionExec::try_new(fragment, partitioning)?))
}
