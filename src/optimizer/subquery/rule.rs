//! The rule: finding the subquery calls in each operator, and the rows to evaluate them for.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Filter, Join, LogicalPlan, Operator};
use datafusion::optimizer::AnalyzerRule;

use super::call::{Kind, SubqueryCall};
use super::on::On;
use super::outer::Outer;
use super::quantified::{any, exists, keep_exists, keep_in};
use super::scalar::scalar;
use crate::error::{Error, ErrorKind};
use crate::optimizer::expressions::{has_part, map_named};
use crate::optimizer::plans::{
    NameGenerator, columns_of, filter, project, values_as_union, with_inputs,
};

/// A domain repeats the plan of the outer rows, so each correlated subquery in a chain of CTEs can
/// double the whole. Beyond this, planning alone would take minutes.
const MAX_OPERATORS: usize = 50_000;

#[derive(Debug)]
pub(crate) struct Decorrelate;

impl AnalyzerRule for Decorrelate {
    fn name(&self) -> &str {
        "decorrelate"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(decorrelate(plan, &NameGenerator::new("__subquery_".into()))?.data)
    }
}

/// From the outside in: a subquery's own subqueries are calls on columns once it has been joined.
#[recursive::recursive]
fn decorrelate(plan: LogicalPlan, names: &NameGenerator) -> Result<Transformed<LogicalPlan>> {
    let plan = plan.map_children(|input| decorrelate(input, names))?;
    if !has_part(&plan.data, |part| SubqueryCall::of(part).is_some())? {
        return plan.transform_data(|plan| plan.map_subqueries(|it| decorrelate(it, names)));
    }
    let columns = columns_of(&plan.data);
    let mut joined = match plan.data {
        LogicalPlan::Filter(node) => in_filter(node, names)?,
        LogicalPlan::Join(node) => in_join(node, names)?,
        LogicalPlan::Values(node) => values_as_union(&node)?,
        node => {
            let [input] = node.inputs()[..] else {
                return plan_err!("a subquery cannot stand here");
            };
            let mut evaluator = Evaluator::new(input.clone(), names);
            let node = map_named(node, |expr| evaluator.replace(expr))?;
            with_inputs(node, vec![evaluator.outer.plan])?.recompute_schema()?
        }
    };
    let mut operators = 0;
    let is_too_large = |_: &_| {
        operators += 1;
        Ok(operators > MAX_OPERATORS)
    };
    if joined.exists(is_too_large)? {
        let advice = "save a part of the query with CREATE TABLE";
        let message = format!("the subqueries take more than {MAX_OPERATORS} steps: {advice}");
        return Err(Error::new(ErrorKind::Limit, message).into());
    }
    if columns_of(&joined) != columns {
        joined = project(joined, columns)?;
    }
    Ok(Transformed::yes(decorrelate(joined, names)?.data))
}

fn has_subquery(expr: &Expr) -> bool {
    expr.exists(|part| Ok(SubqueryCall::of(part).is_some())).unwrap_or(true)
}

/// Replaces the calls over one input, joining each distinct one once.
struct Evaluator<'a> {
    outer: Outer<'a>,
    done: Vec<(Expr, Expr)>,
}

impl<'a> Evaluator<'a> {
    fn new(input: LogicalPlan, names: &'a NameGenerator) -> Self {
        Self { outer: Outer::new(input, names), done: vec![] }
    }

    fn replace(&mut self, expr: Expr) -> Result<Expr> {
        let replaced = expr.transform_up(|part| match SubqueryCall::of(&part) {
            Some(_) => Ok(self.value_of(&part)?.map_or(Transformed::no(part), Transformed::yes)),
            None => Ok(Transformed::no(part)),
        });
        Ok(replaced?.data)
    }

    /// `None` if `expr` is no call, or reads columns that these rows lack.
    fn value_of(&mut self, expr: &Expr) -> Result<Option<Expr>> {
        let Some((call, plan, arguments)) = SubqueryCall::of(expr) else { return Ok(None) };
        if let Some((_, value)) = self.done.iter().find(|(known, _)| known == expr) {
            return Ok(Some(value.clone()));
        } else if !arguments.iter().all(|it| is_over(it, self.outer.plan.schema())) {
            return Ok(None);
        }
        let (subquery, operands) =
            (call.correlated(plan, arguments), self.operands(call.operands(arguments))?);
        let outer = &mut self.outer;
        let value = match call.kind {
            Kind::Scalar => scalar(outer, &subquery)?,
            Kind::Exists => exists(outer, &subquery)?,
            Kind::In => any(outer, &subquery, &operands, Operator::Eq)?,
            Kind::Any(op) => any(outer, &subquery, &operands, op)?,
            Kind::All(op) => {
                let opposite =
                    op.negate().ok_or_else(|| plan_datafusion_err!("{op} cannot take ALL"))?;
                !any(outer, &subquery, &operands, opposite)?
            }
        };
        self.done.push((expr.clone(), value.clone()));
        Ok(Some(value))
    }

    fn operands(&mut self, operands: &[Expr]) -> Result<Vec<Expr>> {
        let mut settled = vec![];
        for operand in operands {
            if operand.exists(|part| Ok(matches!(part, Expr::LambdaVariable(_))))? {
                return plan_err!("a lambda's parameter cannot be compared with a subquery");
            }
            let operand = self.replace(operand.clone())?;
            settled.push(self.outer.settle(&operand)?);
        }
        Ok(settled)
    }

    /// Keeps the rows that meet `condition`, by a semi or an anti join where it is nothing but a call.
    fn keep(&mut self, condition: Expr) -> Result<()> {
        let (mut test, mut wanted) = (&condition, true);
        while let Expr::Not(negated) = test {
            (test, wanted) = (negated, !wanted);
        }
        if let Some((call, plan, arguments)) = SubqueryCall::of(test) {
            let subquery = call.correlated(plan, arguments);
            let wants_in = match call.kind {
                Kind::Exists => return keep_exists(&mut self.outer, &subquery, wanted),
                Kind::In | Kind::Any(Operator::Eq) => Some(wanted),
                Kind::All(Operator::NotEq) => Some(!wanted),
                _ => None,
            };
            if let Some(wanted) = wants_in {
                let operands = self.operands(call.operands(arguments))?;
                return keep_in(&mut self.outer, &subquery, &operands, wanted);
            }
        }
        let condition = self.replace(condition)?;
        self.outer.keep(condition)
    }
}

fn is_over(expr: &Expr, schema: &DFSchema) -> bool {
    !has_subquery(expr) && expr.column_refs().iter().all(|column| schema.has_column(column))
}

/// The plain conditions go first: they join the tables of `FROM a, b`, and leave fewer outer values.
fn in_filter(node: Filter, names: &NameGenerator) -> Result<LogicalPlan> {
    let conditions = split_conjunction_owned(node.predicate).into_iter();
    let (with_calls, plain): (Vec<_>, Vec<_>) = conditions.partition(has_subquery);
    let mut evaluator = Evaluator::new(filter(Arc::unwrap_or_clone(node.input), plain)?, names);
    with_calls.into_iter().try_for_each(|condition| evaluator.keep(condition))?;
    Ok(evaluator.outer.plan)
}

fn in_join(node: Join, names: &NameGenerator) -> Result<LogicalPlan> {
    let (left, right) = (Arc::unwrap_or_clone(node.left), Arc::unwrap_or_clone(node.right));
    let conditions = node.filter.into_iter().flat_map(split_conjunction_owned);
    let (with_calls, plain): (Vec<_>, Vec<_>) = conditions.partition(has_subquery);
    // A call that reads only one side is evaluated before the join.
    let (mut left, mut right) = (Evaluator::new(left, names), Evaluator::new(right, names));
    let on_sides = with_calls.into_iter().map(|condition| right.replace(left.replace(condition)?));
    let on_sides = on_sides.collect::<Result<Vec<_>>>()?;
    let (of_both, done): (Vec<_>, Vec<_>) = on_sides.into_iter().partition(has_subquery);
    let on = On { plain: [plain, done].concat(), of_both, names };
    on.join(left.outer.plan, node.join_type, right.outer.plan)
}
