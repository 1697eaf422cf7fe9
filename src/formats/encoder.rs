//! What the writer asks of each format, and what it gives them to work with.

use std::io::{self, Write};
use std::sync::Arc;

use arrow::array::RecordBatch;

use super::write_options::WriteOptions;
use crate::runtime::task_pool::TaskPool;

/// One format's way of turning rows into bytes.
pub(crate) trait Encoder: Send {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()>;

    fn finish(&mut self, _sink: &mut Sink<'_>) -> io::Result<()> {
        Ok(())
    }
}

/// The threads that encode, and how far the caller may run ahead of them.
#[derive(Clone)]
pub(crate) struct Parallelism {
    pub pool: Arc<TaskPool>,
    /// The most bytes of rows that have been handed to the threads and not yet appended.
    pub queue_bytes: usize,
}

impl Parallelism {
    /// With many threads, this is enough for several Parquet row groups to be encoded at once.
    const QUEUE_BYTES_PER_THREAD: usize = 8 << 20;

    pub fn new(options: &WriteOptions) -> Self {
        let threads = options.usable_threads();
        // The other half is for what has been encoded.
        let queue_bytes = (threads * Self::QUEUE_BYTES_PER_THREAD).min(options.memory() / 2);
        Self { pool: TaskPool::new(threads), queue_bytes }
    }
}

/// Bytes on their way out. Text formats append to `text`, which leaves in large pieces.
pub(crate) struct Sink<'a> {
    pub text: &'a mut String,
    out: Option<&'a mut dyn Write>,
}

impl<'a> Sink<'a> {
    /// Large enough to make system calls cheap, and small enough to stay in cache.
    const PIECE_BYTES: usize = 64 << 10;

    pub fn new(text: &'a mut String, out: &'a mut dyn Write) -> Self {
        Self { text, out: Some(out) }
    }

    /// A sink that keeps all its text, for a thread that may not write yet.
    pub fn buffering(text: &'a mut String) -> Self {
        Self { text, out: None }
    }

    pub fn end_line(&mut self) -> io::Result<()> {
        self.text.push('\n');
        self.drain_if_full()
    }

    pub fn drain_if_full(&mut self) -> io::Result<()> {
        if self.text.len() >= Self::PIECE_BYTES { self.drain() } else { Ok(()) }
    }

    pub fn drain(&mut self) -> io::Result<()> {
        let Some(out) = &mut self.out else { return Ok(()) };
        let written = out.write_all(self.text.as_bytes());
        self.text.clear();
        written
    }

    /// Appends bytes that were encoded elsewhere.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.drain()?;
        self.out.as_mut().ok_or(io::ErrorKind::Unsupported)?.write_all(bytes)
    }
}

/// The error for a result that cannot be written as asked.
pub(crate) fn refusal(reason: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, reason.into())
}

/// As [`refusal`], for a fault in one column.
pub(crate) fn column_refusal(column: &str, cause: &(dyn std::error::Error + 'static)) -> io::Error {
    let cause = crate::error::FileError::caused_by(column, cause).cause;
    refusal(format!("column {column}: {cause}"))
}
