//! Running a script's statements on the engine's threads.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{self, DataFusionError};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::physical_plan::execute_stream;
use futures::channel::mpsc::Sender;
use futures::{FutureExt, SinkExt, TryStreamExt};
use tokio::runtime::Handle;

use super::memory::HASH_JOIN;
use super::session::Session;
use super::workers::unblock;
use super::{QueryHandle, copy, interrupt, tables};
use crate::error::{Error, ErrorKind, Result};
use crate::source;
use crate::sql::{Action, Environment, Files, Parameters, Planner, split_statements};

/// Each new plan follows the widening of some column, so only a file that keeps changing gets here.
const MAX_PLANS: usize = 1000;

/// What the caller receives: `Columns` and then batches, if there are rows, and last `Done`.
pub(super) enum Event {
    Columns(SchemaRef),
    Batch(RecordBatch),
    Done,
}

type Events = Sender<Result<Event>>;

pub(super) async fn script(
    session: Arc<Session>,
    sql: String,
    parameters: Parameters,
    handle: QueryHandle,
    mut events: Events,
) {
    let run = async {
        let parameters = Arc::new(parameters);
        let mut statements = split_statements(&sql).peekable();
        while let Some(statement) = statements.next() {
            let job = Job {
                text: statement.text.into(),
                files: session.files(),
                session: Arc::clone(&session),
                parameters: Arc::clone(&parameters),
                handle: handle.clone(),
                hash_joins: true,
            };
            let caller = statements.peek().is_none().then_some(&mut events);
            job.run(caller).await.map_err(|error| error.placed(&sql, statement.offset))?;
        }
        Ok(Event::Done)
    };
    // Whatever the query holds is dropped before its end is announced.
    let end = tokio::select! {
        biased;
        () = handle.cancelled() => Err(Error::cancelled()),
        end = AssertUnwindSafe(run).catch_unwind() => {
            end.unwrap_or_else(|panic| Err(Error::panicked(&*panic)))
        }
    };
    events.send(end).await.ok();
}

/// One statement.
#[derive(Clone)]
pub(super) struct Job {
    pub session: Arc<Session>,
    pub handle: QueryHandle,
    text: Arc<str>,
    parameters: Arc<Parameters>,
    files: Arc<Files>,
    hash_joins: bool,
}

/// A result whose first batch has been read, so that its columns can no longer change.
type Started = (Option<RecordBatch>, SendableRecordBatchStream);

impl Job {
    async fn run(mut self, caller: Option<&mut Events>) -> Result<()> {
        let mut plans = 1;
        let started = loop {
            match self.attempt(caller.is_some()).await {
                Ok(started) => break started,
                Err(error) if source::needs_replan(&error) && plans < MAX_PLANS => plans += 1,
                // A hash join cannot spill, but a merge join can.
                Err(error) if self.hash_joins && overfull_hash_join(&error) => {
                    self.hash_joins = false
                }
                Err(error) => return Err(self.explain(error).await),
            }
        };
        let Some(((mut next, mut rest), caller)) = started.zip(caller) else { return Ok(()) };
        let mut send = async |event| caller.send(Ok(event)).await.map_err(|_| Error::cancelled());
        send(Event::Columns(rest.schema())).await?;
        while let Some(batch) = next {
            send(Event::Batch(batch)).await?;
            next = match next_rows(&mut rest).await {
                Ok(next) => next,
                Err(error) => return Err(self.explain(error).await),
            };
        }
        Ok(())
    }

    /// Plans the statement and runs it: to its end, or to its first rows if they are `wanted`.
    async fn attempt(&self, wanted: bool) -> common::Result<Option<Started>> {
        self.handle.report.restart_progress();
        let job = self.clone();
        let (action, state) = unblock(move || {
            let (environment, _catalog) = (job.environment(), job.session.catalog.read());
            let action = Planner::new(&environment, &job.parameters).plan(&job.text);
            (action, environment.state)
        })
        .await;
        match action? {
            Action::Nothing => {}
            Action::Register(name, table) => self.session.register(name, table)?,
            Action::Copy(input, target) => copy::copy(self, input, target, state).await?,
            Action::Plan(LogicalPlan::Statement(change)) => self.session.change(change).await?,
            Action::Plan(LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table))) => {
                tables::create(self, table, state).await?;
            }
            Action::Plan(definition @ LogicalPlan::Ddl(_)) => {
                self.session.context.execute_logical_plan(definition).await?.collect().await?;
            }
            Action::Plan(LogicalPlan::Dml(insert)) => tables::insert(self, insert, state).await?,
            Action::Replace(table, rows) => tables::replace(self, &*table, rows, state).await?,
            Action::Plan(query) if wanted => {
                let mut rows = self.start(query, state).await?;
                return Ok(Some((next_rows(&mut rows).await?, rows)));
            }
            Action::Plan(query) => self.finish(query, state).await?,
        }
        Ok(None)
    }

    fn environment(&self) -> Environment {
        let mut environment = self.session.environment(&self.handle.report, &self.files);
        let options = environment.state.config_mut().options_mut();
        if !self.hash_joins {
            options.optimizer.prefer_hash_join = false;
            // DataFusion plans a merge join only for two partitions or more.
            options.execution.target_partitions = options.execution.target_partitions.max(2);
        }
        environment
    }

    /// Optimises `plan` and starts it as one stream.
    pub async fn start(
        &self,
        plan: LogicalPlan,
        state: SessionState,
    ) -> common::Result<SendableRecordBatchStream> {
        #[cfg(feature = "cluster")]
        if let Some(cluster) = self.session.cluster() {
            return cluster.start(plan, state).await;
        }
        let (handle, context) = (self.handle.clone(), state.task_ctx());
        let physical = unblock(move || {
            let physical = Handle::current().block_on(state.create_physical_plan(&plan))?;
            match plan {
                // These show the plan, and the checks are no part of it.
                LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) => Ok(physical),
                _ => interrupt::with_checks(physical, &handle),
            }
        });
        execute_stream(physical.await?, context)
    }

    /// Runs `plan` for its effects.
    pub async fn finish(&self, plan: LogicalPlan, state: SessionState) -> common::Result<()> {
        self.start(plan, state).await?.try_for_each(async |_| Ok(())).await
    }

    /// Adds what only the statement knows: the memory limit, or the place in its text.
    async fn explain(&self, error: DataFusionError) -> Error {
        let (error, job) = (Error::from(error), self.clone());
        match error.kind() {
            #[cfg(feature = "cluster")]
            ErrorKind::Memory if self.session.cluster().is_some() => {
                let advice = "raise --memory-limit there, or ask for less";
                Error::new(
                    ErrorKind::Memory,
                    format!("the query exceeds a memory limit ({error}): {advice}"),
                )
            }
            ErrorKind::Memory => {
                let limit = &self.session.pool;
                let advice = "raise it with --memory-limit, or ask for less";
                Error::new(
                    ErrorKind::Memory,
                    format!("the query exceeds {limit} ({error}): {advice}"),
                )
            }
            ErrorKind::Plan if !error.has_span() => {
                unblock(move || {
                    Planner::new(&job.environment(), &job.parameters).locate(&job.text, error)
                })
                .await
            }
            _ => error,
        }
    }
}

async fn next_rows(stream: &mut SendableRecordBatchStream) -> common::Result<Option<RecordBatch>> {
    loop {
        match stream.try_next().await? {
            Some(batch) if batch.num_rows() == 0 => {}
            other => return Ok(other),
        }
    }
}

fn overfull_hash_join(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(who) if who.contains(HASH_JOIN))
}
