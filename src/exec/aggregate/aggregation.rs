//! The keys and the calls of one aggregate operator.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use tallyql_udfs::internal::{Call, KeyCodec};

/// What is to be computed. The last three lists have one entry for each aggregate.
#[derive(Debug)]
pub(super) struct Aggregation {
    pub schema: SchemaRef,
    pub keys: Vec<Arc<dyn PhysicalExpr>>,
    pub key_codec: KeyCodec,
    pub functions: Vec<Arc<AggregateFunctionExpr>>,
    pub filters: Vec<Option<Arc<dyn PhysicalExpr>>>,
    /// Present for our own functions.
    pub calls: Vec<Option<Arc<Call>>>,
}

impl Aggregation {
    /// Whether the answer is the same whichever thread gets which rows. A float's sum is not.
    pub fn ignores_partitions(&self) -> bool {
        self.functions.iter().zip(&self.calls).all(|(function, call)| {
            let exact = ["count", "min", "max", "float_min", "float_max", "exact_sum"];
            call.is_some() || exact.contains(&function.fun().name())
        })
    }

    /// What an aggregate's accumulator takes: its arguments, then its `ORDER BY` keys.
    pub fn inputs(&self, aggregate: usize) -> Vec<Arc<dyn PhysicalExpr>> {
        let all = self.functions[aggregate].all_expressions();
        [all.args, all.order_by_exprs].concat()
    }
}
