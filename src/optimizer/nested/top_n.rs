//! A sort with a `LIMIT` drops the rows that compare worse than the last one kept. That comparison
//! takes a NULL inside a list or a struct as the least value, so such keys are sorted as bytes.

use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::functions::Function;

#[derive(Debug)]
pub(crate) struct NestedTopN;

impl OptimizerRule for NestedTopN {
    fn name(&self) -> &str {
        "nested_top_n"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut changed = false;
        if let LogicalPlan::Sort(sort) = &mut plan
            && sort.fetch.is_some()
        {
            for key in &mut sort.expr {
                let data_type = key.expr.get_type(sort.input.schema())?;
                if data_type.is_nested()
                    && RowConverter::supports_fields(&[SortField::new(data_type)])
                {
                    key.expr = Function::SortKey.call(vec![std::mem::take(&mut key.expr)]);
                    changed = true;
                }
            }
        }
        Ok(Transformed::new_transformed(plan, changed))
    }
}
