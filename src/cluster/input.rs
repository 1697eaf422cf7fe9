//! Where the rows of an earlier stage enter a plan.

use std::fmt;
use std::sync::Arc;

use ballista_core::error::BallistaError;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::plan::Plan;
use super::shuffle_format;
use crate::exec::scan::Batches;

/// Reads one partition of an earlier stage, in the shuffle format.
pub(super) type Feed = Arc<dyn Fn(usize, Arc<TaskContext>) -> Result<Batches> + Send + Sync>;

/// Fails unless there are as many `rows` as were written, so that a stream cut short cannot pass
/// for a whole one.
pub(super) fn counted(batches: SendableRecordBatchStream, rows: u64) -> Batches {
    let next = move |(mut batches, seen): (SendableRecordBatchStream, u64)| async move {
        match batches.try_next().await? {
            Some(batch) => {
                let seen = seen + batch.num_rows() as u64;
                Ok(Some((batch, (batches, seen))))
            }
            None if seen == rows => Ok(None),
            None => {
                Err(BallistaError::General(format!("{seen} of {rows} rows came")).into_datafusion())
            }
        }
    };
    stream::try_unfold((batches, 0), next).boxed()
}

#[derive(Clone)]
pub(super) struct InputExec {
    /// Which of its stage's inputs this is.
    pub number: usize,
    /// The plan that this stands for, which is never run. The operators above rely on what is known
    /// of its order and partitioning, and a decoded plan has no other way to know the same.
    pub outline: Plan,
    feed: Option<Feed>,
    properties: Arc<PlanProperties>,
}

impl InputExec {
    pub fn plan(number: usize, outline: Plan, feed: Option<Feed>) -> Plan {
        Arc::new(Self { number, properties: Arc::clone(outline.properties()), outline, feed })
    }

    /// A shuffle by hash keeps no order, so any that the plan counts on has to be restored.
    fn sort(&self) -> Option<SortExec> {
        let order = self.properties.output_ordering();
        let order = order.filter(|_| self.outline.is::<RepartitionExec>())?;
        let unknown = EquivalenceProperties::new(self.schema());
        let properties = PlanProperties::clone(&self.properties).with_eq_properties(unknown);
        let unsorted = Self { properties: Arc::new(properties), ..self.clone() };
        Some(SortExec::new(order.clone(), Arc::new(unsorted)).with_preserve_partitioning(true))
    }
}

impl fmt::Debug for InputExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for InputExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match self.outline.downcast_ref::<RepartitionExec>() {
            Some(shuffle) => write!(f, "InputExec: shuffled by {}", shuffle.partitioning()),
            None => write!(f, "InputExec: gathered"),
        }
    }
}

impl ExecutionPlan for InputExec {
    fn name(&self) -> &str {
        "InputExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![]
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if let Some(sort) = self.sort() {
            return sort.execute(partition, context);
        }
        let Some(feed) = &self.feed else { return internal_err!("an input is not connected") };
        let schema = self.schema();
        let batches =
            feed(partition, context)?.map(move |rows| shuffle_format::convert(&rows?, &schema));
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
