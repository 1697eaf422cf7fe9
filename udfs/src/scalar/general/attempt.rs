//! `try`. Its argument becomes a lambda, so that the function can evaluate it for some rows at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, NullArray, new_empty_array, new_null_array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DataFusionError, Result, internal_err, plan_err};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::expr::Lambda;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{
    Cast, ColumnarValue, Documentation, Expr, HigherOrderFunctionArgs, HigherOrderReturnFieldArgs,
    HigherOrderSignature, HigherOrderUDF, HigherOrderUDFImpl, LambdaArgument,
    LambdaParametersProgress, TryCast, ValueOrLambda, Volatility,
};

use crate::define::Definition;
use crate::scalar::time::calendar::NEEDS_MICROSECONDS;

const NAME: &str = "try";

pub(super) fn register(definition: Definition, registry: &mut dyn FunctionRegistry) -> Result<()> {
    let signature = HigherOrderSignature::any(1, Volatility::Immutable);
    let function = Try { signature, documentation: definition.documentation() };
    registry.register_higher_order_function(Arc::new(HigherOrderUDF::new_from_impl(function)))?;
    registry.register_function_rewrite(Arc::new(AsLambda))
}

#[derive(Debug)]
struct AsLambda;

impl FunctionRewrite for AsLambda {
    fn name(&self) -> &str {
        "try_as_lambda"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        _: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        let Expr::HigherOrderFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
        let ([body], true) = (&mut call.args[..], call.func.name() == NAME) else {
            return Ok(Transformed::no(expr));
        };
        if !matches!(body, Expr::Lambda(_)) {
            // DataFusion fails the whole plan where it cannot cast a constant.
            let lenient = std::mem::take(body).transform_up(|part| {
                Ok(match part {
                    Expr::Cast(Cast { expr, field }) if !expr.any_column_refs() => {
                        Transformed::yes(Expr::TryCast(TryCast { expr, field }))
                    }
                    other => Transformed::no(other),
                })
            })?;
            *body = Expr::Lambda(Lambda::new(vec!["row of try".into()], lenient.data));
        }
        Ok(Transformed::yes(expr))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Try {
    signature: HigherOrderSignature,
    documentation: Documentation,
}

impl HigherOrderUDFImpl for Try {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &HigherOrderSignature {
        &self.signature
    }

    /// The one parameter only tells how many rows there are.
    fn lambda_parameters(
        &self,
        _: usize,
        fields: &[ValueOrLambda<FieldRef, Option<FieldRef>>],
    ) -> Result<LambdaParametersProgress> {
        let lambdas = fields.iter().filter(|field| matches!(field, ValueOrLambda::Lambda(_)));
        let row = |_| vec![Arc::new(Field::new("", DataType::Null, true))];
        Ok(LambdaParametersProgress::Complete(lambdas.map(row).collect()))
    }

    fn return_field_from_args(&self, args: HigherOrderReturnFieldArgs) -> Result<FieldRef> {
        let [ValueOrLambda::Value(field) | ValueOrLambda::Lambda(field)] = args.arg_fields else {
            return plan_err!("try takes one expression");
        };
        Ok(Arc::new(Field::new(NAME, field.data_type().clone(), true)))
    }

    /// Or a part that two calls share would be computed before them, where it can fail.
    fn short_circuits(&self) -> bool {
        true
    }

    fn invoke_with_args(&self, call: HigherOrderFunctionArgs) -> Result<ColumnarValue> {
        let body = match &call.args[..] {
            [ValueOrLambda::Lambda(body)] => body,
            [ValueOrLambda::Value(value)] => return Ok(value.clone()),
            _ => return internal_err!("try has one argument"),
        };
        let result = call.return_field.data_type();
        let mut parts = vec![new_empty_array(result)];
        evaluate(body, 0..call.number_rows, result, &mut parts)?;
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?.into())
    }

    fn documentation(&self) -> Option<&Documentation> {
        Some(&self.documentation)
    }
}

/// Appends the values of these rows. It halves them until it has each that fails alone.
fn evaluate(
    body: &LambdaArgument,
    rows: Range<usize>,
    result: &DataType,
    parts: &mut Vec<ArrayRef>,
) -> Result<()> {
    let count = || Ok(Arc::new(NullArray::new(rows.len())) as ArrayRef);
    let slice = |columns: &[ArrayRef]| {
        Ok(columns.iter().map(|it| it.slice(rows.start, rows.len())).collect())
    };
    match body.evaluate(&[&count], slice).and_then(|values| values.into_array(rows.len())) {
        Ok(values) => parts.push(values),
        Err(error) if !is_about_value(&error) => return Err(error),
        Err(_) if rows.len() <= 1 => parts.push(new_null_array(result, rows.len())),
        Err(_) => {
            let middle = rows.start.midpoint(rows.end);
            evaluate(body, rows.start..middle, result, parts)?;
            evaluate(body, middle..rows.end, result, parts)?;
        }
    }
    Ok(())
}

/// A timestamp that needs a wider type is no failure: the engine plans again with that type.
fn is_about_value(error: &DataFusionError) -> bool {
    !matches!(
        error.find_root(),
        DataFusionError::ResourcesExhausted(_) | DataFusionError::Internal(_)
    ) && !error.to_string().contains(NEEDS_MICROSECONDS)
}
