//! Settling the types of an expression, from its leaves up.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::{Between, Case, InList};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, WindowFunctionDefinition, lit};

use super::cast::{Failure, cast_parts};
use super::compare::{is_comparison, mixes_timestamps};
use super::marker::Marker;
use super::typer::{Operand, Typer};
use crate::optimizer::expressions::named_as;
use crate::optimizer::time::ticks::is_point;

impl Typer<'_> {
    #[recursive::recursive]
    pub fn rewrite(&self, expr: Expr) -> Result<Expr> {
        match expr {
            Expr::Column(_) | Expr::Literal(..) => Ok(expr),
            Expr::BinaryExpr(ref binary) if is_typed(binary.op) => {
                Ok(self.rewrite_operand(expr)?.expr)
            }
            Expr::HigherOrderFunction(_) => self.higher_order_call(expr),
            // Its arguments must stay equal to the keys of the grouping, which keep their names.
            Expr::AggregateFunction(ref call) if call.func.name() == "grouping" => {
                map_children(expr, |key| Ok(named_as(&key.clone(), self.rewrite(key)?)))
            }
            _ => self.node(map_children(expr, |child| self.rewrite(child))?),
        }
    }

    /// Hands types up through arithmetic. Asking for each would take quadratic time in a long sum.
    #[recursive::recursive]
    fn rewrite_operand(&self, expr: Expr) -> Result<Operand> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_typed(op) => {
                self.binary(self.rewrite_operand(*left)?, op, self.rewrite_operand(*right)?)
            }
            _ => Ok(self.operand(self.rewrite(expr)?)),
        }
    }

    fn binary(&self, left: Operand, op: Operator, right: Operand) -> Result<Operand> {
        match is_comparison(op) {
            true => {
                Ok(Operand { expr: self.compare(left, op, right)?, data_type: DataType::Boolean })
            }
            false => self.arithmetic(left, op, right),
        }
    }

    /// The parameters of a lambda take their types from the other arguments, so those go first.
    fn higher_order_call(&self, mut call: Expr) -> Result<Expr> {
        for lambdas in [false, true] {
            call = map_children(call, |arg| match matches!(arg, Expr::Lambda(_)) == lambdas {
                true => self.rewrite(arg),
                false => Ok(arg),
            })?;
            // This fails within another lambda, whose own call then does it.
            if let Ok(resolved) = call.clone().resolve_lambda_variables(self.schema) {
                call = resolved.data;
            }
        }
        Ok(call)
    }

    /// One node, whose children are settled.
    fn node(&self, expr: Expr) -> Result<Expr> {
        let operand = |expr: &Expr| self.operand(expr.clone());
        match Marker::of(&expr) {
            Some((Marker::Operator(op), left, right, _)) => {
                return Ok(self.binary(operand(left), op, operand(right))?.expr);
            }
            Some((Marker::AtTimeZone, value, zone, _)) => {
                return Ok(self.at_time_zone(operand(value), zone.clone())?.expr);
            }
            Some((Marker::Digits | Marker::Text, ..)) => return Ok(expr),
            Some((Marker::Named, value, ..)) => return Ok(value.clone()),
            None => {}
        }
        if let Some((value, to, failure)) = cast_parts(&expr)
            && (matches!(to, DataType::Timestamp(..)) || to.is_decimal() || to.is_integer())
        {
            let value = operand(value);
            if is_point(to) && (is_point(&value.data_type) || value.data_type.is_string()) {
                return Ok(self.as_timestamp(value, to, failure)?.expr);
            } else if self.digits_for(&value, to).is_some() {
                return Ok(self.special_cast(&value, to, failure)?.unwrap_or(expr));
            }
        }
        if let Some((list, to, failure)) = cast_parts(&expr)
            && let Some(list) = self.list_with_digits(list, to, failure)?
        {
            return Ok(list);
        }
        Ok(match expr {
            Expr::Between(between) => self.between(between)?,
            Expr::InList(InList { expr, list, negated }) => {
                let mut list = self.comparable(self.operands([*expr].into_iter().chain(list)))?;
                Expr::InList(InList::new(Box::new(list.remove(0)), list, negated))
            }
            Expr::Case(case) => Expr::Case(self.case(case)?),
            Expr::Negative(value) => match self.type_of(&value) {
                of @ DataType::Duration(_) => lit(ScalarValue::new_zero(&of)?) - *value,
                _ => Expr::Negative(value),
            },
            Expr::ScalarFunction(call) => self.scalar_call(call)?,
            Expr::AggregateFunction(mut call) => {
                self.aggregate_call(&mut call.func, &mut call.params.args, false)?;
                Expr::AggregateFunction(call)
            }
            Expr::WindowFunction(mut call) => {
                let window = &mut *call;
                if let WindowFunctionDefinition::AggregateUDF(function) = &mut window.fun {
                    self.aggregate_call(function, &mut window.params.args, true)?;
                }
                if ["lag", "lead"].contains(&window.fun.name()) {
                    self.default_of_shift(&mut window.params.args)?;
                }
                self.window(&mut window.params)?;
                Expr::WindowFunction(call)
            }
            other => other,
        })
    }

    fn operands(&self, exprs: impl IntoIterator<Item = Expr>) -> Vec<Operand> {
        exprs.into_iter().map(|expr| self.operand(expr)).collect()
    }

    /// Gives the default of `lag` or `lead` the type of the values, with our meaning of that cast.
    fn default_of_shift(&self, args: &mut [Expr]) -> Result<()> {
        let [value, _, default] = args else { return Ok(()) };
        let (mut values, given) = (self.operand(value.clone()), self.operand(default.clone()));
        if let DataType::Timestamp(..) = values.data_type
            && (is_point(&given.data_type) || given.data_type.is_string())
        {
            let to = self.as_timestamp(given.clone(), &values.data_type, Failure::Error)?.data_type;
            *value = self.cast(values.clone(), &to)?;
            values.data_type = to;
        }
        if let Some(cast) = self.special_cast(&given, &values.data_type, Failure::Error)? {
            *default = cast;
        }
        Ok(())
    }

    fn between(&self, Between { expr, negated, low, high }: Between) -> Result<Expr> {
        let is_volatile = expr.is_volatile();
        let operands = self.operands([*expr, *low, *high]);
        // Each bound may have to be rounded its own way.
        if mixes_timestamps(&operands) && !is_volatile {
            let bound = |op, at: usize| self.compare(operands[0].clone(), op, operands[at].clone());
            let within = bound(Operator::GtEq, 1)?.and(bound(Operator::LtEq, 2)?);
            return Ok(if negated { !within } else { within });
        }
        let mut parts = self.comparable(operands)?.into_iter().map(Box::new);
        let [expr, low, high] = [(); 3].map(|()| parts.next().unwrap_or_default());
        Ok(Expr::Between(Between::new(expr, negated, low, high)))
    }

    fn case(&self, Case { expr, when_then_expr, else_expr }: Case) -> Result<Case> {
        let (mut whens, thens): (Vec<_>, Vec<_>) =
            when_then_expr.into_iter().map(|(when, then)| (*when, *then)).unzip();
        let mut operand = None;
        if let Some(expr) = expr {
            whens = self.comparable(self.operands([*expr].into_iter().chain(whens)))?;
            operand = Some(Box::new(whens.remove(0)));
        }
        let results = self.operands(thens.into_iter().chain(else_expr.map(|last| *last)));
        let results = self.quoted_as_numbers(&results).unwrap_or(results);
        let mut results = self.unify(results)?.into_iter().map(|result| Box::new(result.expr));
        let branches = whens.into_iter().map(Box::new).zip(results.by_ref()).collect();
        Ok(Case::new(operand, branches, results.next()))
    }
}

/// Whether the types of an operator's operands matter here.
fn is_typed(op: Operator) -> bool {
    op.is_numerical_operators() || is_comparison(op)
}

fn map_children(expr: Expr, mut map: impl FnMut(Expr) -> Result<Expr>) -> Result<Expr> {
    Ok(expr.map_children(|child| map(child).map(Transformed::yes))?.data)
}
