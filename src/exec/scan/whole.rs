//! Meeting a request from batches that have been decoded whole.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::morsels::{Batches, Morsels};
use super::request::MorselRequest;
use super::row_filter::RowFilter;
use crate::formats::selection::Encoded;

pub(super) fn read(
    morsels: &dyn Morsels,
    morsel: usize,
    asked: MorselRequest,
    context: &Arc<TaskContext>,
) -> Result<Batches> {
    let request = &asked.request;
    if request.position.is_none() && request.keeps_columns() && !request.drops_rows() {
        return morsels.read(morsel, context);
    }
    let columns = request.needed_columns();
    let batches = morsels.read_columns(morsel, &columns, context)?;
    let rows = Filtered { batches, columns, filter: RowFilter::new(asked, |_| 1.0), next_row: 0 };
    Ok(stream::try_unfold(rows, Filtered::advance).boxed())
}

struct Filtered {
    batches: Batches,
    /// Which of the morsel's columns the batches have.
    columns: Vec<usize>,
    filter: RowFilter,
    next_row: usize,
}

impl Filtered {
    async fn advance(mut self) -> Result<Option<(RecordBatch, Self)>> {
        while self.filter.asked.next_row(self.next_row).is_some()
            && let Some(batch) = self.batches.try_next().await?
        {
            if let Some(rows) = self.select(&batch)? {
                return Ok(Some((rows, self)));
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(None)
    }

    fn select(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let whole = |column| {
            Encoded::Plain(Arc::clone(
                batch.column(self.columns.partition_point(|&it| it < column)),
            ))
        };
        let mut read = |column, offsets: Option<&[u32]>| match offsets {
            Some(offsets) => Ok(whole(column).take(&UInt32Array::from(offsets.to_vec()))?),
            None => Ok(whole(column)),
        };
        let first = self.next_row;
        self.next_row += batch.num_rows();
        let passed = self.filter.apply(first, batch.num_rows(), &mut read)?;
        passed.map(|passed| passed.finish(&self.filter.asked.request, &mut read)).transpose()
    }
}
