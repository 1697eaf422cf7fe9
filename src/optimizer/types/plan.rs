//! Settling the types of a plan, from its leaves up.

use std::cell::Cell;
use std::sync::Arc;

use arrow::datatypes::{DataType, Fields};
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{DFSchema, JoinConstraint, Result};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection, Union, Values, cast};

use super::cast::cast_parts;
use super::common::common_type;
use super::typer::{Operand, Typer, Types};
use crate::optimizer::expressions::{named_as, rewrite_expressions};

impl Types {
    pub(super) fn whole_plan(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.settle(plan, |_| true)
    }

    /// Settles a query, but for the named relations in it, which were settled when they were planned.
    pub fn query(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.settle(plan, |node| !matches!(node, LogicalPlan::SubqueryAlias(_)))
    }

    /// Settles the rows that an `INSERT` adds to a table with these columns.
    pub fn inserted(&self, rows: LogicalPlan, columns: &Fields) -> Result<LogicalPlan> {
        let types: Vec<_> = columns.iter().map(|field| Some(field.data_type().clone())).collect();
        self.conform(self.query(cast_at_source(rows)?)?, &types)
    }

    /// `value` as exactly the type of the column that it is assigned to.
    pub fn assigned(&self, value: Expr, schema: &DFSchema, to: &DataType) -> Result<Expr> {
        let typer = Typer { types: self, schema };
        match to {
            // A `CAST` would be free to give microseconds.
            DataType::Timestamp(..) => typer.cast(typer.operand(typer.rewrite(value)?), to),
            _ => Ok(cast(value, to.clone())),
        }
    }

    fn settle(&self, plan: LogicalPlan, enters: fn(&LogicalPlan) -> bool) -> Result<LogicalPlan> {
        let any_changed = Cell::new(false);
        let enter = |node| {
            let next =
                if enters(&node) { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Jump };
            Ok(Transformed::new(node, false, next))
        };
        let leave = |node| {
            let node = rewrite_expressions(node, |expr, schema| {
                Typer { types: self, schema }.rewrite(expr)
            })?;
            let is_stale = node.transformed || any_changed.get();
            let node = node.transform_data(|node| self.settle_columns(node, is_stale))?;
            any_changed.set(is_stale || node.transformed);
            match any_changed.get() {
                true => Ok(Transformed::yes(node.data.recompute_schema()?)),
                false => Ok(node),
            }
        };
        Ok(plan.transform_down_up_with_subqueries(enter, leave)?.data)
    }

    /// Settles where values meet that are in no one expression. A node `is_stale` if its inputs or
    /// expressions may no longer have the types that its schema says.
    fn settle_columns(
        &self,
        node: LogicalPlan,
        is_stale: bool,
    ) -> Result<Transformed<LogicalPlan>> {
        Ok(match node {
            LogicalPlan::Join(join) => self.join_keys(join)?.update_data(LogicalPlan::Join),
            LogicalPlan::Union(union) => self.union(union)?.update_data(LogicalPlan::Union),
            LogicalPlan::Values(rows) if is_stale => {
                Transformed::yes(LogicalPlan::Values(self.values(rows)?))
            }
            LogicalPlan::RecursiveQuery(mut query) if is_stale => {
                let fields = query.static_term.schema().fields().iter();
                let types: Vec<_> = fields.map(|field| Some(field.data_type().clone())).collect();
                let step = self.conform(Arc::unwrap_or_clone(query.recursive_term), &types)?;
                query.recursive_term = Arc::new(step);
                Transformed::yes(LogicalPlan::RecursiveQuery(query))
            }
            other => Transformed::no(other),
        })
    }

    fn join_keys(&self, mut join: Join) -> Result<Transformed<Join>> {
        let [left, right] =
            [&join.left, &join.right].map(|side| Typer { types: self, schema: side.schema() });
        let mut changed = false;
        for (one, other) in &mut join.on {
            let keys = left
                .comparable_pair(vec![left.operand(one.clone()), right.operand(other.clone())])?;
            changed |= keys[0] != *one || keys[1] != *other;
            [*one, *other] = keys;
        }
        if changed {
            // DataFusion takes the keys of `USING` for plain columns.
            join.join_constraint = JoinConstraint::On;
        }
        Ok(Transformed::new_transformed(join, changed))
    }

    fn union(&self, union: Union) -> Result<Transformed<Union>> {
        let type_of = |schema: &DFSchema, at: usize| schema.field(at).data_type().clone();
        let width = union.schema.fields().len();
        let is_even = |at: usize| {
            union
                .inputs
                .iter()
                .all(|input| type_of(input.schema(), at) == type_of(&union.schema, at))
        };
        if (0..width).all(is_even) {
            return Ok(Transformed::no(union));
        }
        let outputs: Vec<_> = union.inputs.iter().map(|input| outputs(input)).collect();
        let common = |at: usize| {
            let typers =
                outputs.iter().map(|(_, input)| Typer { types: self, schema: input.schema() });
            let values = typers
                .clone()
                .zip(&outputs)
                .map(|(typer, (exprs, _))| typer.operand(exprs[at].clone()));
            let values: Vec<_> = values.collect();
            common_type(&typers.zip(&values).collect::<Vec<_>>())
        };
        let types: Vec<_> = (0..width).map(common).collect();
        let conform =
            |input: &Arc<LogicalPlan>| self.conform((**input).clone(), &types).map(Arc::new);
        let inputs = union.inputs.iter().map(conform).collect::<Result<Vec<_>>>()?;
        let types = (0..width).map(|at| type_of(inputs[0].schema(), at));
        let schema = retyped(&union.schema, types)?;
        Ok(Transformed::yes(Union { inputs, schema }))
    }

    fn values(&self, Values { schema, mut values }: Values) -> Result<Values> {
        let typer = Typer { types: self, schema: &DFSchema::empty() };
        let mut types = Vec::new();
        for (at, field) in schema.fields().iter().enumerate() {
            let cell = |row: &mut Vec<Expr>| match std::mem::take(&mut row[at]) {
                // The planner has given it the type that the column had then.
                Expr::Literal(null, None) if null.is_null() => typer.operand(Expr::default()),
                other => typer.operand(other),
            };
            let cells = typer.unify(values.iter_mut().map(cell).collect())?;
            let known = cells.iter().find(|cell| !cell.is_null());
            let to = known.map_or(field.data_type(), |cell| &cell.data_type).clone();
            for (row, cell) in values.iter_mut().zip(cells) {
                row[at] = match cell {
                    Operand { expr: Expr::Literal(null, _), .. } if null.is_null() => {
                        Expr::Literal((&to).try_into()?, None)
                    }
                    cell => typer.cast(cell, &to)?,
                };
            }
            types.push(to);
        }
        Ok(Values { schema: retyped(&schema, types)?, values })
    }

    /// `plan` with each column that has a type in `types` cast to exactly that.
    pub(super) fn conform(
        &self,
        plan: LogicalPlan,
        types: &[Option<DataType>],
    ) -> Result<LogicalPlan> {
        let wanted = |at: usize| {
            types.get(at)?.as_ref().filter(|to| *to != plan.schema().field(at).data_type())
        };
        if !(0..plan.schema().fields().len()).any(|at| wanted(at).is_some()) {
            return Ok(plan);
        }
        let (exprs, input) = outputs(&plan);
        let typer = Typer { types: self, schema: input.schema() };
        let exprs = exprs.into_iter().enumerate().map(|(at, expr)| match wanted(at) {
            Some(to) => Ok(named_as(&expr.clone(), typer.cast(typer.operand(expr.unalias()), to)?)),
            None => Ok(expr),
        });
        let exprs = exprs.collect::<Result<_>>()?;
        Ok(LogicalPlan::Projection(Projection::try_new(exprs, input)?))
    }
}

/// What computes the columns of `plan`, and from which rows.
fn outputs(plan: &LogicalPlan) -> (Vec<Expr>, Arc<LogicalPlan>) {
    match plan {
        LogicalPlan::Projection(list) => (list.expr.clone(), Arc::clone(&list.input)),
        _ => {
            (plan.schema().columns().into_iter().map(Expr::from).collect(), Arc::new(plan.clone()))
        }
    }
}

fn retyped(schema: &DFSchema, types: impl IntoIterator<Item = DataType>) -> Result<Arc<DFSchema>> {
    let fields = schema.iter().zip(types).map(|((table, field), data_type)| {
        (table.cloned(), Arc::new((**field).clone().with_data_type(data_type)))
    });
    Ok(Arc::new(DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())?))
}

/// Moves the casts of `INSERT … SELECT` to decimals and integers into the select list, where they
/// meet the digits of its literals.
fn cast_at_source(rows: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Projection(casts) = &rows else { return Ok(rows) };
    let mut source = LogicalPlan::clone(&casts.input);
    for expr in &casts.expr {
        if let Some((Expr::Column(column), to, _)) = cast_parts(&expr.clone().unalias())
            && (to.is_decimal() || to.is_integer())
        {
            let at = casts.input.schema().index_of_column(column)?;
            source = cast_item(source, at, to)?;
        }
    }
    Ok(LogicalPlan::Projection(Projection::try_new(casts.expr.clone(), Arc::new(source))?))
}

/// Casts one item of a select list, or of each in a `UNION ALL`.
#[recursive::recursive]
fn cast_item(rows: LogicalPlan, at: usize, to: &DataType) -> Result<LogicalPlan> {
    Ok(match rows {
        LogicalPlan::Projection(Projection { mut expr, input, .. }) => {
            expr[at] = named_as(&expr[at], cast(expr[at].clone().unalias(), to.clone()));
            LogicalPlan::Projection(Projection::try_new(expr, input)?)
        }
        // Settling the union then gives its schema the type of its inputs.
        LogicalPlan::Union(Union { inputs, schema }) => {
            let cast = |input| cast_item(Arc::unwrap_or_clone(input), at, to).map(Arc::new);
            let inputs = inputs.into_iter().map(cast).collect::<Result<_>>()?;
            LogicalPlan::Union(Union { inputs, schema })
        }
        other => other,
    })
}
