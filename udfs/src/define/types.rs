//! The types that a kernel takes and gives, and the names that SQL has for Arrow's.

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};

/// What a kernel sees of an argument. A dictionary is unpacked first, and a NULL takes the type.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Type {
    /// Any value, as it is.
    Any,
    /// Utf8View.
    Text,
    /// BinaryView, from binary or text.
    Bytes,
    /// Int64, from a whole number or text.
    Integer,
    /// Float64, from any number or text.
    Double,
    Boolean,
    /// Date32, as a result.
    Date,
    /// A date or a timestamp as it is, and text as a timestamp. As a result, microseconds.
    Timestamp,
    /// The same, or a time of day or an interval.
    Temporal,
    /// MonthDayNano, from an interval, a Duration or text.
    Interval,
    /// A `List`, from any kind of list. As a result, a list of text.
    List,
    /// As a result, text whose field says that it is JSON.
    Json,
    /// As a result, whatever type the kernel gives for no rows.
    Inferred,
}

impl Type {
    /// The type of a result, or of an argument that is a bare NULL.
    pub fn data_type(self) -> DataType {
        match self {
            Self::Any | Self::Inferred => DataType::Null,
            Self::Text | Self::Json => DataType::Utf8View,
            Self::Bytes => DataType::BinaryView,
            Self::Integer => DataType::Int64,
            Self::Double => DataType::Float64,
            Self::Boolean => DataType::Boolean,
            Self::Date => DataType::Date32,
            Self::Timestamp | Self::Temporal => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::List => DataType::new_list(DataType::Utf8View, true),
        }
    }

    /// What an argument of the `given` type is converted to, if it will do.
    pub fn coerce(self, given: &DataType) -> Option<DataType> {
        use DataType::*;
        let fits = match (self, given) {
            (_, Dictionary(_, values)) => return self.coerce(values),
            (Self::Any, _)
            | (Self::List, List(_))
            | (Self::Timestamp | Self::Temporal, Date32 | Timestamp(..))
            | (Self::Temporal, Time32(_) | Time64(_)) => return Some(given.clone()),
            (Self::Timestamp | Self::Temporal, Date64) => return Some(Date32),
            (Self::Temporal, Interval(_) | Duration(_)) => return Some(Self::Interval.data_type()),
            (Self::List, Null) => return Some(DataType::new_list(Null, true)),
            (Self::List, LargeList(item) | ListView(item) | FixedSizeList(item, _)) => {
                return Some(List(item.clone()));
            }
            (Self::List, _) => false,
            (_, Null | Utf8 | LargeUtf8 | Utf8View) => true,
            (Self::Bytes, Binary | LargeBinary | BinaryView | FixedSizeBinary(_)) => true,
            (Self::Integer, Decimal128(_, 0) | Decimal256(_, 0)) => true,
            (Self::Integer, _) => given.is_integer(),
            (Self::Double, _) => given.is_numeric(),
            (Self::Boolean, Boolean) | (Self::Interval, Interval(_) | Duration(_)) => true,
            _ => false,
        };
        fits.then(|| self.data_type())
    }
}

/// A type as `CREATE TABLE` spells it.
pub fn sql_name(data_type: &DataType) -> String {
    use DataType::*;
    let name = match data_type {
        Null => "NULL",
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INTEGER",
        Int64 => "BIGINT",
        UInt8 => "UTINYINT",
        UInt16 => "USMALLINT",
        UInt32 => "UINTEGER",
        UInt64 => "UBIGINT",
        Float16 | Float32 => "FLOAT",
        Float64 => "DOUBLE",
        Utf8 | LargeUtf8 | Utf8View => "VARCHAR",
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "BLOB",
        Date32 | Date64 => "DATE",
        Time32(_) | Time64(_) => "TIME",
        Timestamp(_, None) => "TIMESTAMP",
        Timestamp(_, Some(_)) => "TIMESTAMP WITH TIME ZONE",
        Interval(_) | Duration(_) => "INTERVAL",
        Union(..) => "UNION",
        Decimal32(digits, places)
        | Decimal64(digits, places)
        | Decimal128(digits, places)
        | Decimal256(digits, places) => return format!("DECIMAL({digits},{places})"),
        Dictionary(_, values) => return sql_name(values),
        RunEndEncoded(_, values) => return sql_name(values.data_type()),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            return format!("{}[]", sql_name(item.data_type()));
        }
        FixedSizeList(item, size) => return format!("{}[{size}]", sql_name(item.data_type())),
        Struct(fields) => {
            let fields =
                fields.iter().map(|it| format!("{} {}", it.name(), sql_name(it.data_type())));
            return format!("STRUCT({})", fields.collect::<Vec<_>>().join(", "));
        }
        Map(entries, _) => {
            let Struct(fields) = entries.data_type() else { return "MAP".into() };
            let types: Vec<_> = fields.iter().map(|field| sql_name(field.data_type())).collect();
            return format!("MAP({})", types.join(", "));
        }
    };
    name.into()
}
