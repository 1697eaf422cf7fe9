//! A subquery in an expression, planned as a [`SubqueryCall`] over the outer values that it reads.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::expr_rewriter::strip_outer_reference;
use datafusion::logical_expr::{self as logical, ExprSchemable, LogicalPlanBuilder, Operator};
use sqlparser::ast::{BinaryOperator, Expr, Function, FunctionArguments, Query, Spanned, Value};
use sqlparser::tokenizer::Span;

use super::operators::Hook;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::subquery::{Kind, SubqueryCall, outer_references};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::tree::blank;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Plans `expr` if it is a subquery. An operand before `IN`, `ANY` or `ALL` is left to be bound.
    pub(crate) fn bind_subquery(
        &self,
        expr: &mut Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<()> {
        let is_array = matches!(expr, Expr::Function(call) if function_name(call) == "array");
        let (query, kind, negated, operand) = match expr {
            Expr::Subquery(query) => (query, Kind::Scalar, false, None),
            Expr::Function(Function { args: FunctionArguments::Subquery(query), .. })
                if is_array =>
            {
                (query, Kind::Scalar, false, None)
            }
            Expr::Exists { subquery, negated } => (subquery, Kind::Exists, *negated, None),
            Expr::InSubquery { expr, subquery, negated } => {
                (subquery, Kind::In, *negated, Some(expr))
            }
            Expr::AnyOp { left, compare_op, right, .. } => match &mut **right {
                Expr::Subquery(query) => {
                    (query, Kind::Any(comparison(compare_op, left)?), false, Some(left))
                }
                _ => return Ok(()),
            },
            Expr::AllOp { left, compare_op, right } => match &mut **right {
                Expr::Subquery(query) => {
                    (query, Kind::All(comparison(compare_op, left)?), false, Some(left))
                }
                _ => return Ok(()),
            },
            _ => return Ok(()),
        };
        let (span, id) = (query.span(), identity(query, kind, is_array));
        let query = std::mem::replace(query, blank());
        let mut plan = self.query(query, &scope.within(columns))?;
        let count = plan.schema().fields().len();
        if count == 0 && kind != Kind::Exists || count > 1 && kind == Kind::Scalar {
            let message =
                format!("a subquery that stands for a value must have one column, not {count}");
            return Err(refusal(ErrorKind::Plan, message, span));
        } else if is_array {
            let list =
                tallyql_udfs::expr_fn::group_list(plan.schema().columns().swap_remove(0).into());
            let no_keys: [logical::Expr; 0] = [];
            plan = LogicalPlanBuilder::from(plan)
                .aggregate(no_keys, [list.alias("array")])?
                .build()?;
        }
        let binding = |(field, column): (_, Column)| {
            (column.clone(), self.outer_value(field, column, columns))
        };
        let bindings = outer_references(&plan)?.into_iter().map(binding).collect();
        let call = SubqueryCall::expr(id, kind, plan, bindings);
        let call = self.context.planned.expr(if negated { !call } else { call }, span);
        *expr = match operand {
            // In brackets, a text parameter is not taken for an operand of the hook.
            Some(operand) => {
                let operand = std::mem::replace(operand, Box::new(Expr::value(Value::Null)));
                Hook::SubqueryOperands.apply(Expr::Nested(operand), call)
            }
            None => call,
        };
        Ok(())
    }

    /// What a subquery's outer reference means to the query that has these `columns`.
    fn outer_value(&self, field: FieldRef, column: Column, columns: &Columns) -> logical::Expr {
        let aggregate =
            self.outer_aggregates.borrow().get(&column).cloned().map(strip_outer_reference);
        let value = aggregate.unwrap_or_else(|| column.clone().into());
        match value.column_refs().into_iter().all(|read| columns.has_column(read)) {
            true => value,
            false => logical::Expr::OuterReferenceColumn(field, column),
        }
    }

    /// An aggregate of nothing but outer columns belongs to the outer query, as in
    /// `HAVING EXISTS (… WHERE x > max(o.y))`. Makes such a bound `call` an outer reference.
    pub(crate) fn bind_outer_aggregate(
        &self,
        call: &mut Expr,
        columns: &Columns,
        scope: &Scope,
    ) -> Result<bool> {
        if scope.outer().next().is_none() {
            return Ok(false);
        }
        let planned =
            self.datafusion().sql_to_expr(call.clone(), columns, &mut scope.planner_context());
        let Some(aggregate) =
            planned.ok().filter(|it| it.contains_outer() && !it.any_column_refs())
        else {
            return Ok(false);
        };
        let (_, field) = aggregate.to_field(&**columns)?;
        let column = Column::new_unqualified(format!("outer {}", field.name()));
        self.outer_aggregates.borrow_mut().insert(column.clone(), aggregate);
        let reference = logical::Expr::OuterReferenceColumn(field, column);
        *call = self.context.planned.expr(reference, Span::empty());
        Ok(true)
    }
}

/// The same for two subqueries that are written alike, so that `GROUP BY` can repeat one.
fn identity(query: &Query, kind: Kind, is_array: bool) -> u64 {
    let mut hasher = DefaultHasher::new();
    (query.to_string(), kind, is_array).hash(&mut hasher);
    hasher.finish()
}

fn comparison(op: &BinaryOperator, left: &Expr) -> Result<Operator> {
    Ok(match op {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        BinaryOperator::PGRegexMatch => Operator::RegexMatch,
        BinaryOperator::PGRegexIMatch => Operator::RegexIMatch,
        BinaryOperator::PGRegexNotMatch => Operator::RegexNotMatch,
        BinaryOperator::PGRegexNotIMatch => Operator::RegexNotIMatch,
        other => {
            return Err(refusal(
                ErrorKind::Plan,
                format!("{other} cannot take ANY or ALL of a subquery"),
                left.span(),
            ));
        }
    })
}

/// The name that DataFusion gives a column with subqueries in it, or `None` if it has none.
pub(crate) fn column_name(expr: &logical::Expr) -> Result<Option<String>> {
    use logical::Expr as E;
    let as_builtin = |part: E| {
        let (test, negated) = match &part {
            E::Not(test) => (&**test, true),
            other => (other, false),
        };
        let Some((call, plan, arguments)) = SubqueryCall::of(test) else {
            return Ok(Transformed::no(part));
        };
        let operand = || Box::new(call.operands(arguments).first().cloned().unwrap_or_default());
        let quantified =
            |op, all| E::SetComparison(SetComparison::new(operand(), plan.clone(), op, all));
        Ok(Transformed::yes(match (call.kind, negated) {
            (Kind::Exists, _) => E::Exists(Exists::new(plan.clone(), negated)),
            (Kind::In, _) => E::InSubquery(InSubquery::new(operand(), plan.clone(), negated)),
            (_, true) => return Ok(Transformed::no(part)),
            (Kind::Scalar, _) => E::ScalarSubquery(plan.clone()),
            (Kind::Any(op), _) => quantified(op, SetQuantifier::Any),
            (Kind::All(op), _) => quantified(op, SetQuantifier::All),
        }))
    };
    if !expr.exists(|part| Ok(SubqueryCall::of(part).is_some()))? {
        return Ok(None);
    }
    Ok(Some(expr.clone().transform_down(as_builtin)?.data.qualified_name().1))
}
