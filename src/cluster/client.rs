//! A query on the cluster, from its logical plan to its stream of rows.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::serde::protobuf::JobStageMetrics;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{Expr, LogicalPlan, Subquery, lit};
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::memory::MemoryStream;
use futures::TryStreamExt;
use tokio::runtime::Handle;

use super::connection::Address;
use super::explain;
use super::input::InputExec;
use super::job::Link;
use super::plan::Plan;
use super::task_report::TaskReport;
use super::{rules, stages};
use crate::engine::{Cluster, EngineBuilder};
use crate::error::FileError;
use crate::error::Warning;
use crate::error::needs_replan;
use crate::exec::scan::ScanExec;
use crate::runtime::Report;
use crate::runtime::unblock;

/// Every task of a stage writes to every task of the next, so more would cost more than they gain.
const MAX_PARTITIONS: usize = 256;

/// The cluster that an engine sends its queries to.
#[derive(Debug)]
struct Client(Address);

impl EngineBuilder {
    /// Runs queries on the cluster whose [`Scheduler`](crate::Scheduler) is at `HOST:PORT`.
    ///
    /// They give the answers that they give locally, or fail naming what cannot run there. Every
    /// node must see the files at the same paths. The scheduler is first called by the first query.
    pub fn cluster(mut self, scheduler: impl Into<String>) -> Self {
        self.cluster =
            Some((scheduler.into(), |address| Ok(Box::new(Client(Address::parse(address)?)))));
        self
    }
}

#[async_trait]
impl Cluster for Client {
    async fn start(
        &self,
        plan: LogicalPlan,
        state: SessionState,
    ) -> Result<SendableRecordBatchStream> {
        let link = Link::open(&self.0).await?;
        let slots = link.cluster_status().await?.slots;
        let state = Arc::new(rules::for_cluster(state, slots.clamp(2, MAX_PARTITIONS)));
        let planner = Arc::clone(&state);
        let plan = unblock(move || planner.optimize(&plan)).await?;
        let mut run = Run { link, state, stages: vec![] };
        match plan {
            LogicalPlan::Explain(_) => execute_stream(run.plan(plan).await?, run.state.task_ctx()),
            LogicalPlan::Analyze(analyze) => {
                drop(run.query(Arc::unwrap_or_clone(analyze.input)).await?);
                let table = explain::table(&run.stages)?;
                Ok(Box::pin(MemoryStream::try_new(vec![table.clone()], table.schema(), None)?))
            }
            query => run.query(query).await,
        }
    }
}

/// The jobs of one statement.
struct Run {
    link: Link,
    state: Arc<SessionState>,
    /// Those that have finished.
    stages: Vec<JobStageMetrics>,
}

impl Run {
    /// Runs an optimized plan. Each scalar subquery that stands alone is a job that goes first.
    async fn query(&mut self, mut plan: LogicalPlan) -> Result<SendableRecordBatchStream> {
        while let Some(subquery) = first_scalar_subquery(&plan)? {
            let value = Box::pin(self.scalar(LogicalPlan::clone(&subquery.subquery))).await?;
            let fill_in = |expr| match expr {
                Expr::ScalarSubquery(it) if it == subquery => Transformed::yes(lit(value.clone())),
                other => Transformed::no(other),
            };
            plan = plan.transform_up(|node| rules::rewrite_expressions(node, fill_in))?.data;
        }
        let plan = self.plan(plan).await?;
        match self.job(&plan).await {
            Err(error) if needs_replan(&error) => Err(self.catch_up(plan, error).await),
            other => other,
        }
    }

    async fn scalar(&mut self, plan: LogicalPlan) -> Result<ScalarValue> {
        let mut rows = self.query(plan).await?;
        let mut value = None;
        while let Some(batch) = rows.try_next().await? {
            for row in 0..batch.num_rows() {
                if value.replace(ScalarValue::try_from_array(batch.column(0), row)?).is_some() {
                    return exec_err!("Scalar subquery returned more than one row");
                }
            }
        }
        value.map_or_else(|| rows.schema().field(0).data_type().try_into(), Ok)
    }

    async fn plan(&self, plan: LogicalPlan) -> Result<Plan> {
        let state = Arc::clone(&self.state);
        unblock(move || {
            let physical = state.query_planner().create_physical_plan(&plan, state.as_ref());
            Handle::current().block_on(physical)
        })
        .await
    }

    async fn job(&mut self, plan: &Plan) -> Result<SendableRecordBatchStream> {
        let report = Report::of(self.state.config());
        // Executors tell nothing of their progress.
        report.restart_progress();
        let remote = Arc::clone(stages::remote_part(plan));
        let (whole, context) = (Arc::clone(&remote), self.state.task_ctx());
        let fragments = unblock(move || stages::cut(&whole, &context)).await?;
        let (job, locations) = self.link.run(fragments, self.state.config()).await?;

        let stages = job.metrics().await?;
        let warnings = stages.iter().flat_map(TaskReport::of_tasks).flat_map(|task| task.warnings);
        warnings.for_each(|warning| report.warn(Warning::new(warning)));
        self.stages.extend(stages);

        let result = InputExec::plan(0, Arc::clone(&remote), Some(job.feed(locations)));
        let local = Arc::clone(plan).transform_down(|plan| match Arc::ptr_eq(&plan, &remote) {
            true => Ok(Transformed::yes(Arc::clone(&result))),
            false => Ok(Transformed::no(plan)),
        })?;
        execute_stream(local.data, self.state.task_ctx())
    }

    /// An executor has learnt better of a file. The statement is worth planning again only once
    /// the client's table has learnt the same.
    async fn catch_up(&self, plan: Plan, error: DataFusionError) -> DataFusionError {
        let Some(file) = FileError::find(&error).cloned() else { return error };
        let (state, path) = (Arc::clone(&self.state), file.path.clone());
        let learn = move || {
            let mut has_learnt = false;
            plan.apply(|node| {
                if let Some(scan) = node.downcast_ref::<ScanExec>() {
                    has_learnt |= crate::exec::scan::catch_up(
                        scan.morsels().as_ref(),
                        &path,
                        state.config(),
                    )?;
                }
                Ok(TreeNodeRecursion::Continue)
            })?;
            Ok(has_learnt)
        };
        match unblock(learn).await {
            Ok(true) => error,
            Ok(false) => FileError::new(file.path, file.cause).into(),
            Err(real) => real,
        }
    }
}

fn first_scalar_subquery(plan: &LogicalPlan) -> Result<Option<Subquery>> {
    let mut found = None;
    let mut look = |expr: &Expr| match expr {
        Expr::ScalarSubquery(subquery) if subquery.outer_ref_columns.is_empty() => {
            found = Some(subquery.clone());
            Ok(TreeNodeRecursion::Stop)
        }
        _ => Ok(TreeNodeRecursion::Continue),
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(&mut look)))?;
    Ok(found)
}
