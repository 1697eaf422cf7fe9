//! Taking the conditions that read outer columns out of a subquery, to join on them instead.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, Result};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, LogicalPlan, Operator, ident};

use super::call::SubqueryCall;
use super::correlated::{Correlated, JoinKey, JoinSide, node_reads, plan_reads, reads, substitute};
use crate::optimizer::plans::{
    NameGenerator, columns_named, columns_of, extend, filter, project, replace_columns, with_inputs,
};

/// `None` if an outer column is read anywhere but in a filter, or below an operator that a filter
/// cannot be moved above.
pub(super) fn pull_up(subquery: &Correlated, names: &NameGenerator) -> Result<Option<JoinSide>> {
    let bindings = &subquery.bindings;
    let mut pulled = PullUp { bindings, names, carried: vec![], keys: vec![], residual: vec![] };
    let Some(plan) = pulled.without_conditions(&subquery.plan)? else { return Ok(None) };
    let (aliased, values) = names.alias(columns_of(&subquery.plan));
    let carried = columns_named(&plan, &pulled.carried)?.into_iter().zip(&pulled.carried);
    let carried = carried.map(|(column, name)| column.alias(name));
    let plan = project(plan, aliased.into_iter().chain(carried))?;
    Ok(Some(JoinSide { plan, values, keys: pulled.keys, residual: pulled.residual }))
}

struct PullUp<'a> {
    bindings: &'a [(Column, Expr)],
    names: &'a NameGenerator,
    /// The inner columns that the conditions need, which each operator above has to pass on.
    carried: Vec<String>,
    keys: Vec<JoinKey>,
    residual: Vec<Expr>,
}

impl PullUp<'_> {
    fn without_conditions(&mut self, plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        if !plan_reads(plan, self.bindings) {
            return Ok(Some(plan.clone()));
        }
        let input = match plan {
            LogicalPlan::Filter(filter) => &filter.input,
            _ if node_reads(plan, self.bindings) => return Ok(None),
            LogicalPlan::Projection(projection) => &projection.input,
            LogicalPlan::SubqueryAlias(alias) => &alias.input,
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => &sort.input,
            _ => return Ok(None),
        };
        let Some(input) = self.without_conditions(input)? else { return Ok(None) };
        match plan {
            LogicalPlan::Filter(Filter { predicate, .. }) => self.split(predicate, input),
            LogicalPlan::Projection(projection) => {
                let carried = columns_named(&input, &self.carried)?;
                project(input, projection.expr.iter().cloned().chain(carried)).map(Some)
            }
            other => with_inputs(other.clone(), vec![input])?.recompute_schema().map(Some),
        }
    }

    fn split(&mut self, predicate: &Expr, input: LogicalPlan) -> Result<Option<LogicalPlan>> {
        let schema = Arc::clone(input.schema());
        let (mut local, mut needed) = (vec![], vec![]);
        for condition in split_conjunction(predicate) {
            if !reads(condition, self.bindings) {
                local.push(condition.clone());
            } else if condition.exists(|part| Ok(SubqueryCall::of(part).is_some()))? {
                return Ok(None);
            } else if let Some((outer, operator, inner)) = self.as_key(condition) {
                let outer = substitute(outer.clone(), self.bindings)?;
                let inner = self.carry(inner.clone(), &mut needed);
                self.keys.push(JoinKey { outer, operator, inner });
            } else {
                let used = condition.column_refs();
                let carry = |column: Column| match used.contains(&column) {
                    true => self.carry(column.into(), &mut needed),
                    false => column.into(),
                };
                let columns: Vec<_> = schema.columns().into_iter().map(carry).collect();
                let condition = replace_columns(condition.clone(), &schema, &columns)?;
                self.residual.push(substitute(condition, self.bindings)?);
            }
        }
        extend(filter(input, local)?, needed).map(Some)
    }

    /// Adds `expr` to the columns that are `needed`, and returns the column.
    fn carry(&mut self, expr: Expr, needed: &mut Vec<Expr>) -> Expr {
        let name = self.names.next();
        needed.push(expr.alias(&name));
        self.carried.push(name.clone());
        ident(name)
    }

    /// The outer side, the operator and the inner side of an equality between the two.
    fn as_key<'a>(&self, condition: &'a Expr) -> Option<(&'a Expr, Operator, &'a Expr)> {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
        let is_key = |(outer, inner): &(&Expr, &Expr)| {
            !outer.any_column_refs() && inner.any_column_refs() && !reads(inner, self.bindings)
        };
        let (outer, inner) = [(&**left, &**right), (right, left)].into_iter().find(is_key)?;
        matches!(op, Operator::Eq | Operator::IsNotDistinctFrom).then_some((outer, *op, inner))
    }
}
