//! Where a sort, a window or a shared CTE holds its batches: in memory while there is room, and then on disk.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, SchemaRef};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow_select::dictionary::garbage_collect_any_dictionary;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};
use parking_lot::Mutex;
use tallyql_udfs::internal::detach;

use crate::runtime::TempFolder;
use crate::runtime::spill::TempFile;

/// Rows are rearranged this many at a time, so that a column of them fits the cache.
const CHUNK_ROWS: usize = 128 << 10;
/// A chunk takes at most one part in this many of a thread's memory. It is copied a few times over.
const CHUNK_DIVISOR: usize = 32;
const MAX_CHUNK_BYTES: usize = 64 << 20;

/// The memory and the spill file of one run of an operator.
pub(super) struct Store {
    pub threads: usize,
    /// How much a thread may work on at once without reserving it.
    pub chunk_bytes: usize,
    /// Half of the limit. The rest is for other operators, and for the chunks being worked on.
    most_bytes: usize,
    reservation: Arc<MemoryReservation>,
    folder: PathBuf,
    file: Mutex<Option<TempFile>>,
    spilled_bytes: Count,
}

/// Reserved memory, which is given back on drop.
pub(super) struct Lease {
    reservation: Arc<MemoryReservation>,
    bytes: usize,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.reservation.shrink(self.bytes);
    }
}

/// A batch in memory or on disk.
pub(super) struct Stored {
    pub rows: usize,
    pub bytes: usize,
    place: Place,
}

enum Place {
    Memory { batch: RecordBatch, _lease: Option<Arc<Lease>> },
    Disk(TempFile, Range<u64>),
}

impl Store {
    pub fn new(name: &str, context: &TaskContext, metrics: &ExecutionPlanMetricsSet) -> Self {
        let (pool, config) = (context.memory_pool(), context.session_config());
        let limit = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit,
            MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX,
        };
        let threads = config.target_partitions().max(1);
        Self {
            threads,
            chunk_bytes: (limit / threads / CHUNK_DIVISOR).clamp(1, MAX_CHUNK_BYTES),
            most_bytes: limit / 2,
            reservation: Arc::new(MemoryConsumer::new(name).with_can_spill(true).register(pool)),
            folder: TempFolder::of(config).unwrap_or_else(std::env::temp_dir),
            file: Mutex::default(),
            spilled_bytes: MetricBuilder::new(metrics).spilled_bytes(0),
        }
    }

    pub fn fills_chunk(&self, rows: usize, bytes: usize) -> bool {
        rows >= CHUNK_ROWS || bytes >= self.chunk_bytes
    }

    pub fn reserve(&self, bytes: usize) -> Option<Lease> {
        let fits = self.reservation.size() + bytes <= self.most_bytes;
        (fits && self.reservation.try_grow(bytes).is_ok())
            .then(|| Lease { reservation: Arc::clone(&self.reservation), bytes })
    }

    pub fn keep(&self, batch: RecordBatch) -> Result<Stored> {
        let bytes = size_of_batch(&batch);
        match self.reserve(bytes) {
            None if bytes > 0 => self.spill(&batch),
            lease => Ok(Stored::in_memory(batch, bytes, lease.map(Arc::new))),
        }
    }

    /// Keeps consecutive parts of a batch, which have these lengths and can each be read alone.
    pub fn keep_parts(&self, batch: &RecordBatch, lengths: &[usize]) -> Result<Vec<Stored>> {
        let bytes = size_of_batch(batch);
        let lease = self.reserve(bytes).map(Arc::new);
        let (empty, mut start) = (RecordBatch::new_empty(batch.schema()), 0);
        let keep = |&rows: &usize| {
            if rows == 0 {
                return Ok(Stored::in_memory(empty.clone(), 0, None));
            }
            let part = batch.slice(start, rows);
            start += rows;
            match &lease {
                None if bytes > 0 => self.spill(&part),
                _ => Ok(Stored::in_memory(part, bytes / batch.num_rows() * rows, lease.clone())),
            }
        };
        lengths.iter().map(keep).collect()
    }

    /// Writes the batch as an Arrow IPC stream of its own.
    pub fn spill(&self, batch: &RecordBatch) -> Result<Stored> {
        let columns = batch.columns().iter().map(trimmed).collect::<Result<_>>()?;
        let batch = batch_of(batch.schema(), columns, batch.num_rows())?;
        let bytes = size_of_batch(&batch);
        let mut encoder = StreamWriter::try_new(Vec::with_capacity(bytes), batch.schema_ref())?;
        encoder.write(&batch)?;
        let encoded = encoder.into_inner()?;
        let file = match &mut *self.file.lock() {
            Some(file) => file.clone(),
            none => none.insert(TempFile::create(&self.folder)?).clone(),
        };
        let range = file.append(&encoded)?;
        self.spilled_bytes.add(encoded.len());
        Ok(Stored { rows: batch.num_rows(), bytes, place: Place::Disk(file, range) })
    }
}

impl Stored {
    pub fn in_memory(batch: RecordBatch, bytes: usize, lease: Option<Arc<Lease>>) -> Self {
        Self { rows: batch.num_rows(), bytes, place: Place::Memory { batch, _lease: lease } }
    }

    /// Lets other tasks run first. That is also where the tasks of a cancelled query end.
    pub async fn read_in_turn(&self) -> Result<RecordBatch> {
        tokio::task::yield_now().await;
        self.read()
    }

    pub fn read(&self) -> Result<RecordBatch> {
        let (file, range) = match &self.place {
            Place::Memory { batch, .. } => return Ok(batch.clone()),
            Place::Disk(file, range) => (file, range),
        };
        // The file is locked while it is read, so it is decoded afterwards.
        let mut encoded = vec![0; (range.end - range.start) as usize];
        file.read_range(range.clone(), |mut bytes| io::Read::read_exact(&mut bytes, &mut encoded))?;
        let batch = StreamReader::try_new(&encoded[..], None)?.next();
        Ok(batch.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))??)
    }
}

/// The column without what only other slices of its buffers refer to, which IPC would write too.
fn trimmed(column: &ArrayRef) -> Result<ArrayRef> {
    if let Some(dictionary) = column.as_any_dictionary_opt() {
        return detach(&garbage_collect_any_dictionary(dictionary)?);
    }
    if !column.data_type().is_nested() {
        return detach(column);
    }
    detach(&take(column, &UInt32Array::from_iter_values(0..column.len() as u32), None)?)
}

/// The bytes that the rows take. Buffers that they share with other rows count only in part.
pub(super) fn size_of_batch(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|column| size_of_column(column)).sum()
}

pub(super) fn size_of_column(column: &dyn Array) -> usize {
    let views = column.len() * size_of::<u128>();
    let elements = |values: &ArrayRef, first: i32, last: i32| {
        column.len() * size_of::<i32>()
            + size_of_column(&values.slice(first as usize, (last - first) as usize))
    };
    match column.data_type() {
        DataType::Utf8View => views + column.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => views + column.as_binary_view().total_buffer_bytes_used(),
        DataType::Struct(_) => {
            column.as_struct().columns().iter().map(|it| size_of_column(it)).sum()
        }
        DataType::List(_) => {
            let lists = column.as_list::<i32>();
            elements(lists.values(), lists.value_offsets()[0], lists.value_offsets()[lists.len()])
        }
        other => match other.primitive_width() {
            Some(width) => width * column.len(),
            None => (column.to_data().get_slice_memory_size())
                .unwrap_or_else(|_| column.get_buffer_memory_size()),
        },
    }
}

/// A batch that may have no columns.
pub(super) fn batch_of(
    schema: SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema, columns, &options)?)
}

/// These rows of the batch, with their text copied so that they keep nothing else alive.
pub(super) fn gather(batch: &RecordBatch, rows: &UInt32Array) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| detach(&take(column, rows, None)?));
    batch_of(batch.schema(), columns.collect::<Result<_>>()?, rows.len())
}
