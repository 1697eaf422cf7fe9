//! Running a script's statements on the engine's threads.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use datafusion::common::{self, DataFusionError};
use datafusion::datasource::source_as_provider;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use futures::channel::mpsc::Sender;
use futures::{FutureExt, SinkExt, TryStreamExt};

use super::job::Job;
use super::plan_cache::{CachedPlan, PlanCache};
use super::session::Session;
use super::{budget, copy, tables, tentative};
use crate::error::{Error, ErrorKind, Result, needs_replan};
use crate::optimizer::types::Attempt;
use crate::runtime::{QueryHandle, memory, unblock};
use crate::sql::{
    Action, Environment, Files, Parameters, Planner, Prequeries, has_bare_placeholder,
    split_statements,
};

/// Each new plan follows the widening of some column, so only a file that keeps changing gets here.
const MAX_PLANS: usize = 1000;

/// What the caller receives: `Columns` and then batches, if there are rows, and last `Done`.
pub(super) enum Event {
    Columns(SchemaRef),
    Batch(RecordBatch),
    Done,
}

type Events = Sender<Result<Event>>;

/// Statements, and what they run with.
#[derive(Debug)]
pub(super) struct Script {
    pub sql: String,
    pub parameters: Parameters,
    /// The plans of a prepared statement.
    pub plans: Option<Arc<PlanCache>>,
}

pub(super) async fn script(
    session: Arc<Session>,
    Script { sql, parameters, plans }: Script,
    handle: QueryHandle,
    mut events: Events,
) {
    let run = async {
        check_placeholders(&sql)?;
        let parameters = Arc::new(parameters);
        let mut statements = split_statements(&sql).peekable();
        while let Some(statement) = statements.next() {
            let execution = Execution {
                text: statement.text.into(),
                files: session.files(),
                job: Job {
                    session: Arc::clone(&session),
                    handle: handle.clone(),
                    is_optimized: false,
                },
                parameters: Arc::clone(&parameters),
                // A cluster optimizes each plan itself.
                plans: plans.clone().filter(|_| session.settings.cluster.is_none()),
                hash_joins: true,
                types: Attempt::default(),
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

/// Each statement numbers its `?` from 1, so two that have one would take the same values.
fn check_placeholders(sql: &str) -> Result<()> {
    let statements = || split_statements(sql).map(|statement| statement.text);
    let may_clash = sql.contains('?') && statements().nth(1).is_some();
    if may_clash && statements().filter(|text| has_bare_placeholder(text)).nth(1).is_some() {
        let message = "only one statement of a script can use ?: write ?1, ?2 or names instead";
        return Err(Error::new(ErrorKind::Plan, message));
    }
    Ok(())
}

/// One statement, which may be planned several times.
#[derive(Clone)]
struct Execution {
    job: Job,
    text: Arc<str>,
    parameters: Arc<Parameters>,
    files: Arc<Files>,
    plans: Option<Arc<PlanCache>>,
    hash_joins: bool,
    /// How much room the types of timestamps and decimal quotients leave.
    types: Attempt,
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
                Err(error) => match self.types.after(&error) {
                    // A prepared statement keeps only the plan of its first attempt.
                    Some(roomier) => (self.types, self.plans) = (roomier, None),
                    None => return Err(self.explain(error).await),
                },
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
        let cached = self.cached_plan().await;
        if let Some(plan) = cached.as_ref().and_then(|cached| cached.reusable.as_ref()) {
            self.types.reuse(&plan.types);
            if let Some(lookup) = plan.lookup.as_ref().filter(|_| wanted)
                && let Some(rows) = lookup.start(&self.parameters, &self.job.handle).await?
            {
                return self.first_rows(rows).await.map(Some);
            }
            let job = Job { is_optimized: true, ..self.job.clone() };
            let (action, state) = (plan.action(&self.parameters)?, self.environment().state);
            return self.carry_out(action, &job, state, wanted).await;
        }
        let (action, state) = self.plan().await?;
        let redefines =
            matches!(action, Action::Plan(LogicalPlan::Statement(_) | LogicalPlan::Ddl(_)));
        let started = self.carry_out(action, &self.job, state, wanted).await;
        if redefines {
            self.job.session.outdate_plans();
        }
        started
    }

    /// Plans the statement, running first each query whose rows the planner needs.
    async fn plan(&self) -> common::Result<(Action, SessionState)> {
        let mut prequeries = Prequeries::default();
        loop {
            let this = self.clone();
            let (action, environment) = unblock(move || {
                let environment = Environment { prequeries, ..this.environment() };
                let _catalog = this.job.session.catalog.read();
                (Planner::new(&environment, &this.parameters).plan(&this.text), environment)
            })
            .await;
            let Some(wanted) = environment.prequeries.wanted() else {
                return Ok((action?, environment.state));
            };
            let rows = self.job.start(wanted, environment.state).await?;
            let (schema, rows) = (rows.schema(), tables::collect(&self.job, rows).await?);
            prequeries = environment.prequeries.answered(concat_batches(&schema, &rows)?);
            self.job.handle.report.restart_progress();
        }
    }

    /// A prepared statement's plan for these parameters, made now if there is none.
    async fn cached_plan(&self) -> Option<Arc<CachedPlan>> {
        let (plans, version) = (self.plans.as_ref()?, self.job.session.version());
        if let Some(plan) = plans.get(version, &self.parameters) {
            return Some(plan);
        }
        let (this, plans) = (self.clone(), Arc::clone(plans));
        unblock(move || {
            let (environment, _catalog) = (this.environment(), this.job.session.catalog.read());
            plans.add(version, &this.text, &this.parameters, &environment)
        })
        .await
    }

    async fn carry_out(
        &self,
        action: Action,
        job: &Job,
        state: SessionState,
        wanted: bool,
    ) -> common::Result<Option<Started>> {
        match action {
            Action::Nothing => {}
            Action::Register(name, table) => self.job.session.register(name, table)?,
            Action::Rename(old, new) => self.job.session.rename(old, new)?,
            Action::Alter(alteration) => tables::alter(job, *alteration, state).await?,
            Action::Define(change) => {
                Arc::make_mut(&mut self.job.session.definitions.lock()).change(change);
                self.job.session.outdate_plans();
            }
            Action::Copy(input, target) => copy::copy(job, input, *target, state).await?,
            Action::Plan(LogicalPlan::Statement(change)) => self.job.session.change(change).await?,
            Action::Plan(LogicalPlan::Ddl(DdlStatement::CreateMemoryTable(table))) => {
                tables::create(job, table, state).await?;
            }
            Action::Plan(definition @ LogicalPlan::Ddl(_)) => {
                self.job.session.context.execute_logical_plan(definition).await?.collect().await?;
            }
            Action::Plan(LogicalPlan::Dml(insert)) => {
                match source_as_provider(&insert.target)?.downcast_ref() {
                    Some(external) => copy::append(job, external, insert, state).await?,
                    None => tables::insert(job, insert, state).await?,
                }
            }
            Action::Replace(table, rows) => tables::replace(job, &table, rows, state).await?,
            Action::Plan(query) if wanted => {
                return self.first_rows(job.start(query, state).await?).await.map(Some);
            }
            Action::Plan(query) => job.finish(query, state).await?,
        }
        Ok(None)
    }

    async fn first_rows(&self, mut rows: SendableRecordBatchStream) -> common::Result<Started> {
        if self.types.is_tentative() {
            rows = tentative::read_ahead(rows).await?;
        }
        Ok((next_rows(&mut rows).await?, rows))
    }

    fn environment(&self) -> Environment {
        let mut environment = self.job.session.environment(&self.job.handle.report, &self.files);
        environment.state.config_mut().options_mut().extensions.insert(self.types.clone());
        if !self.hash_joins {
            budget::use_merge_joins(&mut environment.state, self.job.session.pool.limit());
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
