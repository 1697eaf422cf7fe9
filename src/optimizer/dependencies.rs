//! Correcting the functional dependencies that DataFusion derives.
//!
//! Where one column determines the others, DataFusion drops sort keys, group keys and whole
//! `DISTINCT`s, and takes a window's rows to have no ties. It believes in dependencies that do not hold:
//!
//! - on a `UNIQUE` column, which may hold many NULLs;
//! - on a key of the rows that `unnest` has repeated;
//! - on a key of one side of a join, once the rows are grouped by that key and by more;
//! - on `CAST(key AS …)`, which has the name of the key.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{
    DFSchema, DFSchemaRef, Dependency, FunctionalDependence, FunctionalDependencies, Result,
    get_required_group_by_exprs_indices,
};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Unnest};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

/// It runs before each rule that reads the dependencies, since any rule may derive them anew.
#[derive(Debug)]
pub(super) struct CorrectDependencies;

impl OptimizerRule for CorrectDependencies {
    fn name(&self) -> &str {
        "correct_dependencies"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        correct(plan)
    }
}

/// `plan` with those of its dependencies that hold, and whose determining columns are all `wanted`.
pub(crate) fn with_dependencies_on(
    plan: LogicalPlan,
    wanted: impl Fn(&str) -> bool,
) -> Result<LogicalPlan> {
    if dependencies(&plan).is_empty() {
        return Ok(plan);
    }
    let plan = correct(plan)?.data;
    let mut kept = dependencies(&plan).to_vec();
    kept.retain(|it| it.source_indices.iter().all(|&at| wanted(plan.schema().field(at).name())));
    Ok(replace(plan, kept)?.data)
}

#[recursive::recursive]
fn correct(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut plan = plan.map_subqueries(correct)?.transform_data(|it| it.map_children(correct))?;
    if plan.transformed && !dependencies(&plan.data).is_empty() {
        plan = plan.map_data(LogicalPlan::recompute_schema)?;
    }
    if has_key_named_as_column(&plan.data) {
        plan = plan.transform_data(|it| it.map_children(|input| replace(input, vec![])))?;
    }
    plan.transform_data(|plan| match holding(&plan) {
        Some(holding) => replace(plan, holding),
        None => Ok(Transformed::no(plan)),
    })
}

fn dependencies(plan: &LogicalPlan) -> &[FunctionalDependence] {
    plan.schema().functional_dependencies()
}

/// The dependencies of an operator for which DataFusion may derive too many.
fn holding(plan: &LogicalPlan) -> Option<Vec<FunctionalDependence>> {
    let derived = Some(dependencies(plan)).filter(|derived| !derived.is_empty())?;
    match plan {
        LogicalPlan::TableScan(scan) => {
            let is_nullable = |&at: &usize| scan.projected_schema.field(at).is_nullable();
            let holds = |it: &&FunctionalDependence| {
                !it.nullable || !it.source_indices.iter().any(is_nullable)
            };
            Some(derived.iter().filter(holds).cloned().collect())
        }
        LogicalPlan::Unnest(unnest) => Some(of_unnest(unnest)),
        LogicalPlan::Aggregate(aggregate) => Some(vec![of_aggregate(aggregate)]),
        _ => None,
    }
}

/// A key still determines the columns that are repeated with it.
fn of_unnest(unnest: &Unnest) -> Vec<FunctionalDependence> {
    let keeps_places = unnest.struct_type_columns.is_empty()
        && unnest.schema.fields().len() == unnest.input.schema().fields().len();
    let is_repeated = |at: &usize| unnest.list_type_columns.iter().all(|(list, _)| list != at);
    let survives = |it: &&FunctionalDependence| it.source_indices.iter().all(is_repeated);
    let narrowed = |it: &FunctionalDependence| {
        let targets = it.target_indices.iter().copied().filter(is_repeated).collect();
        FunctionalDependence::new(it.source_indices.clone(), targets, it.nullable)
    };
    let of_input = dependencies(&unnest.input).iter();
    of_input.filter(|it| keeps_places && survives(it)).map(narrowed).collect()
}

/// The keys that determine the other keys tell the groups apart.
fn of_aggregate(aggregate: &Aggregate) -> FunctionalDependence {
    let names: Vec<_> =
        aggregate.group_expr.iter().map(|key| key.schema_name().to_string()).collect();
    let keys = get_required_group_by_exprs_indices(aggregate.input.schema(), &names)
        .unwrap_or_else(|| (0..names.len()).collect());
    let nullable = keys.iter().any(|&at| aggregate.schema.field(at).is_nullable());
    FunctionalDependence::new(keys, (0..aggregate.schema.fields().len()).collect(), nullable)
        .with_mode(Dependency::Single)
}

/// Whether DataFusion, which goes by names, would take a computed key for a column.
fn has_key_named_as_column(plan: &LogicalPlan) -> bool {
    let (input, keys): (_, Vec<&Expr>) = match plan {
        LogicalPlan::Sort(sort) => (&sort.input, sort.expr.iter().map(|key| &key.expr).collect()),
        LogicalPlan::Aggregate(node) => (&node.input, node.group_expr.iter().collect()),
        _ => return false,
    };
    let is_named_as_column = |key: &Expr| {
        !matches!(key, Expr::Column(_))
            && input.schema().field_names().contains(&key.schema_name().to_string())
    };
    !dependencies(input).is_empty() && keys.into_iter().any(is_named_as_column)
}

/// `plan` with other dependencies. An operator that has no schema of its own shows its input's.
#[recursive::recursive]
fn replace(
    mut plan: LogicalPlan,
    new: Vec<FunctionalDependence>,
) -> Result<Transformed<LogicalPlan>> {
    if dependencies(&plan) == new {
        return Ok(Transformed::no(plan));
    }
    let schema: &mut DFSchemaRef = match &mut plan {
        LogicalPlan::TableScan(node) => &mut node.projected_schema,
        LogicalPlan::Projection(node) => &mut node.schema,
        LogicalPlan::Window(node) => &mut node.schema,
        LogicalPlan::Aggregate(node) => &mut node.schema,
        LogicalPlan::Join(node) => &mut node.schema,
        LogicalPlan::Union(node) => &mut node.schema,
        LogicalPlan::Unnest(node) => &mut node.schema,
        LogicalPlan::SubqueryAlias(node) => &mut node.schema,
        LogicalPlan::EmptyRelation(node) => &mut node.schema,
        _ => return plan.map_children(|input| replace(input, new.clone())),
    };
    let new = FunctionalDependencies::new(new);
    *schema = Arc::new(DFSchema::clone(schema).with_functional_dependencies(new)?);
    Ok(Transformed::yes(plan))
}
