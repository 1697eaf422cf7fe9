//! `SET` and `RESET`.

use datafusion::common::{self, plan_err};
use datafusion::logical_expr::{LogicalPlan, Statement};
use datafusion::prelude::SessionContext;

use super::session::Session;
use super::settings::{MAX_BATCH_SIZE, MAX_THREADS, within};
use crate::optimizer::time::zone::zone_name;
use crate::storage::probe;

impl Session {
    /// Runs `SET`, `RESET` or another statement that changes only the session.
    pub async fn change(&self, mut statement: Statement) -> common::Result<()> {
        let (name, value) = match &statement {
            Statement::SetVariable(set) => (set.variable.as_str(), Some(set.value.as_str())),
            Statement::ResetVariable(reset) => (reset.variable.as_str(), None),
            _ => return plan_err!("{} is not supported", statement.name()),
        };
        let execution = name.strip_prefix("datafusion.execution.");
        let count = value.and_then(|value| value.parse().ok());
        match (name.strip_prefix("datafusion.runtime."), execution.zip(count)) {
            (Some(setting), _) => return self.change_runtime(setting, value),
            (_, Some(("target_partitions", n @ 1..))) => drop(within(name, n, MAX_THREADS)?),
            (_, Some(("batch_size", n))) => drop(within(name, n, MAX_BATCH_SIZE)?),
            _ => {}
        }
        let is_zone = execution == Some("time_zone") || ["timezone", "time.zone"].contains(&name);
        if let (true, Statement::SetVariable(set)) = (is_zone, &mut statement) {
            set.value = zone_name(&set.value)?.to_owned();
        }
        self.context.execute_logical_plan(LogicalPlan::Statement(statement)).await.map(drop)
    }

    /// DataFusion would replace our pool and our spill files with its own.
    fn change_runtime(&self, setting: &str, value: Option<&str>) -> common::Result<()> {
        match (setting, value) {
            ("memory_limit", None) => self.pool.set_limit(self.settings.memory_limit),
            ("memory_limit", Some(size)) => {
                self.pool.set_limit(SessionContext::parse_capacity_limit(setting, size)?);
            }
            ("temp_directory", None) => self.spill_folder.move_to(self.settings.temp_dir.clone()),
            ("temp_directory", Some(folder)) if probe::is_folder(folder) => {
                self.spill_folder.move_to(folder.into());
            }
            ("temp_directory", Some(folder)) => return plan_err!("'{folder}' is not a folder"),
            _ => {
                return plan_err!(
                    "of datafusion.runtime, only memory_limit and temp_directory can be set"
                );
            }
        }
        Ok(())
    }
}
