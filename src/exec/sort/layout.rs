//! The columns of a row while it is sorted: its own, and then the keys that are not among them.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array, new_empty_array};
use arrow::compute::{SortOptions, concat_batches};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;

use super::keys::{KeySorter, sortable};
use crate::exec::store::batch_of;

pub(super) struct Layout {
    pub schema: SchemaRef,
    /// The column of each key.
    pub keys: Vec<(usize, SortOptions)>,
    own_schema: SchemaRef,
    computed: Vec<PhysicalSortExpr>,
}

impl Layout {
    pub fn new(own_schema: SchemaRef, order: &[PhysicalSortExpr]) -> Result<Self> {
        let (mut fields, mut keys, mut computed) = (own_schema.fields().to_vec(), vec![], vec![]);
        for key in order {
            let own_type = key.expr.data_type(&own_schema)?;
            let key_type = sortable(&new_empty_array(&own_type), key.options)?.data_type().clone();
            match key.expr.downcast_ref::<Column>() {
                Some(column) if key_type == own_type => keys.push((column.index(), key.options)),
                _ => {
                    keys.push((fields.len(), key.options));
                    fields.push(Field::new("key", key_type, true).into());
                    computed.push(key.clone());
                }
            }
        }
        Ok(Self { schema: Arc::new(Schema::new(fields)), keys, own_schema, computed })
    }

    pub fn with_keys(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = batch.columns().to_vec();
        for key in &self.computed {
            let values = key.expr.evaluate(batch)?.into_array_of_size(batch.num_rows())?;
            columns.push(sortable(&values, key.options)?);
        }
        batch_of(Arc::clone(&self.schema), columns, batch.num_rows())
    }

    pub fn without_keys(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns = batch.columns()[..self.own_schema.fields().len()].to_vec();
        batch_of(Arc::clone(&self.own_schema), columns, batch.num_rows())
    }

    pub fn only_keys(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        Ok(batch.project(&self.keys.iter().map(|(at, _)| *at).collect::<Vec<_>>())?)
    }

    /// The batches as one, and its rows in sorted order.
    pub fn sort(&self, batches: Vec<RecordBatch>) -> Result<(RecordBatch, UInt32Array)> {
        let batch = concat_batches(&self.schema, &batches)?;
        drop(batches);
        let order = self.order_of(&self.only_keys(&batch)?)?;
        Ok((batch, order))
    }

    /// The rows of a batch of [only keys](Self::only_keys), in sorted order.
    pub fn order_of(&self, keys: &RecordBatch) -> Result<UInt32Array> {
        let options = self.keys.iter().map(|(_, options)| *options);
        let mut order: Vec<_> = (0..keys.num_rows() as u32).collect();
        KeySorter::new(keys.columns().iter().zip(options))?.sort(&mut order);
        Ok(order.into())
    }
}
