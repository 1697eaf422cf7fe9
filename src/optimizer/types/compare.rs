//! Comparing numbers or times of different types, by their exact values.
//!
//! Where it can, a constant takes the type of the column, which leaves the column bare for pruning.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use datafusion::logical_expr_common::casts::try_cast_literal_to_type;

use super::cast::converted;
use super::common::{common_zone, decimal_type, finest_unit, float_type, most_digits};
use super::literal::{is_long, written};
use super::typer::{Operand, Typer};
use crate::optimizer::arithmetic::digits;
use crate::optimizer::time::convert::{self, COUNT, INTERVAL};
use crate::optimizer::time::ticks::{is_point, is_span, is_time, is_zoned, tick};
use crate::optimizer::time::zone::{UTC, is_utc};

pub(super) fn is_comparison(op: Operator) -> bool {
    use Operator::*;
    matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom)
}

fn types(operands: &[Operand]) -> impl Iterator<Item = &DataType> {
    operands.iter().map(|operand| &operand.data_type).filter(|of| !of.is_null())
}

/// Whether these are timestamps and dates or text, of more than one type.
pub(super) fn mixes_timestamps(operands: &[Operand]) -> bool {
    is_mixed(operands)
        && types(operands).all(|of| is_point(of) || of.is_string())
        && finest_unit(types(operands)).is_some()
}

fn is_mixed(operands: &[Operand]) -> bool {
    types(operands).zip(types(operands).skip(1)).any(|(one, next)| one != next)
}

impl Typer<'_> {
    pub fn compare(&self, left: Operand, op: Operator, right: Operand) -> Result<Expr> {
        let mut pair = vec![left, right];
        if mixes_timestamps(&pair) {
            pair = self.on_one_clock(pair)?;
            let rounded = match op.swap() {
                Some(swapped) if pair[0].is_constant() => {
                    rounded_bound(&pair[1], swapped, &pair[0])
                }
                _ => rounded_bound(&pair[0], op, &pair[1]),
            };
            if let Some(rounded) = rounded {
                return rounded;
            }
        }
        let [left, right] = self.comparable_pair(pair)?;
        Ok(binary_expr(left, op, right))
    }

    pub fn comparable_pair(&self, pair: Vec<Operand>) -> Result<[Expr; 2]> {
        let mut pair = self.comparable(pair)?.into_iter();
        Ok([pair.next(), pair.next()].map(Option::unwrap_or_default))
    }

    /// The operands in types that compare rightly.
    pub fn comparable(&self, operands: Vec<Operand>) -> Result<Vec<Expr>> {
        let all = |is_kind: fn(&DataType) -> bool| types(&operands).all(is_kind);
        let operands = if !is_mixed(&operands) {
            operands
        } else if all(DataType::is_numeric) {
            self.comparable_numbers(operands)?
        } else if all(|of| is_span(of) || of.is_string()) && types(&operands).any(is_span) {
            self.cast_all(operands, &INTERVAL)?
        } else if all(is_time) {
            self.unify(operands)?
        } else if mixes_timestamps(&operands) {
            comparable_points(self.on_one_clock(operands)?)?
        } else {
            operands
        };
        Ok(operands.into_iter().map(|operand| operand.expr).collect())
    }

    fn comparable_numbers(&self, numbers: Vec<Operand>) -> Result<Vec<Operand>> {
        let has_decimal = most_digits(types(&numbers)).is_some();
        let exact = numbers.iter().map(|number| match number.data_type.is_floating() {
            true if has_decimal => self.as_decimal(&number.expr),
            true => written(&number.expr),
            false => Some(number.clone()),
        });
        let exact = exact.collect::<Option<Vec<_>>>();
        let is_long = |number: &Operand| number.data_type.is_decimal() && is_long(number);
        let Some(exact) = exact.filter(|exact| has_decimal || exact.iter().any(is_long)) else {
            let float = float_type(types(&numbers));
            return if has_decimal { self.cast_all(numbers, &float) } else { Ok(numbers) };
        };
        if let Some(numbers) = in_type_of_column(&exact) {
            return Ok(numbers);
        }
        let all = || types(&exact).filter_map(digits);
        let whole = all().map(|(whole, _)| whole).max().unwrap_or(0);
        let places = all().map(|(_, places)| places).max().unwrap_or(0);
        match [38, 76].into_iter().find(|most| whole + places <= *most) {
            Some(most) => self.cast_all(exact, &decimal_type(whole, places, most)),
            None => self.cast_all(numbers, &DataType::Float64),
        }
    }

    /// Reads text as timestamps, and local times as instants if there are instants among them.
    fn on_one_clock(&self, points: Vec<Operand>) -> Result<Vec<Operand>> {
        let zone = common_zone(types(&points));
        let local = self.zone_of(&points).to_owned();
        let is_shifted = zone.is_some() && !is_utc(&local);
        let convert = |point: Operand| {
            let unit = match &point.data_type {
                text if text.is_string() => TimeUnit::Nanosecond,
                other if !is_shifted || is_zoned(other) || other.is_null() => return Ok(point),
                other => finest_unit([other]).unwrap_or(TimeUnit::Second),
            };
            self.as_timestamp_in(
                convert::CAST,
                point,
                lit(&*local),
                &DataType::Timestamp(unit, zone.clone()),
            )
        };
        points.into_iter().map(convert).collect()
    }
}

/// The numbers with each literal in the type of the only one that is none, if it holds them all.
fn in_type_of_column(numbers: &[Operand]) -> Option<Vec<Operand>> {
    let mut columns = numbers.iter().filter(|number| number.expr.as_literal().is_none());
    let to = &columns.next().filter(|_| columns.next().is_none())?.data_type;
    let has_places = |of: &DataType| digits(of).is_some_and(|(_, places)| places >= 0);
    let convert = |number: &Operand| match number.expr.as_literal() {
        Some(value) if has_places(to) && has_places(&number.data_type) => {
            Some(Operand { expr: lit(try_cast_literal_to_type(value, to)?), data_type: to.clone() })
        }
        _ => Some(number.clone()).filter(|number| number.data_type == *to),
    };
    numbers.iter().map(convert).collect()
}

/// `column op constant` for a constant with finer ticks, which is rounded to where nothing changes.
fn rounded_bound(column: &Operand, op: Operator, constant: &Operand) -> Option<Result<Expr>> {
    let kernel = match op {
        Operator::Lt | Operator::GtEq => convert::CEIL,
        Operator::Gt | Operator::LtEq => convert::FLOOR,
        _ => return None,
    };
    (tick(&constant.data_type)? < tick(&column.data_type)? && constant.is_constant()).then(|| {
        let bound = converted(kernel, constant.clone(), lit(UTC), &column.data_type)?;
        Ok(binary_expr(column.expr.clone(), op, bound.expr))
    })
}

/// Dates and timestamps that are on one clock, in one type.
fn comparable_points(points: Vec<Operand>) -> Result<Vec<Operand>> {
    let column = points.iter().find(|point| !point.is_constant()).or(points.first());
    let own = column.map_or(DataType::Null, |column| column.data_type.clone());
    let fits = |point: &Operand| {
        let Some((own_tick, point_tick)) = tick(&own).zip(tick(&point.data_type)) else {
            return point.is_null();
        };
        // Only a literal is sure to be a whole number of coarser ticks when the query runs too.
        let is_steady = point_tick >= own_tick || point.expr.as_literal().is_some();
        let own_tick = i128::from(own_tick);
        let is_held =
            |count: i128| count % own_tick == 0 && i64::try_from(count / own_tick).is_ok();
        i128::from(point_tick) == own_tick
            || (is_steady && point.nanoseconds().is_some_and(is_held))
    };
    let to = match finest_unit(types(&points)) {
        _ if !own.is_null() && points.iter().all(fits) => own,
        Some(TimeUnit::Nanosecond) | None => COUNT,
        Some(unit) => DataType::Timestamp(unit, common_zone(types(&points))),
    };
    let convert = |point: Operand| match &to {
        _ if point.is_null() || point.data_type == to => Ok(point),
        DataType::Decimal128(..) => Ok(Operand {
            expr: convert::NANOSECONDS.call(vec![point.expr], &to)?,
            data_type: COUNT,
        }),
        _ => converted(convert::FLOOR, point, lit(UTC), &to),
    };
    points.into_iter().map(convert).collect()
}
