//! A plain Rust function over arrays, as a scalar function that a rule can put into a plan.
//!
//! The rule chooses the result's type and passes a value of that type as the last argument. So all
//! that a call means is in its name and arguments, and it survives in a plan that is sent elsewhere.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, lit,
};

#[derive(Debug, Clone, Copy)]
pub(super) struct Kernel {
    name: &'static str,
    run: fn(&Call) -> Result<ArrayRef>,
    /// Whether it can give NULL where no argument is NULL.
    makes_nulls: bool,
    /// Whether it can give a value where an argument is NULL.
    takes_nulls: bool,
}

impl Kernel {
    pub const fn new(name: &'static str, run: fn(&Call) -> Result<ArrayRef>) -> Self {
        Self { name, run, makes_nulls: false, takes_nulls: false }
    }

    pub const fn making_nulls(self) -> Self {
        Self { makes_nulls: true, ..self }
    }

    pub const fn taking_nulls(self) -> Self {
        Self { takes_nulls: true, ..self }
    }

    pub fn call(self, mut args: Vec<Expr>, result: &DataType) -> Result<Expr> {
        // DataFusion makes an inner join of an outer one below a filter on a strict function. It
        // would also take a strict function of a NULL, even this last argument, for NULL.
        let is_strict = result.is_primitive() && !self.takes_nulls;
        args.push(lit(match result.is_primitive() {
            true => sample(result)?,
            false => ScalarValue::try_from(result)?,
        }));
        Ok(self.function(is_strict).call(args))
    }

    /// The one of `kernels` that has this name.
    pub fn find(kernels: &[Self], name: &str) -> Option<ScalarUDF> {
        kernels.iter().find(|kernel| kernel.name == name).map(|kernel| kernel.function(false))
    }

    fn function(self, is_strict: bool) -> ScalarUDF {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Function { kernel: self, is_strict, signature }.into()
    }
}

/// A value that stands for its type. DataFusion ignores zones when it compares constants, and would
/// take two calls that differ only in their result's zone for one. So the count depends on the zone.
fn sample(data_type: &DataType) -> Result<ScalarValue> {
    let DataType::Timestamp(_, Some(zone)) = data_type else {
        return ScalarValue::new_default(data_type);
    };
    let hash = zone.bytes().fold(1_u32, |hash, byte| hash.wrapping_mul(131) ^ u32::from(byte));
    ScalarValue::from(i64::from(hash)).cast_to(data_type)
}

/// To learn whether a filter drops NULLs, DataFusion evaluates it with a column of no type.
pub(super) fn has_untyped_null(args: &[ColumnarValue]) -> bool {
    args.iter().any(|arg| arg.data_type().is_null())
}

pub(super) fn is_kernel(function: &ScalarUDF) -> bool {
    function.inner().is::<Function>()
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

/// The arguments for one batch.
pub(super) struct Call<'a> {
    pub args: &'a [ColumnarValue],
    pub rows: usize,
    pub result: &'a DataType,
}

impl Call<'_> {
    pub fn column(&self, at: usize) -> Result<ArrayRef> {
        self.args[at].to_array(self.rows)
    }

    pub fn constant(&self, at: usize) -> Option<&ScalarValue> {
        match &self.args[at] {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        }
    }

    /// An argument that the rule wrote as a text literal.
    pub fn text(&self, at: usize) -> Result<&str> {
        let text = self.constant(at).and_then(|value| value.try_as_str().flatten());
        text.ok_or_else(|| internal_datafusion_err!("argument {at} must be constant text"))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    kernel: Kernel,
    is_strict: bool,
    signature: Signature,
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.kernel.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn is_strict(&self) -> bool {
        self.is_strict
    }

    fn return_type(&self, args: &[DataType]) -> Result<DataType> {
        Ok(args.last().cloned().unwrap_or(DataType::Null))
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let mut fields = args.arg_fields.iter().rev();
        let result = fields.next().map_or(DataType::Null, |field| field.data_type().clone());
        let nullable = self.kernel.makes_nulls || fields.any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), result, nullable)))
    }

    /// Nothing is known but the type, without which DataFusion cannot use this in a sort key.
    fn evaluate_bounds(&self, args: &[&Interval]) -> Result<Interval> {
        Interval::make_unbounded(&args.last().map_or(DataType::Null, |last| last.data_type()))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let args = &call.args[..call.args.len().saturating_sub(1)];
        if has_untyped_null(args) && !self.kernel.takes_nulls {
            return Ok(ColumnarValue::Scalar(call.return_type().try_into()?));
        }
        let is_constant = args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let values = (self.kernel.run)(&Call { args, rows, result: call.return_type() })?;
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
            false => ColumnarValue::Array(values),
        })
    }
}
