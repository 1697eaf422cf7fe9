//! Putting the partitions of a scan, or of what streams from one, back into one order.
//!
//! They take turns a morsel at a time. DataFusion's merge compares and copies each row, and lets a
//! partition get only one batch ahead, so that just one thread works at a time. This one passes
//! runs of rows on as they are, and lets each partition get a morsel or so ahead.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::array::{DynComparator, RecordBatch, make_comparator};
use arrow::compute::SortOptions;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::{TryStreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::coalesce::used_bytes;
use super::exec::ScanExec;
use super::files::SHORT_LIMIT;
use super::share::sharing_morsels;

/// How far a partition may get ahead: about a row group.
const READ_AHEAD_BYTES: usize = 32 << 20;
/// All partitions together take at most one part in this many of the memory limit.
const MEMORY_SHARE: usize = 16;

type Plan = Arc<dyn ExecutionPlan>;
/// A column, and its order.
type Key = (usize, SortOptions);

#[derive(Debug, Clone)]
pub(crate) struct PositionMergeExec {
    input: Plan,
    keys: Vec<Key>,
    fetch: Option<usize>,
    statistics: Arc<Statistics>,
    properties: Arc<PlanProperties>,
}

impl PositionMergeExec {
    /// What takes the place of `plan`, if that merges partitions that stream from a scan.
    pub fn replacing(plan: &Plan) -> Result<Option<Plan>> {
        let merge = plan.downcast_ref::<SortPreservingMergeExec>();
        let Some(merge) = merge.filter(|it| streams_from_scan(it.input())) else { return Ok(None) };
        let keys = merge.expr().iter().map(|key| {
            let column = key.expr.downcast_ref::<Column>()?.index();
            let is_integer = plan.schema().field(column).data_type().is_integer();
            is_integer.then_some((column, key.options))
        });
        let Some(keys) = keys.collect() else { return Ok(None) };
        Ok(Some(Arc::new(Self {
            input: Arc::clone(merge.input()),
            keys,
            fetch: merge.fetch(),
            statistics: StatisticsContext::new().compute(merge, &StatisticsArgs::new())?,
            properties: Arc::clone(plan.properties()),
        })))
    }
}

fn streams_from_scan(plan: &Plan) -> bool {
    let mut children = plan.children().into_iter().zip(plan.maintains_input_order());
    // A window or a join of ours keeps the order of each partition, though it does not claim to.
    plan.is::<ScanExec>()
        || matches!(plan.name(), "BucketedWindowExec" | "JoinExec" | "WindowFilterExec")
            && streams_from_scan(plan.children()[0])
        || !plan.is::<RepartitionExec>()
            && children.any(|(child, keeps_order)| keeps_order && streams_from_scan(child))
}

fn merged(
    input: &Plan,
    keys: Vec<Key>,
    fetch: Option<usize>,
    context: Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let count = input.output_partitioning().partition_count();
    if count == 1 && fetch.is_none() {
        return input.execute(0, context);
    }
    // With a limit, a partition that has its rows would leave all later morsels to the others.
    let context = if fetch.is_none() { sharing_morsels(input, context) } else { context };
    let room = match context.memory_pool().memory_limit() {
        _ if fetch.is_some_and(|fetch| fetch <= SHORT_LIMIT) => 1,
        MemoryLimit::Finite(limit) => (limit / MEMORY_SHARE / count).clamp(1, READ_AHEAD_BYTES),
        _ => READ_AHEAD_BYTES,
    };
    let memory = MemoryConsumer::new("rows read ahead").register(context.memory_pool());
    let inputs = (0..count).map(|partition| input.execute(partition, Arc::clone(&context)));
    let inputs = inputs.collect::<Result<Vec<_>>>()?;
    // Nothing is read until the first poll, by when a join has set its dynamic filters.
    let start = async move {
        let start = |input| Partition::start(input, room, memory.new_empty());
        let partitions = inputs.into_iter().map(start).collect();
        let merge = Merge { partitions, keys, rows_left: fetch.unwrap_or(usize::MAX) };
        Result::<_>::Ok(stream::try_unfold(merge, Merge::advance))
    };
    Ok(Box::pin(RecordBatchStreamAdapter::new(input.schema(), stream::once(start).try_flatten())))
}

struct Partition {
    /// Its next rows.
    head: Option<RecordBatch>,
    batches: mpsc::UnboundedReceiver<(RecordBatch, OwnedSemaphorePermit, MemoryReservation)>,
    /// `None` once it has ended.
    task: Option<SpawnedTask<Result<()>>>,
}

impl Partition {
    fn start(mut input: SendableRecordBatchStream, room: usize, memory: MemoryReservation) -> Self {
        let (sender, batches) = mpsc::unbounded_channel();
        let free = Arc::new(Semaphore::new(room));
        let read = async move {
            while let Some(batch) = input.try_next().await? {
                if batch.num_rows() == 0 {
                    continue;
                }
                // Rows without columns still take some room.
                let bytes = used_bytes(&batch).max(batch.num_rows());
                let permit = Arc::clone(&free).acquire_many_owned(bytes.min(room) as u32).await;
                let (Ok(permit), held) = (permit, memory.new_empty()) else { break };
                held.grow(bytes);
                if sender.send((batch, permit, held)).is_err() {
                    break;
                }
            }
            Ok(())
        };
        Self { head: None, batches, task: Some(SpawnedTask::spawn(read)) }
    }

    async fn fill(&mut self) -> Result<()> {
        if self.head.is_none() {
            self.head = self.batches.recv().await.map(|(batch, ..)| batch);
        }
        match self.task.take_if(|_| self.head.is_none()) {
            Some(task) => {
                task.join_unwind().await.map_err(|it| internal_datafusion_err!("{it}"))?
            }
            None => Ok(()),
        }
    }
}

struct Merge {
    partitions: Vec<Partition>,
    keys: Vec<Key>,
    rows_left: usize,
}

impl Merge {
    async fn advance(mut self) -> Result<Option<(RecordBatch, Self)>> {
        if self.rows_left == 0 {
            return Ok(None);
        }
        for partition in &mut self.partitions {
            partition.fill().await?;
        }
        Ok(self.next_run()?.map(|run| (run, self)))
    }

    /// The rows of the least head that come before all other heads.
    fn next_run(&mut self) -> Result<Option<RecordBatch>> {
        let heads = self.partitions.iter().enumerate();
        let mut heads = heads.filter_map(|(at, partition)| Some((at, partition.head.as_ref()?)));
        let Some(mut least) = heads.next() else { return Ok(None) };
        let mut second: Option<&RecordBatch> = None;
        for head in heads {
            if self.comparator(head.1, least.1)?(0).is_lt() {
                (second, least) = (Some(least.1), head);
            } else if match second {
                Some(second) => self.comparator(head.1, second)?(0).is_lt(),
                None => true,
            } {
                second = Some(head.1);
            }
        }
        let (at, head) = (least.0, least.1.clone());
        let mut rows = head.num_rows();
        if let Some(second) = second {
            let (compare, mut low) = (self.comparator(&head, second)?, 1);
            while low < rows {
                let middle = low.midpoint(rows);
                if compare(middle).is_le() { low = middle + 1 } else { rows = middle }
            }
        }
        let rows = rows.min(self.rows_left);
        self.rows_left -= rows;
        let rest = head.num_rows() - rows;
        self.partitions[at].head = (rest > 0).then(|| head.slice(rows, rest));
        Ok(Some(if rest > 0 { head.slice(0, rows) } else { head }))
    }

    /// Compares a row of `batch` with the first of `other`.
    fn comparator(
        &self,
        batch: &RecordBatch,
        other: &RecordBatch,
    ) -> Result<impl Fn(usize) -> Ordering + use<>> {
        let of_key =
            |&(at, options): &Key| make_comparator(batch.column(at), other.column(at), options);
        let keys = self.keys.iter().map(of_key).collect::<Result<Vec<DynComparator>, _>>()?;
        Ok(move |row| keys.iter().fold(Ordering::Equal, |all, key| all.then_with(|| key(row, 0))))
    }
}

impl DisplayAs for PositionMergeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.schema();
        let keys: Vec<_> =
            self.keys.iter().map(|key| schema.field(key.0).name().as_str()).collect();
        write!(f, "{}: [{}]", self.name(), keys.join(", "))?;
        self.fetch.map_or(Ok(()), |fetch| write!(f, ", fetch={fetch}"))
    }
}

impl ExecutionPlan for PositionMergeExec {
    fn name(&self) -> &str {
        "PositionMergeExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn fetch(&self) -> Option<usize> {
        self.fetch
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { input: children.swap_remove(0), ..Self::clone(&self) }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        merged(&self.input, self.keys.clone(), self.fetch, context)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::clone(&self.statistics))
    }
}
