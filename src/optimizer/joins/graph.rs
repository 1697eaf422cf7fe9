//! Adjacent joins, taken apart into the relations that they join and the conditions between those.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::JoinType;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column};
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;

use super::columns::{as_column, columns_in};
use super::estimate::Estimate;
use crate::exec::join::is_key_type;

type Plan = Arc<dyn ExecutionPlan>;

/// Some relations of a graph, a bit for each.
pub(super) type Set = u64;

pub(super) struct Relation {
    pub plan: Plan,
    pub rows: f64,
    /// The graph's number for its first column.
    pub first_column: usize,
    /// `None` if it takes part in inner joins.
    pub attachment: Option<Attachment>,
}

/// How the right side of a left, full, semi, anti or mark join is joined: as a whole, to any rows
/// that have the relations which it `needs`.
pub(super) struct Attachment {
    pub kind: JoinType,
    pub needs: Set,
    pub conditions: Vec<Condition>,
}

pub(super) struct Condition {
    pub expr: PhysicalExprRef,
    pub relations: Set,
    /// Its operands, if it is an equality that a hash table could test.
    pub operands: Option<[(PhysicalExprRef, Set); 2]>,
}

impl Condition {
    /// Its operands as keys of a join of `left` with `right`, if each reads one of those.
    pub fn keys(&self, left: Set, right: Set) -> Option<[&PhysicalExprRef; 2]> {
        let [a, b] = self.operands.as_ref()?;
        let mut orders = [(a, b), (b, a)].into_iter();
        orders.find(|(a, b)| a.1 & !left == 0 && b.1 & !right == 0).map(|(a, b)| [&a.0, &b.0])
    }
}

/// Its expressions number the columns of all relations in one sequence.
pub(super) struct Graph {
    pub relations: Vec<Relation>,
    /// The relation that each column belongs to.
    pub owners: Vec<usize>,
    /// What is known of each column.
    pub columns: Estimate,
    /// Those of inner joins and of filters, but for the equalities that `classes` stand for.
    pub conditions: Vec<Condition>,
    /// Columns that are all equal, each of another relation. Any two of them can be a join's keys.
    pub classes: Vec<Vec<usize>>,
    /// The columns of the result.
    pub outputs: Vec<PhysicalExprRef>,
    pub schema: SchemaRef,
    pub fields: Schema,
}

impl Graph {
    pub fn all(&self) -> Set {
        (1 << self.relations.len()) - 1
    }

    pub fn owner(&self, column: usize) -> Set {
        1 << self.owners[column]
    }

    pub fn column(&self, column: usize) -> PhysicalExprRef {
        Arc::new(Column::new(self.fields.field(column).name(), column))
    }

    /// How `set` is joined, if it is one relation and not of an inner join.
    pub fn attachment(&self, set: Set) -> Option<&Attachment> {
        let only = set.is_power_of_two().then(|| &self.relations[set.trailing_zeros() as usize]);
        only?.attachment.as_ref()
    }

    /// The keys of a sort of the result as columns of the graph, or none if any is not one.
    pub fn order(&self, keys: &[PhysicalSortExpr]) -> Vec<(usize, SortOptions)> {
        let key = |key: &PhysicalSortExpr| {
            Some((as_column(&self.outputs[as_column(&key.expr)?])?, key.options))
        };
        keys.iter().map(key).collect::<Option<_>>().unwrap_or_default()
    }

    /// That of the result, given its `rows`.
    pub fn estimate(&self, rows: f64) -> Estimate {
        self.columns.project(self.outputs.iter()).with_rows(rows)
    }

    pub fn condition(&self, expr: PhysicalExprRef) -> Condition {
        let relations = |expr| columns_in(expr).into_iter().fold(0, |set, it| set | self.owner(it));
        let equality = expr.downcast_ref::<BinaryExpr>().filter(|it| *it.op() == Operator::Eq);
        let operands = equality
            .filter(|it| are_keys((it.left(), &self.fields), (it.right(), &self.fields)))
            .map(|it| [it.left(), it.right()].map(|it| (Arc::clone(it), relations(it))))
            .filter(|[a, b]| a.1 != 0 && b.1 != 0 && a.1 & b.1 == 0);
        Condition { relations: relations(&expr), operands, expr }
    }

    /// Makes an inner join of each left join whose padded rows would all fail a later equality. Such a
    /// condition comes after its relation, so one pass from the last finds them all.
    pub fn simplify_left_joins(&mut self) {
        for at in (0..self.relations.len()).rev() {
            let mut operands =
                self.conditions.iter().filter_map(|it| it.operands.as_ref()).flatten();
            let is_compared =
                operands.any(|(expr, set)| *set == 1 << at && as_column(expr).is_some());
            let attachment = &mut self.relations[at].attachment;
            if let Some(left) = attachment.take_if(|it| is_compared && it.kind == JoinType::Left) {
                self.conditions.extend(left.conditions);
            }
        }
    }

    /// Turns equalities between columns into classes.
    pub fn find_classes(&mut self) {
        for condition in std::mem::take(&mut self.conditions) {
            let inner_column = |(expr, set): &(PhysicalExprRef, Set)| {
                as_column(expr).filter(|_| self.attachment(*set).is_none())
            };
            let Some([Some(a), Some(b)]) =
                condition.operands.as_ref().map(|it| it.each_ref().map(inner_column))
            else {
                self.conditions.push(condition);
                continue;
            };
            let is_touched = |class: &Vec<usize>| class.contains(&a) || class.contains(&b);
            let touched = self.classes.iter().filter(|class| is_touched(class));
            let mut merged: Vec<_> = touched.flatten().copied().chain([a, b]).collect();
            merged.sort_unstable();
            merged.dedup();
            // No join would compare two columns of one relation.
            if merged.windows(2).any(|pair| self.owners[pair[0]] == self.owners[pair[1]]) {
                self.conditions.push(condition);
            } else {
                self.classes.retain(|class| !is_touched(class));
                self.classes.push(merged);
            }
        }
    }
}

pub(super) fn are_keys(a: (&PhysicalExprRef, &Schema), b: (&PhysicalExprRef, &Schema)) -> bool {
    matches!((a.0.data_type(a.1), b.0.data_type(b.1)), (Ok(a), Ok(b)) if a.equals_datatype(&b) && is_key_type(&a))
}
