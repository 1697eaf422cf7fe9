//! Every type that text can be read as, by its name in SQL, and the Arrow type that holds it.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{
    DECIMAL256_MAX_PRECISION, DataType, Field, FieldRef, Fields, IntervalUnit, TimeUnit,
};

use super::number::MAX_DIGITS;
use super::scalar_type::ScalarType;
use crate::formats::widen::UTC;

/// How deeply lists and structs may nest. It bounds the stack that reading them takes.
pub(crate) const MAX_DEPTH: usize = 64;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ValueType {
    /// Of a column that has no values.
    Null,
    Scalar(ScalarType),
    /// Parsed as the first type, and then cast without loss to the second.
    Cast(ScalarType, DataType),
    Interval,
    /// An interval with no months, as the difference of two timestamps is.
    Duration(TimeUnit),
    Blob,
    /// Text that keeps the JSON form of any value, so a string keeps its quotes.
    Json,
    List(Box<ValueType>),
    Struct(Vec<(String, ValueType)>),
    Map(Box<[ValueType; 2]>),
}

impl ValueType {
    pub const TEXT: Self = Self::Scalar(ScalarType::Text);

    /// The type that a name such as `DECIMAL(9, 2)`, `DATE[]` or `STRUCT(a INT)` stands for.
    pub fn named(name: &str) -> Option<Self> {
        Self::nested(name, 0)
    }

    // sqlparser has no dialect that takes all of `T[]`, `STRUCT(…)` and `MAP(…)`, as DuckDB does.
    fn nested(name: &str, depth: usize) -> Option<Self> {
        let name = Some(name.trim()).filter(|_| depth <= MAX_DEPTH)?;
        let inner = |name: &str| Self::nested(name, depth + 1);
        if let Some((item, size)) = name.strip_suffix(']').and_then(|it| it.rsplit_once('[')) {
            let is_size = size.trim().bytes().all(|byte| byte.is_ascii_digit());
            return Some(Self::List(Box::new(inner(item).filter(|_| is_size)?)));
        }
        let bracketed = name.strip_suffix([')', '>']).and_then(|it| it.split_once(['(', '<']));
        let Some((head, arguments)) = bracketed else { return Self::plain(name) };
        match (head.trim().to_ascii_uppercase().as_str(), &split_arguments(arguments)[..]) {
            ("ARRAY" | "LIST", [item]) => Some(Self::List(Box::new(inner(item)?))),
            ("MAP", [key, value]) => Some(Self::Map(Box::new([inner(key)?, inner(value)?]))),
            ("STRUCT" | "ROW", fields) => {
                let field = |field: &&str| {
                    let (name, rest) = split_field_name(field.trim())?;
                    Some((name, inner(rest)?))
                };
                fields.iter().map(field).collect::<Option<_>>().map(Self::Struct)
            }
            _ => Self::plain(name),
        }
    }

    fn plain(name: &str) -> Option<Self> {
        let name = name.split_whitespace().collect::<Vec<_>>().join(" ").to_ascii_uppercase();
        if let Some(scalar) = ScalarType::named(&name) {
            return Some(Self::Scalar(scalar));
        }
        let (bare, size) = match name.split_once('(') {
            Some((head, rest)) => {
                let (size, tail) = rest.split_once(')')?;
                (format!("{}{tail}", head.trim_end()), Some(size.trim()))
            }
            None => (name.clone(), None),
        };
        const WHOLE: ScalarType = ScalarType::Decimal { precision: MAX_DIGITS as u8, scale: 0 };
        let timestamp = |unit, has_zone: bool| {
            let parsed =
                ScalarType::Timestamp { has_nanos: unit == TimeUnit::Nanosecond, has_zone };
            match unit {
                TimeUnit::Microsecond | TimeUnit::Nanosecond => Self::Scalar(parsed),
                _ => Self::Cast(parsed, DataType::Timestamp(unit, has_zone.then(|| UTC.into()))),
            }
        };
        Some(match (bare.as_str(), size) {
            ("UTINYINT" | "TINYINT UNSIGNED", _) => Self::Cast(WHOLE, DataType::UInt8),
            ("USMALLINT" | "SMALLINT UNSIGNED", _) => Self::Cast(WHOLE, DataType::UInt16),
            ("UINTEGER" | "INTEGER UNSIGNED" | "INT UNSIGNED", _) => {
                Self::Cast(WHOLE, DataType::UInt32)
            }
            ("UBIGINT" | "BIGINT UNSIGNED", _) => Self::Cast(WHOLE, DataType::UInt64),
            ("HUGEINT", None) => Self::Scalar(WHOLE),
            ("TIMESTAMP_S", None) => timestamp(TimeUnit::Second, false),
            ("TIMESTAMP_MS", None) => timestamp(TimeUnit::Millisecond, false),
            ("NULL", None) => Self::Null,
            ("INTERVAL", None) => Self::Interval,
            ("DURATION", Some("0")) => Self::Duration(TimeUnit::Second),
            ("DURATION", Some("3")) => Self::Duration(TimeUnit::Millisecond),
            ("DURATION", Some("6")) => Self::Duration(TimeUnit::Microsecond),
            ("DURATION", Some("9") | None) => Self::Duration(TimeUnit::Nanosecond),
            ("BLOB" | "BYTEA" | "BINARY" | "VARBINARY", _) => Self::Blob,
            ("JSON", None) => Self::Json,
            ("DECIMAL" | "NUMERIC", Some(size)) => {
                let (precision, scale) = size.split_once(',').unwrap_or((size, "0"));
                let precision: u8 = precision.trim().parse().ok()?;
                let scale = scale.trim().parse().ok().filter(|&it: &u8| it <= precision)?;
                let is_valid = (1..=DECIMAL256_MAX_PRECISION).contains(&precision);
                let wide = is_valid.then_some(DataType::Decimal256(precision, scale as i8))?;
                Self::Cast(ScalarType::Text, wide)
            }
            (bare, Some(digits)) => match (ScalarType::named(bare)?, digits.parse::<u8>().ok()?) {
                (ScalarType::Timestamp { has_zone, .. }, digits @ ..=9) => {
                    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
                    let units = [Second, Millisecond, Microsecond, Nanosecond];
                    timestamp(units[usize::from(digits.div_ceil(3))], has_zone)
                }
                (scalar @ (ScalarType::Time | ScalarType::Integer { .. }), _) => {
                    Self::Scalar(scalar)
                }
                _ => return None,
            },
            _ => return None,
        })
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Scalar(scalar) => scalar_data_type(*scalar),
            Self::Cast(_, data_type) => data_type.clone(),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Duration(unit) => DataType::Duration(*unit),
            Self::Blob => DataType::BinaryView,
            Self::Json => DataType::Utf8View,
            Self::List(items) => DataType::new_list(items.data_type(), true),
            Self::Struct(members) => DataType::Struct(fields(members)),
            Self::Map(entry) => DataType::Map(entries_field(entry), false),
        }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Scalar(scalar) => scalar.fmt(f),
            Self::Cast(_, DataType::UInt8) => f.write_str("UTINYINT"),
            Self::Cast(_, DataType::UInt16) => f.write_str("USMALLINT"),
            Self::Cast(_, DataType::UInt32) => f.write_str("UINTEGER"),
            Self::Cast(_, DataType::UInt64) => f.write_str("UBIGINT"),
            Self::Cast(_, DataType::Decimal256(all, scale)) => write!(f, "DECIMAL({all},{scale})"),
            Self::Cast(scalar, DataType::Timestamp(TimeUnit::Second, _)) => {
                write!(f, "{scalar}(0)")
            }
            Self::Cast(scalar, _) => write!(f, "{scalar}(3)"),
            Self::Interval => f.write_str("INTERVAL"),
            Self::Duration(unit) => write!(f, "DURATION({})", fraction_digits(*unit)),
            Self::Blob => f.write_str("BLOB"),
            Self::Json => f.write_str("JSON"),
            Self::List(items) => write!(f, "{items}[]"),
            Self::Struct(members) => {
                let members: Vec<_> = members.iter().map(|(a, b)| format!("{a} {b}")).collect();
                write!(f, "STRUCT({})", members.join(", "))
            }
            Self::Map(entry) => write!(f, "MAP({}, {})", entry[0], entry[1]),
        }
    }
}

/// How many digits of a second `unit` has.
pub(super) fn fraction_digits(unit: TimeUnit) -> u32 {
    match unit {
        TimeUnit::Second => 0,
        TimeUnit::Millisecond => 3,
        TimeUnit::Microsecond => 6,
        TimeUnit::Nanosecond => 9,
    }
}

pub(crate) fn scalar_data_type(scalar: ScalarType) -> DataType {
    match scalar {
        ScalarType::Text => DataType::Utf8View,
        ScalarType::Boolean => DataType::Boolean,
        ScalarType::Integer { bits: 8 } => DataType::Int8,
        ScalarType::Integer { bits: 16 } => DataType::Int16,
        ScalarType::Integer { bits: 32 } => DataType::Int32,
        ScalarType::Integer { .. } => DataType::Int64,
        ScalarType::Float { bits: 32 } => DataType::Float32,
        ScalarType::Float { .. } => DataType::Float64,
        ScalarType::Decimal { precision, scale } => DataType::Decimal128(precision, scale as i8),
        ScalarType::Date => DataType::Date32,
        ScalarType::Time => DataType::Time64(TimeUnit::Nanosecond),
        ScalarType::Timestamp { has_nanos, has_zone } => {
            let unit = if has_nanos { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
            DataType::Timestamp(unit, has_zone.then(|| UTC.into()))
        }
    }
}

pub(crate) fn fields(members: &[(String, ValueType)]) -> Fields {
    members.iter().map(|(name, member)| Field::new(name, member.data_type(), true)).collect()
}

pub(super) fn entry_fields([key, value]: &[ValueType; 2]) -> Fields {
    let key = Field::new("key", key.data_type(), false);
    vec![key, Field::new("value", value.data_type(), true)].into()
}

pub(super) fn entries_field(entry: &[ValueType; 2]) -> FieldRef {
    Arc::new(Field::new_struct("entries", entry_fields(entry), false))
}

/// Splits at the commas that are outside brackets and quotes.
fn split_arguments(text: &str) -> Vec<&str> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_separator = |character| {
        match character {
            '"' => is_quoted = !is_quoted,
            '(' | '<' if !is_quoted => depth += 1,
            ')' | '>' if !is_quoted => depth -= 1,
            _ => {}
        }
        character == ',' && depth == 0 && !is_quoted
    };
    text.split(is_separator).collect()
}

/// The name at the start of `a INT` or `"a b" INT`, and what follows it.
fn split_field_name(field: &str) -> Option<(String, &str)> {
    let Some(quoted) = field.strip_prefix('"') else {
        let (name, rest) = field.split_once(char::is_whitespace)?;
        return Some((name.trim_end_matches(':').to_owned(), rest));
    };
    let end = quoted.replace("\"\"", "__").find('"')?;
    Some((quoted[..end].replace("\"\"", "\""), &quoted[end + 1..]))
}
