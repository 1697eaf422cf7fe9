//! The operator as DataFusion sees it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricBuilder, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::future::{BoxFuture, Shared, ready};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

use super::decide::{Job, Spooled, Winners};
use super::filter::WindowFilter;
use super::pipeline::{Plan, columns_in, is_repeatable, narrowed};
use super::run::Spooling;
use crate::exec::store::batch_of;

type Decision = Shared<BoxFuture<'static, Result<Winners, Arc<DataFusionError>>>>;

/// How often the input is read. For a second time, it must be filters and projections over one scan
/// with positions, and give the same rows again.
#[derive(Clone)]
pub(crate) enum Passes {
    One,
    /// A second only if too many rows would have to be held.
    OneOrTwo,
    /// The first is of this plan, which has the input's rows with fewer columns.
    Two(Plan),
}

pub(crate) struct WindowFilterExec {
    input: Plan,
    passes: Passes,
    /// It is over the columns of the first pass.
    filter: Arc<WindowFilter>,
    /// A first pass that can be read again, as it was before other rules changed or wrapped it.
    pipeline: Option<Plan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// Begun by the first partition to run, and awaited by all.
    decision: OnceLock<Decision>,
}

impl WindowFilterExec {
    /// Each partition has its input's order. Yet it does not say that it maintains that, or
    /// DataFusion would move a sort above it to below, where there are more rows.
    pub fn new(input: Plan, passes: Passes, filter: impl Into<Arc<WindowFilter>>) -> Self {
        let properties = PlanProperties::new(
            input.equivalence_properties().clone(),
            input.output_partitioning().clone(),
            EmissionType::Final,
            input.boundedness(),
        );
        let (metrics, decision) = Default::default();
        let (filter, properties) = (filter.into(), Arc::new(properties));
        let pipeline = match &passes {
            Passes::One => None,
            Passes::OneOrTwo => Some(Arc::clone(&input)),
            Passes::Two(keys) => Some(Arc::clone(keys)),
        };
        Self { input, passes, filter, pipeline, properties, metrics, decision }
    }

    fn over(&self, input: Plan, passes: Passes) -> Plan {
        let new = Self::new(input, passes, Arc::clone(&self.filter));
        Arc::new(Self { pipeline: self.pipeline.clone(), ..new })
    }

    fn job(&self, context: Arc<TaskContext>) -> Job {
        let (first_pass, spooling) = match &self.passes {
            Passes::One => (&self.input, Spooling::Always),
            Passes::OneOrTwo => (&self.input, Spooling::WhileSmall),
            Passes::Two(keys) => (keys, Spooling::Never),
        };
        Job {
            filter: Arc::clone(&self.filter),
            input: Arc::clone(&self.input),
            first_pass: Arc::clone(first_pass),
            spooling,
            pipeline: self.pipeline.clone(),
            context,
            metrics: self.metrics.clone(),
        }
    }
}

impl fmt::Debug for WindowFilterExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for WindowFilterExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let passes = match self.passes {
            Passes::One => "1",
            Passes::OneOrTwo => "1 or 2",
            Passes::Two(_) => "2",
        };
        write!(f, "{}: {}, passes={passes}", self.name(), self.filter)
    }
}

impl ExecutionPlan for WindowFilterExec {
    fn name(&self) -> &str {
        "WindowFilterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        match &self.passes {
            Passes::Two(keys) => vec![&self.input, keys],
            _ => vec![&self.input],
        }
    }

    /// Dealing batches out to more partitions would cost their order.
    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.children().len()]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::LowerEqual
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.filter.expressions().apply_until_stop(visit)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        let input = children.remove(0);
        let passes = children.pop().map_or_else(|| self.passes.clone(), Passes::Two);
        Ok(self.over(input, passes))
    }

    /// A second pass need not read the keys again, unless they are shown.
    fn try_swapping_with_projection(&self, projection: &ProjectionExec) -> Result<Option<Plan>> {
        let exprs = || projection.expr().iter().map(|output| &output.expr);
        if !matches!(self.passes, Passes::Two(_)) || !exprs().all(is_repeatable) {
            return Ok(None);
        }
        let rows = narrowed(&self.input, columns_in(exprs()))?;
        if rows.plan.schema().fields().len() == self.schema().fields().len() {
            return Ok(None);
        }
        let outputs = projection.expr().iter();
        let outputs = outputs.map(|it| Ok((rows.adapt(&it.expr)?, it.alias.clone())));
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        let winners = self.over(rows.plan, self.passes.clone());
        let schema = projection.schema();
        Ok(Some(Arc::new(ProjectionExec::try_new_with_schema_metadata(outputs, winners, &schema)?)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let decision = self.decision.get_or_init(|| {
            self.job(Arc::clone(&context)).decide().map_err(Arc::new).boxed().shared()
        });
        let schema = self.schema();
        let rows_of = move |winners| {
            let spooled = match winners {
                Winners::Scanned(plan) => return Ok(plan.execute(partition, context)?.boxed()),
                Winners::Spooled(spooled) => spooled,
            };
            let batch_count = spooled.spools[partition].batch_count();
            let read = move |batch| {
                let Spooled { spools, marked, run } = &*spooled;
                let rows = spools[partition].read(batch, marked, run.filter.is_negated)?;
                let columns = rows.columns()[..schema.fields().len()].to_vec();
                batch_of(Arc::clone(&schema), columns, rows.num_rows())
            };
            Result::<_>::Ok(stream::iter(0..batch_count).map(read).boxed())
        };
        let output_rows = MetricBuilder::new(&self.metrics).output_rows(partition);
        let batches = (decision.clone().map_err(DataFusionError::Shared))
            .and_then(|winners| ready(rows_of(winners)))
            .try_flatten_stream()
            .try_filter(|batch| ready(batch.num_rows() > 0))
            .inspect_ok(move |batch| output_rows.add(batch.num_rows()));
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        let mut requests = vec![ChildStats::At(partition)];
        requests.resize_with(self.children().len(), || ChildStats::At(None));
        requests
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::clone(&inputs[0]).to_inexact()))
    }
}
