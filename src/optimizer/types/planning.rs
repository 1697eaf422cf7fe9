//! Gets past DataFusion's planner the operators that it would refuse or misread.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, Operator};
use sqlparser::ast::BinaryOperator;

use super::marker::Marker;
use super::typer::{Typer, Types};
use crate::optimizer::time::ticks::is_span;

/// The custom operator that stands for `AT TIME ZONE` in a syntax tree.
pub(crate) const AT_TIME_ZONE: &str = "AT TIME ZONE";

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
        if !(is_ours(&left_type) || is_ours(&right_type))
            || BinaryTypeCoercer::new(&left_type, &op, &right_type).get_result_type().is_ok()
        {
            return Ok(None);
        }
        let data_type = if op.is_numerical_operators() {
            let operands = (self.operand(left.clone()), self.operand(right.clone()));
            self.arithmetic(operands.0, op, operands.1)?.data_type
        } else if [&left_type, &right_type].iter().all(|of| is_span(of) || of.is_string()) {
            DataType::Boolean
        } else {
            DataType::Null
        };
        let marked = |data_type| Marker::Operator(op).call(left.clone(), right.clone(), data_type);
        Ok(Some(data_type).filter(|data_type| !data_type.is_null()).map(marked))
    }
}
