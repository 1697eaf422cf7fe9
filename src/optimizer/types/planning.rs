//! Gets past DataFusion's planner the operators and calls that it would refuse or misread.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, cast, lit};
use sqlparser::ast::BinaryOperator;
use tallyql_udfs::internal::expand;

use super::calls::{CHOOSERS, WITH_ELEMENT};
use super::cast::{Failure, cast_parts};
use super::marker::Marker;
use super::typer::{Typer, Types};
use crate::optimizer::time::ticks::{is_date, is_span, is_time};

/// The custom operator that stands for `AT TIME ZONE` in a syntax tree.
pub(crate) const AT_TIME_ZONE: &str = "AT TIME ZONE";

/// The custom operator that gives the cast on its left a column name of its own.
pub(crate) const NAMED_CAST: &str = "named cast";

/// The custom operator that adapts the call on its left, if DataFusion refuses its arguments.
pub(crate) const ADAPTED: &str = "adapted call";

/// Whether this function takes types here that DataFusion's signature does not.
pub(crate) fn may_need_adapting(name: &str) -> bool {
    let others = ["avg", "median", "range", "generate_series"];
    [CHOOSERS, WITH_ELEMENT, &others].iter().any(|names| names.contains(&name))
}

#[derive(Debug)]
pub(crate) struct OperatorPlanner(pub Types);

impl ExprPlanner for OperatorPlanner {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let planned = Typer { types: &self.0, schema }.plan(&raw)?;
        Ok(planned.map_or(PlannerResult::Original(raw), PlannerResult::Planned))
    }
}

impl Typer<'_> {
    fn plan(&self, RawBinaryExpr { op, left, right }: &RawBinaryExpr) -> Result<Option<Expr>> {
        let op = match op {
            BinaryOperator::Custom(name) if name == AT_TIME_ZONE => {
                let converted = self.at_time_zone(self.operand(left.clone()), right.clone())?;
                let data_type = converted.data_type;
                return Ok(Some(Marker::AtTimeZone.call(left.clone(), right.clone(), data_type)));
            }
            BinaryOperator::Custom(name) if name == NAMED_CAST => {
                return Ok(Some(self.named(left.clone(), cast_name(left))));
            }
            BinaryOperator::Custom(name) if name == ADAPTED => return self.adapted(left).map(Some),
            BinaryOperator::Plus => Operator::Plus,
            BinaryOperator::Minus => Operator::Minus,
            BinaryOperator::Multiply => Operator::Multiply,
            BinaryOperator::Divide => Operator::Divide,
            BinaryOperator::Eq => Operator::Eq,
            BinaryOperator::NotEq => Operator::NotEq,
            BinaryOperator::Lt => Operator::Lt,
            BinaryOperator::LtEq => Operator::LtEq,
            BinaryOperator::Gt => Operator::Gt,
            BinaryOperator::GtEq => Operator::GtEq,
            _ => return Ok(None),
        };
        // The left of a long sum is costly to type, and no number on the right needs it.
        let right_type = self.type_of(right);
        if right_type.is_numeric() && !matches!(op, Operator::Multiply | Operator::Divide) {
            return Ok(None);
        }
        let left_type = self.type_of(left);
        let is_ours = |of: &DataType| of.is_temporal() || of.is_decimal();
        if !(is_ours(&left_type) || is_ours(&right_type)) {
            return Ok(None);
        }
        let builtin = BinaryTypeCoercer::new(&left_type, &op, &right_type).get_result_type().ok();
        // A date plus an hour is no date, and what is done with it next may depend on that.
        if builtin.as_ref().is_some_and(|builtin| !is_date(builtin)) {
            return Ok(None);
        }
        let data_type = if op.is_numerical_operators() {
            let operands = (self.operand(left.clone()), self.operand(right.clone()));
            self.arithmetic(operands.0, op, operands.1)?.data_type
        } else if [&left_type, &right_type].iter().all(|of| is_span(of) || of.is_string())
            || (is_time(&left_type) && is_time(&right_type))
        {
            DataType::Boolean
        } else {
            DataType::Null
        };
        let marked = |data_type| Marker::Operator(op).call(left.clone(), right.clone(), data_type);
        Ok(Some(data_type)
            .filter(|ours| !ours.is_null() && Some(ours) != builtin.as_ref())
            .map(marked))
    }

    fn named(&self, value: Expr, name: String) -> Expr {
        let data_type = self.type_of(&value);
        Marker::Named.call(value, lit(name), data_type)
    }

    /// A function that stands for arithmetic, such as `date_add`, as its operator would be planned.
    fn as_operator(&self, call: &Expr) -> Result<Option<Expr>> {
        let Expr::ScalarFunction(function) = call.clone().unalias() else { return Ok(None) };
        let Some(Expr::BinaryExpr(BinaryExpr { left, op, right })) =
            expand(&function, self.schema)?
        else {
            return Ok(None);
        };
        let op = match op {
            Operator::Plus => BinaryOperator::Plus,
            Operator::Minus => BinaryOperator::Minus,
            Operator::Multiply => BinaryOperator::Multiply,
            Operator::Divide => BinaryOperator::Divide,
            _ => return Ok(None),
        };
        let planned = self.plan(&RawBinaryExpr { op, left: *left, right: *right })?;
        Ok(planned.map(|planned| self.named(planned, call.schema_name().to_string())))
    }

    fn adapted(&self, call: &Expr) -> Result<Expr> {
        if let Ok(Some(arithmetic)) = self.as_operator(call) {
            return Ok(arithmetic);
        } else if call.to_field(self.schema).is_ok() {
            return Ok(call.clone());
        } else if let Some(aggregate) = self.aggregate_of_time(call.clone()) {
            return Ok(aggregate);
        }
        let settled = self.rewrite(call.clone())?;
        // What still has no type is left for DataFusion to report, or reads a lambda's parameter.
        Ok(match settled.to_field(self.schema) {
            Ok(_) => self.named(settled, call.schema_name().to_string()),
            Err(_) => call.clone(),
        })
    }

    /// `avg` of intervals as that of their lengths, and `median` of time as that of its ticks.
    fn aggregate_of_time(&self, mut call: Expr) -> Option<Expr> {
        let (name, args) = match &mut call {
            Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
            Expr::WindowFunction(call) => (call.fun.name(), &mut call.params.args),
            _ => return None,
        };
        let ([arg], is_median) = (&mut args[..], name == "median") else { return None };
        let result = match self.type_of(arg) {
            DataType::Interval(_) => DataType::Duration(TimeUnit::Microsecond),
            _ if !is_median => return None,
            date if is_date(&date) => DataType::Timestamp(TimeUnit::Microsecond, None),
            own @ (DataType::Timestamp(..) | DataType::Duration(_) | DataType::Time64(_)) => own,
            _ => return None,
        };
        *arg = cast(std::mem::take(arg), result.clone());
        if is_median {
            *arg = cast(cast(std::mem::take(arg), DataType::Int64), DataType::Decimal128(20, 0));
            call = cast(cast(call, DataType::Int64), result);
        }
        Some(call)
    }
}

fn cast_name(cast: &Expr) -> String {
    match (cast_parts(cast), Marker::of(cast)) {
        (Some((value, to, Failure::Error)), _) => format!("CAST({} AS {to})", value.schema_name()),
        (Some((value, to, _)), _) => format!("TRY_CAST({} AS {to})", value.schema_name()),
        (_, Some((_, value, zone, _))) => {
            format!("{} AT TIME ZONE {}", value.schema_name(), zone.schema_name())
        }
        _ => cast.to_string(),
    }
}
