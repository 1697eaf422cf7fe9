//! Taking a tree of DataFusion's joins apart into a graph.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr::{PhysicalExprRef, split_conjunction};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec,
};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::columns::{as_column, is_movable, replace_columns};
use super::estimate::Estimate;
use super::graph::{Attachment, Graph, Relation, are_keys};
use super::selectivity::Values;

type Plan = Arc<dyn ExecutionPlan>;

/// More joins than this make several graphs, so that their relations fit the bits of a set.
const MAX_JOINS: usize = 48;

/// A computed key takes the place of its column in every expression above it. With more than a few
/// on top of one another, those could grow exponentially.
const MAX_COMPUTED_KEYS: usize = 6;

impl Graph {
    /// The graph of `plan`, if that is some joins. `planned` deals with each of their inputs.
    pub fn of(
        plan: &Plan,
        planned: &dyn Fn(&Plan) -> Result<(Plan, Estimate)>,
    ) -> Result<Option<Self>> {
        let projection = plan.downcast_ref::<ProjectionExec>();
        let projection = projection.filter(|it| it.expr().iter().all(|it| is_movable(&it.expr)));
        let top = projection.map_or(plan, ProjectionExec::input);
        let graph = Self {
            relations: vec![],
            owners: vec![],
            columns: Estimate { rows: 1.0, columns: vec![] },
            conditions: vec![],
            classes: vec![],
            outputs: vec![],
            schema: plan.schema(),
            fields: Schema::empty(),
        };
        let mut builder = Builder { graph, planned, joins: 0, computed_keys: 0 };
        let columns = match Join::of(top) {
            Some(join) => builder.add_join(&join)?,
            None if has_joins(top) => builder.add(top, &[])?,
            None => return Ok(None),
        };
        let mut graph = builder.graph;
        graph.outputs = match projection {
            Some(projection) => projected(projection, &columns)?,
            None => columns,
        };
        graph.simplify_left_joins();
        graph.find_classes();
        Ok(Some(graph))
    }
}

struct Builder<'a> {
    graph: Graph,
    planned: &'a dyn Fn(&Plan) -> Result<(Plan, Estimate)>,
    joins: usize,
    computed_keys: usize,
}

impl Builder<'_> {
    /// Adds `plan`, of whose columns these are `keys` of a join, and returns its columns.
    #[recursive::recursive]
    fn add(&mut self, plan: &Plan, keys: &[usize]) -> Result<Vec<PhysicalExprRef>> {
        if self.joins >= MAX_JOINS {
            return self.add_relation(plan);
        }
        // Nothing can move into or out of a full join.
        if let Some(join) = Join::of(plan).filter(|join| join.kind != JoinType::Full) {
            return self.add_join(&join);
        }
        if let Some(filter) = plan.downcast_ref::<FilterExec>().filter(|_| has_joins(plan)) {
            let columns = self.add(filter.input(), &[])?;
            let predicate = replace_columns(filter.predicate(), |at| Ok(columns[at].clone()))?;
            self.add_conditions(split_conjunction(&predicate).into_iter().cloned().collect());
            return Ok(columns);
        }
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            let exprs = projection.expr().iter().map(|it| &it.expr).enumerate();
            let computed: Vec<_> = exprs.filter(|(_, expr)| as_column(expr).is_none()).collect();
            if computed.iter().all(|(at, expr)| keys.contains(at) && is_movable(expr))
                && (computed.is_empty() || self.computed_keys < MAX_COMPUTED_KEYS)
                && has_joins(projection.input())
            {
                self.computed_keys += usize::from(!computed.is_empty());
                return projected(projection, &self.add(projection.input(), &[])?);
            }
        }
        self.add_relation(plan)
    }

    fn add_relation(&mut self, plan: &Plan) -> Result<Vec<PhysicalExprRef>> {
        let (plan, Estimate { rows, columns }) = (self.planned)(plan)?;
        let (first_column, schema) = (self.graph.owners.len(), plan.schema());
        self.graph.relations.push(Relation { plan, rows, first_column, attachment: None });
        self.graph.columns.rows = self.graph.columns.rows.max(rows);
        self.add_columns(&schema, columns);
        Ok((first_column..self.graph.owners.len()).map(|at| self.graph.column(at)).collect())
    }

    /// Gives the last relation more columns.
    fn add_columns(&mut self, schema: &Schema, values: Vec<Values>) {
        let Graph { fields, owners, relations, columns, .. } = &mut self.graph;
        *fields =
            Schema::new(fields.fields().iter().chain(schema.fields()).cloned().collect::<Vec<_>>());
        owners.resize(fields.fields().len(), relations.len() - 1);
        columns.columns.extend(values);
    }

    fn add_conditions(&mut self, exprs: Vec<PhysicalExprRef>) {
        let conditions: Vec<_> = exprs.into_iter().map(|it| self.graph.condition(it)).collect();
        self.graph.conditions.extend(conditions);
    }

    fn add_join(&mut self, join: &Join) -> Result<Vec<PhysicalExprRef>> {
        use JoinType::*;
        self.joins += 1;
        let is_mirrored = matches!(join.kind, Right | RightSemi | RightAnti | RightMark);
        let kind = if is_mirrored { join.kind.swap() } else { join.kind };
        let (first, second) = (usize::from(is_mirrored), usize::from(!is_mirrored));
        let keys = |side: usize| -> Vec<_> {
            join.keys.iter().filter_map(|(left, right)| as_column([left, right][side])).collect()
        };
        let (mut sides, before) = ([vec![], vec![]], self.graph.all());
        sides[first] = match kind {
            Full => self.add_relation(join.inputs[first])?,
            _ => self.add(join.inputs[first], &keys(first))?,
        };
        let of_first = self.graph.all() & !before;
        sides[second] = match kind {
            Inner => self.add(join.inputs[second], &keys(second))?,
            _ => self.add_relation(join.inputs[second])?,
        };
        let conditions = join.conditions(&sides)?;
        if kind == Inner {
            self.add_conditions(conditions);
            return Ok(sides.concat());
        }
        let conditions: Vec<_> =
            conditions.into_iter().map(|it| self.graph.condition(it)).collect();
        let needs = match conditions.iter().fold(0, |set, it| set | it.relations) & of_first {
            0 => of_first,
            read => read,
        };
        if let Some(relation) = self.graph.relations.last_mut() {
            relation.attachment = Some(Attachment { kind, needs, conditions });
        }
        if kind == LeftMark {
            let mark = Schema::new(vec![Field::new("mark", DataType::Boolean, false)]);
            self.add_columns(&mark, vec![Values::unknown(2.0)]);
            sides[first].push(self.graph.column(self.graph.owners.len() - 1));
        }
        Ok(if matches!(kind, Left | Full) {
            sides.concat()
        } else {
            std::mem::take(&mut sides[first])
        })
    }
}

fn projected(
    projection: &ProjectionExec,
    columns: &[PhysicalExprRef],
) -> Result<Vec<PhysicalExprRef>> {
    let exprs = projection.expr().iter();
    exprs.map(|it| replace_columns(&it.expr, |at| Ok(Arc::clone(&columns[at])))).collect()
}

/// Whether `plan` is a join that can move, under any filters and choices of columns.
fn has_joins(mut plan: &Plan) -> bool {
    loop {
        let is_plain_filter = |filter: &FilterExec| {
            filter.projection().is_none()
                && filter.fetch().is_none()
                && is_movable(filter.predicate())
        };
        let picks_columns =
            |it: &ProjectionExec| it.expr().iter().all(|it| as_column(&it.expr).is_some());
        if !plan.downcast_ref().is_some_and(is_plain_filter)
            && !plan.downcast_ref().is_some_and(picks_columns)
        {
            return Join::of(plan).is_some_and(|join| join.kind != JoinType::Full);
        }
        plan = plan.children()[0];
    }
}

pub(super) fn is_join(plan: &Plan) -> bool {
    Join::of(plan).is_some()
}

/// Any of DataFusion's joins, as its planner first makes them.
struct Join<'a> {
    inputs: Vec<&'a Plan>,
    kind: JoinType,
    keys: &'a [(PhysicalExprRef, PhysicalExprRef)],
    filter: Option<&'a JoinFilter>,
}

impl<'a> Join<'a> {
    /// `None` if `plan` is no join, or one that has to stay as it is.
    fn of(plan: &'a Plan) -> Option<Self> {
        let no_nulls = NullEquality::NullEqualsNothing;
        let (kind, keys, filter) = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
            let is_plain =
                join.null_equality == no_nulls && !join.null_aware && !join.contains_projection();
            is_plain.then(|| (join.join_type, join.on(), join.filter()))?
        } else if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
            (join.null_equality == no_nulls)
                .then(|| (join.join_type, join.on(), join.filter.as_ref()))?
        } else if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
            (!join.contains_projection()).then(|| (*join.join_type(), &[][..], join.filter()))?
        } else {
            plan.is::<CrossJoinExec>().then_some((JoinType::Inner, &[][..], None))?
        };
        let inputs = plan.children();
        let (left, right) = (inputs[0].schema(), inputs[1].schema());
        let can_move = keys
            .iter()
            .all(|(a, b)| is_movable(a) && is_movable(b) && are_keys((a, &left), (b, &right)))
            && filter.is_none_or(|filter| is_movable(filter.expression()))
            && plan.fetch().is_none()
            && !plan.boundedness().is_unbounded();
        can_move.then_some(Self { inputs, kind, keys, filter })
    }

    /// Its keys and its filter, given the columns of its two `sides`.
    fn conditions(&self, sides: &[Vec<PhysicalExprRef>; 2]) -> Result<Vec<PhysicalExprRef>> {
        let over = |expr, side: usize| replace_columns(expr, |at| Ok(Arc::clone(&sides[side][at])));
        let mut conditions: Vec<PhysicalExprRef> = vec![];
        for (left, right) in self.keys {
            conditions.push(Arc::new(BinaryExpr::new(
                over(left, 0)?,
                Operator::Eq,
                over(right, 1)?,
            )));
        }
        if let Some(filter) = self.filter {
            let expr = replace_columns(filter.expression(), |at| {
                let column = &filter.column_indices()[at];
                Ok(Arc::clone(&sides[usize::from(column.side == JoinSide::Right)][column.index]))
            })?;
            conditions.extend(split_conjunction(&expr).into_iter().cloned());
        }
        Ok(conditions)
    }
}
