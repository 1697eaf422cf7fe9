//! What each task did, and warned of. It reaches the client as the name of one of Ballista's
//! counters, which are all that a task can report besides its rows.

use ballista_core::serde::protobuf::{JobStageMetrics, operator_metric};
use datafusion::physical_plan::metrics::{Count, Metric, MetricValue};
use serde::{Deserialize, Serialize};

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
