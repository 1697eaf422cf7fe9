//! The `FILTER` of a window's aggregate, as its last argument.
//!
//! DataFusion's physical call keeps its filter to itself. Our operator has to see it, and so does
//! the encoding for a cluster.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::filter;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};

/// An aggregate of the rows for which one more argument is true.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Filtered(pub Arc<AggregateUDF>);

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
