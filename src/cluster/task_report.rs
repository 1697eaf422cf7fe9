//! What each task did, and warned of. It reaches the client as the name of one of Ballista's
//! counters, which are all that a task can report besides its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, UInt64Array};
use ballista_core::serde::protobuf::{JobStageMetrics, operator_metric};
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::{Count, Metric, MetricValue};
use serde::{Deserialize, Serialize};

use super::fragment::FragmentExec;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct TaskReport {
    pub executor: String,
    /// What the task wrote, for the next stage or the client.
    pub rows: u64,
    pub bytes: u64,
    pub warnings: Vec<String>,
}

impl TaskReport {
    pub fn to_metric(&self) -> Metric {
        let name = serde_json::to_string(self).unwrap_or_default().into();
        // As a metric of its partition, it is replaced if the task has to be run again.
        Metric::new(MetricValue::Count { name, count: Count::new() }, Some(0))
    }

    pub fn of_tasks(stage: &JobStageMetrics) -> impl Iterator<Item = Self> {
        let metrics = stage.operators.iter().flat_map(|operator| &operator.metrics);
        metrics.filter_map(|metric| match &metric.metric {
            Some(operator_metric::Metric::Count(count)) => serde_json::from_str(&count.name).ok(),
            _ => None,
        })
    }
}

/// The result of `EXPLAIN ANALYZE`: a row for each executor's share of each stage.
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
