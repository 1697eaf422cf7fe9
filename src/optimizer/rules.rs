//! Every rule of ours, in the order in which they run.

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::eliminate_duplicated_expr::EliminateDuplicatedExpr;
use datafusion::optimizer::eliminate_join::EliminateJoin;
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::replace_distinct_aggregate::ReplaceDistinctWithAggregate;
use datafusion::optimizer::{Analyzer, AnalyzerRule, Optimizer, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::filter_pushdown::FilterPushdown;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

use super::aggregate_clauses::AggregateClauses;
use super::arithmetic::ExactArithmetic;
use super::bucketed_aggregate::{BucketedAggregate, BucketedOwnAggregate};
use super::dependencies::CorrectDependencies;
use super::distinct_statistics::NoDistinctStatistics;
use super::enums::EnumOrder;
use super::filter_pushdown::SafeFilterPushdown;
use super::floats::{FloatComparisons, FloatGrouping};
use super::grouping_sets::FinestGroupsFirst;
use super::joins::JoinOrder;
use super::list_aggregate::ListAggregates;
use super::nested::{NestedTopN, NestedValues, NoListsAsText};
use super::null_safe_join::NullSafeJoinKeys;
use super::order::{self, InputOrder};
use super::outer_join_constants::OuterJoinConstants;
use super::parallel_sort::ParallelSort;
use super::patterns::StandardPatterns;
use super::scans::FilteringScans;
use super::short_circuit::ShortCircuit;
use super::simplifier_guard::GuardSimplifier;
use super::sort_keys::PlainSortKeys;
use super::subquery::Decorrelate;
use super::time::{IntervalsByLength, QuickDates};
use super::types::{FaithfulCasts, ResultTypes};
use super::union_order::UnionOrder;
use super::window_filter::WindowFilters;
use super::windows::{
    BucketedWindows, GeneralFrames, IgnoreNullsAsFilter, LimitPastWindows, NullPeers,
    RepeatedWindowCalls, WindowCalls,
};

/// Whose session the rules go into.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Host {
    /// An engine's.
    Engine,
    /// A program's own, given to `extend_session`. Its SQL keeps DataFusion's meaning.
    Foreign,
}

/// When a rule runs, relative to DataFusion's own.
enum Stage {
    /// On the logical plan, before any rule of DataFusion's.
    First(Arc<dyn AnalyzerRule + Send + Sync>),
    /// On the logical plan, just before DataFusion coerces types.
    BeforeCoercion(Arc<dyn AnalyzerRule + Send + Sync>),
    /// On the logical plan, once types are coerced and before DataFusion optimizes it.
    AfterCoercion(Arc<dyn AnalyzerRule + Send + Sync>),
    /// In each pass of DataFusion's optimizer, just before this rule of its own.
    Before(&'static dyn OptimizerRule, Arc<dyn OptimizerRule + Send + Sync>),
    /// In place of the rule of DataFusion's optimizer that has the same name.
    Instead(Arc<dyn OptimizerRule + Send + Sync>),
    /// On the physical plan, before DataFusion's physical rules add repartitions and sorts.
    FirstPhysical(Arc<dyn PhysicalOptimizerRule + Send + Sync>),
    /// In place of the physical rule of DataFusion's that has the same name.
    InsteadPhysical(Arc<dyn PhysicalOptimizerRule + Send + Sync>),
    /// On the physical plan, after every rule of DataFusion's.
    LastPhysical(Arc<dyn PhysicalOptimizerRule + Send + Sync>),
    /// Never: this physical rule of DataFusion's is taken out.
    NeverPhysical(Arc<dyn PhysicalOptimizerRule + Send + Sync>),
}

/// Each rule, and the hosts that get it.
fn rules() -> Vec<(Stage, &'static [Host])> {
    use Stage::*;
    const ALL: &[Host] = &[Host::Engine, Host::Foreign];
    const ENGINE: &[Host] = &[Host::Engine];
    vec![
        (First(Arc::new(ListAggregates)), ENGINE),
        (First(Arc::new(EnumOrder)), ENGINE),
        (First(Arc::new(Decorrelate)), ENGINE),
        (BeforeCoercion(Arc::new(ShortCircuit)), ENGINE),
        (BeforeCoercion(Arc::new(StandardPatterns)), ENGINE),
        (BeforeCoercion(Arc::new(ResultTypes)), ENGINE),
        (BeforeCoercion(Arc::new(NoListsAsText)), ENGINE),
        (AfterCoercion(Arc::new(FaithfulCasts)), ENGINE),
        (AfterCoercion(Arc::new(IntervalsByLength)), ENGINE),
        (AfterCoercion(Arc::new(NestedValues)), ENGINE),
        (AfterCoercion(Arc::new(GuardSimplifier)), ENGINE),
        (AfterCoercion(Arc::new(AggregateClauses)), ENGINE),
        (AfterCoercion(Arc::new(FloatGrouping)), ENGINE),
        (AfterCoercion(Arc::new(IgnoreNullsAsFilter)), ENGINE),
        (AfterCoercion(Arc::new(InputOrder)), ALL),
        (AfterCoercion(Arc::new(ExactArithmetic)), ENGINE),
        (AfterCoercion(Arc::new(GeneralFrames)), ENGINE),
        (AfterCoercion(Arc::new(PlainSortKeys)), ENGINE),
        (AfterCoercion(Arc::new(FloatComparisons)), ENGINE),
        (AfterCoercion(Arc::new(WindowCalls)), ENGINE),
        (Before(&ReplaceDistinctWithAggregate {}, Arc::new(CorrectDependencies)), ENGINE),
        (Before(&EliminateJoin, Arc::new(CorrectDependencies)), ENGINE),
        (Before(&ExtractEquijoinPredicate, Arc::new(NullSafeJoinKeys)), ENGINE),
        (Before(&EliminateDuplicatedExpr, Arc::new(CorrectDependencies)), ENGINE),
        (Instead(Arc::new(SafeFilterPushdown)), ENGINE),
        (Before(&CommonSubexprEliminate {}, Arc::new(NestedTopN)), ENGINE),
        (Before(&CommonSubexprEliminate {}, Arc::new(RepeatedWindowCalls)), ENGINE),
        (Before(&CommonSubexprEliminate {}, Arc::new(QuickDates)), ENGINE),
        (Before(&OptimizeProjections {}, Arc::new(CorrectDependencies)), ENGINE),
        (FirstPhysical(Arc::new(JoinOrder)), ENGINE),
        (FirstPhysical(Arc::new(WindowFilters)), ENGINE),
        (FirstPhysical(Arc::new(OuterJoinConstants)), ENGINE),
        (FirstPhysical(Arc::new(FinestGroupsFirst)), ENGINE),
        (FirstPhysical(Arc::new(BucketedAggregate)), ENGINE),
        (FirstPhysical(Arc::new(BucketedOwnAggregate)), &[Host::Foreign]),
        (FirstPhysical(Arc::new(BucketedWindows)), ENGINE),
        (InsteadPhysical(Arc::new(NoDistinctStatistics::default())), ENGINE),
        (InsteadPhysical(Arc::new(LimitPastWindows::default())), ENGINE),
        (InsteadPhysical(Arc::new(UnionOrder::default())), ENGINE),
        // These serve DataFusion's own Parquet scan, and take like-named columns of a join for each other.
        (NeverPhysical(Arc::new(FilterPushdown::new())), ENGINE),
        (NeverPhysical(Arc::new(FilterPushdown::new_post_optimization())), ENGINE),
        (LastPhysical(Arc::new(NullPeers)), ENGINE),
        (LastPhysical(Arc::new(ParallelSort)), ENGINE),
        (LastPhysical(Arc::new(FilteringScans)), ENGINE),
    ]
}

/// Adds our rules, and the settings that they need, to a session.
pub(crate) fn install(mut builder: SessionStateBuilder, host: Host) -> SessionStateBuilder {
    let options = builder.config().get_or_insert_default().options_mut();
    order::configure(options);
    if host == Host::Engine {
        // It reads the fields of structs early for the sake of DataFusion's own Parquet scan, and
        // on the way takes like-named columns for each other.
        options.optimizer.enable_leaf_expression_pushdown = false;
        // Its two planners disagree on whether `b IS NOT TRUE` can be NULL, and so would refuse to group it.
        options.execution.skip_physical_aggregate_schema_check = true;
    }
    let (mut first, mut physical) = (0.., 0..);
    for (stage, _) in rules().into_iter().filter(|(_, hosts)| hosts.contains(&host)) {
        match stage {
            Stage::First(rule) => {
                let rules = &mut builder.analyzer().get_or_insert_with(Analyzer::new).rules;
                rules.insert(first.next().unwrap_or_default(), rule);
            }
            Stage::Before(next, rule) => {
                let rules = &mut builder.optimizer().get_or_insert_with(Optimizer::new).rules;
                let place = rules.iter().position(|rule| rule.name() == next.name());
                rules.insert(place.unwrap_or(0), rule);
            }
            Stage::Instead(rule) => {
                let rules = &mut builder.optimizer().get_or_insert_with(Optimizer::new).rules;
                if let Some(builtin) = rules.iter_mut().find(|it| it.name() == rule.name()) {
                    *builtin = rule;
                }
            }
            Stage::BeforeCoercion(rule) => {
                let rules = &mut builder.analyzer().get_or_insert_with(Analyzer::new).rules;
                let coercion = rules.iter().position(|rule| rule.name() == "type_coercion");
                rules.insert(coercion.unwrap_or(0), rule);
            }
            Stage::AfterCoercion(rule) => {
                builder.analyzer().get_or_insert_with(Analyzer::new).rules.push(rule);
            }
            Stage::InsteadPhysical(rule) => {
                let optimizer =
                    builder.physical_optimizers().get_or_insert_with(PhysicalOptimizer::new);
                if let Some(builtin) =
                    optimizer.rules.iter_mut().find(|it| it.name() == rule.name())
                {
                    *builtin = rule;
                }
            }
            Stage::LastPhysical(rule) => {
                builder
                    .physical_optimizers()
                    .get_or_insert_with(PhysicalOptimizer::new)
                    .rules
                    .push(rule);
            }
            Stage::NeverPhysical(rule) => {
                let optimizer =
                    builder.physical_optimizers().get_or_insert_with(PhysicalOptimizer::new);
                optimizer.rules.retain(|it| it.name() != rule.name());
            }
            Stage::FirstPhysical(rule) => {
                let optimizer =
                    builder.physical_optimizers().get_or_insert_with(PhysicalOptimizer::new);
                optimizer.rules.insert(physical.next().unwrap_or_default(), rule);
            }
        }
    }
    builder
}
