//! Hands to `optimizer::types` the expressions whose types or names DataFusion's planner would get
//! wrong, by putting them around a made-up operator.

use datafusion::logical_expr::planner::ContextProvider;
use sqlparser::ast::{BinaryOperator, Expr, Value};
use tallyql_udfs::internal::is_expression;

use crate::optimizer::types::{ADAPTED, AT_TIME_ZONE, NAMED_CAST, may_need_adapting};
use crate::sql::names::identifier::function_name;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// The operator that [`wrap`] is to put around `expr` once it is bound.
    pub(crate) fn wrapper_for(&self, expr: &Expr) -> Option<&'static str> {
        match expr {
            Expr::Cast { .. } | Expr::TypedString(_) | Expr::AtTimeZone { .. } => {
                self.context.types.attempt.names_casts().then_some(NAMED_CAST)
            }
            Expr::AnyOp { .. } => Some(ADAPTED),
            Expr::Function(call) => {
                let name = function_name(call);
                let scalar = self.context.get_function_meta(&name);
                if scalar.as_ref().is_some_and(|function| is_expression(function)) {
                    return Some(ADAPTED);
                }
                let scalar = scalar.map(|function| function.name().to_owned());
                let own =
                    scalar.or_else(|| Some(self.context.get_aggregate_meta(&name)?.name().into()));
                may_need_adapting(&own?).then_some(ADAPTED)
            }
            _ => None,
        }
    }
}

pub(crate) fn wrap(expr: &mut Expr, wrapper: &str) {
    *expr = custom(take(expr), wrapper, Expr::value(Value::Null));
}

/// Rewrites `AT TIME ZONE`, which DataFusion takes for a cast.
pub(crate) fn at_time_zone(expr: &mut Expr) {
    if let Expr::AtTimeZone { timestamp, time_zone } = expr {
        *expr = custom(take(timestamp), AT_TIME_ZONE, take(time_zone));
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

fn custom(left: Expr, name: &str, right: Expr) -> Expr {
    let op = BinaryOperator::Custom(name.to_owned());
    Expr::Nested(Box::new(Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }))
}
