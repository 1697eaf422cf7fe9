//! One run of an aggregate with `GROUP BY`, and the columns that it takes from its input.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use tallyql_udfs::internal::plain;

use super::aggregation::Aggregation;
use super::buckets::{KEY, ORDER_KEY};
use super::resources::Resources;

/// One run of an aggregation.
pub(super) struct AggregateRun {
    pub aggregation: Arc<Aggregation>,
    pub resources: Arc<Resources>,
    pub inputs: Vec<Inputs>,
    /// What the aggregates read, each once. These follow the key in a batch of input.
    columns: Vec<Column>,
    /// Where a batch of input has the first key of some aggregate's `ORDER BY`.
    order_key: Option<usize>,
}

struct Column {
    expr: Arc<dyn PhysicalExpr>,
    /// Whether a dictionary is replaced by its values, as it is for our aggregates. Otherwise each
    /// bucket would copy the dictionary, and concatenating several could overflow its keys.
    is_decoded: bool,
}

/// Where one aggregate finds its input.
pub(super) struct Inputs {
    pub values: Vec<Input>,
    pub filter: Option<Input>,
    /// How many columns its partial state has.
    pub state_columns: usize,
}

pub(super) enum Input {
    Column(usize),
    Constant(ScalarValue),
}

impl Input {
    pub fn evaluate(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        match self {
            Self::Column(at) => Ok(Arc::clone(batch.column(*at))),
            Self::Constant(value) => value.to_array_of_size(batch.num_rows()),
        }
    }
}

impl AggregateRun {
    pub fn new(
        aggregation: Arc<Aggregation>,
        schema: &Schema,
        resources: Arc<Resources>,
    ) -> Result<Self> {
        let mut columns = Vec::<Column>::new();
        let mut input = |expr: Arc<dyn PhysicalExpr>, is_ours: bool| {
            if let Some(literal) = expr.downcast_ref::<Literal>() {
                return Ok(Input::Constant(literal.value().clone()));
            }
            let is_decoded = is_ours
                && matches!(
                    expr.data_type(schema)?,
                    DataType::Dictionary(..) | DataType::RunEndEncoded(..)
                );
            let is_same = |it: &Column| *it.expr == *expr && it.is_decoded == is_decoded;
            let known = columns.iter().position(is_same).filter(|_| !is_volatile(&expr));
            Ok(Input::Column(
                1 + known.unwrap_or_else(|| {
                    columns.push(Column { expr, is_decoded });
                    columns.len() - 1
                }),
            ))
        };
        let mut inputs = vec![];
        for (at, (function, filter)) in
            aggregation.functions.iter().zip(&aggregation.filters).enumerate()
        {
            let is_ours = aggregation.calls[at].is_some();
            let values = aggregation.inputs(at).into_iter().map(|expr| input(expr, is_ours));
            inputs.push(Inputs {
                values: values.collect::<Result<_>>()?,
                filter: filter.clone().map(|expr| input(expr, false)).transpose()?,
                state_columns: function.state_fields()?.len(),
            });
        }
        let order_key = aggregation.functions.iter().zip(&inputs).find_map(|(function, inputs)| {
            match inputs.values.get(function.expressions().len())? {
                Input::Column(at) => Some(*at),
                Input::Constant(_) => None,
            }
        });
        Ok(Self { aggregation, resources, inputs, columns, order_key })
    }

    /// The encoded group key of each row, followed by the columns that the aggregates read.
    pub fn evaluate(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let keys = evaluate_expressions_to_arrays(&self.aggregation.keys, batch)?;
        let key = (KEY, self.aggregation.key_codec.encode(&keys)?, true);
        let input = |Column { expr, is_decoded }: &Column| {
            let values = expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?;
            if *is_decoded { plain(&values) } else { Ok(values) }
        };
        let inputs = self.columns.iter().map(input).collect::<Result<Vec<_>>>()?;
        let name = |at| if self.order_key == Some(1 + at) { ORDER_KEY } else { "input" };
        let inputs = inputs.into_iter().enumerate().map(|(at, column)| (name(at), column, true));
        Ok(RecordBatch::try_from_iter_with_nullable([key].into_iter().chain(inputs))?)
    }
}
