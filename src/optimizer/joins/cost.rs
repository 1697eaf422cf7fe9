//! The rows that a join gives, and what it costs. The unit is about the time to look up one key.

use std::rc::Rc;

use datafusion::common::JoinType;
use datafusion::physical_expr::expressions::IsNullExpr;

use super::columns::columns_in;
use super::graph::{Condition, Graph, Set};
use super::selectivity::{Values, filtered};

/// The cost of putting a row into a hash table, and of each of its bytes.
const BUILD: (f64, f64) = (3.0, 1.0 / 8.0);
/// That of a row of the result.
const OUTPUT: (f64, f64) = (0.5, 1.0 / 32.0);
/// That of sorting a row.
const SORT: (f64, f64) = (20.0, 1.0 / 2.0);

/// Each time that a table has this many rows, a lookup costs one more for missing the cache.
const CACHED_ROWS: f64 = 500_000.0;
const MOST_FOR_MISSES: f64 = 2.0;

/// A guess at the size of a value whose width varies.
const TEXT_BYTES: usize = 24;

/// A semi or anti join is taken to drop at least this share of rows, and an anti join to keep as many.
const LEAST_SHARE: f64 = 0.2;

/// A join with no keys is costed as if each side had this many more rows. Low estimates are often
/// far too low, and here the two mistakes would multiply.
const DOUBTED_ROWS: f64 = 300.0;

/// Estimates stop here, so that sums of costs stay finite.
const MOST_ROWS: f64 = 1e30;

/// One relation, or a join of several.
pub(super) struct Tree {
    pub set: Set,
    pub rows: f64,
    pub cost: f64,
    /// The probe side and the build side.
    pub sides: Option<[Rc<Tree>; 2]>,
    /// The bytes of a row that the result needs.
    width: f64,
    /// The relations that it may be joined with.
    neighbours: Set,
}

impl Tree {
    pub fn sort_cost(&self) -> f64 {
        self.rows * (SORT.0 + SORT.1 * self.width)
    }
}

/// An equality between two sets of relations.
struct Edge {
    ends: [Set; 2],
    /// Of the edges of one class, a join tests only one.
    class: usize,
    share: f64,
    values: [Values; 2],
}

/// The conditions that one kind of join may come to test.
#[derive(Default)]
struct Conditions {
    /// By class, and within each the least selective first.
    edges: Vec<Edge>,
    /// The others, each with the share of rows that pass it.
    filters: Vec<(Set, f64)>,
}

impl Conditions {
    fn new(graph: &Graph, conditions: &[Condition], classes: &[Vec<usize>]) -> Self {
        let mut all = Self::default();
        let edge = |ends, class, values: [Values; 2]| Edge {
            ends,
            class,
            share: values[0].equality(&values[1]),
            values,
        };
        for (class, columns) in classes.iter().enumerate() {
            for (at, &a) in columns.iter().enumerate() {
                let values = |b| [a, b].map(|it| graph.columns.columns[it]);
                all.edges.extend(
                    columns[..at]
                        .iter()
                        .map(|&b| edge([a, b].map(|it| graph.owner(it)), class, values(b))),
                );
            }
        }
        for (class, condition) in (classes.len()..).zip(conditions) {
            match &condition.operands {
                Some(both) => {
                    let values = both.each_ref().map(|(expr, _)| graph.columns.values_of(expr));
                    all.edges.push(edge([both[0].1, both[1].1], class, values));
                }
                // After a left join, this makes an anti join.
                None if condition.expr.is::<IsNullExpr>()
                    && graph.attachment(condition.relations).is_some() =>
                {
                    all.filters.push((condition.relations, 1.0 - LEAST_SHARE));
                }
                None => {
                    let share = filtered(&condition.expr, &mut graph.columns.columns.clone());
                    all.filters.push((condition.relations, share));
                }
            }
        }
        all.edges.sort_by(|a, b| a.class.cmp(&b.class).then(b.share.total_cmp(&a.share)));
        all
    }

    /// The edges that serve as keys in a join of `a` with `b`.
    fn keys(&self, a: Set, b: Set) -> impl Iterator<Item = &Edge> {
        let mut last = None;
        self.edges.iter().filter(move |Edge { ends: [x, y], class, .. }| {
            let joins = (x & !a == 0 && y & !b == 0) || (y & !a == 0 && x & !b == 0);
            joins && last.replace(*class) != Some(*class)
        })
    }

    /// The share of all pairs whose keys are equal.
    fn key_share(&self, a: Set, b: Set) -> f64 {
        let (mut share, mut least, mut table_rows) = (1.0, 1.0_f64, 0.0_f64);
        for edge in self.keys(a, b) {
            share *= edge.share;
            least = least.min(edge.share);
            table_rows =
                table_rows.max((edge.values[0].table_rows * edge.values[1].table_rows).sqrt());
        }
        // The parts of a key are seldom independent: it has no more values than its table has rows.
        share.max(1.0 / table_rows).min(least)
    }

    /// The share that passes the other conditions which read `both`, and not just one of `tested`.
    fn filter_share(&self, both: Set, tested: [Set; 2]) -> f64 {
        let is_new = |set: Set| set & !both == 0 && tested.iter().all(|it| set & !it != 0);
        self.filters.iter().filter(|(set, _)| is_new(*set)).map(|(_, share)| share).product()
    }
}

pub(super) struct Model<'a> {
    graph: &'a Graph,
    inner: Conditions,
    /// Those of each relation's attachment.
    attached: Vec<Conditions>,
}

impl<'a> Model<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let attachments = graph.relations.iter().map(|it| it.attachment.as_ref());
        let attached =
            attachments.map(|it| Conditions::new(graph, it.map_or(&[], |it| &it.conditions), &[]));
        Self {
            graph,
            inner: Conditions::new(graph, &graph.conditions, &graph.classes),
            attached: attached.collect(),
        }
    }

    /// A tree for each relation alone.
    pub fn relations(&self) -> Vec<Rc<Tree>> {
        let graph = self.graph;
        let mut widths = vec![0; graph.relations.len()];
        for column in graph.outputs.iter().flat_map(columns_in) {
            widths[graph.owners[column]] +=
                graph.fields.field(column).data_type().primitive_width().unwrap_or(TEXT_BYTES);
        }
        let tree = |(at, neighbours): (usize, Set)| {
            let (set, relation) = (1 << at, &graph.relations[at]);
            let share = if relation.attachment.is_none() {
                self.inner.filter_share(set, [0, 0])
            } else {
                1.0
            };
            let rows = (relation.rows * share).max(1.0);
            Rc::new(Tree {
                set,
                rows,
                cost: 0.0,
                sides: None,
                width: widths[at] as f64,
                neighbours,
            })
        };
        self.neighbours().into_iter().enumerate().map(tree).collect()
    }

    /// For each relation, those that a condition links it with. Relations that no chain of such
    /// links connects have to be crossed, and so are neighbours too.
    fn neighbours(&self) -> Vec<Set> {
        let sets = (0..self.graph.relations.len()).map(|at| 1 << at);
        let inner = sets.clone().filter(|&set| self.graph.attachment(set).is_none()).sum::<Set>();
        let edges = self.inner.edges.iter().map(|edge| edge.ends[0] | edge.ends[1]);
        let links: Vec<_> = edges.chain(self.inner.filters.iter().map(|it| it.0)).collect();
        let linked =
            |set: Set| links.iter().filter(|&it| it & set != 0).fold(set, |all, it| all | it);
        let neighbours = |set: Set| {
            let mut connected = set;
            while connected != linked(connected) & inner | connected {
                connected |= linked(connected) & inner;
            }
            linked(set) | inner & !connected
        };
        sets.map(neighbours).collect()
    }

    /// `None` if these two cannot be joined.
    pub fn join(&self, probe: &Rc<Tree>, build: &Rc<Tree>) -> Option<Tree> {
        let (set, neighbours) = (probe.set | build.set, probe.neighbours | build.neighbours);
        let (pairs, rows) = match [probe, build].map(|it| self.graph.attachment(it.set).is_some()) {
            [false, false] if probe.neighbours & build.set != 0 => {
                let pairs = probe.rows * build.rows * self.inner.key_share(probe.set, build.set);
                let rows = pairs * self.inner.filter_share(set, [probe.set, build.set]);
                match self.inner.keys(probe.set, build.set).next() {
                    Some(_) => (pairs, rows),
                    None => ((probe.rows + DOUBTED_ROWS) * (build.rows + DOUBTED_ROWS), rows),
                }
            }
            [false, true] => self.attach(probe, build)?,
            [true, false] => self.attach(build, probe)?,
            _ => return None,
        };
        let (width, rows) = (probe.width + build.width, rows.clamp(1.0, MOST_ROWS));
        let cost = probe.cost
            + build.cost
            + build.rows * (BUILD.0 + BUILD.1 * build.width)
            + probe.rows * (1.0 + (build.rows / CACHED_ROWS).min(MOST_FOR_MISSES))
            + pairs
            + rows * (OUTPUT.0 + OUTPUT.1 * width);
        Some(Tree {
            set,
            rows,
            cost,
            sides: Some([probe, build].map(Rc::clone)),
            width,
            neighbours,
        })
    }

    /// The pairs tried and the rows given in an outer, semi, anti or mark join.
    fn attach(&self, left: &Tree, right: &Tree) -> Option<(f64, f64)> {
        let kind = self.graph.attachment(right.set).filter(|it| it.needs & !left.set == 0)?.kind;
        let (on, both) =
            (&self.attached[right.set.trailing_zeros() as usize], left.set | right.set);
        let (key_share, share) = (on.key_share(left.set, right.set), on.filter_share(both, [0, 0]));
        let pairs = left.rows * right.rows * key_share;
        let distinct = |edge: &Edge| edge.values[usize::from(edge.ends[1] == right.set)].distinct;
        let keys = on.keys(left.set, right.set).map(distinct).product::<f64>().min(right.rows);
        let matched = (keys * key_share).min(right.rows * key_share * share).min(1.0 - LEAST_SHARE);
        let (pairs, rows) = match kind {
            JoinType::Left => (pairs, left.rows.max(pairs * share)),
            JoinType::Full => (pairs, left.rows.max(right.rows).max(pairs * share)),
            JoinType::LeftSemi => (pairs.min(left.rows), left.rows * matched),
            JoinType::LeftAnti => (pairs.min(left.rows), left.rows * (1.0 - matched)),
            _ => (pairs.min(left.rows), left.rows),
        };
        Some((pairs, rows * self.inner.filter_share(both, [left.set, 0])))
    }
}
