//! A scan of files: their parts as [`Morsels`], in the table's columns and types.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DataFusionError, Result, Statistics};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};

use super::morsels::{Batches, Morsels};
use crate::catalog::open_file::{OpenFile, Origin};
use crate::catalog::prune::PartId;
use crate::catalog::snapshot::Snapshot;
use crate::catalog::table::FileTable;
use crate::error::{FileError, FileResult, guarded};
use crate::formats::reader::{Decoder, Part, Wanted};
use crate::formats::widen;
use crate::runtime::Report;

/// A `LIMIT` up to this, which one thread reads in milliseconds, is read by one thread. Others would
/// only look at rows that are not wanted, and might find a value that changes the answer's types.
const SHORT_LIMIT: usize = 1 << 17;

#[derive(Debug)]
pub(crate) struct FileMorsels {
    pub scan: Arc<Scan>,
    pub parts: Vec<PartId>,
    parts_per_morsel: usize,
    pub limit: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Scan {
    pub table: FileTable,
    pub snapshot: Arc<Snapshot>,
    pub columns: Vec<usize>,
    schema: SchemaRef,
}

impl FileMorsels {
    pub fn new(
        table: FileTable,
        snapshot: Arc<Snapshot>,
        columns: Vec<usize>,
        parts: Vec<PartId>,
        limit: Option<usize>,
    ) -> Result<Self> {
        let schema = Arc::new(snapshot.schema.project(&columns)?);
        let scan = Arc::new(Scan { table, snapshot, columns, schema });
        let is_short = limit.is_some_and(|limit| limit <= SHORT_LIMIT);
        let parts_per_morsel = if is_short { parts.len().max(1) } else { 1 };
        Ok(Self { scan, parts, parts_per_morsel, limit })
    }

    fn parts_of(&self, morsel: usize) -> &[PartId] {
        &self.parts[morsel * self.parts_per_morsel..][..self.parts_per_morsel]
    }
}

impl Morsels for FileMorsels {
    fn describe(&self) -> String {
        let Snapshot { format, files, .. } = &*self.scan.snapshot;
        let first = files.first().map_or("with no files", |file| &file.input.name);
        let mut text = format!("{format} {first}");
        if files.len() > 1 {
            text += &format!(" and {} more", files.len() - 1);
        }
        let pruned = files.iter().map(|file| file.parts.len()).sum::<usize>() - self.parts.len();
        if pruned > 0 {
            text += &format!(", pruned={pruned}");
        }
        text + &self.limit.map(|limit| format!(", limit={limit}")).unwrap_or_default()
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.scan.schema)
    }

    fn count(&self) -> usize {
        self.parts.len() / self.parts_per_morsel
    }

    fn read(&self, morsel: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        let (scan, context) = (Arc::clone(&self.scan), Arc::clone(context));
        let limit = self.limit.unwrap_or(usize::MAX);
        let parts = stream::iter(self.parts_of(morsel).to_vec());
        let batches = parts
            .then(move |id| Arc::clone(&scan).read(id, limit, Arc::clone(&context)))
            .try_flatten()
            .boxed();
        let within_limit = stream::try_unfold((batches, limit), |(mut batches, left)| async move {
            let batch = if left > 0 { batches.try_next().await? } else { None };
            Ok(batch.map(|batch| match batch.num_rows() {
                rows if rows <= left => (batch, (batches, left - rows)),
                _ => (batch.slice(0, left), (batches, 0)),
            }))
        });
        Ok(within_limit.boxed())
    }

    fn weight(&self, morsel: usize) -> u64 {
        self.parts_of(morsel).iter().map(|&id| self.scan.part(id).bytes).sum()
    }

    fn most_rows(&self, morsel: usize) -> Option<usize> {
        self.parts_of(morsel).iter().try_fold(0, |sum: usize, &id| match self.scan.part(id).rows {
            Precision::Exact(rows) => sum.checked_add(rows),
            _ => None,
        })
    }

    fn statistics(&self) -> Statistics {
        let Scan { snapshot, schema, .. } = &*self.scan;
        let of_file = |parts: &[PartId]| {
            let rows = parts.iter().map(|&id| self.scan.part(id).rows);
            let rows = rows.fold(Precision::Exact(0), |sum, rows| sum.add(&rows));
            self.scan.statistics(&snapshot.files[parts[0].file], rows)
        };
        let files: Vec<_> = self.parts.chunk_by(|a, b| a.file == b.file).map(of_file).collect();
        let mut all = Statistics::try_merge_iter(&files, schema)
            .unwrap_or_else(|_| Statistics::new_unknown(schema));
        if let Some(limit) = self.limit {
            all.num_rows = all.num_rows.map(|rows| rows.min(limit)).to_inexact();
        }
        all
    }
}

impl Scan {
    fn part(&self, id: PartId) -> Part {
        self.snapshot.files[id.file].parts[id.part]
    }

    /// The columns of `file` that the scan needs, in ascending order.
    fn own_columns(&self, file: &OpenFile) -> Vec<usize> {
        let own = self.columns.iter().filter_map(|&column| match file.origins[column] {
            Origin::Column(own) => Some(own),
            Origin::Constant(_) | Origin::RowNumber(_) => None,
        });
        let mut own: Vec<_> = own.collect();
        own.sort_unstable();
        own.dedup();
        own
    }

    fn statistics(&self, file: &OpenFile, rows: Precision<usize>) -> Statistics {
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
    async fn read(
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
    rows: i64,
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
                self.account(file, &batch)?;
                let batch = self.conform(file, &batch)?;
                self.rows += batch.num_rows() as i64;
                Ok(Some((batch, self)))
            }
            Err(error) => Err(self.scan.diagnose(self.id.file, error, self.context).await),
        }
    }

    /// A reader cannot spill, so it takes what it needs and leaves making room to those who can.
    fn account(&self, file: &OpenFile, batch: &RecordBatch) -> Result<()> {
        let needed = self.decoder.memory() + self.decoder.memory_of(batch);
        match self.context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) if needed > limit => {
                let cause = format!("reading {} takes {needed} bytes at a time", file.input.name);
                Err(DataFusionError::ResourcesExhausted(cause))
            }
            _ => {
                self.memory.resize(needed);
                Ok(())
            }
        }
    }

    /// The batch in the table's columns and types.
    fn conform(&self, file: &OpenFile, batch: &RecordBatch) -> FileResult<RecordBatch> {
        let Scan { snapshot, columns, schema, .. } = &*self.scan;
        let values = |&column: &usize| {
            let field = snapshot.schema.field(column);
            let values = match &file.origins[column] {
                Origin::Constant(value) => value.to_array_of_size(batch.num_rows()),
                Origin::Column(own) => {
                    let at = self.columns.partition_point(|it| it < own);
                    widen::conform(batch.column(at), field.data_type()).map_err(Into::into)
                }
                Origin::RowNumber(firsts) => {
                    let first = firsts[self.id.part] + self.rows;
                    Ok(Arc::new(Int64Array::from_iter_values(
                        first..first + batch.num_rows() as i64,
                    )) as _)
                }
            };
            values.map_err(|error| {
                let (target, why) = (field.data_type(), error.strip_backtrace());
                let why = why.rsplit("error: ").next().unwrap_or_default();
                let cause = format!("it does not fit {target}, the type in other files: {why}");
                file.input.error(cause).in_column(field.name())
            })
        };
        let values = columns.iter().map(values).collect::<FileResult<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(Arc::clone(schema), values, &options)
            .map_err(|error| file.input.failure(error))
    }
}
