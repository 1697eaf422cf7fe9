//! A plain Rust function over arrays, as a scalar function that a rule can put into a plan.
//!
//! The rule chooses the result's type and passes a NULL of that type as the last argument. So all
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
}

impl Kernel {
    pub const fn new(name: &'static str, run: fn(&Call) -> Result<ArrayRef>) -> Self {
        Self { name, run, makes_nulls: false }
    }

    pub const fn making_nulls(self) -> Self {
        Self { makes_nulls: true, ..self }
    }

    pub fn call(self, mut args: Vec<Expr>, result: &DataType) -> Result<Expr> {
        args.push(lit(ScalarValue::try_from(result)?));
        Ok(self.function().call(args))
    }

    /// The one of `kernels` that has this name.
    pub fn find(kernels: &[Self], name: &str) -> Option<ScalarUDF> {
        kernels.iter().find(|kernel| kernel.name == name).map(|kernel| kernel.function())
    }

    fn function(self) -> ScalarUDF {
        Function { kernel: self, signature: Signature::variadic_any(Volatility::Immutable) }.into()
    }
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
    signature: Signature,
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.kernel.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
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
        let is_constant = args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let values = (self.kernel.run)(&Call { args, rows, result: call.return_type() })?;
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
            false => ColumnarValue::Array(values),
        })
    }
}
