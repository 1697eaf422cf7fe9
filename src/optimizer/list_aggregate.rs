//! An aggregate that is a scalar function of the list of its arguments.
//!
//! It runs as that function over `group_list`, so it has that one's order, clauses and spilling.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, internal_err};
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, LogicalPlan, ScalarUDF, Signature,
    Volatility,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::expr_fn::group_list;

use super::aggregate_call::AggregateCall;
use super::calls::{Finish, finish_calls};

/// The aggregate of this many `arguments`. `finish` takes a list of structs of them.
pub(crate) fn list_aggregate(finish: ScalarUDF, arguments: usize) -> AggregateUDF {
    ListAggregate { finish, signature: Signature::any(arguments, Volatility::Immutable) }.into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ListAggregate {
    finish: ScalarUDF,
    signature: Signature,
}

impl AggregateUDFImpl for ListAggregate {
    fn name(&self) -> &str {
        self.finish.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.finish.return_type(arguments)
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        internal_err!("{} runs as group_list", self.name())
    }
}

#[derive(Debug)]
pub(super) struct ListAggregates;

impl AnalyzerRule for ListAggregates {
    fn name(&self) -> &str {
        "list_aggregates"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |node| finish_calls(node, as_list).map(Transformed::yes);
        Ok(plan.transform_up_with_subqueries(rewrite)?.data)
    }
}

fn as_list(call: &mut Expr) -> Option<Finish> {
    let AggregateCall { function, args: arguments, .. } = AggregateCall::of(call)?;
    let finish = function.inner().downcast_ref::<ListAggregate>()?.finish.clone();
    let mut list = group_list(r#struct(std::mem::take(arguments)));
    let list = AggregateCall::of(&mut list)?;
    (*function, *arguments) = (Arc::clone(list.function), std::mem::take(list.args));
    Some(Box::new(move |list, _| finish.call(vec![list])))
}
