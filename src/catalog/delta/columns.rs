//! A Delta table's columns, in Arrow's terms.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, plan_err};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::schema::{
    self as delta, ColumnMetadataKey, MetadataValue, PrimitiveType, StructField,
};

use crate::formats::widen;
use crate::storage::delta::DeltaLog;

#[derive(Debug)]
pub(super) struct Column {
    /// As the table shows it.
    pub shown: Field,
    /// The same type, under the names that it and its fields have in data files.
    pub stored: Field,
    /// The type, if the log has its values rather than the data files.
    pub partition: Option<PrimitiveType>,
}

pub(super) fn of(log: &DeltaLog) -> Result<Vec<Column>> {
    let column = |field: &StructField| {
        let stored = widen::plain(&arrow_field(field, log.maps_columns)?);
        let partition = match field.data_type() {
            delta::DataType::Primitive(it) if log.stored.field(stored.name()).is_none() => {
                Some(it.clone())
            }
            _ => None,
        };
        Ok(Column { shown: widen::plain(&arrow_field(field, false)?), stored, partition })
    };
    log.schema.fields().map(column).collect()
}

impl Column {
    /// The value of a partition column that the log spells as `text`.
    pub fn parse(&self, text: Option<&String>) -> Result<ScalarValue> {
        let Some((data_type, text)) = self.partition.as_ref().zip(text) else {
            return ScalarValue::try_new_null(self.shown.data_type());
        };
        match data_type.parse_scalar(text).and_then(|value| value.to_array(1)) {
            Ok(value) => ScalarValue::try_from_array(&value, 0)?.cast_to(self.shown.data_type()),
            Err(_) => {
                plan_err!("its log has the partition value {text:?}, which is no {data_type}")
            }
        }
    }
}

/// Everything may be NULL, as a file that is older than a field does not have it.
fn arrow_field(field: &StructField, is_mapped: bool) -> Result<Field> {
    let name = match field.get_config_value(&ColumnMetadataKey::ColumnMappingPhysicalName) {
        Some(MetadataValue::String(name)) if is_mapped => name,
        _ => field.name(),
    };
    Ok(Field::new(name, arrow_type(field.data_type(), is_mapped)?, true))
}

fn arrow_type(data_type: &delta::DataType, is_mapped: bool) -> Result<DataType> {
    let within = |name, data_type| {
        Result::<_>::Ok(Field::new(name, arrow_type(data_type, is_mapped)?, true))
    };
    Ok(match data_type {
        delta::DataType::Struct(fields) => {
            let fields = fields.fields().map(|field| arrow_field(field, is_mapped));
            DataType::Struct(fields.collect::<Result<Vec<_>>>()?.into())
        }
        delta::DataType::Array(list) => {
            DataType::List(Arc::new(within("element", &list.element_type)?))
        }
        delta::DataType::Map(map) => {
            let key = within("key", &map.key_type)?.with_nullable(false);
            let entry = vec![key, within("value", &map.value_type)?];
            DataType::Map(Arc::new(Field::new_struct("key_value", entry, false)), false)
        }
        delta::DataType::Variant(_) => return plan_err!("it has the feature variantType"),
        // The kernel would give these as bare numbers.
        delta::DataType::Primitive(
            PrimitiveType::IntervalYearMonth | PrimitiveType::IntervalDayTime,
        ) => {
            return plan_err!("it has a column of the type {data_type}");
        }
        delta::DataType::Primitive(_) => data_type.try_into_arrow()?,
    })
}
