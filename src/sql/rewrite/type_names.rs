//! The names of types that DataFusion lacks.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::common::Result;
use datafusion::logical_expr::planner::TypePlanner;
use sqlparser::ast::{self, ExactNumberInfo};
use tallyql_udfs::internal::as_json;

use crate::formats::text::value_type::ValueType;

/// Arrow has no integer of 128 bits.
pub(crate) const HUGEINT: DataType = DataType::Decimal128(38, 0);

#[derive(Debug)]
pub(crate) struct TypeNames {
    /// The type of `VARCHAR`, which a setting chooses.
    pub text: DataType,
}

impl TypePlanner for TypeNames {
    fn plan_type_field(&self, name: &ast::DataType) -> Result<Option<FieldRef>> {
        let field = self.type_of(name).map(|data_type| Field::new("", data_type, true));
        Ok(field.map(|it| Arc::new(if *name == ast::DataType::JSON { as_json(it) } else { it })))
    }
}

impl TypeNames {
    fn type_of(&self, name: &ast::DataType) -> Option<DataType> {
        use ast::DataType as Sql;
        let timestamp = |unit| DataType::Timestamp(unit, None);
        Some(match name {
            Sql::Int16 => DataType::Int16,
            Sql::Int32 | Sql::Signed | Sql::SignedInteger => DataType::Int32,
            Sql::Int64 => DataType::Int64,
            Sql::HugeInt | Sql::Int128 => HUGEINT,
            Sql::UTinyInt | Sql::UInt8 => DataType::UInt8,
            Sql::USmallInt | Sql::UInt16 => DataType::UInt16,
            Sql::UInt32 => DataType::UInt32,
            Sql::UBigInt | Sql::UInt64 => DataType::UInt64,
            Sql::Float32 => DataType::Float32,
            Sql::Float64 => DataType::Float64,
            Sql::Dec(ExactNumberInfo::None) => DataType::Decimal128(38, 10),
            Sql::Dec(ExactNumberInfo::Precision(digits @ 1..=38)) => {
                DataType::Decimal128(*digits as u8, 0)
            }
            Sql::Dec(ExactNumberInfo::PrecisionAndScale(digits @ 1..=38, scale @ 0..))
                if *scale as u64 <= *digits =>
            {
                DataType::Decimal128(*digits as u8, *scale as i8)
            }
            Sql::Character(_)
            | Sql::CharacterVarying(_)
            | Sql::CharVarying(_)
            | Sql::Nvarchar(_)
            | Sql::Uuid
            | Sql::JSON => self.text.clone(),
            // A list cannot keep the mark of JSON on its elements.
            Sql::Array(ast::ArrayElemTypeDef::SquareBracket(item, _)) if **item == Sql::JSON => {
                DataType::new_list(self.text.clone(), true)
            }
            Sql::Blob(_) | Sql::Binary(_) | Sql::Varbinary(_) => DataType::Binary,
            Sql::Datetime(None) => timestamp(TimeUnit::Nanosecond),
            Sql::Map(..) => ValueType::named(&name.to_string())?.data_type(),
            Sql::Custom(name, modifiers) if modifiers.is_empty() => {
                match &*name.to_string().to_uppercase() {
                    "LOGICAL" => DataType::Boolean,
                    "INT1" => DataType::Int8,
                    "SHORT" => DataType::Int16,
                    "INTEGRAL" => DataType::Int32,
                    "LONG" => DataType::Int64,
                    "UINTEGER" => DataType::UInt32,
                    "BPCHAR" | "GUID" => self.text.clone(),
                    "TIME_NS" => DataType::Time64(TimeUnit::Nanosecond),
                    "TIMESTAMP_S" => timestamp(TimeUnit::Second),
                    "TIMESTAMP_MS" => timestamp(TimeUnit::Millisecond),
                    "TIMESTAMP_US" => timestamp(TimeUnit::Microsecond),
                    "TIMESTAMP_NS" => timestamp(TimeUnit::Nanosecond),
                    _ => return None,
                }
            }
            _ => return None,
        })
    }
}
