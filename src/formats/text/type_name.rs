//! From an Arrow type to the name under which text is read as it. This is the reverse of
//! [`ValueType::named`](super::value_type::ValueType::named).

use arrow::datatypes::{DataType, FieldRef, IntervalUnit};
use tallyql_udfs::internal::sql_name;

use super::value_type::fraction_digits;
use crate::formats::values::names::{item_type, value_type};

/// What is read under this name may still need a cast, as to another kind of list or of text.
pub(crate) fn type_name(data_type: &DataType) -> String {
    use DataType::*;
    if let Some(item) = item_type(data_type) {
        return format!("{}[]", type_name(item));
    }
    match value_type(data_type) {
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            let zeros = scale.min(&0).unsigned_abs();
            format!("DECIMAL({},{})", digits.saturating_add(zeros), scale.max(&0))
        }
        Timestamp(unit, zone) => {
            let digits = fraction_digits(*unit);
            match zone.as_deref() {
                None => format!("TIMESTAMP({digits})"),
                Some("UTC" | "+00:00") => format!("TIMESTAMPTZ({digits})"),
                // A reader takes a time without an offset for UTC, and a cast for one in the zone.
                Some(_) => "VARCHAR".to_owned(),
            }
        }
        Duration(unit) => format!("DURATION({})", fraction_digits(*unit)),
        Struct(fields) => {
            let field = |field: &FieldRef| {
                format!(
                    "\"{}\" {}",
                    field.name().replace('"', "\"\""),
                    type_name(field.data_type())
                )
            };
            format!("STRUCT({})", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        Map(entries, _) if let Struct(parts) = entries.data_type() => {
            let parts: Vec<_> = parts.iter().map(|part| type_name(part.data_type())).collect();
            format!("MAP({})", parts.join(", "))
        }
        // Arrow casts to its other intervals only from text.
        Interval(IntervalUnit::YearMonth | IntervalUnit::DayTime) | Union(..) => {
            "VARCHAR".to_owned()
        }
        plain => sql_name(plain),
    }
}
