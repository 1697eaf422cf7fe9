//! The last step of planning a statement: the types of what it shows or stores.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, WriteOp};

use crate::sql::action::Action;
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn with_final_types(&self, action: Action) -> Result<Action> {
        let types = &self.context.types;
        Ok(match action {
            Action::Copy(rows, target) => Action::Copy(types.result(rows)?, target),
            Action::Plan(LogicalPlan::Dml(mut insert))
                if matches!(insert.op, WriteOp::Insert(_)) =>
            {
                let (rows, columns) = (Arc::unwrap_or_clone(insert.input), insert.target.schema());
                insert.input = Arc::new(types.inserted(rows, columns.fields())?);
                Action::Plan(LogicalPlan::Dml(insert))
            }
            Action::Plan(
                other @ (LogicalPlan::Ddl(_)
                | LogicalPlan::Dml(_)
                | LogicalPlan::Statement(_)
                | LogicalPlan::Explain(_)
                | LogicalPlan::Analyze(_)),
            ) => Action::Plan(other),
            Action::Plan(query) => Action::Plan(types.result(query)?),
            other => other,
        })
    }
}
