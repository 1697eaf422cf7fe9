//! Finding the cheapest tree of joins, by dynamic programming over the sets of relations.

use std::rc::Rc;

use arrow::compute::SortOptions;
use datafusion::common::{Result, internal_datafusion_err};

use super::cost::{Model, Tree};
use super::graph::Graph;
use super::order::Ranks;

/// Trying every tree takes time in proportion to three to the power of the relations. Beyond this
/// many, the joins that give the fewest rows are settled first.
const MAX_SEARCHED: usize = 12;

/// The tree, and whether it gives its rows in `order`, which is worth as much as the sort it spares.
pub(super) fn cheapest(graph: &Graph, order: &[(usize, SortOptions)]) -> Result<(Rc<Tree>, bool)> {
    let model = Model::new(graph);
    let mut parts = model.relations();
    let no_tree = || internal_datafusion_err!("the joins fit together in no order");
    while parts.len() > MAX_SEARCHED {
        join_smallest(&model, &mut parts).ok_or_else(no_tree)?;
    }
    let best = search(&model, &parts, None, |_| true, |_, _| true);
    let unordered = best.last().cloned().flatten().ok_or_else(no_tree)?;
    let ordered = Ranks::of(graph, order).and_then(|ranks| {
        let may_join = |probe: &Tree, build: &Tree| ranks.may_join(probe, build);
        search(&model, &parts, Some(&best), |part| ranks.comes_first(part), may_join).pop()?
    });
    Ok(match ordered {
        Some(ordered) if ordered.cost <= unordered.cost + unordered.sort_cost() => (ordered, true),
        _ => (unordered, false),
    })
}

fn join_smallest(model: &Model, parts: &mut Vec<Rc<Tree>>) -> Option<()> {
    let pairs = parts.iter().flat_map(|probe| parts.iter().map(move |build| (probe, build)));
    let joins = pairs.filter(|(a, b)| a.set != b.set).filter_map(|(a, b)| model.join(a, b));
    let smallest =
        joins.min_by(|a, b| a.rows.total_cmp(&b.rows).then(a.cost.total_cmp(&b.cost)))?;
    parts.retain(|part| part.set & smallest.set == 0);
    parts.push(Rc::new(smallest));
    Some(())
}

type Trees = Vec<Option<Rc<Tree>>>;

/// The cheapest tree for each subset of `parts`, of those in which the part that probes all joins
/// `may_start`, and each of those joins is allowed. Their build sides come from `builds`, if given.
fn search(
    model: &Model,
    parts: &[Rc<Tree>],
    builds: Option<&Trees>,
    may_start: impl Fn(&Tree) -> bool,
    may_join: impl Fn(&Tree, &Tree) -> bool,
) -> Trees {
    let mut best: Trees = vec![None; 1 << parts.len()];
    for (at, part) in parts.iter().enumerate() {
        best[1 << at] = may_start(part).then(|| Rc::clone(part));
    }
    for subset in (1..best.len()).filter(|subset| !subset.is_power_of_two()) {
        let smaller = |&it: &usize| Some((it - 1) & subset).filter(|&it| it > 0);
        let joins = std::iter::successors(smaller(&subset), smaller).filter_map(|built| {
            let (probe, build) =
                (best[subset ^ built].as_ref()?, builds.unwrap_or(&best)[built].as_ref()?);
            may_join(probe, build).then(|| model.join(probe, build))?
        });
        best[subset] = joins.min_by(|a, b| a.cost.total_cmp(&b.cost)).map(Rc::new);
    }
    best
}
