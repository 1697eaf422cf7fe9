//! Joining the few rows that a filter leaves of each batch into batches of a useful size.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::BatchCoalescer;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::morsels::Batches;
use crate::formats::reader::BATCH_BYTES;

/// A batch with more than one part in this many of the usual rows, or of the most bytes, is not
/// worth copying.
const SMALL: usize = 8;

pub(crate) fn coalesced(batches: Batches, schema: SchemaRef, batch_size: usize) -> Batches {
    let state = Coalescing { batches, schema, batch_size, large: None, is_done: false };
    stream::try_unfold(state, Coalescing::advance).boxed()
}

struct Coalescing {
    batches: Batches,
    schema: SchemaRef,
    batch_size: usize,
    /// One that waits for the small ones before it to go out.
    large: Option<RecordBatch>,
    is_done: bool,
}

impl Coalescing {
    async fn advance(mut self) -> Result<Option<(RecordBatch, Self)>> {
        let (mut small, mut rows, mut bytes) = (vec![], 0, 0);
        while self.large.is_none()
            && !self.is_done
            && rows * 2 < self.batch_size
            && bytes * 2 < BATCH_BYTES
        {
            match self.batches.try_next().await? {
                None => self.is_done = true,
                Some(batch) if batch.num_rows() * SMALL > self.batch_size => {
                    self.large = Some(batch)
                }
                Some(batch) => match used_bytes(&batch) {
                    size if size * SMALL > BATCH_BYTES => self.large = Some(batch),
                    size => {
                        (rows, bytes) = (rows + batch.num_rows(), bytes + size);
                        small.push(batch);
                    }
                },
            }
        }
        if rows == 0 {
            return Ok(self.large.take().map(|batch| (batch, self)));
        }
        // This also copies texts out of the pages that they would keep in memory.
        let mut all = BatchCoalescer::new(Arc::clone(&self.schema), rows);
        small.into_iter().try_for_each(|batch| all.push_batch(batch))?;
        Ok(all.next_completed_batch().map(|batch| (batch, self)))
    }
}

/// The bytes of a batch's own values, without the rest of the buffers that it shares.
pub(crate) fn used_bytes(batch: &RecordBatch) -> usize {
    let views = batch.num_rows() * size_of::<u128>();
    let of_column = |column: &Arc<dyn Array>| match column.data_type() {
        DataType::Utf8View => views + column.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => views + column.as_binary_view().total_buffer_bytes_used(),
        other => match other.primitive_width() {
            Some(width) => width * column.len(),
            None => column.get_array_memory_size(),
        },
    };
    batch.columns().iter().map(of_column).sum()
}
