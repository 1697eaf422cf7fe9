//! Rows that the planner needs before it can finish, such as the values that `PIVOT` makes columns of.
//!
//! The planner runs no query. It notes the one that it wants and fails. The engine runs that query as
//! it does any other, and plans the statement again with the answer.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;
use sqlparser::tokenizer::Span;

use super::parser::limits;

/// A plan as text, and how many with that text came before it: two tables can have one name.
type Key = (String, usize);

#[derive(Default)]
pub(crate) struct Prequeries {
    answers: HashMap<Key, RecordBatch>,
    asked: Mutex<HashMap<String, usize>>,
    wanted: Mutex<Option<(Key, LogicalPlan)>>,
}

impl Prequeries {
    /// The rows of `plan`, which must be few.
    pub(super) fn rows(&self, plan: LogicalPlan) -> Result<RecordBatch> {
        let text = plan.display_indent_schema().to_string();
        let repeat = *self.asked.lock().entry(text.clone()).and_modify(|it| *it += 1).or_default();
        let key = (text, repeat);
        if let Some(rows) = self.answers.get(&key) {
            return Ok(rows.clone());
        }
        let what = "parts that must run before it is planned";
        limits::check(self.answers.len() + 1, limits::MAX_PREQUERIES, what, Span::empty())?;
        self.wanted.lock().get_or_insert((key, plan));
        plan_err!("a part of the statement has to run before the rest is planned")
    }

    /// The query to run before planning again, whatever became of the last plan.
    pub fn wanted(&self) -> Option<LogicalPlan> {
        self.wanted.lock().as_ref().map(|(_, plan)| plan.clone())
    }

    /// What to plan again with, given the rows of the query that was wanted.
    pub fn answered(mut self, rows: RecordBatch) -> Self {
        self.answers.extend(self.wanted.into_inner().map(|(key, _)| (key, rows)));
        Self { answers: self.answers, ..Self::default() }
    }
}
