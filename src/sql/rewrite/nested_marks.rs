//! Marking the calls and casts that `nested` plans once their arguments' types are known.

use datafusion::logical_expr::planner::ContextProvider;
use sqlparser::ast::{self, CastKind, DataType, Value};
use tallyql_udfs::internal::{is_derived, may_be_overloaded};

use super::nested::{JSON_BUILDERS, OVERLOADED, TO_JSON, TO_JSON_LIST, TRY_TO_JSON};
use super::wrapper::wrap;
use crate::sql::names::identifier::function_name;
use crate::sql::planner::Planner;

/// DataFusion's aggregates that take more in DuckDB. So do `min` and `max`, with a second argument.
const AGGREGATES: &[&str] = &["avg", "median", "percentile_cont", "string_agg", "sum"];

impl Planner<'_> {
    /// Whether `expr` is a call that needs [`mark_overloaded`] once it is bound.
    pub(crate) fn may_overload(&self, expr: &ast::Expr) -> bool {
        let ast::Expr::Function(call) = expr else { return false };
        let name = function_name(call);
        if let Some(function) = self.context.get_function_meta(&name) {
            return may_be_overloaded(function.name()) || JSON_BUILDERS.contains(&function.name());
        }
        let is_pair =
            matches!(&call.args, ast::FunctionArguments::List(list) if list.args.len() == 2);
        self.context.get_aggregate_meta(&name).is_some_and(|function| {
            is_derived(&function)
                || AGGREGATES.contains(&function.name())
                || is_pair && matches!(function.name(), "min" | "max")
        })
    }
}

pub(crate) fn mark_overloaded(call: &mut ast::Expr) {
    wrap(call, OVERLOADED);
}

/// Lowers a cast to `JSON`, which is no type to DataFusion.
pub(crate) fn json_cast(expr: &mut ast::Expr) {
    let (value, operator) = match expr {
        ast::Expr::Cast {
            kind, expr: value, data_type: DataType::JSON | DataType::JSONB, ..
        } => {
            let is_lenient = matches!(kind, CastKind::TryCast | CastKind::SafeCast);
            let value = std::mem::replace(&mut **value, ast::Expr::value(Value::Null));
            (value, if is_lenient { TRY_TO_JSON } else { TO_JSON })
        }
        ast::Expr::Cast {
            expr: value,
            data_type: DataType::Array(ast::ArrayElemTypeDef::SquareBracket(item, _)),
            ..
        } if **item == DataType::JSON => {
            (std::mem::replace(&mut **value, ast::Expr::value(Value::Null)), TO_JSON_LIST)
        }
        ast::Expr::TypedString(typed) if typed.data_type == DataType::JSON => {
            (ast::Expr::Value(typed.value.clone()), TO_JSON)
        }
        _ => return,
    };
    *expr = value;
    wrap(expr, operator);
}
