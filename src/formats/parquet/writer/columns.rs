//! Encoding and compressing on several threads, and appending in order.
//!
//! Each column of each row group is one sequence of tasks, a task for each chunk of rows. So the
//! columns of a group are encoded side by side, and so are several groups when the caller is far
//! enough ahead. Rows are dropped once encoded, and only a group's encoded pages wait for its end.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Field, SchemaRef};
use bytes::Bytes;
use parking_lot::Mutex;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves,
};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::writer::SerializedFileWriter;

use super::flat::FlatEncoder;
use super::types::stored_column;
use crate::formats::chunk::Chunk;
use crate::formats::encoder::{Parallelism, Sink};
use crate::runtime::task_pool::{Sequence, Task};

/// A queued chunk counts as at least this, since a tiny row group still has its encoders' buffers.
const MIN_QUEUED_BYTES: usize = 256 << 10;

pub(super) struct ParallelColumns {
    file: SerializedFileWriter<Vec<u8>>,
    factory: ArrowRowGroupWriterFactory,
    schema: SchemaRef,
    /// Whether the options allow for the flat encoder.
    may_be_flat: bool,
    /// Those of the present row group, or none if it has no rows yet.
    columns: Vec<Column>,
    groups_started: usize,
    /// The oldest first.
    queue: VecDeque<QueuedChunk>,
    queued_bytes: usize,
    parallelism: Parallelism,
}

#[derive(Default)]
struct Column {
    tasks: Sequence,
    /// One for each leaf of a nested column.
    writers: Arc<Mutex<Vec<LeafWriter>>>,
}

enum LeafWriter {
    /// It is the column's only one.
    Flat(Box<FlatEncoder>),
    General(Box<ArrowColumnWriter>),
}

enum EncodedLeaf {
    Flat(Bytes, ColumnCloseResult),
    General(ArrowColumnChunk),
}

struct QueuedChunk {
    bytes: usize,
    /// One for each column. Those of a group's last chunk give the encoded columns.
    tasks: Vec<Task<io::Result<Vec<EncodedLeaf>>>>,
}

impl ParallelColumns {
    pub fn new(
        writer: ArrowWriter<Vec<u8>>,
        schema: SchemaRef,
        may_be_flat: bool,
        parallelism: Parallelism,
    ) -> io::Result<Self> {
        let (file, factory) = writer.into_serialized_writer()?;
        let (columns, queue) = Default::default();
        Ok(Self {
            file,
            factory,
            schema,
            may_be_flat,
            columns,
            groups_started: 0,
            queue,
            queued_bytes: 0,
            parallelism,
        })
    }

    pub fn write(
        &mut self,
        chunk: &Chunk,
        ends_group: bool,
        sink: &mut Sink<'_>,
    ) -> io::Result<()> {
        if self.columns.is_empty() {
            self.start_group()?;
        }
        let Parallelism { pool, queue_bytes } = &self.parallelism;
        let spawn = |(index, column): (usize, &Column)| {
            let (field, writers) = (self.schema.fields()[index].clone(), column.writers.clone());
            let slices: Vec<_> = chunk.slices.iter().map(|it| it.column(index).clone()).collect();
            pool.spawn_in(&column.tasks, move || {
                encode(&field, &slices, &mut writers.lock(), ends_group)
            })
        };
        let tasks = self.columns.iter().enumerate().map(spawn).collect();
        let bytes = chunk.size.bytes.max(MIN_QUEUED_BYTES);
        self.queue.push_back(QueuedChunk { bytes, tasks });
        self.queued_bytes += bytes;
        if ends_group {
            self.columns.clear();
        }
        let limit = if pool.max_threads() == 1 { 0 } else { *queue_bytes };
        while self.queued_bytes > limit {
            self.append_oldest(sink)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        while !self.queue.is_empty() {
            self.append_oldest(sink)?;
        }
        self.file.finish()?;
        sink.append(self.file.inner())
    }

    fn start_group(&mut self) -> io::Result<()> {
        self.columns.resize_with(self.schema.fields().len(), Column::default);
        let writers = self.factory.create_column_writers(self.groups_started)?;
        for (leaf, writer) in writers.into_iter().enumerate() {
            let column = self.file.schema_descr().get_column_root_idx(leaf);
            let (stored, field) =
                (self.file.schema_descr().column(leaf), self.schema.field(column));
            let codec = self.file.properties().compression(stored.path());
            let flat =
                FlatEncoder::new(stored, field.data_type(), codec).filter(|_| self.may_be_flat);
            self.columns[column].writers.lock().push(match flat {
                Some(flat) => LeafWriter::Flat(flat.into()),
                None => LeafWriter::General(writer.into()),
            });
        }
        self.groups_started += 1;
        Ok(())
    }

    /// Waits for the oldest chunk, and appends its row group if that ends with it.
    fn append_oldest(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        let Some(QueuedChunk { bytes, tasks }) = self.queue.pop_front() else { return Ok(()) };
        self.queued_bytes -= bytes;
        let mut encoded = Vec::new();
        for task in tasks {
            encoded.extend(task.wait()?);
        }
        if encoded.is_empty() {
            return Ok(());
        }
        let mut group = self.file.next_row_group()?;
        encoded.into_iter().try_for_each(|leaf| match leaf {
            EncodedLeaf::Flat(bytes, about) => group.append_column(&bytes, about),
            EncodedLeaf::General(chunk) => chunk.append_to_row_group(&mut group),
        })?;
        group.close()?;
        // Its memory serves the next group too.
        sink.append(self.file.inner()).map(|()| self.file.inner_mut().clear())
    }
}

fn encode(
    field: &Field,
    slices: &[ArrayRef],
    writers: &mut Vec<LeafWriter>,
    ends_group: bool,
) -> io::Result<Vec<EncodedLeaf>> {
    if !slices.is_empty() {
        let column = stored_column(slices, field)?;
        if let [LeafWriter::Flat(flat)] = &mut writers[..] {
            flat.write(&column)?;
        } else {
            for (writer, leaf) in writers.iter_mut().zip(compute_leaves(field, &column)?) {
                if let LeafWriter::General(writer) = writer {
                    writer.write(&leaf)?;
                }
            }
        }
    }
    if !ends_group {
        return Ok(Vec::new());
    }
    let close = |writer| match writer {
        LeafWriter::Flat(flat) => {
            flat.close().map(|(bytes, about)| EncodedLeaf::Flat(bytes, about))
        }
        LeafWriter::General(writer) => Ok(EncodedLeaf::General(writer.close()?)),
    };
    writers.drain(..).map(close).collect()
}
