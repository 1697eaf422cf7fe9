//! `DISTINCT` for any aggregate: a tally of its argument rows, which it is run over at the end.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StructArray};
use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::accumulator::{Single, state_type};
use super::call::Call;
use super::catalog::GROUP_LIST;
use super::factory::AccumulatorFactory;

#[derive(Debug)]
pub(crate) struct DistinctAccumulator {
    fields: Fields,
    rows: Single,
    factory: AccumulatorFactory,
}

/// The fields of a struct of these arguments, and the call that lists its distinct values.
fn distinct_rows(arguments: &[FieldRef]) -> Result<(Fields, Call)> {
    let field = |(at, field): (usize, &FieldRef)| {
        Field::new(at.to_string(), field.data_type().clone(), true)
    };
    let fields: Fields = arguments.iter().enumerate().map(field).collect();
    let call = Call::new(&GROUP_LIST, &[DataType::Struct(fields.clone())], &[], true)?;
    Ok((fields, call))
}

impl DistinctAccumulator {
    pub fn new(arguments: &[FieldRef], factory: AccumulatorFactory) -> Result<Self> {
        let (fields, call) = distinct_rows(arguments)?;
        Ok(Self { fields, rows: Single::new(Arc::new(call)), factory })
    }

    /// The type of its one column of state.
    pub fn state_type(arguments: &[FieldRef]) -> Result<DataType> {
        state_type(&distinct_rows(arguments)?.1)
    }
}

impl Accumulator for DistinctAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let arguments = values[..self.fields.len()].to_vec();
        let rows = StructArray::try_new(self.fields.clone(), arguments, None)?;
        self.rows.update_batch(&[Arc::new(rows)])
    }

    fn merge_batch(&mut self, state: &[ArrayRef]) -> Result<()> {
        self.rows.merge_batch(state)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let rows = self.rows.evaluate()?.to_array()?.as_list::<i32>().value(0);
        let mut accumulator = self.factory.create()?;
        accumulator.update_batch(rows.as_struct().columns())?;
        accumulator.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.rows.state()
    }

    fn size(&self) -> usize {
        self.rows.size()
    }
}
