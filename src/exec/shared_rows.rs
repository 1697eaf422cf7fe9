//! The rows of a plan that runs once for several readers.
//!
//! Each partition keeps its batches as they come, and whichever reader is furthest ahead computes
//! the next. So nothing is computed that no reader asks for. Batches that do not fit in memory go to
//! a spill file.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, displayable};
use futures::{StreamExt, TryStreamExt, stream};
use tallyql_udfs::internal::detach;
use tokio::sync::Mutex;

use super::scan::{Batches, Morsels};
use super::store::{Store, Stored, batch_of};

pub(crate) struct SharedRows {
    name: String,
    plan: Arc<dyn ExecutionPlan>,
    estimated_rows: Precision<usize>,
    partitions: Vec<Mutex<Partition>>,
    store: OnceLock<Store>,
    has_reader: AtomicBool,
}

#[derive(Default)]
struct Partition {
    batches: Vec<Arc<Stored>>,
    progress: Progress,
}

#[derive(Default)]
enum Progress {
    #[default]
    NotStarted,
    Running(Batches),
    Done,
    Failed(Arc<DataFusionError>),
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
            store: OnceLock::new(),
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
            match next.and_then(|batch| batch.map(|batch| self.keep(&batch, context)).transpose()) {
                Ok(Some(kept)) => own.batches.push(kept),
                Ok(None) => own.progress = Progress::Done,
                Err(error) => own.progress = Progress::Failed(Arc::new(error)),
            }
        }
        let kept = Arc::clone(&own.batches[number]);
        drop(own);
        kept.read().map(Some)
    }

    fn keep(&self, batch: &RecordBatch, context: &TaskContext) -> Result<Arc<Stored>> {
        let store = self.store.get_or_init(|| {
            Store::new("the rows of a CTE", context, &ExecutionPlanMetricsSet::new())
        });
        let columns = batch.columns().iter().map(detach).collect::<Result<_>>()?;
        store.keep(batch_of(batch.schema(), columns, batch.num_rows())?).map(Arc::new)
    }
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
                batch_of(reader.schema(), columns, batch.num_rows())?,
                (reader, context, number + 1),
            )))
        };
        Ok(stream::try_unfold((self.clone(), Arc::clone(context), 0), next).boxed())
    }

    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema).with_num_rows(self.rows.estimated_rows)
    }
}
