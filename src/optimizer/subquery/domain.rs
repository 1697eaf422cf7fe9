//! Computing a correlated subquery for every distinct outer value at once.
//!
//! Those values are its *domain*. It is joined in where the subquery first reads them, and each
//! operator above keeps the rows of different values apart: an aggregate groups by them too, a
//! window partitions by them, a join matches them, and a `LIMIT` counts within each.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, plan_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, ExprFunctionExt, FetchType, Limit, LogicalPlan,
    Operator, SkipType, Window, ident, lit,
};

use super::correlated::{JoinKey, plan_reads, substitute};
use super::grouping::{aggregate, join_aggregates};
use crate::optimizer::expressions::map_named;
use crate::optimizer::plans::{
    NameGenerator, all_not_distinct, columns_named, columns_of, extend, filter, has_grand_total,
    join, named_as, project, union, values_as_union, with_inputs,
};

pub(super) struct Domain<'a> {
    /// One row for each distinct value, under the names in `columns`.
    pub plan: LogicalPlan,
    pub columns: Vec<String>,
    /// How many of the first `columns` it takes to tell its rows apart.
    pub key_count: usize,
    /// Each outer reference, and the place in `columns` of its value.
    pub parameters: Vec<(Column, usize)>,
    pub names: &'a NameGenerator,
}

impl Domain<'_> {
    /// The rows of `plan` for each row of the domain, with the domain's columns among its own.
    #[recursive::recursive]
    pub fn push_into(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if !self.is_read_by(&plan) {
            return match plan {
                LogicalPlan::EmptyRelation(empty) if empty.produce_one_row => Ok(self.plan.clone()),
                other => join(self.plan.clone(), JoinType::Inner, other, vec![]),
            };
        }
        let input = match &plan {
            LogicalPlan::Values(values) => return self.push_into(values_as_union(values)?),
            LogicalPlan::Union(_) => return self.union(plan),
            LogicalPlan::Join(join) => return self.join(join.join_type, plan),
            other => match other.inputs()[..] {
                [input] => self.push_into(input.clone())?,
                _ => return plan_err!("WITH RECURSIVE cannot read the columns of an outer query"),
            },
        };
        let domain = columns_named(&input, &self.columns)?;
        match self.bind(with_inputs(plan, vec![input])?, &domain)? {
            LogicalPlan::Projection(mut projection) => {
                projection.expr.extend(domain);
                LogicalPlan::Projection(projection).recompute_schema()
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate, domain),
            LogicalPlan::Window(window) => partition_by(window, &domain),
            LogicalPlan::Limit(limit) => self.limit(limit, domain),
            LogicalPlan::Distinct(Distinct::On(on)) => {
                let DistinctOn { on_expr, select_expr, sort_expr, input, .. } = on;
                let keys = [on_expr, domain.clone()].concat();
                let mut on =
                    DistinctOn::try_new(keys, [select_expr, domain].concat(), None, input)?;
                on.sort_expr = sort_expr;
                Ok(LogicalPlan::Distinct(Distinct::On(on)))
            }
            other => other.recompute_schema(),
        }
    }

    /// Each outer reference with its value, given the domain's columns.
    fn bindings(&self, domain: &[Expr]) -> Vec<(Column, Expr)> {
        self.parameters.iter().map(|(name, at)| (name.clone(), domain[*at].clone())).collect()
    }

    fn is_read_by(&self, plan: &LogicalPlan) -> bool {
        plan_reads(plan, &self.bindings(&columns_of(&self.plan)))
    }

    /// `node` with the domain's columns in place of its outer references.
    fn bind(&self, node: LogicalPlan, domain: &[Expr]) -> Result<LogicalPlan> {
        let bindings = self.bindings(domain);
        map_named(node, |expr| substitute(expr, &bindings))
    }

    /// `plan` with new names for the domain's columns, so that it can meet another copy of them.
    fn with_own_domain(&self, plan: LogicalPlan) -> Result<(LogicalPlan, Vec<Expr>)> {
        let domain = columns_named(&plan, &self.columns)?;
        let others: Vec<_> =
            columns_of(&plan).into_iter().filter(|it| !domain.contains(it)).collect();
        let (aliased, renamed) = self.names.alias(domain);
        Ok((project(plan, others.into_iter().chain(aliased))?, renamed))
    }

    /// The `values` under the names of the domain's columns.
    fn as_domain(&self, values: Vec<Expr>) -> Vec<Expr> {
        named_as(values, self.plan.schema())
    }

    fn aggregate(&self, node: Aggregate, domain: Vec<Expr>) -> Result<LogicalPlan> {
        let Aggregate { input, group_expr, aggr_expr, schema, .. } = node;
        let input = Arc::unwrap_or_clone(input);
        if group_expr.iter().any(has_grand_total) {
            return plan_err!(
                "a correlated subquery cannot have a grand total of ROLLUP, CUBE or GROUPING SETS"
            );
        } else if !group_expr.is_empty() {
            return aggregate(input, [group_expr, domain].concat(), aggr_expr);
        }
        let outer = columns_of(&self.plan);
        let (aliased, inner) = self.names.alias(domain.into_iter().take(self.key_count));
        let rows = extend(input, aliased)?;
        let key = |(outer, inner)| JoinKey { outer, operator: Operator::IsNotDistinctFrom, inner };
        let keys: Vec<_> = outer.iter().cloned().zip(inner).map(key).collect();
        let (plan, values) =
            join_aggregates(self.plan.clone(), rows, &keys, aggr_expr, self.names)?;
        project(plan, named_as(values, &schema).into_iter().chain(outer))
    }

    /// Numbers each value's rows. The rule for input order makes that follow any `ORDER BY`.
    fn limit(&self, limit: Limit, domain: Vec<Expr>) -> Result<LogicalPlan> {
        let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return plan_err!("the LIMIT and OFFSET of a correlated subquery must be constants");
        };
        let (columns, number) = (columns_of(&limit.input), self.names.next());
        let numbering = row_number().partition_by(domain).build()?.alias(&number);
        let rows = LogicalPlan::Window(Window::try_new(vec![numbering], limit.input)?);
        let last = fetch.map(|fetch| ident(&number).lt_eq(lit(skip.saturating_add(fetch) as u64)));
        let first = (skip > 0).then(|| ident(&number).gt(lit(skip as u64)));
        project(filter(rows, last.into_iter().chain(first).collect())?, columns)
    }

    fn union(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let branch = |input: &LogicalPlan| {
            let pushed = self.push_into(input.clone())?;
            let domain = self.as_domain(columns_named(&pushed, &self.columns)?);
            project(pushed, named_as(columns_of(input), plan.schema()).into_iter().chain(domain))
        };
        union(plan.inputs().into_iter().map(branch).collect::<Result<_>>()?)
    }

    /// A side needs the domain if it reads it, or if its unmatched rows decide the result.
    fn join(&self, kind: JoinType, plan: LogicalPlan) -> Result<LogicalPlan> {
        use JoinType::{Full, Inner, Right, RightAnti, RightMark, RightSemi};
        let (columns, inputs) = (columns_of(&plan), plan.inputs());
        let (mut left, mut right) = (inputs[0].clone(), inputs[1].clone());
        let follows_right = matches!(kind, Right | RightSemi | RightAnti | RightMark);
        let in_right = follows_right || kind == Full || self.is_read_by(&right);
        let in_left = self.is_read_by(&left) || !(follows_right || kind == Inner && in_right);
        let (mut of_left, mut of_right) = (vec![], vec![]);
        if in_left {
            (left, of_left) = self.with_own_domain(self.push_into(left)?)?;
        }
        if in_right {
            (right, of_right) = self.with_own_domain(self.push_into(right)?)?;
        }
        let mut same_value = all_not_distinct(&of_left, &of_right);
        same_value.truncate(self.key_count);
        let main = if follows_right || !in_left { of_right.clone() } else { of_left };
        let mut joined = self.bind(with_inputs(plan, vec![left, right])?, &main)?;
        if let LogicalPlan::Join(join) = &mut joined {
            join.filter = conjunction(join.filter.take().into_iter().chain(same_value));
        }
        let domain = match kind {
            Full => main.into_iter().zip(of_right).map(|(a, b)| coalesce(vec![a, b])).collect(),
            _ => main,
        };
        project(joined.recompute_schema()?, columns.into_iter().chain(self.as_domain(domain)))
    }
}

fn partition_by(window: Window, domain: &[Expr]) -> Result<LogicalPlan> {
    let partition = |mut expr: Expr| {
        let Expr::WindowFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
        call.params.partition_by.splice(..0, domain.iter().cloned());
        Ok(Transformed::yes(expr))
    };
    map_named(LogicalPlan::Window(window), |expr| Ok(expr.transform_up(partition)?.data))?
        .recompute_schema()
}
