//! Running a script's statements on the engine's threads.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{self, DataFusionError};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use futures::channel::mpsc::Sender;
use futures::{FutureExt, SinkExt, TryStreamExt};

use super::job::Job;
use super::session::Session;
use super::{copy, tables};
use crate::error::{Error, ErrorKind, Result, needs_replan};
use crate::runtime::{QueryHandle, memory, unblock};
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
            let execution = Execution {
                text: statement.text.into(),
                files: session.files(),
                job: Job { session: Arc::clone(&session), handle: handle.clone() },
                parameters: Arc::clone(&parameters),
                hash_joins: true,
            };
            let caller = statements.peek().is_none().then_some(&mut events);
            execution.run(caller).await.map_err(|error| error.placed(&sql, statement.offset))?;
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

/// One statement, which may be planned several times.
#[derive(Clone)]
struct Execution {
    job: Job,
    text: Arc<str>,
    parameters: Arc<Parameters>,
    files: Arc<Files>,
    hash_joins: bool,
}

/// A result whose first batch has been read, so that its columns can no longer change.
type Started = (Option<RecordBatch>, SendableRecordBatchStream);

impl Execution {
    async fn run(mut self, caller: Option<&mut Events>) -> Result<()> {
        let mut plans = 1;
        let started = loop {
            match self.attempt(caller.is_some()).await {
                Ok(started) => break started,
                Err(error) if needs_replan(&error) && plans < MAX_PLANS => plans += 1,
                // A hash join cannot spill, but a merge join can.
                Err(error) if self.hash_joins && memory::is_hash_join_failure(&error) => {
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
        self.job.handle.report.restart_progress();
        let (this, job) = (self.clone(), &self.job);
        let (action, state) = unblock(move || {
            let (environment, _catalog) = (this.environment(), this.job.session.catalog.read());
            let action = Planner::new(&environment, &this.parameters).plan(&this.text);
            (action, environment.state)
        })
        .await;
        match action? {
            Action::Nothing => {}
            Action::Register(name, table) => self.job.session.register(name, table)?,
            Action::Copy(input, target) => copy::copy(job, input, target, state).await?,
            Action::Plan(LogicalPlan::Statement(change)) => self.job.session.change(change).await?,
            Action::Plan(LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table))) => {
                tables::create(job, table, state).await?;
            }
            Action::Plan(definition @ LogicalPlan::Ddl(_)) => {
                self.job.session.context.execute_logical_plan(definition).await?.collect().await?;
            }
            Action::Plan(LogicalPlan::Dml(insert)) => tables::insert(job, insert, state).await?,
            Action::Replace(table, rows) => tables::replace(job, &*table, rows, state).await?,
            Action::Plan(query) if wanted => {
                let mut rows = job.start(query, state).await?;
                return Ok(Some((next_rows(&mut rows).await?, rows)));
            }
            Action::Plan(query) => job.finish(query, state).await?,
        }
        Ok(None)
    }

    fn environment(&self) -> Environment {
        let mut environment = self.job.session.environment(&self.job.handle.report, &self.files);
        let options = environment.state.config_mut().options_mut();
        if !self.hash_joins {
            options.optimizer.prefer_hash_join = false;
            // DataFusion plans a merge join only for two partitions or more.
            options.execution.target_partitions = options.execution.target_partitions.max(2);
        }
        environment
    }

    /// Adds what only the statement knows: the memory limit, or the place in its text.
    async fn explain(&self, error: DataFusionError) -> Error {
        let (error, this) = (Error::from(error), self.clone());
        match error.kind() {
            ErrorKind::Memory if self.job.session.settings.cluster.is_some() => {
                let advice = "raise --memory-limit there, or ask for less";
                Error::new(
                    ErrorKind::Memory,
                    format!("the query exceeds a memory limit ({error}): {advice}"),
                )
            }
            ErrorKind::Memory => {
                let limit = &self.job.session.pool;
                let advice = "raise it with --memory-limit, or ask for less";
                Error::new(
                    ErrorKind::Memory,
                    format!("the query exceeds {limit} ({error}): {advice}"),
                )
            }
            ErrorKind::Plan if !error.has_span() => {
                unblock(move || {
                    Planner::new(&this.environment(), &this.parameters).locate(&this.text, error)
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
