//! Group keys in which all NaNs are one value, as they are for our own operator in a local run.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use tallyql_udfs::internal::{canonical_floats, follows_order};

use super::plan::Plan;

const NAME: &str = "canonical_floats";

/// The function that a decoded plan means by this name.
pub(super) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    (name == NAME).then(function)
}

/// Its types are those of each call, which is made by hand.
fn function() -> ScalarUDF {
    let apply = |arguments: &[ColumnarValue]| {
        canonical_floats(&ColumnarValue::values_to_arrays(arguments)?[0]).map(ColumnarValue::Array)
    };
    create_udf(NAME, vec![], DataType::Null, Volatility::Immutable, Arc::new(apply))
}

/// What takes the place of the first half of an aggregate of ours whose keys may hold floats.
pub(super) fn canonical_keys(plan: &Plan) -> Result<Option<Plan>> {
    let Some(partial) = plan.downcast_ref::<AggregateExec>().filter(|it| {
        let is_ours = it.aggr_expr().iter().any(|call| follows_order(call.fun()));
        is_ours && *it.mode() == AggregateMode::Partial && !it.group_expr().has_grouping_set()
    }) else {
        return Ok(None);
    };
    let (schema, mut keys) = (partial.input_schema(), partial.group_expr().expr().to_vec());
    let mut is_changed = false;
    for (key, _) in &mut keys {
        let field = key.return_field(&schema)?;
        if field.data_type().is_floating() || field.data_type().is_nested() {
            let (function, arguments) = (Arc::new(function()), vec![Arc::clone(key)]);
            *key =
                Arc::new(ScalarFunctionExpr::new(NAME, function, arguments, field, Arc::default()));
            is_changed = true;
        }
    }
    if !is_changed {
        return Ok(None);
    }
    let (calls, filters) = (partial.aggr_expr().to_vec(), partial.filter_expr().to_vec());
    let (keys, input) = (PhysicalGroupBy::new_single(keys), Arc::clone(partial.input()));
    let partial =
        AggregateExec::try_new(AggregateMode::Partial, keys, calls, filters, input, schema)?;
    Ok(Some(Arc::new(partial)))
}
