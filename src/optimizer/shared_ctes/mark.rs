//! Which CTEs are shared, and the mark on each copy of one.
//!
//! A mark is an alias in a catalog of its own, since every rule knows its way through an alias.

use std::collections::HashSet;

use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};

use crate::optimizer::subquery::outer_references;
use crate::optimizer::volatile::is_volatile;

/// When the rows of a CTE are kept for its readers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Sharing {
    /// If it has several. They may have their filters applied within it.
    IfRepeated,
    /// `AS MATERIALIZED`: even for one, and the CTE is computed as it was written.
    Always,
}

impl Sharing {
    fn catalog(self) -> &'static str {
        match self {
            Self::IfRepeated => "__shared",
            Self::Always => "__materialized",
        }
    }

    /// Whether `plan` can be computed apart from the query around it.
    pub fn is_possible(plan: &LogicalPlan) -> Result<bool> {
        // Each round of a recursive query has other rows in its work table.
        let mut recursions = HashSet::new();
        let search = plan.apply_with_subqueries(|node| {
            match node {
                LogicalPlan::RecursiveQuery(query) => drop(recursions.insert(query.name.clone())),
                LogicalPlan::TableScan(scan)
                    if source_as_provider(&scan.source).is_ok_and(|it| it.is::<CteWorkTable>())
                        && !recursions.contains(scan.table_name.table()) =>
                {
                    return Ok(TreeNodeRecursion::Stop);
                }
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(search != TreeNodeRecursion::Stop && outer_references(plan)?.is_empty())
    }

    /// Whether to share a CTE that does not say. One that only scans, filters and joins is better
    /// copied: its rows may be many, and each copy is narrowed by the query that reads it.
    pub fn is_wanted(plan: &LogicalPlan) -> Result<bool> {
        use LogicalPlan::{Aggregate, Distinct, RecursiveQuery, SubqueryAlias, Window};
        let search = plan.apply(|node| {
            Ok(match node {
                SubqueryAlias(_) if Mark::of(node).is_some() => TreeNodeRecursion::Jump,
                // It may be endless. Only a copy gives its rows in order without a sort, and so stops at a LIMIT.
                RecursiveQuery(_) => TreeNodeRecursion::Jump,
                Aggregate(_) | Distinct(_) | Window(_) => TreeNodeRecursion::Stop,
                _ => TreeNodeRecursion::Continue,
            })
        })?;
        Ok(search == TreeNodeRecursion::Stop || is_volatile(plan)?)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Mark {
    /// It is greater than that of any CTE which this one reads.
    pub number: usize,
    pub sharing: Sharing,
}

impl Mark {
    pub fn of(plan: &LogicalPlan) -> Option<Self> {
        let LogicalPlan::SubqueryAlias(node) = plan else { return None };
        let catalog = node.alias.catalog()?;
        let sharing = [Sharing::IfRepeated, Sharing::Always]
            .into_iter()
            .find(|it| it.catalog() == catalog)?;
        Some(Self { number: node.alias.schema()?.parse().ok()?, sharing })
    }
}

/// The plan of the CTE `name`, with the same columns, under a mark. Its `number` must be greater than
/// any in the statement so far.
pub(crate) fn marked(
    plan: LogicalPlan,
    name: &str,
    number: usize,
    sharing: Sharing,
) -> Result<LogicalPlan> {
    let mark = TableReference::full(sharing.catalog(), number.to_string(), name);
    LogicalPlanBuilder::from(plan).alias(mark)?.alias(TableReference::bare(name))?.build()
}

pub(crate) fn has_marks(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        Ok(Mark::of(node).map_or(TreeNodeRecursion::Continue, |_| TreeNodeRecursion::Stop))
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Fails unless computing each copy of a CTE anew, as a cluster does, gives the same rows.
pub(crate) fn check_repeatable(plan: &LogicalPlan) -> Result<()> {
    let mut seen = HashSet::new();
    let checked = plan.apply_with_subqueries(|node| match (node, Mark::of(node)) {
        (LogicalPlan::SubqueryAlias(cte), Some(mark)) if !seen.insert(mark.number) && is_volatile(node)? => plan_err!(
            "'{}' depends on random() or uuid() and is read twice, which a cluster cannot do: save it with CREATE TABLE first",
            cte.alias.table()
        ),
        _ => Ok(TreeNodeRecursion::Continue),
    });
    checked.map(drop)
}
