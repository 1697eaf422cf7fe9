//! The rows of a plan that runs once for several readers.
//!
//! Each partition keeps its batches as they come, and whichever reader is furthest ahead computes
//! the next. So nothing is computed that no reader asks for. Batches that do not fit in memory go to
//! a spill file.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::stats::Precision;
use datafusion::common::{DataFusionError, Result, Statistics, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, displayable};
use futures::{StreamExt, TryStreamExt, stream};
use tallyql_udfs::internal::detach;
use tokio::sync::Mutex;

use super::scan::{Batches, Morsels};
use super::sizes::kept_bytes;
use crate::runtime::TempFolder;
use crate::runtime::spill::TempFile;

pub(crate) struct SharedRows {
    name: String,
    plan: Arc<dyn ExecutionPlan>,
    estimated_rows: Precision<usize>,
    partitions: Vec<Mutex<Partition>>,
    has_reader: AtomicBool,
}

#[derive(Default)]
struct Partition {
    batches: Vec<Kept>,
    progress: Progress,
    memory: Option<MemoryReservation>,
    file: Option<TempFile>,
}

#[derive(Default)]
enum Progress {
    #[default]
    NotStarted,
    Running(Batches),
    Done,
    Failed(Arc<DataFusionError>),
}

#[derive(Clone)]
enum Kept {
    InMemory(RecordBatch),
    Spilled(TempFile, Range<u64>),
}

impl SharedRows {
    pub fn new(
        name: String,
        plan: Arc<dyn ExecutionPlan>,
        estimated_rows: Precision<usize>,
    ) -> Self {
        let partitions =
            (0..plan.output_partitioning().partition_count()).map(|_| Mutex::default()).collect();
        Self {
            name,
            plan,
            estimated_rows: estimated_rows.to_inexact(),
            partitions,
            has_reader: false.into(),
        }
    }

    /// Some of the columns, each under a name of the reader's, as a table to scan.
    pub fn reader(self: &Arc<Self>, columns: Vec<(usize, &str)>) -> Arc<dyn Morsels> {
        let all = self.plan.schema();
        let fields: Vec<_> =
            columns.iter().map(|&(at, name)| all.field(at).clone().with_name(name)).collect();
        Arc::new(Reader {
            rows: Arc::clone(self),
            columns: columns.iter().map(|column| column.0).collect(),
            schema: Arc::new(Schema::new_with_metadata(fields, all.metadata().clone())),
            is_first: !self.has_reader.swap(true, Relaxed),
        })
    }

    /// The batch with this `number` in a partition, if it has so many.
    async fn batch(
        &self,
        partition: usize,
        number: usize,
        context: &Arc<TaskContext>,
    ) -> Result<Option<RecordBatch>> {
        let mut own = self.partitions[partition].lock().await;
        while number >= own.batches.len() {
            let next = match &mut own.progress {
                Progress::NotStarted => {
                    own.progress = Progress::Running(
                        self.plan.execute(partition, Arc::clone(context))?.boxed(),
                    );
                    continue;
                }
                Progress::Running(batches) => batches.try_next().await,
                Progress::Done => return Ok(None),
                Progress::Failed(error) => return Err(DataFusionError::Shared(Arc::clone(error))),
            };
            match next.and_then(|batch| batch.map(|batch| own.keep(&batch, context)).transpose()) {
                Ok(Some(kept)) => own.batches.push(kept),
                Ok(None) => own.progress = Progress::Done,
                Err(error) => own.progress = Progress::Failed(Arc::new(error)),
            }
        }
        let kept = own.batches[number].clone();
        drop(own);
        kept.read().map(Some)
    }
}

impl Partition {
    fn keep(&mut self, batch: &RecordBatch, context: &TaskContext) -> Result<Kept> {
        let batch = with_columns(
            batch,
            batch.schema(),
            batch.columns().iter().map(detach).collect::<Result<_>>()?,
        )?;
        let memory = self.memory.get_or_insert_with(|| {
            MemoryConsumer::new("the rows of a WITH query")
                .with_can_spill(true)
                .register(context.memory_pool())
        });
        if memory.try_grow(batch.columns().iter().map(kept_bytes).sum()).is_ok() {
            return Ok(Kept::InMemory(batch));
        }
        let file = match &self.file {
            Some(file) => file,
            None => {
                let folder =
                    TempFolder::of(context.session_config()).unwrap_or_else(std::env::temp_dir);
                self.file.insert(TempFile::create(&folder)?)
            }
        };
        let mut writer = StreamWriter::try_new(vec![], &batch.schema())?;
        writer.write(&batch)?;
        Ok(Kept::Spilled(file.clone(), file.append(&writer.into_inner()?)?))
    }
}

impl Kept {
    fn read(self) -> Result<RecordBatch> {
        match self {
            Self::InMemory(batch) => Ok(batch),
            Self::Spilled(file, range) => {
                let read = file.read_range(range, |bytes| {
                    Ok(StreamReader::try_new(bytes, None).map(|mut it| it.next()))
                })?;
                Ok(read?
                    .ok_or_else(|| internal_datafusion_err!("a spilled batch is missing"))??)
            }
        }
    }
}

fn with_columns(
    batch: &RecordBatch,
    schema: SchemaRef,
    columns: Vec<ArrayRef>,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(schema, columns, &options)?)
}

impl fmt::Debug for SharedRows {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "the shared rows of {}", self.name)
    }
}

#[derive(Debug, Clone)]
struct Reader {
    rows: Arc<SharedRows>,
    columns: Vec<usize>,
    schema: SchemaRef,
    /// `EXPLAIN` shows the plan only once.
    is_first: bool,
}

impl Morsels for Reader {
    fn describe(&self) -> String {
        if !self.is_first {
            return format!("{:?}", self.rows);
        }
        let plan = displayable(self.rows.plan.as_ref()).indent(false).to_string();
        let lines = plan.lines().fold(String::new(), |all, line| all + "\n    | " + line);
        format!("{:?}, which are{lines}\n    ", self.rows)
    }

    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn count(&self) -> usize {
        self.rows.partitions.len()
    }

    fn read(&self, partition: usize, context: &Arc<TaskContext>) -> Result<Batches> {
        let next = move |(reader, context, number): (Self, Arc<TaskContext>, usize)| async move {
            let Some(batch) = reader.rows.batch(partition, number, &context).await? else {
                return Ok(None);
            };
            let columns = reader.columns.iter().map(|&at| Arc::clone(batch.column(at))).collect();
            Ok(Some((
                with_columns(&batch, reader.schema(), columns)?,
                (reader, context, number + 1),
            )))
        };
        Ok(stream::try_unfold((self.clone(), Arc::clone(context), 0), next).boxed())
    }

    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema).with_num_rows(self.rows.estimated_rows)
    }
}
