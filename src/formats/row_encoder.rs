//! Text formats in which each row stands alone. Slices of batches are encoded on several threads,
//! and their text is appended in order on the caller's.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use arrow::array::RecordBatch;

use super::chunk::{Remainder, Size};
use super::encoder::{Encoder, Parallelism, Sink};
use crate::runtime::task_pool::Task;

/// One task's work: long enough to be worth handing over, and short enough to stay in cache.
const SLICE: Size = Size { rows: 8192, bytes: 512 << 10 };
/// The caller encodes the first rows itself, so they go out at once and a small result starts no thread.
const INLINE_ROWS: usize = 1024;
/// Handing over less than this takes longer than encoding it.
const MIN_TASK_BYTES: usize = 4 << 10;
/// Each thread has a task at hand and others waiting, even while the caller is writing.
const TASKS_PER_THREAD: usize = 3;

pub(crate) trait RowFormat: Send + Sync + 'static {
    /// `is_first` tells that no row comes before these.
    fn write_rows(
        &self,
        batch: &RecordBatch,
        is_first: bool,
        sink: &mut Sink<'_>,
    ) -> io::Result<()>;

    /// What follows the last row.
    fn ending(&self, _has_rows: bool) -> &'static str {
        ""
    }
}

pub(crate) struct RowEncoder<F> {
    format: Arc<F>,
    rows: usize,
    /// Each task with the size of its rows, the oldest first.
    queue: VecDeque<(usize, Task<io::Result<String>>)>,
    parallelism: Parallelism,
}

impl<F: RowFormat> RowEncoder<F> {
    pub fn new(format: F, parallelism: Parallelism) -> Self {
        Self { format: Arc::new(format), rows: 0, queue: VecDeque::new(), parallelism }
    }

    fn write_inline(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        let is_first = self.rows == 0;
        self.rows += batch.num_rows();
        self.format.write_rows(batch, is_first, sink)
    }

    fn spawn(&mut self, slice: RecordBatch, bytes: usize) {
        let format = Arc::clone(&self.format);
        self.rows += slice.num_rows();
        let task = self.parallelism.pool.spawn(move || {
            let mut text = String::with_capacity(bytes);
            format.write_rows(&slice, false, &mut Sink::buffering(&mut text))?;
            Ok(text)
        });
        self.queue.push_back((bytes, task));
    }

    fn is_queue_full(&self) -> bool {
        let Parallelism { pool, queue_bytes } = &self.parallelism;
        self.queue.len() >= pool.max_threads() * TASKS_PER_THREAD
            || self.queue.iter().map(|(bytes, _)| bytes).sum::<usize>() >= *queue_bytes
    }

    /// Appends the text that is ready, and waits for more while the queue is full.
    fn append_ready(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        loop {
            let must_wait = self.is_queue_full();
            let Some((bytes, task)) = self.queue.pop_front() else { return Ok(()) };
            match if must_wait { Ok(task.wait()) } else { task.try_wait() } {
                Ok(text) => sink.append(text?.as_bytes())?,
                Err(task) => {
                    self.queue.push_front((bytes, task));
                    return Ok(());
                }
            }
        }
    }
}

impl<F: RowFormat> Encoder for RowEncoder<F> {
    fn write(&mut self, batch: &RecordBatch, sink: &mut Sink<'_>) -> io::Result<()> {
        if self.parallelism.pool.max_threads() == 1 {
            return self.write_inline(batch, sink);
        }
        let mut rest = Remainder::of(batch);
        loop {
            self.append_ready(sink)?;
            let mut size = Size::default();
            let Some(slice) = rest.take(&mut size, SLICE) else { return Ok(()) };
            if self.queue.is_empty() && (self.rows < INLINE_ROWS || size.bytes < MIN_TASK_BYTES) {
                self.write_inline(&slice, sink)?;
            } else {
                self.spawn(slice, size.bytes);
            }
        }
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        self.queue.drain(..).try_for_each(|(_, task)| sink.append(task.wait()?.as_bytes()))?;
        sink.text.push_str(self.format.ending(self.rows > 0));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::thread::{self, ThreadId};

    use arrow::array::{AsArray, Int64Array};
    use arrow::datatypes::Int64Type;
    use parking_lot::Mutex;

    use super::*;
    use crate::formats::{Format, WriteOptions};

    /// Writes the first number of each slice, and notes the thread that did so.
    struct Firsts(Arc<Mutex<HashSet<ThreadId>>>);

    impl RowFormat for Firsts {
        fn write_rows(&self, batch: &RecordBatch, _: bool, sink: &mut Sink<'_>) -> io::Result<()> {
            self.0.lock().insert(thread::current().id());
            sink.text.push_str(&batch.column(0).as_primitive::<Int64Type>().value(0).to_string());
            sink.end_line()
        }
    }

    #[test]
    fn other_threads_encode_and_the_order_is_kept() {
        let threads = Arc::new(Mutex::default());
        let parallelism = Parallelism::new(&WriteOptions::new(Format::Csv).threads(3));
        let mut encoder = RowEncoder::new(Firsts(Arc::clone(&threads)), parallelism);
        let numbers = Arc::new(Int64Array::from_iter_values(0..30 * 8192));
        let batch = RecordBatch::try_from_iter([("n", numbers as _)]).unwrap();
        let (mut text, mut out) = (String::new(), Vec::new());
        let sink = &mut Sink::new(&mut text, &mut out);
        encoder.write(&batch, sink).and_then(|()| encoder.finish(sink)).unwrap();
        let expected: String = (0..30).map(|slice| format!("{}\n", slice * 8192)).collect();
        assert_eq!(String::from_utf8(out).unwrap(), expected);
        assert!(threads.lock().len() > 1);
    }
}
