//! One view of a call of an aggregate, with `OVER` or without.

use std::sync::Arc;

use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition};

/// The parts that both kinds of call have.
pub(super) struct AggregateCall<'a> {
    pub function: &'a mut Arc<AggregateUDF>,
    pub args: &'a mut Vec<Expr>,
    pub distinct: &'a mut bool,
    pub is_window: bool,
}

impl<'a> AggregateCall<'a> {
    pub fn of(expr: &'a mut Expr) -> Option<Self> {
        match expr {
            Expr::AggregateFunction(AggregateFunction { func: function, params }) => {
                let (args, distinct) = (&mut params.args, &mut params.distinct);
                Some(Self { function, args, distinct, is_window: false })
            }
            Expr::WindowFunction(call) => {
                let WindowFunction { fun, params } = &mut **call;
                let WindowFunctionDefinition::AggregateUDF(function) = fun else { return None };
                let (args, distinct) = (&mut params.args, &mut params.distinct);
                Some(Self { function, args, distinct, is_window: true })
            }
            _ => None,
        }
    }
}

/// Adds to a call's `FILTER` that its first argument is not NULL.
pub(super) fn skip_nulls(args: &[Expr], filter: &mut Option<Box<Expr>>) {
    let not_null = args.first().map(|value| value.clone().is_not_null());
    *filter = conjunction(filter.take().map(|it| *it).into_iter().chain(not_null)).map(Box::new);
}
