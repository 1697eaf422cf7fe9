//! The plans of a prepared statement, kept from one run to the next.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::datasource::{MemTable, source_as_provider};
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{DmlStatement, Expr, LogicalPlan, TableScan, Volatility, WriteOp};
use parking_lot::Mutex;

use super::lookup::Lookup;
use crate::optimizer::shared_ctes;
use crate::optimizer::types::Attempt;
use crate::runtime::block_on;
use crate::sql::{Action, Environment, Parameters, Planner};

/// A statement needs a plan for each mix of its parameters' types, NULL being one, and few have more.
const PLANS_KEPT: usize = 16;

#[derive(Debug, Default)]
pub(super) struct PlanCache(Mutex<Vec<Arc<CachedPlan>>>);

#[derive(Debug)]
pub(super) struct CachedPlan {
    /// The [`Session::version`](super::session::Session::version) that it was made for.
    version: u64,
    /// Each parameter's name and value, and whether the plan depends on more than its type.
    parameters: Vec<(String, ScalarValue, bool)>,
    /// `None` for a statement that has to be planned for each run.
    pub reusable: Option<Reusable>,
}

/// An optimized plan with placeholders.
#[derive(Debug)]
pub(super) struct Reusable {
    rows: LogicalPlan,
    effect: Effect,
    pub lookup: Option<Lookup>,
    /// The attempt that made it, which knows whether an overflow calls for another.
    pub types: Attempt,
}

/// What is done with the rows.
#[derive(Debug)]
enum Effect {
    Return,
    Insert(DmlStatement),
    Replace(Arc<dyn datafusion::datasource::TableProvider>),
}

impl PlanCache {
    pub fn get(&self, version: u64, given: &Parameters) -> Option<Arc<CachedPlan>> {
        let mut plans = self.0.lock();
        plans.retain(|plan| plan.version >= version);
        plans.iter().find(|plan| plan.serves(given)).cloned()
    }

    /// Plans `text` and keeps the plan. Blocks. An error is left for the plain plan to report.
    pub fn add(
        &self,
        version: u64,
        text: &str,
        given: &Parameters,
        environment: &Environment,
    ) -> Option<Arc<CachedPlan>> {
        let watched = given.watched();
        let action = Planner::new(environment, &watched).plan_reusable(text).ok()?;
        let reusable = action.map(|action| Reusable::new(action, &environment.state));
        let reusable = reusable.transpose().ok()?.flatten();
        let describe = |(name, value): (&str, &ScalarValue)| {
            (name.to_owned(), value.clone(), reusable.is_some() && watched.was_read(name))
        };
        let parameters = given.iter().map(describe).collect();
        let plan = Arc::new(CachedPlan { version, parameters, reusable });
        let mut plans = self.0.lock();
        plans.insert(0, Arc::clone(&plan));
        plans.truncate(PLANS_KEPT);
        Some(plan)
    }
}

impl CachedPlan {
    fn serves(&self, given: &Parameters) -> bool {
        self.parameters.len() == given.iter().count()
            && self.parameters.iter().zip(given.iter()).all(|((name, planned, fixed), given)| {
                let (given_name, value) = given;
                name == given_name
                    && planned.data_type() == value.data_type()
                    && if *fixed { planned == value } else { planned.is_null() == value.is_null() }
            })
    }
}

impl Reusable {
    fn new(action: Action, state: &SessionState) -> Result<Option<Self>> {
        let (rows, effect) = match action {
            Action::Plan(LogicalPlan::Dml(insert))
                if matches!(insert.op, WriteOp::Insert(InsertOp::Append))
                    && source_as_provider(&insert.target)?.is::<MemTable>() =>
            {
                (LogicalPlan::clone(&insert.input), Effect::Insert(insert))
            }
            Action::Plan(LogicalPlan::Dml(_) | LogicalPlan::Ddl(_)) => return Ok(None),
            Action::Plan(query) => (query, Effect::Return),
            Action::Replace(table, rows) => (rows, Effect::Replace(table)),
            _ => return Ok(None),
        };
        // A shared CTE keeps its rows in the plan.
        if !stays_valid(&rows, state)? || shared_ctes::has_marks(&rows)? {
            return Ok(None);
        }
        let lookup = matches!(effect, Effect::Return).then(|| Lookup::new(&rows, state));
        let lookup = lookup.transpose()?.flatten();
        let types = Attempt::of(state.config_options());
        Ok(Some(Self { rows: state.optimize(&rows)?, effect, lookup, types }))
    }

    /// What to do for these values. Its plan is optimized already.
    pub fn action(&self, given: &Parameters) -> Result<Action> {
        let rows = self.rows.clone().transform_up_with_subqueries(|node| {
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                let bound: Transformed<Expr> = given.fill(expr)?;
                Ok(bound.update_data(|expr| name.restore(expr)))
            })
        })?;
        Ok(match &self.effect {
            Effect::Return => Action::Plan(rows.data),
            Effect::Replace(table) => Action::Replace(Arc::clone(table), rows.data),
            Effect::Insert(insert) => {
                let input = Arc::new(rows.data);
                Action::Plan(LogicalPlan::Dml(DmlStatement { input, ..insert.clone() }))
            }
        })
    }
}

/// A plan goes out of date if it reads a file, which may change, or if the optimizer would put the
/// time into it.
fn stays_valid(plan: &LogicalPlan, state: &SessionState) -> Result<bool> {
    let reads_clock = |expr: &Expr| {
        Ok(matches!(expr, Expr::ScalarFunction(call)
            if call.func.signature().volatility == Volatility::Stable))
    };
    let stop_if = |found| if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue };
    let end = plan.apply_with_subqueries(|node| match node {
        LogicalPlan::TableScan(scan) => Ok(stop_if(!is_table_in_memory(scan, state))),
        _ => node.apply_expressions(|expr| expr.exists(reads_clock).map(stop_if)),
    })?;
    Ok(end != TreeNodeRecursion::Stop)
}

/// A table function may give rows in memory too, but of the moment when it was called.
fn is_table_in_memory(scan: &TableScan, state: &SessionState) -> bool {
    let schema = state.schema_for_ref(scan.table_name.clone()).ok();
    let named = schema.and_then(|schema| block_on(schema.table(scan.table_name.table())).ok()?);
    let scanned = source_as_provider(&scan.source).ok();
    named.zip(scanned).is_some_and(|(named, it)| it.is::<MemTable>() && Arc::ptr_eq(&named, &it))
}
