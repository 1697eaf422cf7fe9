//! `EXISTS`, `IN`, `ANY` and `ALL`, in three-valued logic.
//!
//! `x op ANY (rows)` is true if the comparison is true for some row, else NULL if it is NULL for
//! some row, else false. `IN` is `= ANY`, and `x op ALL (rows)` is `NOT x opposite ANY (rows)`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::{Column, JoinType, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{bool_or, count, max, min};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlanBuilder, Operator, binary_expr, cast, lit, when,
};

use super::correlated::{Correlated, matches_once, plan_reads};
use super::grouping::aggregate;
use super::outer::{Outer, any_row, equal_to};
use super::scalar::uncorrelated;
use crate::optimizer::plans::{columns_of, filter, project};
use crate::optimizer::time::ticks::is_time;

pub(super) fn exists(outer: &mut Outer, subquery: &Correlated) -> Result<Expr> {
    let rows = any_row(&subquery.plan)?;
    let found = if plan_reads(&rows, &subquery.bindings) {
        let side = outer.keyed_side(&subquery.with_plan(rows))?;
        let [found] = outer.aggregates(side, [count(lit(1))])?;
        found
    } else {
        let first = LogicalPlanBuilder::from(rows).limit(0, Some(1))?.build()?;
        uncorrelated(aggregate(first, vec![], vec![count(lit(1))])?, outer.names)?
    };
    Ok(found.gt(lit(0_i64)))
}

/// Keeps the outer rows for which `EXISTS` is `wanted`.
pub(super) fn keep_exists(outer: &mut Outer, subquery: &Correlated, wanted: bool) -> Result<()> {
    let rows = any_row(&subquery.plan)?;
    if !plan_reads(&rows, &subquery.bindings) {
        let found = exists(outer, subquery)?;
        return outer.keep(if wanted { found } else { !found });
    }
    let kind = if wanted { JoinType::LeftSemi } else { JoinType::LeftAnti };
    outer.semi_join(kind, &subquery.with_plan(rows), &[])
}

/// Keeps the outer rows for which `IN` is `wanted`, and so not NULL.
pub(super) fn keep_in(
    outer: &mut Outer,
    subquery: &Correlated,
    operands: &[Expr],
    wanted: bool,
) -> Result<()> {
    if wanted {
        return outer.semi_join(JoinType::LeftSemi, subquery, operands);
    }
    outer.semi_join(JoinType::LeftAnti, subquery, operands)?;
    let unknown = meets_null(outer, subquery, operands)?;
    outer.keep(!unknown)
}

pub(super) fn any(
    outer: &mut Outer,
    subquery: &Correlated,
    operands: &[Expr],
    op: Operator,
) -> Result<Expr> {
    let mut types = vec![];
    for (operand, field) in operands.iter().zip(subquery.plan.schema().fields()) {
        types.push((outer.type_of(operand)?, field.data_type().clone()));
    }
    let (found, unknown) = match (op, operands, &types[..]) {
        (Operator::Eq, ..) if types.iter().all(|(outer, inner)| matches_once(outer, inner)) => {
            let mut side = outer.keyed_side(subquery)?;
            side.keys.extend(equal_to(operands, &side.values));
            let [matches] = outer.aggregates(side, [count(lit(1))])?;
            (matches.gt(lit(0_i64)), meets_null(outer, subquery, operands)?)
        }
        (_, [x], [(of_x, of_y)]) if op != Operator::Eq && keeps_order(of_x, of_y) => {
            let side = outer.keyed_side(subquery)?;
            let y = || side.values[0].clone();
            let calls = [min(y()), max(y()), bool_or(y().is_null())];
            let [least, greatest, has_null] = outer.aggregates(side, calls)?;
            let against = |bound| binary_expr(x.clone(), op, bound);
            let found = match op {
                Operator::Gt | Operator::GtEq => against(least),
                Operator::Lt | Operator::LtEq => against(greatest),
                _ => against(least).or(against(greatest)),
            };
            (found, is_unknown(x, has_null))
        }
        _ => {
            let (mut compared, operands) = with_parameters(outer, subquery, operands)?;
            // DataFusion plans no comparison of times in two units.
            let in_one_unit = |(value, (x, y)): (Expr, &(DataType, DataType))| match x != y
                && is_time(x)
                && is_time(y)
            {
                true => cast(value, DataType::Time64(TimeUnit::Nanosecond)),
                false => value,
            };
            let [left, right] = [operands, columns_of(&subquery.plan)]
                .map(|side| side.into_iter().zip(&types).map(in_one_unit).collect::<Vec<_>>());
            let comparison = compare_rows(&left, op, &right);
            compared.plan = project(compared.plan, [comparison.alias(outer.names.next())])?;
            let side = outer.keyed_side(&compared)?;
            let result = || side.values[0].clone();
            let calls = [bool_or(result()), bool_or(result().is_null())];
            outer.aggregates(side, calls)?.into()
        }
    };
    when(found, lit(true)).when(unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
}

/// Whether comparing the operands for equality gives NULL with some row. It is never NULL itself.
fn meets_null(outer: &mut Outer, subquery: &Correlated, operands: &[Expr]) -> Result<Expr> {
    let columns = columns_of(&subquery.plan);
    let any_null = |values: &[Expr]| values.iter().cloned().map(Expr::is_null).reduce(Expr::or);
    let mut nullable = subquery.plan.schema().fields().iter().any(|field| field.is_nullable());
    for operand in operands {
        nullable |= operand.nullable(outer.plan.schema())?;
    }
    if !nullable {
        return Ok(lit(false));
    } else if let [x] = operands {
        let side = outer.keyed_side(subquery)?;
        let call = bool_or(side.values[0].clone().is_null());
        let [has_null] = outer.aggregates(side, [call])?;
        return Ok(is_unknown(x, has_null));
    }
    // Only rows with a NULL on one side or the other are compared with all the rest.
    let (compared, operands) = with_parameters(outer, subquery, operands)?;
    let is_null = compare_rows(&operands, Operator::Eq, &columns).is_null();
    let mut unknown = lit(false);
    for has_null in [any_null(&columns), any_null(&operands)].into_iter().flatten() {
        let rows = filter(compared.plan.clone(), vec![has_null, is_null.clone()])?;
        unknown = unknown.or(exists(outer, &compared.with_plan(rows))?);
    }
    Ok(unknown)
}

/// `has_null` tells whether the subquery has a NULL, and is NULL if it has no rows.
fn is_unknown(x: &Expr, has_null: Expr) -> Expr {
    has_null.clone().is_not_null().and(has_null.or(x.clone().is_null()))
}

/// Whether the least `y` is still the least once it has been cast for comparing with `x`.
fn keeps_order(x: &DataType, y: &DataType) -> bool {
    let is_instant = |it: &DataType| matches!(it, DataType::Date32 | DataType::Timestamp(..));
    x == y && !y.is_nested() && !y.is_null()
        || x.is_numeric() && y.is_numeric()
        || x.is_string() && y.is_string()
        || (is_instant(x) || x.is_string()) && is_instant(y)
}

/// The subquery with each operand as one more outer value, and the references to those.
fn with_parameters(
    outer: &Outer,
    subquery: &Correlated,
    operands: &[Expr],
) -> Result<(Correlated, Vec<Expr>)> {
    let (mut subquery, mut references) = (subquery.clone(), vec![]);
    for operand in operands {
        let column = Column::new_unqualified(outer.names.next());
        let field = Field::new(&column.name, outer.type_of(operand)?, true);
        references.push(Expr::OuterReferenceColumn(Arc::new(field), column.clone()));
        subquery.bindings.push((column, operand.clone()));
    }
    Ok((subquery, references))
}

/// `(a, b, …) op (x, y, …)`. The first pair that differs decides an ordering.
fn compare_rows(left: &[Expr], op: Operator, right: &[Expr]) -> Expr {
    let mut pairs = left.iter().cloned().zip(right.iter().cloned()).rev();
    let last = pairs.next().map_or(lit(true), |(a, b)| binary_expr(a, op, b));
    pairs.fold(last, |rest, (a, b)| match op {
        Operator::NotEq => a.not_eq(b).or(rest),
        Operator::Lt | Operator::LtEq => a.clone().lt(b.clone()).or(a.eq(b).and(rest)),
        Operator::Gt | Operator::GtEq => a.clone().gt(b.clone()).or(a.eq(b).and(rest)),
        _ => a.eq(b).and(rest),
    })
}
