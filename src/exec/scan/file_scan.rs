//! Reading some columns of a table's files, in the table's types.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DataFusionError, Result, Statistics};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, stream};

use super::morsels::Batches;
use crate::catalog::open_file::{OpenFile, Origin};
use crate::catalog::prune::PartId;
use crate::catalog::snapshot::Snapshot;
use crate::catalog::table::FileTable;
use crate::error::{FileError, FileResult, guarded};
use crate::formats::reader::{Decoder, Part, Wanted};
use crate::formats::selection::Selection;
use crate::formats::widen;
use crate::runtime::Report;

#[derive(Debug)]
pub(crate) struct Scan {
    pub table: FileTable,
    pub snapshot: Arc<Snapshot>,
    /// Of the table.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
}

impl Scan {
    pub fn new(table: FileTable, snapshot: Arc<Snapshot>, columns: Vec<usize>) -> Result<Self> {
        let schema = Arc::new(snapshot.schema.project(&columns)?);
        Ok(Self { table, snapshot, columns, schema })
    }

    pub fn part(&self, id: PartId) -> Part {
        self.snapshot.files[id.file].parts[id.part]
    }

    /// The columns of `file` that the scan needs, in ascending order.
    pub fn own_columns(&self, file: &OpenFile) -> Vec<usize> {
        self.own_columns_of(file, &(0..self.columns.len()).collect::<Vec<_>>())
    }

    /// Those that it needs for some of its own.
    pub fn own_columns_of(&self, file: &OpenFile, columns: &[usize]) -> Vec<usize> {
        let own = columns.iter().filter_map(|&at| match file.origins[self.columns[at]] {
            Origin::Column(own) => Some(own),
            Origin::Constant(_) | Origin::RowNumber(_) => None,
        });
        let mut own: Vec<_> = own.collect();
        own.sort_unstable();
        own.dedup();
        own
    }

    pub fn statistics(&self, file: &OpenFile, rows: Precision<usize>) -> Statistics {
        /// A guess at the size of a value whose width varies.
        const TEXT_BYTES: usize = 24;
        let own = self.own_columns(file);
        let known = file.reader.statistics(&own).unwrap_or_default();
        let schema = file.reader.schema();
        let of_column = |&column: &usize| {
            let data_type = self.snapshot.schema.field(column).data_type();
            let known = match file.origins[column] {
                Origin::Column(at) if schema.field(at).data_type() == data_type => {
                    known.get(own.partition_point(|&it| it < at))
                }
                _ => None,
            };
            // Writers' bounds are too often wrong or missing to answer a query from.
            let mut statistics =
                known.cloned().map_or_else(Default::default, ColumnStatistics::to_inexact);
            if data_type.is_primitive() || statistics.byte_size == Precision::Absent {
                let width = data_type.primitive_width().unwrap_or(TEXT_BYTES);
                statistics.byte_size = rows.multiply(&Precision::Inexact(width));
            }
            statistics
        };
        let column_statistics: Vec<_> = self.columns.iter().map(of_column).collect();
        let sizes = column_statistics.iter().map(|column| &column.byte_size);
        let total_byte_size = sizes.fold(Precision::Inexact(0), |sum, size| sum.add(size));
        Statistics { num_rows: rows, total_byte_size, column_statistics }
    }

    /// Fetches the bytes of a part, and then decodes them as the stream is polled.
    pub async fn read(
        self: Arc<Self>,
        id: PartId,
        limit: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let columns = self.own_columns(&self.snapshot.files[id.file]);
        let decoder = match self.decoder(id, &columns, limit, context.session_config()).await {
            Ok(decoder) => decoder,
            Err(error) => return Err(self.diagnose(id.file, error, context).await),
        };
        let memory = MemoryConsumer::new("file reader").register(context.memory_pool());
        let part = PartStream { scan: self, context, id, rows: 0, columns, decoder, memory };
        Ok(stream::try_unfold(part, PartStream::advance).boxed())
    }

    async fn decoder(
        &self,
        id: PartId,
        columns: &[usize],
        limit: usize,
        config: &SessionConfig,
    ) -> FileResult<Box<dyn Decoder>> {
        let OpenFile { input, reader, .. } = &self.snapshot.files[id.file];
        let ranges = guarded(&input.name, || Ok(reader.byte_ranges(id.part, columns)))?;
        let wanted = Wanted {
            file: input.fetch(&ranges).await?,
            columns: columns.to_vec(),
            batch_size: config.batch_size().min(limit).max(1),
            report: Report::of(config),
        };
        guarded(&input.name, || Arc::clone(reader).read(id.part, wanted))
    }

    /// A reader cannot spill, so it takes what it needs and leaves making room to those who can.
    pub fn account(
        file: &OpenFile,
        needed: usize,
        memory: &MemoryReservation,
        context: &TaskContext,
    ) -> Result<()> {
        match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) if needed > limit => {
                let cause = format!("reading {} takes {needed} bytes at a time", file.input.name);
                Err(DataFusionError::ResourcesExhausted(cause))
            }
            _ => {
                memory.resize(needed);
                Ok(())
            }
        }
    }

    /// One of the table's columns in some rows of a part. `own` has them if the file does.
    pub fn conform(
        &self,
        id: PartId,
        column: usize,
        own: Option<&ArrayRef>,
        rows: &Selection,
    ) -> FileResult<ArrayRef> {
        let (file, field) = (&self.snapshot.files[id.file], self.snapshot.schema.field(column));
        let values = match (&file.origins[column], own) {
            (_, Some(own)) => widen::conform(own, field.data_type()).map_err(Into::into),
            (Origin::Constant(value), _) => value.to_array_of_size(rows.len()),
            (Origin::RowNumber(firsts), _) => {
                let numbers = rows.iter().map(|row| firsts[id.part] + row as i64);
                Ok(Arc::new(Int64Array::from_iter_values(numbers)) as _)
            }
            (Origin::Column(_), None) => return Err(file.input.error("a column was not read")),
        };
        values.map_err(|error| {
            let (target, why) = (field.data_type(), error.strip_backtrace());
            let why = why.rsplit("error: ").next().unwrap_or_default();
            let cause = format!("it does not fit {target}, the type in other files: {why}");
            file.input.error(cause).in_column(field.name())
        })
    }

    /// An error in a file that was only sampled may be down to a wrong guess. The file is read whole
    /// to find out, and the statement is then planned again.
    async fn diagnose(
        self: Arc<Self>,
        file: usize,
        error: FileError,
        context: Arc<TaskContext>,
    ) -> DataFusionError {
        if !self.snapshot.files[file].reader.is_sampled() {
            return error.into();
        }
        let sniff = move || self.table.sniff_whole_files(&self.snapshot, context.session_config());
        match SpawnedTask::spawn_blocking(sniff).join_unwind().await {
            Ok(Ok(())) => error.outdated().into(),
            Ok(Err(real)) => real,
            Err(_) => error.into(),
        }
    }
}

/// One part being read, on the thread that polls it.
struct PartStream {
    scan: Arc<Scan>,
    context: Arc<TaskContext>,
    id: PartId,
    /// How many rows have been read.
    rows: usize,
    columns: Vec<usize>,
    decoder: Box<dyn Decoder>,
    memory: MemoryReservation,
}

impl PartStream {
    async fn advance(mut self) -> Result<Option<(RecordBatch, Self)>> {
        let file = &self.scan.snapshot.files[self.id.file];
        match guarded(&file.input.name, || self.decoder.next_batch()) {
            Ok(None) => Ok(None),
            Ok(Some(batch)) => {
                let needed = self.decoder.memory() + self.decoder.memory_of(&batch);
                Scan::account(file, needed, &self.memory, &self.context)?;
                let batch = self.conform(file, &batch)?;
                self.rows += batch.num_rows();
                Ok(Some((batch, self)))
            }
            Err(error) => Err(self.scan.diagnose(self.id.file, error, self.context).await),
        }
    }

    /// The batch in the table's columns and types.
    fn conform(&self, file: &OpenFile, batch: &RecordBatch) -> FileResult<RecordBatch> {
        let rows = Selection { rows: self.rows..self.rows + batch.num_rows(), offsets: None };
        let values = |&column: &usize| {
            let own = match &file.origins[column] {
                Origin::Column(own) => {
                    Some(batch.column(self.columns.partition_point(|it| it < own)))
                }
                _ => None,
            };
            self.scan.conform(self.id, column, own, &rows)
        };
        let values = self.scan.columns.iter().map(values).collect::<FileResult<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(Arc::clone(&self.scan.schema), values, &options)
            .map_err(|error| file.input.failure(error))
    }
}
