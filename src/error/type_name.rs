//! SQL's names for Arrow's types.

use arrow::datatypes::{DataType, FieldRef};

/// The type of the values, whichever way they are encoded.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        plain => plain,
    }
}

/// The type of a list's items, for every kind of list.
pub(crate) fn item_type(data_type: &DataType) -> Option<&DataType> {
    match value_type(data_type) {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _) => Some(item.data_type()),
        _ => None,
    }
}

/// The type's name in SQL, as messages give it.
///
/// ```
/// use tallyql::arrow::datatypes::DataType;
///
/// assert_eq!(tallyql::sql_type_name(&DataType::new_list(DataType::Utf8View, true)), "VARCHAR[]");
/// ```
pub fn sql_type_name(data_type: &DataType) -> String {
    match (item_type(data_type), value_type(data_type)) {
        (Some(item), _) => format!("{}[]", sql_type_name(item)),
        (_, DataType::Struct(fields)) => {
            let field = |it: &FieldRef| format!("{} {}", it.name(), sql_type_name(it.data_type()));
            format!("STRUCT({})", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        (_, DataType::Map(entries, _)) if let DataType::Struct(parts) = entries.data_type() => {
            let parts: Vec<_> = parts.iter().map(|part| sql_type_name(part.data_type())).collect();
            format!("MAP({})", parts.join(", "))
        }
        (_, plain) => type_name(plain).to_uppercase(),
    }
}

/// A short form of that name, in lower case, for the head of a column.
pub(crate) fn type_name(data_type: &DataType) -> String {
    use DataType::*;
    if let Some(item) = item_type(data_type) {
        return format!("{}[]", type_name(item));
    }
    let name = match value_type(data_type) {
        Int8 => "tinyint",
        Int16 => "smallint",
        Int32 => "int",
        Int64 => "bigint",
        UInt8 => "utinyint",
        UInt16 => "usmallint",
        UInt32 => "uint",
        UInt64 => "ubigint",
        Float16 | Float32 => "float",
        Float64 => "double",
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => return format!("decimal({precision},{scale})"),
        Utf8 | LargeUtf8 | Utf8View => "varchar",
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "binary",
        Date32 | Date64 => "date",
        Time32(_) | Time64(_) => "time",
        Timestamp(_, None) => "timestamp",
        Timestamp(_, Some(_)) => "timestamptz",
        Duration(_) | Interval(_) => "interval",
        Struct(_) => "struct",
        Map(..) => "map",
        Union(..) => "union",
        other => return other.to_string().to_lowercase(),
    };
    name.to_owned()
}
