//! Passing rows from the query to the thread that writes them. No worker waits for a file or a pipe.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use tokio::sync::mpsc;

use super::folder::FolderWriter;
use super::target::CopyTarget;
use crate::error::Error;
use crate::formats::Writer;
use crate::runtime::{QueryHandle, unblock};
use crate::storage::OutputFile;
use crate::storage::temporary::Temporary;

/// Enough to keep the query going while a batch is written.
const QUEUED_BATCHES: usize = 2;

/// Writes `rows`, and says how many there were.
pub(crate) async fn copy(
    mut rows: SendableRecordBatchStream,
    target: CopyTarget,
    context: Arc<TaskContext>,
    handle: &QueryHandle,
) -> Result<u64> {
    // Metadata about the query's input is not true of its result.
    let schema = Schema::new(rows.schema().fields().clone());
    let output = unblock(move || Output::open(target, &schema, &context)).await?;
    // Dropping this removes the temporary files at once, whatever the writing thread is doing.
    let temporary = output.temporary.clone();
    let (sender, receiver) = mpsc::channel(QUEUED_BATCHES);
    let mut writing = pin!(unblock(move || output.write_all(receiver)));

    let mut has_sent = false;
    let feeding = async {
        while let Some(batch) = rows.try_next().await? {
            has_sent |= batch.num_rows() > 0;
            if sender.send(Some(batch)).await.is_err() {
                return Ok(());
            }
        }
        handle.check_cancelled()?;
        sender.send(None).await.ok();
        Result::Ok(())
    };
    let fed: Result<()> = tokio::select! {
        written = &mut writing => return written,
        fed = feeding => fed,
    };
    match fed {
        Ok(()) => writing.await,
        // Some errors have the statement run again, which would put the same rows in a pipe twice.
        Err(error) if has_sent && temporary.is_none() => Err(Error::from(error).into()),
        Err(error) => Err(error),
    }
}

struct Output {
    writer: OutputWriter,
    temporary: Option<Temporary>,
    is_standard_output: bool,
}

enum OutputWriter {
    File(Box<Writer<OutputFile>>),
    Folder(Box<FolderWriter>),
}

impl Output {
    fn open(target: CopyTarget, schema: &Schema, context: &TaskContext) -> Result<Self> {
        let CopyTarget { path, options, folder } = target;
        let Some(folder) = folder else {
            let mut file = OutputFile::create(path)?;
            let options = options.for_file(&mut file);
            let (temporary, is_standard_output) = (file.temporary(), file.is_standard_output());
            let writer = OutputWriter::File(Writer::new(file, schema, &options)?.into());
            return Ok(Self { writer, temporary, is_standard_output });
        };
        let writer = FolderWriter::new(&path, schema, options, folder, context)?;
        let temporary = Some(writer.temporary());
        Ok(Self {
            writer: OutputWriter::Folder(writer.into()),
            temporary,
            is_standard_output: false,
        })
    }

    /// Writes batches up to the `None` that ends them, and then publishes the output.
    fn write_all(self, mut batches: mpsc::Receiver<Option<RecordBatch>>) -> Result<u64> {
        let mut rows = 0;
        let mut next = || {
            // A channel that closes without the `None` must not pass for a complete result.
            let batch = batches.blocking_recv().ok_or(io::ErrorKind::Interrupted)?;
            rows += batch.as_ref().map_or(0, |batch| batch.num_rows() as u64);
            io::Result::Ok(batch)
        };
        match self.writer {
            OutputWriter::Folder(mut writer) => {
                while let Some(batch) = next()? {
                    writer.write(&batch)?;
                }
                writer.commit()?;
            }
            OutputWriter::File(mut writer) => {
                let write = move || {
                    while let Some(batch) = next()? {
                        writer.write(&batch)?;
                    }
                    writer.finish()?.commit()
                };
                match write() {
                    // Whoever reads standard output has seen enough, as `head` does.
                    Err(e) if e.kind() == io::ErrorKind::BrokenPipe && self.is_standard_output => {}
                    other => other?,
                }
            }
        }
        Ok(rows)
    }
}
