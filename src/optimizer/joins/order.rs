//! Which trees of joins give their rows in the order of the query as written.
//!
//! That order is by the positions in the first table, and then by the keys of each later one. A join
//! gives it if its probe side comes in order, and all keys of its build side follow those.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::JoinType;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;

use super::columns::as_column;
use super::cost::Tree;
use super::graph::{Graph, Set};
use crate::exec::scan::ScanExec;

/// To spare a sort, a build side may be this many times as large as its probe side. A sort can spill
/// and a hash table cannot, and the sort may have far fewer rows than estimated.
const MAX_BUILD_RATIO: f64 = 4.0;

/// A build side of this many rows is small enough in any case.
const SMALL_BUILD: f64 = 100_000.0;

pub(super) struct Ranks {
    /// The relation of each key of the order.
    keys: Vec<Set>,
    /// Each relation that adds columns but has no key, with those that share a condition with it.
    /// It has one row for each row of those, and perhaps many before they have all been joined.
    keyless: Vec<(Set, Set)>,
}

impl Ranks {
    /// `None` unless the order starts with the positions of a scan.
    pub fn of(graph: &Graph, order: &[(usize, SortOptions)]) -> Option<Self> {
        let &(first, options) = order.first()?;
        let relation = &graph.relations[graph.owners[first]];
        let keys: Vec<_> = order.iter().map(|&(column, _)| graph.owner(column)).collect();
        let is_mark = |&(column, _): &(usize, _)| {
            graph.attachment(graph.owner(column)).is_some_and(|it| it.kind == JoinType::LeftMark)
        };
        if order.iter().any(is_mark)
            || keys[1..].contains(&keys[0])
            || !is_position(&relation.plan, first - relation.first_column, options)
        {
            return None;
        }
        let attachments = graph
            .relations
            .iter()
            .zip(0..)
            .filter_map(|(it, at)| Some(it.attachment.as_ref()?.needs | 1 << at));
        let classes =
            graph.classes.iter().map(|it| it.iter().fold(0, |set, &it| set | graph.owner(it)));
        let links: Vec<Set> = graph
            .conditions
            .iter()
            .map(|it| it.relations)
            .chain(classes)
            .chain(attachments)
            .collect();
        let adds_rows = |set| {
            graph
                .attachment(set)
                .is_none_or(|it| matches!(it.kind, JoinType::Left | JoinType::Full))
        };
        let keyless = (0..graph.relations.len())
            .map(|at| 1 << at)
            .filter(|it| !keys.contains(it) && adds_rows(*it));
        let linked =
            |set: Set| links.iter().filter(|&it| it & set != 0).fold(0, |all, it| all | it);
        Some(Self { keyless: keyless.map(|set| (set, linked(set))).collect(), keys })
    }

    pub fn comes_first(&self, part: &Tree) -> bool {
        part.set == self.keys[0]
    }

    pub fn may_join(&self, probe: &Tree, build: &Tree) -> bool {
        let both = probe.set | build.set;
        let of_probe = self.keys.iter().take_while(|&key| key & probe.set != 0).count();
        let of_build = self.keys[of_probe..].iter().take_while(|&key| key & build.set != 0).count();
        let has_ties = || {
            self.keyless
                .iter()
                .any(|(own, linked)| own & probe.set != 0 && linked & !probe.set != 0)
        };
        self.keys[of_probe + of_build..].iter().all(|key| key & both == 0)
            && (of_build == 0 || !has_ties())
            && build.rows <= SMALL_BUILD.max(MAX_BUILD_RATIO * probe.rows)
    }
}

/// Whether this column is a scan's positions, so that `plan` gives it in order and without ties.
fn is_position(plan: &Arc<dyn ExecutionPlan>, column: usize, options: SortOptions) -> bool {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        as_column(&projection.expr()[column].expr)
            .is_some_and(|at| is_position(projection.input(), at, options))
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        filter.projection().is_none() && is_position(filter.input(), column, options)
    } else {
        let first = plan.output_ordering().map(|keys| keys.first());
        plan.is::<ScanExec>()
            && first
                .is_some_and(|key| as_column(&key.expr) == Some(column) && key.options == options)
    }
}
