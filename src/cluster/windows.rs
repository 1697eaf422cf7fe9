//! Window calls in a form that survives DataFusion's encoding.
//!
//! That drops a call's `FILTER`, its `IGNORE NULLS`, and the mark that the optimizer has reversed
//! it to save a sort. Here the first becomes an argument and the others part of the function.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::filter;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::function::{
    AccumulatorArgs, ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs,
};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, PartitionEvaluator, ReversedUDWF, Signature,
    Volatility, WindowFunctionDefinition, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;

pub(super) fn make_portable(mut expr: Expr) -> Transformed<Expr> {
    let Expr::WindowFunction(call) = &mut expr else { return Transformed::no(expr) };
    match &mut call.fun {
        WindowFunctionDefinition::AggregateUDF(function) => {
            let Some(condition) = call.params.filter.take() else { return Transformed::no(expr) };
            call.params.args.push(*condition);
            *function = Filtered::wrap(Arc::clone(function));
        }
        WindowFunctionDefinition::WindowUDF(function) => {
            let ignores_nulls = call.params.null_treatment == Some(NullTreatment::IgnoreNulls);
            if !ignores_nulls && !matches!(function.reverse_expr(), ReversedUDWF::Reversed(_)) {
                return Transformed::no(expr);
            }
            *function = Forward::wrap(Arc::clone(function), ignores_nulls);
        }
    }
    Transformed::yes(expr)
}

/// A window function that the optimizer cannot reverse.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Forward {
    function: Arc<WindowUDF>,
    pub ignores_nulls: bool,
}

impl Forward {
    pub fn wrap(function: Arc<WindowUDF>, ignores_nulls: bool) -> Arc<WindowUDF> {
        Arc::new(Self { function, ignores_nulls }.into())
    }
}

impl WindowUDFImpl for Forward {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.function.coerce_types(arguments)
    }

    fn expressions(&self, args: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        self.function.expressions(args)
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        self.function.field(args)
    }

    fn partition_evaluator(
        &self,
        args: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let (exprs, fields) = (args.input_exprs(), args.input_fields());
        let args = PartitionEvaluatorArgs::new(exprs, fields, false, self.ignores_nulls);
        self.function.partition_evaluator_factory(args)
    }
}

/// An aggregate of the rows for which one more argument is true.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Filtered(pub Arc<AggregateUDF>);

impl Filtered {
    pub fn wrap(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        Arc::new(Self(function).into())
    }
}

fn but_last<T>(all: &[T]) -> &[T] {
    all.split_last().map_or(all, |(_, rest)| rest)
}

fn without_condition(args: AccumulatorArgs) -> AccumulatorArgs {
    AccumulatorArgs { exprs: but_last(args.exprs), expr_fields: but_last(args.expr_fields), ..args }
}

impl AggregateUDFImpl for Filtered {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(but_last(arguments))
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.0.return_field(but_last(arguments))
    }

    fn is_nullable(&self) -> bool {
        self.0.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.0.default_value(data_type)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(FilteredAccumulator(self.0.accumulator(without_condition(args))?)))
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(FilteredAccumulator(
            self.0.create_sliding_accumulator(without_condition(args))?,
        )))
    }
}

#[derive(Debug)]
struct FilteredAccumulator(Box<dyn Accumulator>);

fn passing(columns: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
    let condition = columns[columns.len() - 1].as_boolean();
    but_last(columns).iter().map(|column| Ok(filter(column, condition)?)).collect()
}

impl Accumulator for FilteredAccumulator {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(&passing(columns)?)
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.0.retract_batch(&passing(columns)?)
    }

    fn supports_retract_batch(&self) -> bool {
        self.0.supports_retract_batch()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.0.evaluate()
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
