//! Holding back the first rows of a result whose column types may still change.

use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};

/// Enough that the outcome for a result of ordinary size does not depend on the batch size, and
/// little beside the memory that a query needs anyway.
const HELD_ROWS: usize = 100_000;
const HELD_BYTES: usize = 8 << 20;

/// The same rows, of which the first have been computed already.
pub(super) async fn read_ahead(
    mut rows: SendableRecordBatchStream,
) -> Result<SendableRecordBatchStream> {
    let (schema, mut held) = (rows.schema(), Vec::new());
    let (mut count, mut bytes) = (0, 0);
    while count < HELD_ROWS && bytes < HELD_BYTES {
        let Some(batch) = rows.try_next().await? else {
            return Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(held))));
        };
        let sizes = batch.columns().iter().map(|column| column.to_data().get_slice_memory_size());
        bytes += sizes.sum::<Result<usize, _>>()?;
        count += batch.num_rows();
        held.push(Ok(batch));
    }
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(held).chain(rows))))
}
