//! The rows of the partitions whose files are not open, kept until the end: in memory while they
//! fit, and then in one spill file.
//!
//! Batches are kept whole, with a list of rows for each partition, since with thousands of
//! partitions a batch for each would hold only a row or two.

use std::io::{self, Read};
use std::ops::Range;
use std::path::PathBuf;

use arrow::array::RecordBatch;
use arrow::compute::interleave_record_batch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use crate::formats::values::convert::compact;
use crate::runtime::TempFolder;
use crate::runtime::spill::TempFile;

/// Holding more than this would save little, as each spill already gives long runs.
const MAX_BUFFERED_BYTES: usize = 256 << 20;
/// A partition's rows are copied out this many at a time, so that the copy is small beside them.
const GATHERED_ROWS: usize = 4096;

pub(super) struct DeferredRows {
    batches: Vec<RecordBatch>,
    /// By the partition's number.
    partitions: Vec<Partition>,
    reservation: MemoryReservation,
    max_bytes: usize,
    temp_folder: PathBuf,
    spill: Option<TempFile>,
}

#[derive(Default)]
struct Partition {
    /// Arrow IPC streams in the spill file. Their rows come before those in memory.
    spilled: Vec<Range<u64>>,
    /// A batch and a row within it.
    rows: Vec<(u32, u32)>,
}

impl DeferredRows {
    pub fn new(max_bytes: usize, context: &TaskContext) -> Self {
        let consumer = MemoryConsumer::new("COPY").with_can_spill(true);
        Self {
            batches: Vec::new(),
            partitions: Vec::new(),
            reservation: consumer.register(context.memory_pool()),
            max_bytes: max_bytes.min(MAX_BUFFERED_BYTES),
            temp_folder: TempFolder::of(context.session_config())
                .unwrap_or_else(std::env::temp_dir),
            spill: None,
        }
    }

    /// Keeps `batch`, whose rows belong to `partitions`.
    pub fn push(
        &mut self,
        batch: RecordBatch,
        partitions: impl Iterator<Item = usize>,
    ) -> Result<()> {
        let batch = compact(&[batch])?;
        for (row, partition) in (0..).zip(partitions) {
            if partition >= self.partitions.len() {
                self.partitions.resize_with(partition + 1, Partition::default);
            }
            self.partitions[partition].rows.push((self.batches.len() as u32, row));
        }
        // The lists of rows may be twice as long as they need to be.
        let bytes = batch.get_array_memory_size() + batch.num_rows() * 2 * size_of::<(u32, u32)>();
        self.batches.push(batch);
        if self.reservation.try_grow(bytes).is_err() || self.reservation.size() > self.max_bytes {
            self.spill()?;
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        let file = match &mut self.spill {
            Some(file) => file,
            none => none.insert(TempFile::create(&self.temp_folder)?),
        };
        let mut encoded = Vec::new();
        for Partition { spilled, rows } in &mut self.partitions {
            for rows in std::mem::take(rows).chunks(GATHERED_ROWS) {
                let batch = compact(&[gather(&self.batches, rows)?])?;
                encoded.clear();
                let mut stream = StreamWriter::try_new(&mut encoded, batch.schema_ref())?;
                stream.write(&batch)?;
                stream.finish()?;
                spilled.push(file.append(&encoded)?);
            }
        }
        self.batches.clear();
        self.reservation.free();
        Ok(())
    }

    /// Hands `write` the rows of one partition, in order.
    pub fn read(
        &self,
        partition: usize,
        mut write: impl FnMut(&RecordBatch) -> io::Result<()>,
    ) -> Result<()> {
        let Partition { spilled, rows } = &self.partitions[partition];
        for (range, file) in spilled.iter().zip(self.spill.iter().cycle()) {
            let mut encoded = Vec::with_capacity((range.end - range.start) as usize);
            file.read_range(range.clone(), |mut bytes| bytes.read_to_end(&mut encoded))?;
            for batch in StreamReader::try_new(&encoded[..], None)? {
                write(&batch?)?;
            }
        }
        rows.chunks(GATHERED_ROWS).try_for_each(|rows| Ok(write(&gather(&self.batches, rows)?)?))
    }
}

/// Arrow is given only the batches that have any of the rows, as it does some work for each.
fn gather(batches: &[RecordBatch], rows: &[(u32, u32)]) -> Result<RecordBatch> {
    let (mut used, mut places) = (Vec::new(), Vec::with_capacity(rows.len()));
    for run in rows.chunk_by(|a, b| a.0 == b.0) {
        places.extend(run.iter().map(|&(_, row)| (used.len(), row as usize)));
        used.push(&batches[run[0].0 as usize]);
    }
    Ok(interleave_record_batch(&used, &places)?)
}
