//! The phases of one run, from the first pass to the rows that have won.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder};
use futures::future::try_join_all;

use super::filter::WindowFilter;
use super::final_phase::{Queue, final_phase};
use super::partial_phase::partial_phase;
use super::pipeline::{Plan, columns_in, narrowed, scan_of};
use super::row_set::RowSet;
use super::run::{Run, Spooling};
use super::spool::Spool;
use crate::exec::scan::{Positions, ScanExec, sharing_morsels, with_encoded_keys};
use crate::exec::spawn::spawn;
use crate::exec::store::Stored;

#[derive(Clone)]
pub(super) enum Winners {
    /// A plan that gives just them.
    Scanned(Plan),
    Spooled(Arc<Spooled>),
}

pub(super) struct Spooled {
    /// One for each partition.
    pub spools: Vec<Spool>,
    /// The rows that meet the condition.
    pub marked: RowSet,
    pub run: Arc<Run>,
}

pub(super) struct Job {
    pub filter: Arc<WindowFilter>,
    pub input: Plan,
    pub first_pass: Plan,
    pub spooling: Spooling,
    /// The first pass as a plain pipeline, if it can be read again.
    pub pipeline: Option<Plan>,
    pub context: Arc<TaskContext>,
    pub metrics: ExecutionPlanMetricsSet,
}

impl Job {
    pub async fn decide(self) -> Result<Winners> {
        let pipeline = self.pipeline.as_ref().filter(|_| self.filter.keys.len() > 1);
        let rows = pipeline.and_then(|pipeline| scan_of(pipeline)?.position_limit());
        let run = self.run(Arc::clone(&self.filter), self.spooling, rows);
        let (mut marked, spools) = self.mark(&run, &self.first_pass).await?;
        if let Some((pipeline, telling)) = pipeline.zip(run.telling_keys.get()) {
            marked = self.screen(pipeline, telling).await?;
        } else if run.is_spooling.load(Relaxed) {
            run.memory.resize(marked.size());
            return Ok(Winners::Spooled(Arc::new(Spooled { spools, marked, run })));
        }
        at_positions(&self.input, &marked, self.filter.is_negated).map(Winners::Scanned)
    }

    fn run(&self, filter: Arc<WindowFilter>, spooling: Spooling, rows: Option<u64>) -> Arc<Run> {
        Arc::new(Run::new(filter, spooling, rows, &self.context, &self.metrics))
    }

    /// The rows that meet the condition, by way of those that the `telling` keys show to be alone.
    async fn screen(&self, pipeline: &Plan, telling: &[usize]) -> Result<RowSet> {
        let keys: Vec<_> = telling.iter().map(|&key| &self.filter.keys[key]).collect();
        let narrow =
            narrowed(pipeline, columns_in(keys.iter().copied().chain(&self.filter.position)))?;
        let keys = keys.into_iter().map(|key| narrow.adapt(key)).collect::<Result<_>>()?;
        let position = self.filter.position.as_ref().map(|it| narrow.adapt(it)).transpose()?;
        let run =
            self.run(Arc::new(WindowFilter::screening(keys, position)?), Spooling::Never, None);
        let (alone, _) = self.mark(&run, &narrow.plan).await?;
        MetricBuilder::new(&self.metrics).counter("screened_rows", 0).add(alone.len());

        let run = self.run(Arc::clone(&self.filter), Spooling::Never, None);
        let (marked, _) = self.mark(&run, &at_positions(&self.first_pass, &alone, true)?).await?;
        Ok(if self.filter.condition.holds_for_lone_row() { alone.union(marked) } else { marked })
    }

    /// The rows of `plan` that meet the run's condition, and its spools. If the run stops to screen
    /// the rows, there is nothing.
    async fn mark(&self, run: &Arc<Run>, plan: &Plan) -> Result<(RowSet, Vec<Spool>)> {
        let WindowFilter { keys, order, .. } = run.filter.as_ref();
        // A spool keeps the batches as they come, and screening samples several keys.
        let plan = match keys.len() == 1
            && !run.is_spooling.load(Relaxed)
            && run.filter.has_exact_groups()
        {
            true => &with_encoded_keys(plan, keys, order.iter().map(|key| Arc::clone(&key.expr))),
            false => plan,
        };
        let context = sharing_morsels(plan, Arc::clone(&self.context));
        match run.filter.order_codec.words {
            1 => mark::<1>(run, plan, context).await,
            2 => mark::<2>(run, plan, context).await,
            3 => mark::<3>(run, plan, context).await,
            _ => mark::<5>(run, plan, context).await,
        }
    }
}

async fn mark<const N: usize>(
    run: &Arc<Run>,
    plan: &Plan,
    context: Arc<TaskContext>,
) -> Result<(RowSet, Vec<Spool>)> {
    let start = |partition| {
        let rows = plan.execute(partition, Arc::clone(&context))?;
        Ok(spawn(partial_phase::<N>(Arc::clone(run), partition, rows)))
    };
    let partitions = 0..plan.output_partitioning().partition_count();
    let partials = partitions.map(start).collect::<Result<Vec<_>>>()?;
    let partials = try_join_all(partials).await?;
    if run.telling_keys.get().is_some() {
        return Ok(Default::default());
    }
    let (mut buckets, mut spools) = (Vec::<Vec<Stored>>::new(), vec![]);
    for partial in partials {
        buckets.resize_with(partial.buckets.len(), Vec::new);
        buckets.iter_mut().zip(partial.buckets).for_each(|(all, parts)| all.extend(parts));
        spools.extend(partial.spool.filter(|_| run.is_spooling.load(Relaxed)));
    }
    buckets.retain(|parts| !parts.is_empty());
    // The largest is taken first, so that no thread is left with it at the end.
    buckets.sort_by_key(Vec::len);

    let threads = 0..run.store.threads.min(buckets.len());
    let queue = Queue::new(buckets.into());
    let start = |_| spawn(final_phase::<N>(Arc::clone(run), Arc::clone(&queue)));
    let finals: Vec<_> = threads.map(start).collect();
    let marked = try_join_all(finals).await?.into_iter().reduce(RowSet::union);
    Ok((marked.unwrap_or_default(), spools))
}

/// `plan` over only the rows of its scan that are marked, or those that are not.
///
/// The scan fails if a file is no longer the one that the first pass read.
fn at_positions(plan: &Plan, marked: &RowSet, is_negated: bool) -> Result<Plan> {
    let fewer = Arc::clone(plan).transform_up(|plan| {
        let scan = plan.downcast_ref::<ScanExec>();
        let Some((scan, limit)) = scan.zip(scan.and_then(ScanExec::position_limit)) else {
            return Ok(Transformed::no(plan));
        };
        let is_marked = marked.to_bitmap(limit as usize);
        let wanted = Positions(if is_negated { !&is_marked } else { is_marked });
        Ok(Transformed::yes(Arc::new(scan.at_positions(wanted)) as Plan))
    })?;
    match fewer.transformed {
        true => Ok(fewer.data),
        false => internal_err!("a second pass needs a scan with positions"),
    }
}
