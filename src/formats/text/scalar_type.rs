//! The types that a cell can be parsed as, and their names in SQL.

use std::fmt;

use super::number;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ScalarType {
    Text,
    Boolean,
    Integer { bits: u8 },
    Float { bits: u8 },
    Decimal { precision: u8, scale: u8 },
    Date,
    Time,
    Timestamp { has_nanos: bool, has_zone: bool },
}

impl ScalarType {
    pub const BIGINT: Self = Self::Integer { bits: 64 };
    pub const DOUBLE: Self = Self::Float { bits: 64 };

    /// Each type's names in SQL, the usual one first.
    const NAMES: [(Self, &[&str]); 14] = [
        (
            Self::Text,
            &[
                "VARCHAR",
                "TEXT",
                "STRING",
                "CHAR",
                "CHARACTER",
                "CHARACTER VARYING",
                "NVARCHAR",
                "UUID",
            ],
        ),
        (Self::Boolean, &["BOOLEAN", "BOOL"]),
        (Self::Integer { bits: 8 }, &["TINYINT", "INT1"]),
        (Self::Integer { bits: 16 }, &["SMALLINT", "INT2"]),
        (Self::Integer { bits: 32 }, &["INTEGER", "INT", "INT4"]),
        (Self::BIGINT, &["BIGINT", "INT8", "LONG"]),
        (Self::Float { bits: 32 }, &["FLOAT", "REAL", "FLOAT4"]),
        (Self::DOUBLE, &["DOUBLE", "DOUBLE PRECISION", "FLOAT8"]),
        (Self::Date, &["DATE"]),
        (Self::Time, &["TIME", "TIME WITHOUT TIME ZONE"]),
        (
            Self::Timestamp { has_nanos: false, has_zone: false },
            &["TIMESTAMP", "DATETIME", "TIMESTAMP_US", "TIMESTAMP WITHOUT TIME ZONE"],
        ),
        (
            Self::Timestamp { has_nanos: false, has_zone: true },
            &["TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"],
        ),
        (Self::Timestamp { has_nanos: true, has_zone: false }, &["TIMESTAMP_NS"]),
        (Self::Timestamp { has_nanos: true, has_zone: true }, &["TIMESTAMPTZ_NS"]),
    ];

    /// The options that bear on whether a cell is of this type.
    pub fn spelling_options(self) -> &'static str {
        match self {
            Self::Date => "dateformat or nullstr",
            Self::Timestamp { .. } => "dateformat, timestampformat or nullstr",
            Self::Text | Self::Boolean | Self::Time => "nullstr",
            _ => "nullstr, decimal or thousands",
        }
    }

    /// The type that an SQL type name stands for.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_ascii_uppercase();
        let (name, arguments) = match name.split_once('(') {
            Some((name, rest)) => (name.trim_end(), Some(rest.strip_suffix(')')?)),
            None => (name.as_str(), None),
        };
        if name == "DECIMAL" || name == "NUMERIC" {
            let arguments = arguments.unwrap_or("38,10");
            let (precision, scale) = arguments.split_once(',').unwrap_or((arguments, "0"));
            let (precision, scale) = (precision.trim().parse().ok()?, scale.trim().parse().ok()?);
            let is_valid =
                (1..=number::MAX_DIGITS as u8).contains(&precision) && scale <= precision;
            return is_valid.then_some(Self::Decimal { precision, scale });
        }
        let (kind, _) = Self::NAMES.into_iter().find(|(_, names)| names.contains(&name))?;
        (arguments.is_none() || kind == Self::Text).then_some(kind)
    }
}

impl fmt::Display for ScalarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, Self::NAMES.iter().find(|(kind, _)| kind == self)) {
            (_, Some((_, names))) => f.write_str(names[0]),
            (Self::Decimal { precision, scale }, _) => write!(f, "DECIMAL({precision},{scale})"),
            _ => write!(f, "{self:?}"),
        }
    }
}
