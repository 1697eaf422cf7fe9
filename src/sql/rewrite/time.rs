//! `AT TIME ZONE`, which DataFusion takes for a cast, and `avg` of intervals, which it refuses.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{ExprSchemable, cast};
use sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Spanned, Value,
};

use crate::optimizer::types::AT_TIME_ZONE;
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Rewrites `expr` if it is one of these. Its operands are bound already.
    pub(crate) fn bind_time(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        match expr {
            Expr::AtTimeZone { timestamp, time_zone } => {
                let [left, right] = [timestamp, time_zone]
                    .map(|operand| std::mem::replace(operand, Box::new(Expr::value(Value::Null))));
                let op = BinaryOperator::Custom(AT_TIME_ZONE.to_owned());
                *expr = Expr::Nested(Box::new(Expr::BinaryOp { left, op, right }));
            }
            Expr::Function(call) if ["avg", "mean"].contains(&&*function_name(call)) => {
                self.average_as_duration(call, columns, scope);
            }
            _ => {}
        }
    }

    fn average_as_duration(&self, call: &mut Function, columns: &Columns, scope: &Scope) {
        if let FunctionArguments::List(list) = &mut call.args
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(arg))] = &mut list.args[..]
            && let Ok(value) =
                self.datafusion().sql_to_expr(arg.clone(), columns, &mut scope.planner_context())
            && let Ok(DataType::Interval(_)) = value.get_type(&**columns)
        {
            let length = cast(value, DataType::Duration(TimeUnit::Microsecond));
            *arg = self.context.planned.expr(length, arg.span());
        }
    }
}
