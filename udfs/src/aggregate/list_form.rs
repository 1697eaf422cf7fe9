//! Tells `min_by(value, key, n)` from `min_by(value, key)` in a plan.
//!
//! DataFusion asks a function for its answer to no rows by result type alone, which cannot tell a
//! list of `n` values (`[]`) from one value that is a list (NULL).

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{Expr, WindowFunctionDefinition};

use crate::aggregate::udaf::{follows_order, internal_aggregate};

#[derive(Debug)]
pub(crate) struct ListForm;

impl FunctionRewrite for ListForm {
    fn name(&self) -> &str {
        "tallyql_list_form"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        _: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        let (function, arguments) = match &mut expr {
            Expr::AggregateFunction(call) => (&mut call.func, call.params.args.len()),
            Expr::WindowFunction(call) => match &mut call.fun {
                WindowFunctionDefinition::AggregateUDF(function) => {
                    (function, call.params.args.len())
                }
                WindowFunctionDefinition::WindowUDF(_) => return Ok(Transformed::no(expr)),
            },
            _ => return Ok(Transformed::no(expr)),
        };
        let has_n = arguments == 3 && follows_order(function);
        match has_n.then(|| internal_aggregate(&format!("{}_n", function.name()))).flatten() {
            Some(list_form) => *function = list_form,
            None => return Ok(Transformed::no(expr)),
        }
        Ok(Transformed::yes(expr))
    }
}
