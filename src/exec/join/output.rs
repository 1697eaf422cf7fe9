//! Gathering the columns of the rows that a join gives or tests.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::Result;
use tallyql_udfs::internal::detach;

use super::spec::Source;
use super::table::Table;
use crate::exec::store::batch_of;

/// Text that is taken from the build side points into all of that side's text, and an operator that
/// keeps the batch would count it all each time. So beyond this much for each row, it is copied.
const MOST_BYTES_PER_ROW: usize = 256;

/// Rows of the result. A side that is absent is all NULL.
#[derive(Default)]
pub(super) struct Selection<'a> {
    pub len: usize,
    /// A batch, and which of its rows if not all.
    pub probe: Option<(&'a RecordBatch, Option<UInt32Array>)>,
    pub build: Option<UInt32Array>,
    pub marks: Option<BooleanArray>,
}

impl Selection<'_> {
    pub fn gather(
        &self,
        table: &Table,
        sources: &[Source],
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        let column = |(source, field): (&Source, &FieldRef)| {
            let values = self.values(table, *source)?;
            Ok(values.unwrap_or_else(|| new_null_array(field.data_type(), self.len)))
        };
        let columns = sources.iter().zip(schema.fields()).map(column).collect::<Result<_>>()?;
        batch_of(Arc::clone(schema), columns, self.len)
    }

    fn values(&self, table: &Table, source: Source) -> Result<Option<ArrayRef>> {
        Ok(match (source, &self.probe, &self.build) {
            (Source::Probe(at), Some((batch, None)), _) => Some(Arc::clone(batch.column(at))),
            (Source::Probe(at), Some((batch, Some(rows))), _) => {
                Some(take(batch.column(at), rows, None)?)
            }
            (Source::Build(at), _, Some(rows)) if table.rows > 0 => {
                let Some(column) = &table.columns[at] else { return Ok(None) };
                let values = take(column, rows, None)?;
                let is_sparse = values.get_buffer_memory_size() > MOST_BYTES_PER_ROW * self.len;
                Some(if is_sparse { detach(&values)? } else { values })
            }
            (Source::Mark, ..) => self.marks.clone().map(|marks| Arc::new(marks) as _),
            _ => None,
        })
    }
}
