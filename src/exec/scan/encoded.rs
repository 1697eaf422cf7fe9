//! Handing columns of text to an operator as they are stored: as keys into a dictionary.
//!
//! An operator that groups by such a column then hashes each entry once, and not each row.

use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, RecordBatch, UInt32Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::ExecutionPlan;

use crate::formats::selection::Encoded;

/// The columns of a scan's output that it is to give as dictionaries.
pub(super) struct EncodedColumns(pub Vec<usize>);

/// `input` for one run of an operator. If it is a scan that has dictionaries at hand, those `keys`
/// that are columns of text come as dictionaries, unless one of the `others` reads them too.
pub(crate) fn with_encoded_keys(
    input: &Arc<dyn ExecutionPlan>,
    keys: &[PhysicalExprRef],
    others: impl Iterator<Item = PhysicalExprRef>,
) -> Arc<dyn ExecutionPlan> {
    let column = |key: &PhysicalExprRef| key.downcast_ref::<Column>().map(Column::index);
    let (schema, mut columns) = (input.schema(), Vec::from_iter(keys.iter().filter_map(column)));
    columns.retain(|&at| schema.field(at).data_type() == &DataType::Utf8View);
    let computed = keys.iter().filter(|key| column(key).is_none()).cloned();
    for read in others.chain(computed).flat_map(|expr| collect_columns(&expr)) {
        columns.retain(|&at| at != read.index());
    }
    let may_gain = !columns.is_empty() && input.children().is_empty();
    let encoded = may_gain.then(|| input.with_new_state(Arc::new(EncodedColumns(columns))));
    encoded.flatten().unwrap_or_else(|| Arc::clone(input))
}

pub(super) fn dictionary_type(values: &DataType) -> DataType {
    DataType::Dictionary(Box::new(DataType::UInt32), Box::new(values.clone()))
}

/// Values that are stored plainly have an entry for each row.
pub(super) fn as_dictionary(values: Encoded) -> Result<ArrayRef> {
    let (keys, entries) = match values {
        Encoded::Dictionary { keys, entries } => (keys, entries),
        Encoded::Plain(values) => (UInt32Array::from_iter_values(0..values.len() as u32), values),
    };
    Ok(Arc::new(DictionaryArray::try_new(keys, entries)?))
}

/// The batch with values in place of the dictionaries in the columns that `is_key` picks.
pub(crate) fn with_decoded_keys(
    batch: RecordBatch,
    is_key: impl Fn(usize, &Field) -> bool,
) -> Result<RecordBatch> {
    let (schema, mut decoded) = (batch.schema(), None);
    for (at, field) in schema.fields().iter().enumerate() {
        if let DataType::Dictionary(_, values) = field.data_type()
            && is_key(at, field)
        {
            let (fields, columns) =
                decoded.get_or_insert_with(|| (schema.fields().to_vec(), batch.columns().to_vec()));
            fields[at] = Arc::new(Field::clone(field).with_data_type(DataType::clone(values)));
            columns[at] = cast(&columns[at], values)?;
        }
    }
    let Some((fields, columns)) = decoded else { return Ok(batch) };
    let schema = Schema::new_with_metadata(fields, schema.metadata().clone());
    Ok(RecordBatch::try_new(Arc::new(schema), columns)?)
}
