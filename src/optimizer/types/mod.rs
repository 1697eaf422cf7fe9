//! The types of results, and casts.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub(super) struct ResultTypes;

impl AnalyzerRule for ResultTypes {
    fn name(&self) -> &str {
        "result_types"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan)
    }
}

#[derive(Debug)]
pub(super) struct FaithfulCasts;

impl AnalyzerRule for FaithfulCasts {
    fn name(&self) -> &str {
        "faithful_casts"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan)
    }
}
