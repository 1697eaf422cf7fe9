//! Short ways to build logical plans, for the rules and the SQL planner.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinConstraint, JoinType, NullEquality, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, Filter, GroupingSet, Join, LogicalPlan, LogicalPlanBuilder, Operator, Projection, Union,
    Values, binary_expr, lit,
};

/// Makes column names that are unique in a plan, so that they survive any alias.
pub(crate) struct NameGenerator {
    prefix: String,
    made: Cell<usize>,
}

impl NameGenerator {
    pub fn new(prefix: String) -> Self {
        Self { prefix, made: Cell::new(0) }
    }

    pub fn next(&self) -> String {
        self.made.set(self.made.get() + 1);
        format!("{}{}", self.prefix, self.made.get())
    }

    /// Each expression under a new name, and the columns that they make.
    pub fn alias(&self, exprs: impl IntoIterator<Item = Expr>) -> (Vec<Expr>, Vec<Expr>) {
        let name = |expr: Expr| {
            let name = self.next();
            (expr.unalias().alias(&name), Expr::Column(Column::new_unqualified(name)))
        };
        exprs.into_iter().map(name).unzip()
    }
}

pub(crate) fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

/// The columns with these unique names, under whatever qualifier they have by now.
pub(crate) fn columns_named(plan: &LogicalPlan, names: &[String]) -> Result<Vec<Expr>> {
    let column = |name| plan.schema().qualified_field_with_unqualified_name(name).map(Expr::from);
    names.iter().map(String::as_str).map(column).collect()
}

pub(crate) fn project(
    plan: LogicalPlan,
    exprs: impl IntoIterator<Item = Expr>,
) -> Result<LogicalPlan> {
    Projection::try_new(exprs.into_iter().collect(), Arc::new(plan)).map(LogicalPlan::Projection)
}

/// `plan` with more columns.
pub(crate) fn extend(plan: LogicalPlan, more: Vec<Expr>) -> Result<LogicalPlan> {
    let columns = columns_of(&plan);
    project(plan, columns.into_iter().chain(more))
}

pub(crate) fn filter(plan: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    match conjunction(conditions) {
        Some(condition) => Filter::try_new(condition, Arc::new(plan)).map(LogicalPlan::Filter),
        None => Ok(plan),
    }
}

pub(crate) fn join(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    conditions: Vec<Expr>,
) -> Result<LogicalPlan> {
    let condition = conjunction(conditions.into_iter().map(|it| it.unalias_nested().data))
        .or((kind != JoinType::Inner).then(|| lit(true)));
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Join::try_new(left, right, vec![], condition, kind, JoinConstraint::On, nulls, false)
        .map(LogicalPlan::Join)
}

pub(crate) fn all_not_distinct(left: &[Expr], right: &[Expr]) -> Vec<Expr> {
    let pairs = left.iter().cloned().zip(right.iter().cloned());
    pairs.map(|(left, right)| binary_expr(left, Operator::IsNotDistinctFrom, right)).collect()
}

/// Each of `values` under the name of the column of `schema` in its place.
pub(crate) fn named_as(values: impl IntoIterator<Item = Expr>, schema: &DFSchema) -> Vec<Expr> {
    let name = |(value, column): (Expr, Column)| match value.try_as_col() == Some(&column) {
        true => value,
        false => value.alias_qualified(column.relation, column.name),
    };
    values.into_iter().zip(schema.columns()).map(name).collect()
}

/// `expr` with `values` in place of the columns of `schema`.
pub(crate) fn replace_columns(expr: Expr, schema: &DFSchema, values: &[Expr]) -> Result<Expr> {
    let replaced = expr.transform_up(|part| {
        Ok(match part.try_as_col().and_then(|column| schema.maybe_index_of_column(column)) {
            Some(at) => Transformed::yes(values[at].clone()),
            None => Transformed::no(part),
        })
    });
    Ok(replaced?.data)
}

/// `node` over other inputs, with its schema out of date.
pub(crate) fn with_inputs(node: LogicalPlan, inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let mut inputs = inputs.into_iter();
    Ok(node.map_children(|old| Ok(Transformed::yes(inputs.next().unwrap_or(old))))?.data)
}

/// `VALUES` as a union of selects, since it has no input that its expressions could read.
pub(crate) fn values_as_union(values: &Values) -> Result<LogicalPlan> {
    let select = |row: &Vec<Expr>| {
        let one_row = LogicalPlanBuilder::empty(true).build()?;
        project(one_row, named_as(row.iter().cloned(), &values.schema))
    };
    union(values.values.iter().map(select).collect::<Result<_>>()?)
}

pub(crate) fn union(mut branches: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    if branches.len() == 1 {
        return Ok(branches.remove(0));
    }
    Union::try_new_with_loose_types(branches.into_iter().map(Arc::new).collect())
        .map(LogicalPlan::Union)
}

/// Whether this key of a `GROUP BY` asks for a group of all rows.
pub(crate) fn has_grand_total(key: &Expr) -> bool {
    match key {
        Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => sets.iter().any(Vec::is_empty),
        other => matches!(other, Expr::GroupingSet(_)),
    }
}
