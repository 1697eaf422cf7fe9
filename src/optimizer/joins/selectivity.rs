//! The share of rows that pass a condition, taking values to be evenly spread and independent.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CastExpr, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr, Literal, NotExpr,
};

use super::columns::as_column;

/// The share that passes a condition of which nothing is known.
pub(super) const UNKNOWN: f64 = 0.25;

/// The share that matches a pattern, or is NULL where NULLs were not counted.
const RARE: f64 = 0.1;

/// A column that is compared with a constant is taken to have at most this many values, unless they
/// were counted. Too few rows are the worse mistake: they would be built into a hash table.
const MOST_UNCOUNTED_VALUES: f64 = 50.0;

/// What is known of a column.
#[derive(Debug, Clone, Copy)]
pub(super) struct Values {
    /// How many different values it could have, whatever conditions on other columns have dropped.
    pub domain: f64,
    /// How many of those it has.
    pub distinct: f64,
    /// Whether `domain` is a fair count, and not only an upper bound.
    pub is_counted: bool,
    pub range: Option<(f64, f64)>,
    /// The rows of the table that it comes from.
    pub table_rows: f64,
    /// The share of NULLs.
    pub nulls: Option<f64>,
}

impl Values {
    pub fn unknown(rows: f64) -> Self {
        let rows = rows.max(1.0);
        Self {
            domain: rows,
            distinct: rows,
            is_counted: false,
            range: None,
            table_rows: rows,
            nulls: None,
        }
    }

    fn narrow(&mut self, share: f64) {
        self.domain = (self.domain * share).max(1.0);
        self.distinct = self.distinct.min(self.domain);
    }

    /// Keeps only this many values, and returns their share.
    fn keep_values(&mut self, count: f64) -> f64 {
        let values = match self.is_counted || self.range.is_some() {
            true => self.domain,
            false => self.domain.min(MOST_UNCOUNTED_VALUES),
        };
        let share = (count / values).min(1.0);
        self.narrow(count / self.domain.max(count));
        share
    }

    /// Keeps the values on one side of `bound`, and returns their share.
    fn keep_range(&mut self, op: Operator, bound: f64) -> f64 {
        let Some((min, max)) = self.range else { return UNKNOWN };
        let step =
            if self.domain > 1.0 && max > min { (max - min) / (self.domain - 1.0) } else { 1.0 };
        let (least, greatest) = match op {
            Operator::Lt => (min, max.min(bound - step)),
            Operator::LtEq => (min, max.min(bound)),
            Operator::Gt => (min.max(bound + step), max),
            _ => (min.max(bound), max),
        };
        let greatest = greatest.max(least);
        let share = ((greatest - least + step) / (max - min + step)).min(1.0);
        self.range = Some((least, greatest));
        self.narrow(share);
        share
    }

    /// The share of all pairs of rows in which this column equals `other`.
    pub fn equality(&self, other: &Self) -> f64 {
        let within = |ours: &Self, theirs: &Self| match ours.range.zip(theirs.range) {
            Some(((min, max), (from, to))) if max > min => {
                let overlap = (max.min(to) - min.max(from)).max(0.0);
                (ours.domain * overlap / (max - min)).max(1.0)
            }
            _ => ours.domain,
        };
        let sides = [(self, within(self, other)), (other, within(other, self))];
        // Where values were not counted, one side is taken to refer to the other's key.
        let counted = sides.iter().filter(|(side, _)| side.is_counted).map(|(_, within)| *within);
        let shared = counted.fold(sides[0].1.min(sides[1].1), f64::max);
        // A filter is taken to have kept the values that the other side has, as far as it can.
        let share = |(side, within): &(&Self, f64)| {
            (within / side.distinct).min(1.0) * (1.0 - side.nulls.unwrap_or(0.0))
        };
        sides.iter().map(share).product::<f64>() / shared
    }
}

/// The share of rows that pass `condition`. What it tells of `columns` is noted there.
#[recursive::recursive]
pub(super) fn filtered(condition: &PhysicalExprRef, columns: &mut [Values]) -> f64 {
    let nulls = |expr| column(expr).and_then(|at| columns[at].nulls).unwrap_or(RARE);
    if let Some(binary) = condition.downcast_ref::<BinaryExpr>() {
        let (left, right) = (binary.left(), binary.right());
        match binary.op() {
            Operator::And => filtered(left, columns) * filtered(right, columns),
            Operator::Or => {
                let [a, b] = [left, right].map(|it| filtered(it, &mut columns.to_vec()));
                a + b - a * b
            }
            &op => match op.swap().filter(|_| left.is::<Literal>()) {
                Some(swapped) => compared(right, swapped, left, columns),
                None => compared(left, op, right, columns),
            },
        }
    } else if let Some(list) = condition.downcast_ref::<InListExpr>() {
        match column(list.expr()) {
            _ if list.negated() => 1.0 - RARE,
            Some(at) => columns[at].keep_values(list.len().max(1) as f64),
            None => UNKNOWN,
        }
    } else if let Some(like) = condition.downcast_ref::<LikeExpr>() {
        if like.negated() { 1.0 - RARE } else { RARE }
    } else if let Some(not) = condition.downcast_ref::<NotExpr>() {
        (1.0 - filtered(not.arg(), &mut columns.to_vec())).max(RARE)
    } else if let Some(test) = condition.downcast_ref::<IsNullExpr>() {
        // An outer join may have added NULLs since they were counted.
        nulls(test.arg()).max(RARE)
    } else if let Some(test) = condition.downcast_ref::<IsNotNullExpr>() {
        1.0 - nulls(test.arg())
    } else if condition.is::<Literal>() {
        1.0
    } else {
        UNKNOWN
    }
}

fn compared(
    left: &PhysicalExprRef,
    op: Operator,
    right: &PhysicalExprRef,
    columns: &mut [Values],
) -> f64 {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let constant = right.downcast_ref::<Literal>().map(Literal::value);
    match (column(left), op, constant) {
        (Some(at), Eq | IsNotDistinctFrom, Some(_)) => columns[at].keep_values(1.0),
        (_, Eq | IsNotDistinctFrom, _) => RARE,
        (_, NotEq | IsDistinctFrom, _) => 1.0 - RARE,
        (Some(at), Lt | LtEq | Gt | GtEq, Some(bound)) => {
            number(bound).map_or(UNKNOWN, |bound| columns[at].keep_range(op, bound))
        }
        (_, Lt | LtEq | Gt | GtEq, None) => 2.0 * UNKNOWN,
        _ => UNKNOWN,
    }
}

/// The column that `expr` is, perhaps cast to another type of number.
fn column(expr: &PhysicalExprRef) -> Option<usize> {
    let cast = expr.downcast_ref::<CastExpr>().filter(|cast| cast.cast_type().is_numeric());
    as_column(cast.map_or(expr, CastExpr::expr))
}

/// A number, a date or a time as a point on a line.
pub(super) fn number(value: &ScalarValue) -> Option<f64> {
    use ScalarValue::*;
    let number = match value {
        Date32(days) => f64::from((*days)?),
        Date64(ticks)
        | TimestampSecond(ticks, _)
        | TimestampMillisecond(ticks, _)
        | TimestampMicrosecond(ticks, _)
        | TimestampNanosecond(ticks, _) => (*ticks)? as f64,
        Int32(number) => f64::from((*number)?),
        Int64(number) => (*number)? as f64,
        other if other.data_type().is_numeric() => {
            other.cast_to(&DataType::Float64).ok()?.try_into().ok()?
        }
        _ => return None,
    };
    number.is_finite().then_some(number)
}

/// Whether values of this one's type lie whole steps apart.
pub(super) fn is_discrete(value: &ScalarValue) -> bool {
    value.data_type().is_integer() || matches!(value, ScalarValue::Date32(_))
}
