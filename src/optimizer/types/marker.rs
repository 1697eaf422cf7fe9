//! What DataFusion's planner cannot express, as a function under the column name that it would give.
//!
//! A marker carries its meaning from the planner to [`ResultTypes`](super::ResultTypes), which
//! replaces it. Only a DOUBLE with its digits may stay, until it is folded as any constant is.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};

/// Each has two arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Marker {
    /// Arithmetic on types that DataFusion has none for.
    Operator(Operator),
    /// A value and a zone.
    AtTimeZone,
    /// A DOUBLE, and the decimal that it was written as.
    Digits,
    /// The same for a parameter that was given as text, and so is no more a DOUBLE than a decimal.
    Text,
    /// A value, and the name of its column as text.
    Named,
}

impl Marker {
    pub fn call(self, first: Expr, second: Expr, data_type: DataType) -> Expr {
        let signature = Signature::any(2, Volatility::Immutable);
        ScalarUDF::from(Function { marker: self, data_type, signature }).call(vec![first, second])
    }

    /// The marker that `expr` is, with its arguments and its type.
    pub fn of(expr: &Expr) -> Option<(Self, &Expr, &Expr, &DataType)> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let function = call.func.inner().downcast_ref::<Function>()?;
        Some((function.marker, call.args.first()?, call.args.get(1)?, &function.data_type))
    }
}

/// The `x` of `x AT TIME ZONE z`, whose column name it has. Any other expression as it is.
pub(crate) fn without_time_zone(expr: &Expr) -> &Expr {
    match Marker::of(expr) {
        Some((Marker::AtTimeZone, value, ..)) => without_time_zone(value),
        _ => expr,
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    marker: Marker,
    data_type: DataType,
    signature: Signature,
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        match self.marker {
            Marker::Operator(_) => "operator",
            Marker::AtTimeZone => "at_time_zone",
            Marker::Digits | Marker::Text => "digits",
            Marker::Named => "named",
        }
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        let [first, second] = args else { return internal_err!("a marker has two arguments") };
        Ok(match self.marker {
            Marker::Operator(op) => {
                format!("{} {op} {}", first.schema_name(), second.schema_name())
            }
            Marker::Named => second.as_literal().map(ToString::to_string).unwrap_or_default(),
            Marker::AtTimeZone | Marker::Digits | Marker::Text => first.schema_name().to_string(),
        })
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.data_type.clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.data_type.clone(), nullable)))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match self.marker {
            Marker::Digits | Marker::Text | Marker::Named => Ok(call.args.swap_remove(0)),
            _ => internal_err!("the types of {} were not settled", self.name()),
        }
    }
}
