//! DataFusion's aggregates that compare their arguments, with `GROUP BY` or `OVER`.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{AggregateUDF, Expr, ExprSchemable};
use tallyql_udfs::internal::{built_in_name, float_extreme};

use super::canonical::Canonical;
use crate::optimizer::aggregate_call::AggregateCall;

/// The aggregate that a decoded plan means by this name.
pub(crate) fn hidden_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    [false, true].map(float_extreme).into_iter().find(|function| function.name() == name)
}

pub(super) fn rewrite(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let changed = AggregateCall::of(&mut expr).map(|call| in_call(call, schema)).transpose()?;
    Ok(Transformed::new_transformed(expr, changed == Some(true)))
}

fn in_call(call: AggregateCall, schema: &DFSchema) -> Result<bool> {
    let AggregateCall { function, args, distinct, is_window } = call;
    let Some(name) = built_in_name(function) else { return Ok(false) };
    Ok(match name {
        "min" | "max" if !is_window && args[0].get_type(schema)?.is_floating() => {
            *function = float_extreme(name == "max");
            true
        }
        "min" | "max" => Canonical::Nans.apply(&mut args[0], schema),
        "count" | "sum" | "avg" if *distinct => Canonical::Key.apply_to_all(args, schema),
        "approx_distinct" => Canonical::Key.apply_to_all(args, schema),
        "approx_median" | "approx_percentile_cont" | "approx_percentile_cont_with_weight" => {
            Canonical::Nans.apply(&mut args[0], schema)
        }
        _ => false,
    })
}
