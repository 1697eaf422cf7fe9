//! Input order and the aggregation operator, against plain DataFusion and at scale.

pub mod differential;
pub mod generator;
mod groups;
mod plans;
mod session;
mod spilling;
mod top_n;
mod tpch;

use arrow::array::RecordBatch;
use datafusion::prelude::SessionContext;
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::support::to_json;

/// A DataFusion session that can be used without `await`.
pub struct DataFusion {
    context: SessionContext,
    runtime: Runtime,
}

impl DataFusion {
    pub fn new(context: SessionContext) -> Self {
        Self { context, runtime: Runtime::new().unwrap() }
    }

    /// The names of the result's columns, and its batches.
    pub fn run(&self, sql: &str) -> datafusion::common::Result<(Vec<String>, Vec<RecordBatch>)> {
        self.runtime.block_on(async {
            let frame = self.context.sql(sql).await?;
            let names = frame.schema().fields().iter().map(|field| field.name().clone()).collect();
            Ok((names, frame.collect().await?))
        })
    }

    #[track_caller]
    pub fn rows(&self, sql: &str) -> Value {
        to_json(&self.run(sql).unwrap().1)
    }
}

/// The rows, for comparing without regard to their order.
fn unordered(rows: &Value) -> Vec<String> {
    let mut rows: Vec<_> = rows.as_array().unwrap().iter().map(ToString::to_string).collect();
    rows.sort();
    rows
}
