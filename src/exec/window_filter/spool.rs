//! The rows of one partition that may win, in order, for input that is read only once.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use datafusion::common::Result;

use super::row_set::RowSet;
use crate::exec::store::{Store, Stored, gather};

pub(super) struct Spool {
    /// The input's columns, and then each row's id.
    schema: SchemaRef,
    store: Arc<Store>,
    batches: Vec<Stored>,
    /// The batches before this one are no longer thinned.
    settled: usize,
    pub unsettled_rows: usize,
    pub bytes: usize,
}

impl Spool {
    pub fn new(input: &Schema, store: Arc<Store>) -> Self {
        let id = Arc::new(Field::new("id", DataType::UInt64, false));
        let schema = Arc::new(Schema::new([input.fields().to_vec(), vec![id]].concat()));
        Self { schema, store, batches: vec![], settled: 0, unsettled_rows: 0, bytes: 0 }
    }

    /// Keeps at least these `rows` of the batch, or all of it.
    pub fn add(
        &mut self,
        batch: &RecordBatch,
        ids: UInt64Array,
        rows: Option<Vec<u32>>,
    ) -> Result<()> {
        let columns = [batch.columns(), &[Arc::new(ids) as _]].concat();
        self.keep(RecordBatch::try_new(Arc::clone(&self.schema), columns)?, rows)
    }

    fn keep(&mut self, batch: RecordBatch, rows: Option<Vec<u32>>) -> Result<()> {
        let batch = match rows {
            Some(rows) if rows.is_empty() => return Ok(()),
            // Dropping less than a quarter of the rows is not worth a copy of the rest.
            Some(rows) if rows.len() * 4 <= batch.num_rows() * 3 => {
                gather(&batch, &UInt32Array::from(rows))?
            }
            _ => batch,
        };
        let stored = self.store.keep(batch)?;
        self.unsettled_rows += stored.rows;
        self.bytes += stored.bytes;
        self.batches.push(stored);
        Ok(())
    }

    /// Of the rows added since [`settle`](Self::settle), keeps at least those in `wanted`.
    pub fn thin(&mut self, wanted: &RowSet) -> Result<()> {
        self.unsettled_rows = 0;
        for stored in self.batches.split_off(self.settled) {
            self.bytes -= stored.bytes;
            let batch = stored.read()?;
            drop(stored);
            let rows = wanted.contains_each(ids_of(&batch)).set_indices_u32().collect();
            self.keep(batch, Some(rows))?;
        }
        Ok(())
    }

    /// The rows so far are to stay.
    pub fn settle(&mut self) {
        (self.settled, self.unsettled_rows) = (self.batches.len(), 0);
    }

    pub fn batch_count(&self) -> usize {
        self.batches.len()
    }

    /// The rows of one batch that are in `marked`, or those that are not, with their ids last.
    pub fn read(&self, batch: usize, marked: &RowSet, is_negated: bool) -> Result<RecordBatch> {
        let batch = self.batches[batch].read()?;
        let is_marked = marked.contains_each(ids_of(&batch));
        let is_kept = if is_negated { !&is_marked } else { is_marked };
        Ok(filter_record_batch(&batch, &BooleanArray::from(is_kept))?)
    }
}

fn ids_of(batch: &RecordBatch) -> &[u64] {
    batch.column(batch.num_columns() - 1).as_primitive::<UInt64Type>().values()
}
