//! The functions that make floats canonical, and the expressions that have no need of them.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    Cast, ColumnarValue, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, TryCast, Volatility,
};
use tallyql_udfs::internal::{canonical_floats, canonical_nans, has_floats};

/// What is made canonical, at any depth of a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Canonical {
    /// NaNs and zeros, for a value that is only compared.
    Key,
    /// NaNs alone, for a value that may also be shown. No output tells one NaN from another.
    Nans,
}

/// The function that a decoded plan means by this name.
pub(crate) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    [Canonical::Key, Canonical::Nans].map(Canonical::udf).into_iter().find(|it| it.name() == name)
}

impl Canonical {
    fn udf(self) -> ScalarUDF {
        CanonicalFunction { form: self, signature: Signature::any(1, Volatility::Immutable) }.into()
    }

    /// Puts `expr` in this form, under the alias that it has. Returns whether that took a change.
    pub fn apply(self, expr: &mut Expr, schema: &DFSchema) -> bool {
        if let Expr::Alias(alias) = expr {
            return self.apply(&mut alias.expr, schema);
        }
        let is_needed = holds_floats(expr, schema) && !self.is_form_of(expr, schema);
        if is_needed {
            *expr = self.udf().call(vec![std::mem::take(expr)]);
        }
        is_needed
    }

    pub fn apply_to_all<'a>(
        self,
        exprs: impl IntoIterator<Item = &'a mut Expr>,
        schema: &DFSchema,
    ) -> bool {
        exprs.into_iter().fold(false, |changed, expr| self.apply(expr, schema) | changed)
    }

    fn is_form_of(self, expr: &Expr, schema: &DFSchema) -> bool {
        match expr {
            Expr::ScalarFunction(call) => (call.func.inner().downcast_ref::<CanonicalFunction>())
                .is_some_and(|function| function.form == self || function.form == Self::Key),
            Expr::Cast(Cast { expr, .. }) | Expr::TryCast(TryCast { expr, .. })
                if expr.get_type(schema).is_ok_and(|from| from.is_integer()) =>
            {
                true
            }
            other => is_ordinary_constant(other),
        }
    }
}

pub(super) fn holds_floats(expr: &Expr, schema: &DFSchema) -> bool {
    expr.get_type(schema).is_ok_and(|data_type| has_floats(&data_type))
}

/// Whether this is a constant number other than zero and NaN. It equals only floats with its very
/// bits, so a test for equality with it is right as it stands, and can still prune files.
pub(super) fn is_ordinary_constant(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(ScalarValue::Float64(Some(value)), _) => value.abs() > 0.0,
        Expr::Literal(ScalarValue::Float32(Some(value)), _) => value.abs() > 0.0,
        Expr::Cast(Cast { expr, .. }) => {
            matches!(**expr, Expr::Literal(ScalarValue::Int64(Some(value)), _) if value != 0)
        }
        _ => false,
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CanonicalFunction {
    form: Canonical,
    signature: Signature,
}

impl ScalarUDFImpl for CanonicalFunction {
    fn name(&self) -> &str {
        match self.form {
            Canonical::Key => "canonical_floats",
            Canonical::Nans => "canonical_nans",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(args.arg_fields[0].as_ref().clone().with_name(self.name())))
    }

    /// NULL gives NULL, which lets a filter on the result turn an outer join into an inner one.
    fn is_strict(&self) -> bool {
        true
    }

    /// The default range has no type, and DataFusion fails on comparing that with a float's.
    fn evaluate_bounds(&self, inputs: &[&Interval]) -> Result<Interval> {
        Interval::make_unbounded(&inputs[0].data_type())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let canonical = if self.form == Canonical::Key { canonical_floats } else { canonical_nans };
        Ok(match &args.args[0] {
            ColumnarValue::Array(values) => canonical(values)?.into(),
            ColumnarValue::Scalar(value) => {
                ScalarValue::try_from_array(&canonical(&value.to_array()?)?, 0)?.into()
            }
        })
    }
}
