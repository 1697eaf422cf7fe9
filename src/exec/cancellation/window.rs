//! Checks inside a window, where each row of one batch may aggregate a million others.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, LogicalPlan, ReversedUDAF, SetMonotonicity,
    Signature, WindowFunctionDefinition,
};

use crate::exec::filtered::Filtered;
use crate::exec::window::Framed;
use crate::runtime::QueryHandle;

/// Makes the window aggregates of an optimized `plan` check `handle` for each frame. Each also
/// takes its `FILTER` as a last argument, where an operator can see it.
pub(crate) fn with_window_checks(plan: LogicalPlan, handle: &QueryHandle) -> Result<LogicalPlan> {
    let check = |mut expr: Expr| {
        if let Expr::WindowFunction(call) = &mut expr
            && let WindowFunctionDefinition::AggregateUDF(function) = &mut call.fun
        {
            if let Some(condition) = call.params.filter.take() {
                call.params.args.push(*condition);
                *function = Filtered::wrap(Arc::clone(function));
            }
            *function = Checked::function(Arc::clone(function), handle);
            return Ok(Transformed::yes(expr));
        }
        if let Expr::WindowFunction(call) = &mut expr
            && let WindowFunctionDefinition::WindowUDF(function) = &mut call.fun
            && let Some(framed) = function.inner().downcast_ref::<Framed>()
        {
            *function = framed.wrapping(|inner| Checked::function(inner, handle));
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    };
    let checked = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Window(_) => node.map_expressions(|expr| {
            let name = NamePreserver::new_for_projection().save(&expr);
            Ok(expr.transform_up(check)?.update_data(|expr| name.restore(expr)))
        }),
        other => Ok(Transformed::no(other)),
    })?;
    Ok(checked.data)
}

/// The function within one that has checks.
pub(in crate::exec) fn without_checks(function: &AggregateUDF) -> Option<&Arc<AggregateUDF>> {
    function.inner().downcast_ref::<Checked<Arc<AggregateUDF>>>().map(|checked| &checked.inner)
}

/// A function or its accumulator, unchanged until the query is cancelled.
#[derive(Debug)]
struct Checked<T> {
    inner: T,
    handle: QueryHandle,
}

impl Checked<Arc<AggregateUDF>> {
    fn function(inner: Arc<AggregateUDF>, handle: &QueryHandle) -> Arc<AggregateUDF> {
        Arc::new(AggregateUDF::new_from_impl(Self { inner, handle: handle.clone() }))
    }

    fn around(&self, inner: Box<dyn Accumulator>) -> Box<dyn Accumulator> {
        Box::new(Checked { inner, handle: self.handle.clone() })
    }
}

impl AggregateUDFImpl for Checked<Arc<AggregateUDF>> {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn window_function_schema_name(&self, params: &WindowFunctionParams) -> Result<String> {
        self.inner.window_function_schema_name(params)
    }

    fn window_function_display_name(&self, params: &WindowFunctionParams) -> Result<String> {
        self.inner.window_function_display_name(params)
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(arguments)
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.inner.return_type(arguments)
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.inner.return_field(arguments)
    }

    fn is_nullable(&self) -> bool {
        self.inner.is_nullable()
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.inner.default_value(data_type)
    }

    fn set_monotonicity(&self, data_type: &DataType) -> SetMonotonicity {
        self.inner.inner().set_monotonicity(data_type)
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        match self.inner.reverse_udf() {
            ReversedUDAF::Reversed(twin) => {
                ReversedUDAF::Reversed(Self::function(twin, &self.handle))
            }
            other => other,
        }
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.around(self.inner.accumulator(arguments)?))
    }

    fn create_sliding_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn Accumulator>> {
        Ok(self.around(self.inner.create_sliding_accumulator(arguments)?))
    }
}

impl Accumulator for Checked<Box<dyn Accumulator>> {
    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.handle.check_cancelled()?;
        self.inner.evaluate()
    }

    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.update_batch(values)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(values)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}

impl PartialEq for Checked<Arc<AggregateUDF>> {
    fn eq(&self, other: &Self) -> bool {
        self.inner == other.inner
    }
}

impl Eq for Checked<Arc<AggregateUDF>> {}

impl Hash for Checked<Arc<AggregateUDF>> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.inner.hash(state);
    }
}
