//! One run of an aggregate with `GROUP BY`, and the columns that it takes from its input.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, new_empty_array};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use tallyql_udfs::internal::plain;

use super::aggregation::{Aggregation, Kind};
use super::buckets::{GROUP_KEY, ORDER_KEY};
use super::resources::Resources;

/// One run of an aggregation.
pub(super) struct AggregateRun {
    pub aggregation: Arc<Aggregation>,
    pub resources: Arc<Resources>,
    pub inputs: Vec<Inputs>,
    /// The types of the codes of the group's key, with which every batch begins.
    pub key_types: Vec<DataType>,
    /// What the aggregates read, each once. These follow the key in a batch of input.
    columns: Vec<Column>,
    /// Where a batch of input has the first key of some aggregate's `ORDER BY`, or else the position
    /// that puts groups in order.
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
    types: Vec<DataType>,
    /// How many columns its partial state has, in a batch with a row for each group.
    pub state_columns: usize,
    /// Whether that state may grow with a group's rows, as a median's does.
    pub has_list_state: bool,
}

impl Inputs {
    pub fn no_values(&self) -> Vec<ArrayRef> {
        self.types.iter().map(new_empty_array).collect()
    }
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
        let key_types = aggregation.key_codec.code_types();
        let (mut columns, mut places) = (Vec::<Column>::new(), HashMap::new());
        let mut input = |expr: Arc<dyn PhysicalExpr>, is_ours: bool| {
            if let Some(literal) = expr.downcast_ref::<Literal>() {
                return Ok(Input::Constant(literal.value().clone()));
            }
            let is_decoded = is_ours
                && matches!(
                    expr.data_type(schema)?,
                    DataType::Dictionary(..) | DataType::RunEndEncoded(..)
                );
            let column = Column { expr, is_decoded };
            let mut place = key_types.len() + columns.len();
            if !is_volatile(&column.expr) {
                place = *places.entry((Arc::clone(&column.expr), is_decoded)).or_insert(place);
            }
            if place == key_types.len() + columns.len() {
                columns.push(column);
            }
            Result::<_>::Ok(Input::Column(place))
        };
        let (mut inputs, mut order_key, mut position) = (vec![], None, None);
        for aggregate in &aggregation.aggregates {
            let (exprs, is_ours) = (aggregate.inputs(), aggregate.call().is_some());
            let types = exprs.iter().map(|expr| expr.data_type(schema)).collect::<Result<_>>()?;
            let (values, filter) = match aggregate.distinct() {
                Some(argument) if argument.is_read => (vec![Input::Column(key_types.len())], None),
                Some(_) => (vec![Input::Constant(1_i64.into())], None),
                None => (
                    exprs.into_iter().map(|expr| input(expr, is_ours)).collect::<Result<_>>()?,
                    aggregate.filter.clone().map(|expr| input(expr, false)).transpose()?,
                ),
            };
            let column = |at: usize| match values.get(at) {
                Some(Input::Column(place)) => Some(*place),
                _ => None,
            };
            order_key = order_key.or(column(aggregate.function.expressions().len()));
            if let Kind::FirstPosition = aggregate.kind {
                position = column(0);
            }
            let state = if is_ours { vec![] } else { aggregate.function.state_fields()? };
            let has_list_state = state.iter().any(|field| field.data_type().is_list());
            inputs.push(Inputs {
                values,
                filter,
                types,
                state_columns: state.len(),
                has_list_state,
            });
        }
        let order_key = order_key.or(position);
        Ok(Self { aggregation, resources, inputs, key_types, columns, order_key })
    }

    /// The codes of each row's group key, followed by the columns that the aggregates read.
    pub fn evaluate(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let keys = evaluate_expressions_to_arrays(&self.aggregation.keys, batch)?;
        let dictionaries = self.aggregation.takes_dictionaries();
        let mut columns = self.aggregation.key_codec.encode_keeping(&keys, dictionaries)?;
        for Column { expr, is_decoded } in &self.columns {
            let values = expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?;
            columns.push(if *is_decoded { plain(&values)? } else { values });
        }
        let name = |at| match at {
            _ if at < self.key_types.len() => GROUP_KEY,
            _ if self.order_key == Some(at) => ORDER_KEY,
            _ => "input",
        };
        let columns = columns.into_iter().enumerate().map(|(at, column)| (name(at), column, true));
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }
}
