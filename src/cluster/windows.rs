//! Window calls in a form that survives DataFusion's encoding.
//!
//! That drops a call's `FILTER`, its `IGNORE NULLS`, and the mark that the optimizer has reversed
//! it to save a sort. Here the first becomes an argument and the others part of the function.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::function::{
    ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs,
};
use datafusion::logical_expr::{
    Expr, PartitionEvaluator, ReversedUDWF, Signature, WindowFunctionDefinition, WindowUDF,
    WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;

pub(super) use crate::exec::filtered::Filtered;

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
