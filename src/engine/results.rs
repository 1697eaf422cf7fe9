//! A running query's rows, for async and for blocking callers.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use futures::channel::mpsc;
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use super::execute;
use super::execute::{Event, Script};
use super::instance::Engine;
use super::values::RowReader;
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::QueryHandle;
use crate::runtime::block_on;

/// A result as an async [`Stream`] of Arrow batches. Dropping it stops the query.
pub struct BatchStream {
    /// `None` for a statement without rows.
    schema: Option<SchemaRef>,
    /// `None` once the end, or an error, has been seen.
    events: Option<BoxStream<'static, Result<Event>>>,
    handle: QueryHandle,
    /// Keeps the threads running.
    _engine: Engine,
}

impl BatchStream {
    pub(super) async fn start(
        engine: Engine,
        script: Script,
        timeout: Option<Duration>,
        handle: QueryHandle,
    ) -> Result<Self> {
        let (sender, events) = mpsc::channel(1);
        let session = Arc::clone(&engine.session);
        let timer = timeout.map(|limit| handle.cancel_after(limit)).transpose()?;
        let run = execute::script(session, script, handle.clone(), sender);
        engine.workers.spawn(run.map(|()| drop(timer)));
        let events = events.take_until(handle.clone().cancel_timeout()).boxed();
        let mut stream = Self { schema: None, events: Some(events), handle, _engine: engine };
        if let Some(Event::Columns(schema)) = std::future::poll_fn(|cx| stream.poll(cx)).await? {
            stream.schema = Some(schema);
        }
        Ok(stream)
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Event>>> {
        let Some(events) = &mut self.events else { return Poll::Ready(Ok(None)) };
        // A channel that closes without `Done` must not pass for a complete result.
        let event = ready!(events.poll_next_unpin(cx)).unwrap_or_else(|| Err(Error::cancelled()));
        if matches!(event, Ok(Event::Done) | Err(_)) {
            self.events = None;
        }
        Poll::Ready(event.map(Some).map_err(|error| self.handle.or_timeout(error)))
    }

    /// The result's columns: none for a statement without rows.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone().unwrap_or_else(|| Arc::new(Schema::empty()))
    }

    /// Whether there is a result to show, even an empty one: `false` for `CREATE`, `INSERT`,
    /// `COPY`, `SET` and the like, which have finished by now.
    pub fn returns_rows(&self) -> bool {
        self.schema.is_some()
    }

    /// How many rows the statements inserted, updated or deleted, all together.
    pub fn changed_rows(&self) -> u64 {
        self.handle.changed_rows()
    }

    /// The query's handle, for its warnings and progress.
    pub fn handle(&self) -> QueryHandle {
        self.handle.clone()
    }

    /// All the remaining batches.
    ///
    /// # Errors
    /// If the query fails.
    pub async fn batches(self) -> Result<Vec<RecordBatch>> {
        self.try_collect().await
    }

    /// All the remaining rows, as structs by column name or as tuples by position. A row of one
    /// column can also be read as that column's value.
    ///
    /// # Errors
    /// If the query fails, or a row does not fit `T`.
    pub async fn rows<T: DeserializeOwned>(mut self) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        while let Some(batch) = self.try_next().await? {
            rows.reserve(batch.num_rows());
            for row in read(&batch, rows.len()) {
                rows.push(row?);
            }
        }
        Ok(rows)
    }

    /// The remaining [rows](Self::rows), one at a time. A row that does not fit `T` is an error in
    /// its place, and the others follow.
    pub fn into_rows<T: DeserializeOwned>(self) -> impl Stream<Item = Result<T>> + Unpin {
        let mut seen = 0;
        self.flat_map(move |batch| stream::iter(read_all(batch, &mut seen)))
    }

    /// The only [row](Self::rows).
    ///
    /// # Errors
    /// As `rows`, and with [`ErrorKind::RowCount`] if there is none or more than one.
    pub async fn one<T: DeserializeOwned>(self) -> Result<T> {
        self.optional().await?.ok_or_else(|| Error::new(ErrorKind::RowCount, "there is no row"))
    }

    /// The only [row](Self::rows), if there is any.
    ///
    /// # Errors
    /// As `rows`, and with [`ErrorKind::RowCount`] if there is more than one.
    pub async fn optional<T: DeserializeOwned>(mut self) -> Result<Option<T>> {
        let Some(batch) = self.try_next().await? else { return Ok(None) };
        if batch.num_rows() > 1 || self.try_next().await?.is_some() {
            return Err(Error::new(ErrorKind::RowCount, "there is more than one row"));
        }
        read(&batch, 0).next().transpose()
    }
}

/// The rows of the next batch, or its error. `seen` counts the rows so far.
fn read_all<T: DeserializeOwned>(batch: Result<RecordBatch>, seen: &mut usize) -> Vec<Result<T>> {
    let rows = batch.map_or_else(|error| vec![Err(error)], |batch| read(&batch, *seen).collect());
    *seen += rows.len();
    rows
}

/// The rows of `batch`, which has this many `before` it.
fn read<T: DeserializeOwned>(
    batch: &RecordBatch,
    before: usize,
) -> impl Iterator<Item = Result<T>> + use<T> {
    let reader = RowReader::new(batch.schema_ref().fields(), batch.columns());
    (0..batch.num_rows()).map(move |row| {
        reader.read(row).map_err(|misfit| {
            let what = format!("the result does not fit {}", std::any::type_name::<T>());
            misfit.in_row(before + row).into_error(what)
        })
    })
}

impl Stream for BatchStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll(cx).map(|event| match event {
            Ok(Some(Event::Batch(batch))) => Some(Ok(batch)),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        })
    }
}

impl Drop for BatchStream {
    fn drop(&mut self) {
        self.handle.cancel();
    }
}

impl fmt::Debug for BatchStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchStream").field("schema", &self.schema).finish_non_exhaustive()
    }
}

/// A result as a blocking [`Iterator`] of Arrow batches. Dropping it stops the query.
#[derive(Debug)]
pub struct BatchReader(BatchStream);

impl BatchReader {
    pub(super) fn new(stream: BatchStream) -> Self {
        Self(stream)
    }

    /// See [`BatchStream::schema`].
    pub fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    /// See [`BatchStream::returns_rows`].
    pub fn returns_rows(&self) -> bool {
        self.0.returns_rows()
    }

    /// See [`BatchStream::changed_rows`].
    pub fn changed_rows(&self) -> u64 {
        self.0.changed_rows()
    }

    /// See [`BatchStream::handle`].
    pub fn handle(&self) -> QueryHandle {
        self.0.handle()
    }

    /// The blocking form of [`BatchStream::batches`].
    ///
    /// # Errors
    /// If the query fails.
    pub fn batches(self) -> Result<Vec<RecordBatch>> {
        self.collect()
    }

    /// The blocking form of [`BatchStream::rows`].
    ///
    /// # Errors
    /// If the query fails, or a row does not fit `T`.
    pub fn rows<T: DeserializeOwned>(self) -> Result<Vec<T>> {
        block_on(self.0.rows())
    }

    /// The blocking form of [`BatchStream::into_rows`].
    pub fn into_rows<T: DeserializeOwned>(self) -> impl Iterator<Item = Result<T>> {
        let mut seen = 0;
        self.flat_map(move |batch| read_all(batch, &mut seen))
    }

    /// The blocking form of [`BatchStream::one`].
    ///
    /// # Errors
    /// If the query fails, has not exactly one row, or that does not fit `T`.
    pub fn one<T: DeserializeOwned>(self) -> Result<T> {
        block_on(self.0.one())
    }

    /// The blocking form of [`BatchStream::optional`].
    ///
    /// # Errors
    /// If the query fails, has more than one row, or that does not fit `T`.
    pub fn optional<T: DeserializeOwned>(self) -> Result<Option<T>> {
        block_on(self.0.optional())
    }
}

impl Iterator for BatchReader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        block_on(self.0.next())
    }
}
