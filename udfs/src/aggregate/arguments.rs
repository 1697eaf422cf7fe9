//! Reading a call's arguments.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Float64Type, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::call::passing;
use crate::arrays::canonical::cast;
use crate::arrays::key::float_to_ordered;

/// The value of an expression that is the same for every row.
pub(super) fn constant(expr: &Arc<dyn PhysicalExpr>) -> Option<ScalarValue> {
    if is_volatile(expr) || !collect_columns(expr).is_empty() {
        return None;
    }
    match expr.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty()))) {
        Ok(ColumnarValue::Scalar(value)) => Some(value),
        _ => None,
    }
}

/// Calls `visit` for each row that passes and is not NULL, with its index and an integer that sorts
/// as its float does.
#[inline]
pub fn each_ordered_float(
    values: &ArrayRef,
    filter: Option<&BooleanArray>,
    mut visit: impl FnMut(usize, i64),
) -> Result<()> {
    let floats = cast(values, &DataType::Float64)?;
    let floats = floats.as_primitive::<Float64Type>();
    let mut visit = |(row, &float): (usize, &f64)| visit(row, float_to_ordered(float));
    match NullBuffer::union(floats.nulls(), filter.map(passing).as_ref()) {
        None => floats.values().iter().enumerate().for_each(visit),
        Some(valid) => valid.valid_indices().for_each(|row| visit((row, &floats.values()[row]))),
    }
    Ok(())
}
