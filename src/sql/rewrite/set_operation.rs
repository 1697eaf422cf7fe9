//! The body of a query: a select, `VALUES`, or a set operation over bodies.

use arrow::datatypes::DataType;
use datafusion::common::{JoinType, Result, plan_err};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, cast, ident, lit,
};
use sqlparser::ast::{Ident, SetExpr, SetOperator, SetQuantifier, Spanned};

use super::limit::RankClauses;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::{all_not_distinct, columns_of, join};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{bind_name, column_names};
use crate::sql::names::relation::renamed;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::{blank, query_of};
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn bind_body(&self, body: &mut SetExpr, scope: &Scope) -> Result<()> {
        match body {
            SetExpr::Select(select) if RankClauses::has_distinct_on(select) => {
                let mut query = query_of(std::mem::replace(body, *blank().body));
                self.bind_query(&mut query, scope)?;
                *body = SetExpr::Query(query);
                Ok(())
            }
            SetExpr::Select(select) => self.bind_select(select, &mut None, scope).map(drop),
            SetExpr::Query(query) => self.bind_query(query, scope),
            SetExpr::SetOperation { left, op, set_quantifier, right }
                if *op != SetOperator::Union =>
            {
                let plan = |side: &mut Box<SetExpr>| {
                    self.query(query_of(*std::mem::replace(side, blank().body)), scope)
                };
                let rows = intersect_or_except(plan(left)?, *op, *set_quantifier, plan(right)?)?;
                *body = *self.placeholder(rows).body;
                Ok(())
            }
            SetExpr::SetOperation {
                left,
                right,
                set_quantifier:
                    SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName,
                ..
            } => {
                let plan = |side: &mut Box<SetExpr>| {
                    self.query(query_of(*std::mem::replace(side, blank().body)), scope)
                };
                let (first, second) = (plan(left)?, plan(right)?);
                let mut names: Vec<_> = column_names(second.schema()).map(Ident::new).collect();
                for name in &mut names {
                    bind_name(name, column_names(first.schema()))?;
                }
                *right = self.placeholder(renamed(second, names.iter())?).body;
                *left = self.placeholder(first).body;
                Ok(())
            }
            SetExpr::SetOperation { left, right, .. } => {
                self.bind_body(left, scope)?;
                self.bind_body(right, scope)
            }
            SetExpr::Values(rows) => self.binder(scope, &Columns::default()).bind(rows),
            SetExpr::Insert(change) | SetExpr::Update(change) | SetExpr::Delete(change) => {
                let message = "INSERT, UPDATE and DELETE are not supported within a query: \
                    make each a statement of its own";
                Err(refusal(ErrorKind::Plan, message, change.span()))
            }
            other => Err(refusal(ErrorKind::Plan, "only a query can stand here", other.span())),
        }
    }
}

/// The rows of `left`, in its order, that are or are not in `right`.
///
/// With `ALL`, which DataFusion ignores, each row of `right` pairs off with one equal row of `left`,
/// the earliest first.
pub(crate) fn intersect_or_except(
    left: LogicalPlan,
    op: SetOperator,
    quantifier: SetQuantifier,
    right: LogicalPlan,
) -> Result<LogicalPlan> {
    const COPY: &str = "left copy";
    const COPIES: &str = "right copies";
    let (ours, theirs) = (columns_of(&left), columns_of(&right));
    if ours.len() != theirs.len() {
        return plan_err!("the sides of {op} have {} and {} columns", ours.len(), theirs.len());
    }
    let name = |at| format!("right column {at}");
    let keys: Vec<_> = (0..theirs.len()).map(|at| ident(name(at))).collect();
    let theirs = theirs.into_iter().enumerate().map(|(at, column)| column.alias(name(at)));
    let (mut left, mut right) =
        (LogicalPlanBuilder::from(left), LogicalPlanBuilder::from(right).project(theirs)?);
    let mut conditions = all_not_distinct(&ours, &keys);
    match quantifier {
        SetQuantifier::None | SetQuantifier::Distinct => left = left.distinct()?,
        SetQuantifier::All => {
            left = left.window([row_number().partition_by(ours.clone()).build()?.alias(COPY)])?;
            right = right.aggregate(keys, [count(lit(1)).alias(COPIES)])?;
            conditions.push(cast(ident(COPY), DataType::Int64).lt_eq(ident(COPIES)));
        }
        other => return plan_err!("{op} {other} is not supported"),
    }
    let kind = if op == SetOperator::Intersect { JoinType::LeftSemi } else { JoinType::LeftAnti };
    LogicalPlanBuilder::from(join(left.build()?, kind, right.build()?, conditions)?)
        .project(ours)?
        .build()
}
