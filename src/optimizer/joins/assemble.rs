//! The operators for a tree of joins. Each carries only the columns that are read above it.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExprRef, conjunction};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};
use datafusion::physical_plan::joins::{NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;

use super::columns::{as_column, columns_in, replace_columns};
use super::cost::Tree;
use super::dynamic_filters::with_key_filters;
use super::graph::{Condition, Graph, Set};
use crate::exec::join::{JoinExec, JoinSpec, Source};

type Plan = Arc<dyn ExecutionPlan>;
type Order = [(usize, SortOptions)];

/// With no keys and more rows than this on each side, DataFusion's nested loop tests pairs faster.
const NESTED_LOOP_ROWS: f64 = 64.0;

/// The plan for `tree`, which can give its rows in `order`.
pub(super) fn assemble(
    graph: &Graph,
    tree: &Tree,
    order: &Order,
    has_hash_joins: bool,
) -> Result<Plan> {
    let picked: Option<Vec<_>> = graph.outputs.iter().map(as_column).collect();
    let read = || graph.outputs.iter().flat_map(columns_in).collect::<BTreeSet<_>>();
    let wanted = picked.clone().unwrap_or_else(|| read().into_iter().collect());
    let rows = Assembler { graph, has_hash_joins }.rows(tree, &wanted, order)?;
    if picked.as_ref() == Some(&rows.columns) && rows.plan.schema() == graph.schema {
        return Ok(rows.plan);
    }
    let named = graph.outputs.iter().zip(graph.schema.fields());
    let exprs = named.map(|(expr, field)| Ok((rows.bind(expr)?, field.name().clone())));
    let exprs = exprs.collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(exprs, rows.plan, &graph.schema)?))
}

/// A plan, and which column of the graph each of its own is.
struct Rows {
    plan: Plan,
    columns: Vec<usize>,
}

impl Rows {
    fn place(&self, column: usize) -> Option<usize> {
        self.columns.iter().position(|&it| it == column)
    }

    /// An expression of the graph as one over these rows.
    fn bind(&self, expr: &PhysicalExprRef) -> Result<PhysicalExprRef> {
        let schema = self.plan.schema();
        replace_columns(expr, |column| {
            let at = self
                .place(column)
                .ok_or_else(|| internal_datafusion_err!("a join lacks a column"))?;
            Ok(Arc::new(Column::new(schema.field(at).name(), at)))
        })
    }

    fn filtered(self, conditions: &[&Condition]) -> Result<Self> {
        if conditions.is_empty() {
            return Ok(self);
        }
        let predicate =
            self.bind(&conjunction(conditions.iter().map(|it| Arc::clone(&it.expr))))?;
        Ok(Self { plan: Arc::new(FilterExec::try_new(predicate, self.plan)?), ..self })
    }
}

struct Assembler<'a> {
    graph: &'a Graph,
    has_hash_joins: bool,
}

impl Assembler<'_> {
    /// The conditions of inner joins and filters that hold in the rows of `set`.
    fn holds_in(&self, condition: &Condition, set: Set) -> bool {
        let needed = if condition.relations == 0 { self.graph.all() } else { condition.relations };
        needed & !set == 0 && self.graph.attachment(set).is_none()
    }

    /// The rows of `tree`, with at least the `wanted` columns.
    #[recursive::recursive]
    fn rows(&self, tree: &Tree, wanted: &[usize], order: &Order) -> Result<Rows> {
        let graph = self.graph;
        let is_new = |it: &&Condition| {
            self.holds_in(it, tree.set)
                && !tree.sides.iter().flatten().any(|side| self.holds_in(it, side.set))
        };
        let new: Vec<_> = graph.conditions.iter().filter(is_new).collect();
        let Some([probe, build]) = &tree.sides else {
            let relation = &graph.relations[tree.set.trailing_zeros() as usize];
            let columns = (relation.first_column..).take(relation.plan.schema().fields().len());
            return Rows { plan: Arc::clone(&relation.plan), columns: columns.collect() }
                .filtered(&new);
        };
        // DataFusion's joins get the sides as they were written.
        let is_mirrored = !self.has_hash_joins && graph.attachment(probe.set).is_some();
        let (probe, build) = if is_mirrored { (build, probe) } else { (probe, build) };
        let (kind, on, after) = match [probe, build].map(|side| graph.attachment(side.set)) {
            [Some(it), _] => (it.kind.swap(), it.conditions.iter().collect(), new),
            [_, Some(it)] => (it.kind, it.conditions.iter().collect(), new),
            [None, None] => (JoinType::Inner, new, vec![]),
        };
        let mut columns = wanted.to_vec();
        columns.extend(
            after.iter().flat_map(|it| columns_in(&it.expr)).filter(|it| !wanted.contains(it)),
        );

        let (mut keys, mut tests) = (self.class_keys([probe.set, build.set], wanted), vec![]);
        for condition in on {
            match condition.keys(probe.set, build.set) {
                Some(pair) => keys.push(pair.map(Arc::clone)),
                None => tests.push(Arc::clone(&condition.expr)),
            }
        }
        let read = keys.iter().flatten().chain(&tests).flat_map(columns_in);
        let read: BTreeSet<_> = read.chain(columns.iter().copied()).collect();
        let side = |side: &Tree, order: &Order| {
            let is_own = |column: usize| graph.owner(column) & side.set != 0;
            let order: Vec<_> = order.iter().copied().filter(|key| is_own(key.0)).collect();
            self.rows(
                side,
                &read.iter().copied().filter(|&it| is_own(it)).collect::<Vec<_>>(),
                &order,
            )
        };
        let sides = [side(probe, order)?, side(build, &[])?];

        let sources: Vec<_> = columns.iter().map(|&column| source(&sides, column)).collect();
        let keys = keys.iter().map(|[a, b]| Ok((sides[0].bind(a)?, sides[1].bind(b)?)));
        let place = |&(column, options): &(usize, _)| {
            Some((columns.iter().position(|&it| it == column)?, options))
        };
        let mut spec = JoinSpec {
            kind,
            keys: keys.collect::<Result<_>>()?,
            filter: (!tests.is_empty())
                .then(|| join_filter(conjunction(tests), &sides))
                .transpose()?,
            schema: Arc::new(self.schema(kind, &sides, &columns, &sources)),
            key_filters: vec![],
            columns: sources,
            order: order.iter().map_while(place).collect(),
            probe_rows: probe.rows as usize,
            rows: tree.rows as usize,
        };
        let is_nested_loop = spec.keys.is_empty()
            && spec.filter.is_some()
            && order.is_empty()
            && matches!(kind, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full)
            && build.rows > NESTED_LOOP_ROWS;
        let [left, right] = sides.map(|side| side.plan);
        let plan = match self.has_hash_joins && !is_nested_loop {
            true => {
                let left = with_key_filters(left, &mut spec)?;
                Arc::new(JoinExec::new(left, right, Arc::new(spec)))
            }
            false => builtin(left, right, spec)?,
        };
        Rows { plan, columns }.filtered(&after)
    }

    /// A pair of keys for each class that has columns on both `sides`.
    fn class_keys(&self, sides: [Set; 2], wanted: &[usize]) -> Vec<[PhysicalExprRef; 2]> {
        let pair = |class: &Vec<usize>| {
            let [a, b] = sides.map(|side| {
                let own = class.iter().copied().filter(|&it| self.graph.owner(it) & side != 0);
                own.min_by_key(|it| !wanted.contains(it))
            });
            Some([a?, b?].map(|column| self.graph.column(column)))
        };
        self.graph.classes.iter().filter_map(pair).collect()
    }

    fn schema(
        &self,
        kind: JoinType,
        sides: &[Rows; 2],
        columns: &[usize],
        sources: &[Source],
    ) -> Schema {
        let padded = |side: usize, at: usize, is_padded: bool| -> FieldRef {
            let field = Arc::clone(&sides[side].plan.schema().fields()[at]);
            if is_padded {
                Arc::new(Arc::unwrap_or_clone(field).with_nullable(true))
            } else {
                field
            }
        };
        let field = |(&column, source): (&usize, &Source)| match *source {
            Source::Probe(at) => padded(0, at, matches!(kind, JoinType::Right | JoinType::Full)),
            Source::Build(at) => padded(1, at, matches!(kind, JoinType::Left | JoinType::Full)),
            Source::Mark => Arc::clone(&self.graph.fields.fields()[column]),
        };
        let fields: Vec<_> = columns.iter().zip(sources).map(field).collect();
        Schema::new_with_metadata(fields, self.graph.schema.metadata().clone())
    }
}

/// The one column that neither side has is the join's own mark.
fn source(sides: &[Rows; 2], column: usize) -> Source {
    let of_build = || sides[1].place(column).map(Source::Build);
    sides[0].place(column).map(Source::Probe).or_else(of_build).unwrap_or(Source::Mark)
}

fn join_filter(test: PhysicalExprRef, sides: &[Rows; 2]) -> Result<JoinFilter> {
    let (mut columns, mut indices, mut fields) = (vec![], vec![], vec![]);
    let read = columns_in(&test);
    for (rows, side) in sides.iter().zip([JoinSide::Left, JoinSide::Right]) {
        for (column, index) in read.iter().filter_map(|&it| Some((it, rows.place(it)?))) {
            columns.push(column);
            indices.push(ColumnIndex { index, side });
            fields.push(Arc::clone(&rows.plan.schema().fields()[index]));
        }
    }
    let test = replace_columns(&test, |column| {
        let at = columns.iter().position(|&it| it == column);
        let at = at.ok_or_else(|| internal_datafusion_err!("a join's filter lacks a column"))?;
        Ok(Arc::new(Column::new(fields[at].name(), at)))
    })?;
    Ok(JoinFilter::new(test, indices, Arc::new(Schema::new(fields))))
}

/// The same join by one of DataFusion's operators that can spill.
fn builtin(left: Plan, right: Plan, spec: JoinSpec) -> Result<Plan> {
    let JoinSpec { kind, keys, filter, columns, .. } = spec;
    let (schema, all) = build_join_schema(&left.schema(), &right.schema(), &kind);
    let place = |source: &Source| {
        let (index, side) = match *source {
            Source::Probe(at) => (at, JoinSide::Left),
            Source::Build(at) => (at, JoinSide::Right),
            Source::Mark => (0, JoinSide::None),
        };
        let at = all.iter().position(|it| *it == ColumnIndex { index, side });
        at.ok_or_else(|| internal_datafusion_err!("a join lacks a column"))
    };
    let picked = columns.iter().map(place).collect::<Result<Vec<_>>>()?;
    let join = if keys.is_empty() {
        // It keeps its left side in memory.
        NestedLoopJoinExec::try_new(left, right, filter, &kind, None)?.swap_inputs()?
    } else {
        let (options, nulls) =
            (vec![SortOptions::default(); keys.len()], NullEquality::NullEqualsNothing);
        Arc::new(SortMergeJoinExec::try_new(left, right, keys, filter, kind, options, nulls)?)
    };
    let column = |at: usize| {
        let name = schema.field(at).name();
        (Arc::new(Column::new(name, at)) as PhysicalExprRef, name.clone())
    };
    Ok(Arc::new(ProjectionExec::try_new(picked.into_iter().map(column), join)?))
}
