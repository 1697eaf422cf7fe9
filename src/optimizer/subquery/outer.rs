//! The rows that subqueries are evaluated for, and the joins that do it.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, ExprSchemable, FetchType, LogicalPlan, Operator, SkipType, Window, ident, lit,
};

use super::correlated::{Correlated, JoinKey, JoinSide, matches_once, plan_reads};
use super::domain::Domain;
use super::grouping::{aggregate, join_aggregates};
use super::pull_up::pull_up;
use crate::optimizer::plans::{
    NameGenerator, columns_named, columns_of, extend, filter, join, project,
};
use crate::optimizer::volatile::is_volatile;

pub(super) struct Outer<'a> {
    /// The rows, with all that has been joined to them so far.
    pub plan: LogicalPlan,
    /// The rows as they were, which are cheaper to take a domain from.
    base: LogicalPlan,
    pub names: &'a NameGenerator,
}

impl<'a> Outer<'a> {
    pub fn new(plan: LogicalPlan, names: &'a NameGenerator) -> Self {
        Self { base: plan.clone(), plan, names }
    }

    pub fn type_of(&self, expr: &Expr) -> Result<DataType> {
        expr.get_type(self.plan.schema())
    }

    pub fn keep(&mut self, condition: Expr) -> Result<()> {
        self.plan = filter(std::mem::take(&mut self.plan), vec![condition])?;
        Ok(())
    }

    /// `expr` in a form that has one value for each row, however often it is used.
    pub fn settle(&mut self, expr: &Expr) -> Result<Expr> {
        if !expr.is_volatile() {
            return Ok(expr.clone());
        }
        let name = self.names.next();
        self.plan = extend(std::mem::take(&mut self.plan), vec![expr.clone().alias(&name)])?;
        Ok(ident(name))
    }

    /// A semi or an anti join, on the subquery's first columns being equal to the `operands`.
    pub fn semi_join(
        &mut self,
        kind: JoinType,
        subquery: &Correlated,
        operands: &[Expr],
    ) -> Result<()> {
        let mut side = self.join_side(subquery, !operands.is_empty())?;
        side.keys.extend(equal_to(operands, &side.values));
        let conditions = side.conditions();
        self.plan = join(std::mem::take(&mut self.plan), kind, side.plan, conditions)?;
        Ok(())
    }

    /// The subquery as a side for any kind of join. Without a key to hash, conditions that were
    /// pulled up would be tested for every outer row rather than for every distinct one.
    pub fn join_side(&mut self, subquery: &Correlated, has_key: bool) -> Result<JoinSide> {
        match pull_up(subquery, self.names)? {
            Some(side) if has_key || !side.keys.is_empty() || side.residual.is_empty() => Ok(side),
            Some(side) if obstacle_to_domain(&self.plan)?.is_some() => Ok(side),
            _ => self.with_domain(subquery),
        }
    }

    /// The subquery as a side that can be grouped by its keys.
    pub fn keyed_side(&mut self, subquery: &Correlated) -> Result<JoinSide> {
        if let Some(side) = pull_up(subquery, self.names)?.filter(|side| side.residual.is_empty()) {
            let mut can_group = true;
            for key in &side.keys {
                let inner = key.inner.get_type(side.plan.schema())?;
                can_group &= matches_once(&self.type_of(&key.outer)?, &inner);
            }
            if can_group {
                return Ok(side);
            }
        }
        self.with_domain(subquery)
    }

    /// The aggregates, for each outer row, of the rows of a keyed side that match it.
    pub fn aggregates<const N: usize>(
        &mut self,
        side: JoinSide,
        calls: [Expr; N],
    ) -> Result<[Expr; N]> {
        let mut values = self.all_aggregates(side, calls.into())?.into_iter();
        Ok(std::array::from_fn(|_| values.next().unwrap_or_default()))
    }

    pub fn all_aggregates(&mut self, side: JoinSide, calls: Vec<Expr>) -> Result<Vec<Expr>> {
        let outer = std::mem::take(&mut self.plan);
        let (plan, values) = join_aggregates(outer, side.plan, &side.keys, calls, self.names)?;
        self.plan = plan;
        Ok(values)
    }

    pub fn with_domain(&mut self, subquery: &Correlated) -> Result<JoinSide> {
        let is_read = |binding: &&_| plan_reads(&subquery.plan, std::slice::from_ref(*binding));
        let (parameters, mut arguments): (Vec<_>, Vec<_>) =
            subquery.bindings.iter().filter(is_read).cloned().unzip();
        let in_base =
            |expr: &Expr| expr.column_refs().iter().all(|it| self.base.schema().has_column(it));
        let mut source =
            if arguments.iter().all(in_base) { &self.base } else { &self.plan }.clone();
        if let Some(obstacle) = obstacle_to_domain(&source)? {
            return plan_err!("this correlated subquery cannot read {obstacle}");
        }
        let mut key_count = arguments.len();
        let is_float = |expr| self.type_of(expr).is_ok_and(|it| it.is_floating());
        if arguments.iter().any(is_float) && aggregates_floats(&source)? {
            // The outer rows are computed again for the domain, and a float's sum may then differ
            // in its last digits. So they are matched by their number rather than by that value.
            let number = self.names.next();
            let rows = Arc::new(std::mem::take(&mut self.plan));
            self.plan =
                LogicalPlan::Window(Window::try_new(vec![row_number().alias(&number)], rows)?);
            (source, key_count) = (self.plan.clone(), 1);
            arguments.insert(0, ident(number));
        }

        let columns: Vec<_> = arguments.iter().map(|_| self.names.next()).collect();
        let named = arguments.iter().zip(&columns).map(|(value, name)| value.clone().alias(name));
        let rows = project(source, named)?;
        let groups = columns_of(&rows);
        let first = arguments.len() - parameters.len();
        let domain = Domain {
            plan: aggregate(rows, groups, vec![])?,
            columns,
            key_count,
            parameters: parameters.into_iter().zip(first..).collect(),
            names: self.names,
        };
        let plan = domain.push_into(subquery.plan.clone())?;
        let (of_values, values) = self.names.alias(columns_of(&subquery.plan));
        let (of_keys, inner) =
            self.names.alias(columns_named(&plan, &domain.columns[..key_count])?);
        let key = |(outer, inner)| JoinKey { outer, operator: Operator::IsNotDistinctFrom, inner };
        let keys = arguments.into_iter().zip(inner).map(key).collect();
        Ok(JoinSide {
            plan: project(plan, [of_values, of_keys].concat())?,
            values,
            keys,
            residual: vec![],
        })
    }
}

pub(super) fn equal_to(operands: &[Expr], values: &[Expr]) -> Vec<JoinKey> {
    let key = |(outer, inner)| JoinKey { outer, operator: Operator::Eq, inner };
    operands.iter().cloned().zip(values.iter().cloned()).map(key).collect()
}

/// A plan that has a row if and only if `plan` does, without the operators that cannot change that.
pub(super) fn any_row(plan: &LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(projection) => any_row(&projection.input),
        LogicalPlan::SubqueryAlias(alias) => any_row(&alias.input),
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => any_row(&sort.input),
        LogicalPlan::Distinct(Distinct::All(input)) => any_row(input),
        LogicalPlan::Limit(limit)
            if matches!(
                (limit.get_skip_type()?, limit.get_fetch_type()?),
                (SkipType::Literal(0), FetchType::Literal(None | Some(1..)))
            ) =>
        {
            any_row(&limit.input)
        }
        other => project(other.clone(), [lit(true)]),
    }
}

/// Why the rows of `plan` cannot be computed a second time, in the words of an error.
fn obstacle_to_domain(plan: &LogicalPlan) -> Result<Option<&'static str>> {
    let mut obstacle = is_volatile(plan)?
        .then_some("rows that depend on random() or uuid(): save them with CREATE TABLE first");
    plan.apply(|node| {
        Ok(match node {
            LogicalPlan::RecursiveQuery(_) => TreeNodeRecursion::Jump,
            LogicalPlan::TableScan(scan)
                if source_as_provider(&scan.source).is_ok_and(|it| it.is::<CteWorkTable>()) =>
            {
                obstacle =
                    Some("the rows of the recursive query that it is in: write it as a join");
                TreeNodeRecursion::Stop
            }
            _ => TreeNodeRecursion::Continue,
        })
    })?;
    Ok(obstacle)
}

fn aggregates_floats(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| {
        let LogicalPlan::Aggregate(aggregate) = node else { return Ok(false) };
        let mut results = aggregate.schema.fields().iter().rev().take(aggregate.aggr_expr.len());
        Ok(results.any(|field| field.data_type().is_floating()))
    })
}
