//! A definition as one of DataFusion's scalar functions.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, internal_err};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs,
    ScalarUDF, ScalarUDFImpl, Signature, Volatility, ident, lit,
};

use super::arguments::{Arguments, builtin, builtin_function};
use super::call::Call;
use super::definition::{Body, Definition};
use super::types::Type;
use crate::arrays::canonical::cast;
use crate::arrays::json_field::{as_json, is_json};

/// The definitions that share a page of the reference.
pub(crate) struct Family {
    /// Its heading, such as `tallyql text functions`.
    pub label: &'static str,
    pub definitions: &'static [Definition],
}

impl Family {
    pub fn register(&self, registry: &mut dyn FunctionRegistry) -> Result<()> {
        for definition in self.definitions.iter().filter(|it| !it.is_hidden()) {
            let mut definition = *definition;
            definition.label = self.label;
            match definition.body {
                Body::Custom(register) => register(definition, registry)?,
                _ => drop(registry.register_udf(Arc::new(definition.udf()))?),
            }
        }
        Ok(())
    }
}

impl Definition {
    pub fn udf(self) -> ScalarUDF {
        Function::new(self, None).into()
    }

    /// A call of it, for the expression of another definition.
    pub fn call(self, args: Vec<Expr>) -> Expr {
        self.udf().call(args)
    }
}

impl Arguments<'_> {
    /// As [`Definition::call`], for one that asks for the session's zone.
    pub fn call(&self, definition: Definition, args: Vec<Expr>) -> Expr {
        ScalarUDF::from(Function::new(definition, self.zone.map(str::to_owned))).call(args)
    }
}

/// Whether a definition made this function.
pub fn is_defined(function: &ScalarUDF) -> bool {
    function.inner().is::<Function>()
}

/// Whether this function fails on some values of its first argument, and gives NULL for a NULL there.
pub fn is_fallible(function: &ScalarUDF) -> bool {
    function.inner().downcast_ref::<Function>().is_some_and(|it| it.definition.is_fallible)
}

/// Whether this function stands for an expression.
pub fn is_expression(function: &ScalarUDF) -> bool {
    let function = function.inner().downcast_ref::<Function>();
    function.is_some_and(|it| !matches!(it.definition.body, Body::Kernel(..)))
}

/// The expression that a call stands for, if it is no kernel. That may call other definitions.
///
/// # Errors
/// If the function does not take these arguments.
pub fn expand(call: &ScalarFunction, schema: &DFSchema) -> Result<Option<Expr>> {
    let function = call.func.inner().downcast_ref::<Function>();
    let Some(function) = function.filter(|_| is_expression(&call.func)) else { return Ok(None) };
    let types = call.args.iter().map(|arg| arg.get_type(schema)).collect::<Result<_>>()?;
    function.expand(&call.args, types).map(Some)
}

/// Puts each expression in the place of its call, before the analyzer's rules run.
#[derive(Debug)]
pub(crate) struct Expansion;

impl FunctionRewrite for Expansion {
    fn name(&self) -> &str {
        "expansion"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        expand_fully(expr, schema)
    }
}

fn expand_fully(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let Expr::ScalarFunction(call) = &expr else { return Ok(Transformed::no(expr)) };
    let Some(expanded) = expand(call, schema)? else { return Ok(Transformed::no(expr)) };
    Ok(Transformed::yes(expanded.transform_up(|it| expand_fully(it, schema))?.data))
}

#[derive(Debug)]
struct Function {
    definition: Definition,
    name: &'static str,
    zone: Option<String>,
    aliases: Vec<String>,
    signature: Signature,
    documentation: OnceLock<Box<Documentation>>,
}

impl Function {
    fn new(definition: Definition, zone: Option<String>) -> Self {
        Self {
            definition,
            name: definition.name(),
            zone,
            aliases: definition.aliases.iter().map(|alias| (*alias).to_owned()).collect(),
            signature: Signature::user_defined(definition.volatility),
            documentation: OnceLock::new(),
        }
    }

    fn arguments<'a>(&'a self, exprs: &'a [Expr], types: &'a [DataType]) -> Arguments<'a> {
        let (name, syntax) = (self.definition.public_name(), self.definition.syntax);
        Arguments { name, syntax, exprs, types, zone: self.zone.as_deref() }
    }

    fn expand(&self, exprs: &[Expr], mut types: Vec<DataType>) -> Result<Expr> {
        for data_type in &mut types {
            if let DataType::Dictionary(_, values) = data_type {
                *data_type = (**values).clone();
            }
        }
        let arguments = self.arguments(exprs, &types);
        match self.definition.body {
            _ if !self.definition.takes_count(exprs.len()) => Err(arguments.mismatch()),
            Body::Alias(name) => builtin(name, exprs.to_vec()),
            Body::Expression(expand) => expand(&arguments),
            _ => internal_err!("{} is no expression", self.name),
        }
    }

    /// Runs the kernel on no rows. It sees the value of a literal that is no list or struct.
    fn inferred_type(
        &self,
        run: fn(&Call) -> Result<ArrayRef>,
        call: &ReturnFieldArgs,
        types: &[DataType],
    ) -> Result<DataType> {
        let wanted = self.wanted(types).ok_or_else(|| self.arguments(&[], types).mismatch())?;
        let argument = |(at, wanted): (usize, &DataType)| match call.scalar_arguments.get(at) {
            Some(Some(value)) if !wanted.is_nested() => cast(&value.to_array()?, wanted),
            _ => Ok(arrow::array::new_empty_array(wanted)),
        };
        let args = wanted.iter().enumerate().map(argument).collect::<Result<_>>()?;
        let name = self.definition.public_name();
        let call = Call { name, args, rows: 0, result: &DataType::Null, nulls: None };
        Ok(run(&call)?.data_type().clone())
    }

    /// The types that the kernel takes these as.
    fn wanted(&self, given: &[DataType]) -> Option<Vec<DataType>> {
        let Definition { takes, coerce, .. } = self.definition;
        let wanted =
            given.iter().enumerate().map(|(at, it)| takes.get(at).or(takes.last())?.coerce(it));
        let wanted: Vec<_> = wanted.collect::<Option<_>>()?;
        match coerce {
            _ if !self.definition.takes_count(given.len()) => None,
            Some(coerce) => coerce(&wanted),
            None => Some(wanted),
        }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        (self.name, &self.zone) == (other.name, &other.zone)
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn is_strict(&self) -> bool {
        matches!(self.definition.body, Body::Kernel(..)) && !self.definition.takes_nulls
    }

    fn with_updated_config(&self, options: &ConfigOptions) -> Option<ScalarUDF> {
        let zoned = || Self::new(self.definition, options.execution.time_zone.clone()).into();
        self.definition.has_zone.then(zoned)
    }

    /// It leaves a mismatch to `return_field_from_args`, whose error DataFusion does not reword.
    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        let is_kernel = matches!(self.definition.body, Body::Kernel(..));
        let Some(mut wanted) = is_kernel.then(|| self.wanted(given)).flatten() else {
            return Ok(given.to_vec());
        };
        // A cast would hide a literal that decides the result's type. These are made for each batch instead.
        for (wanted, given) in wanted.iter_mut().zip(given) {
            if (given.is_string() && wanted.is_string())
                || (given.is_integer() && *wanted == DataType::Int64)
            {
                *wanted = given.clone();
            }
        }
        Ok(wanted)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let fields: Vec<_> =
            types.iter().map(|it| Arc::new(Field::new("", it.clone(), true))).collect();
        let args = ReturnFieldArgs { arg_fields: &fields, scalar_arguments: &[] };
        Ok(self.return_field_from_args(args)?.data_type().clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> = args.arg_fields.iter().map(|it| it.data_type().clone()).collect();
        let stand_ins = || {
            let stand_in = |at: usize| match args.scalar_arguments.get(at) {
                Some(Some(value)) => lit((*value).clone()),
                _ => ident(at.to_string()),
            };
            (0..types.len()).map(stand_in).collect::<Vec<_>>()
        };
        let mut gives_json = matches!(self.definition.body, Body::Kernel(Type::Json, _));
        let data_type = match (self.definition.body, self.definition.returns) {
            (Body::Kernel(Type::Inferred, run), _) => self.inferred_type(run, &args, &types)?,
            (Body::Kernel(gives, _), returns) => match (self.wanted(&types), returns) {
                (None, _) => return Err(self.arguments(&[], &types).mismatch()),
                (Some(types), Some(returns)) => returns(&self.arguments(&stand_ins(), &types))?,
                (Some(_), None) => gives.data_type(),
            },
            _ => {
                let named =
                    |(at, field): (usize, &FieldRef)| (**field).clone().with_name(at.to_string());
                let columns: Vec<_> = args.arg_fields.iter().enumerate().map(named).collect();
                let schema = DFSchema::try_from(Schema::new(columns))?;
                let expanded = self.expand(&stand_ins(), types.clone())?;
                let field = expanded.to_field(&schema);
                let (_, field) = field.map_err(|_| self.arguments(&[], &types).mismatch())?;
                gives_json = is_json(&field);
                field.data_type().clone()
            }
        };
        let field = Field::new(self.name, data_type, true);
        Ok(Arc::new(if gives_json { as_json(field) } else { field }))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let Body::Kernel(_, run) = self.definition.body else {
            // A plan that is decoded finds this in place of DataFusion's function of the same name.
            return builtin_function(self.name)?.invoke_with_args(call);
        };
        let (result, is_strict) = (call.return_type(), self.is_strict());
        let is_null = |arg: &ColumnarValue| match arg {
            ColumnarValue::Scalar(value) => value.is_null(),
            ColumnarValue::Array(values) => values.data_type().is_null(),
        };
        if is_strict && call.args.iter().any(is_null) {
            return Ok(ColumnarValue::Scalar(result.try_into()?));
        }
        let is_constant = self.definition.volatility != Volatility::Volatile
            && call.args.iter().all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let types: Vec<_> = call.args.iter().map(ColumnarValue::data_type).collect();
        let wanted = self.wanted(&types).ok_or_else(|| self.arguments(&[], &types).mismatch())?;
        let (mut args, mut nulls) = (Vec::<ArrayRef>::new(), None);
        for (arg, wanted) in call.args.iter().zip(&wanted) {
            let values = cast(&arg.to_array(1)?, wanted)?;
            if is_strict && matches!(arg, ColumnarValue::Array(_)) {
                nulls = NullBuffer::union(nulls.as_ref(), values.logical_nulls().as_ref());
            }
            args.push(values);
        }
        let name = self.definition.public_name();
        let values = run(&Call { name, args, rows, result, nulls })?;
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?),
            false => ColumnarValue::Array(values),
        })
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(self.documentation.get_or_init(|| Box::new(self.definition.documentation())))
    }
}
