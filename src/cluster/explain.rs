//! `EXPLAIN ANALYZE` on a cluster.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, UInt64Array};
use ballista_core::serde::protobuf::JobStageMetrics;
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;

use super::fragment::FragmentExec;
use super::task_report::TaskReport;

/// A row for each executor's share of each stage.
pub(super) fn table(stages: &[JobStageMetrics]) -> Result<RecordBatch> {
    let mut shares = BTreeMap::<_, Vec<TaskReport>>::new();
    for (number, stage) in (1..).zip(stages) {
        let mut operators = stage.operators.iter();
        let fragment = operators.find(|it| it.operator_type == FragmentExec::static_name());
        let plan = fragment.map_or("", |fragment| &fragment.operator_desc);
        for task in TaskReport::of_tasks(stage) {
            shares.entry((number, task.executor.clone(), plan)).or_default().push(task);
        }
    }
    let sum = |of: fn(&TaskReport) -> u64| -> ArrayRef {
        let sums = shares.values().map(|tasks| tasks.iter().map(of).sum());
        Arc::new(UInt64Array::from_iter_values(sums))
    };
    let keys = || shares.keys();
    Ok(RecordBatch::try_from_iter([
        ("stage", Arc::new(UInt64Array::from_iter_values(keys().map(|key| key.0))) as ArrayRef),
        ("executor", Arc::new(StringArray::from_iter_values(keys().map(|key| &key.1)))),
        ("tasks", sum(|_| 1)),
        ("rows", sum(|task| task.rows)),
        ("bytes", sum(|task| task.bytes)),
        ("plan", Arc::new(StringArray::from_iter_values(keys().map(|key| key.2)))),
    ])?)
}
