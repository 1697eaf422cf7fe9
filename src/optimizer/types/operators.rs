//! The types of arithmetic on decimals and on time, and of `AT TIME ZONE`.

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};

use super::attempt::{Microseconds, PLACES};
use super::cast::{Failure, converted, in_microseconds};
use super::common::{decimal_type, most_digits};
use super::literal::{is_operand, written};
use super::typer::{Operand, Typer};
use crate::optimizer::arithmetic::{digits, rounded};
use crate::optimizer::time::arithmetic::{ADD, DIFFERENCE, DIVIDE, MULTIPLY, SUBTRACT};
use crate::optimizer::time::convert::{self, INTERVAL};
use crate::optimizer::time::ticks::{
    DAY, MICROSECOND, is_date, is_point, is_span, is_time, is_zoned, tick,
};
use crate::optimizer::time::zone::{UNSET, UTC, zone_name};

/// DataFusion's own operator. Its type is NULL if it has none for these operands.
fn plain(left: Operand, op: Operator, right: Operand) -> Operand {
    let data_type =
        BinaryTypeCoercer::new(&left.data_type, &op, &right.data_type).get_result_type();
    Operand {
        expr: binary_expr(left.expr, op, right.expr),
        data_type: data_type.unwrap_or(DataType::Null),
    }
}

impl Typer<'_> {
    pub fn arithmetic(&self, left: Operand, op: Operator, right: Operand) -> Result<Operand> {
        use Operator::{Divide, Minus, Multiply, Plus};
        let left = self.text_as_decimal(left, &right.data_type);
        let right = self.text_as_decimal(right, &left.data_type);
        let (l, r) = (&left.data_type, &right.data_type);
        let is_step = |of: &DataType| is_span(of) || of.is_string();
        match op {
            _ if digits(l).is_some() && digits(r).is_some() => self.exact(left, op, right),
            Plus | Minus if is_date(l) && r.is_string() => Ok(plain(left, op, right)),
            Plus | Minus if is_point(l) && is_step(r) => self.shift(left, op, right),
            Plus if is_span(l) && is_point(r) => self.shift(right, op, left),
            Plus if is_date(l) && is_time(r) => self.shift(left, op, right),
            Plus if is_time(l) && is_date(r) => self.shift(right, op, left),
            Minus if is_point(l) && is_point(r) && !(is_date(l) && is_date(r)) => {
                self.difference(left, right)
            }
            // DataFusion's estimate of a filter takes this for a Duration, and fails.
            Minus if *l == DataType::Date32 && l == r => {
                let expr = DIFFERENCE.call(vec![left.expr, right.expr], &DataType::Int64)?;
                Ok(Operand { expr, data_type: DataType::Int64 })
            }
            Operator::Modulo if digits(l).is_some() && *r == DataType::Float64 => {
                self.remainder(left, right)
            }
            Multiply | Divide if is_span(l) && r.is_numeric() => self.scale(left, op, right),
            Multiply if l.is_numeric() && is_span(r) => self.scale(right, op, left),
            _ => Ok(plain(left, op, right)),
        }
    }

    /// Arithmetic on integers and decimals.
    fn exact(&self, left: Operand, op: Operator, right: Operand) -> Result<Operand> {
        let types = [&left.data_type, &right.data_type];
        let [(left_whole, left_places), (right_whole, right_places)] =
            types.map(|of| digits(of).unwrap_or_default());
        let Some(most) = most_digits(types) else {
            // DataFusion makes decimals of these, whose quotient would have places.
            let is_mixed =
                types.contains(&&DataType::UInt64) && types.iter().any(|of| of.is_signed_integer());
            return match op {
                Operator::Divide if is_mixed => {
                    call(left, Operator::IntegerDivide, right, decimal_type(left_whole, 0, 38))
                }
                _ => Ok(plain(left, op, right)),
            };
        };
        let (attempt, most_places) = (&self.types.attempt, left_places.max(right_places));
        let is_rounded = attempt.is_rounded(most_places);
        let (whole, exact_places) = match op {
            Operator::Divide => {
                let whole = left_whole + right_places;
                return call(left, op, right, self.quotient_type(whole, left_places, most));
            }
            // DataFusion takes `x % 1` for zero.
            Operator::Modulo => {
                let result = decimal_type(left_whole.min(right_whole), most_places, most);
                return call(left, op, right, result);
            }
            Operator::Multiply => (left_whole + right_whole + 1, left_places + right_places),
            _ => (left_whole.max(right_whole) + 1, most_places),
        };
        let may_be_stored =
            op == Operator::Multiply && [left_places, right_places].contains(&PLACES);
        let rounds = whole + exact_places > most
            && (is_rounded || (may_be_stored && (attempt.rounds_stored() || exact_places > most)));
        let places = match rounds {
            true => attempt.places(exact_places, most - whole, most_places.min(most - 1)),
            false => exact_places,
        };
        // DataFusion would make a BIGINT of a narrow decimal that meets one.
        let is_narrow =
            |of: &&DataType| matches!(of, DataType::Decimal32(..) | DataType::Decimal64(..));
        let is_cut = types.iter().any(is_narrow) && types.iter().any(|of| of.is_integer());
        // It would also turn `x * 0` into a zero of another type.
        let is_by_zero = op == Operator::Multiply && (left.is_zero() || right.is_zero());
        match places < exact_places || is_cut || is_by_zero {
            true => call(left, op, right, decimal_type(whole, places, most)),
            false => Ok(plain(left, op, right)),
        }
    }

    /// The remainder by a DOUBLE. By a literal it is exact, since it depends on the last digits.
    fn remainder(&self, dividend: Operand, divisor: Operand) -> Result<Operand> {
        let is_zero = divisor.expr == lit(0.0);
        let is_exact = |exact: &Operand| !is_zero && is_operand(&exact.data_type);
        let Some(exact) = written(&divisor.expr).filter(is_exact) else {
            return Ok(plain(dividend, Operator::Modulo, divisor));
        };
        let rest = self.exact(dividend, Operator::Modulo, exact)?;
        Ok(Operand { expr: self.cast(rest, &DataType::Float64)?, data_type: DataType::Float64 })
    }

    /// The type of a quotient or an average with up to `whole` digits before the point.
    pub fn quotient_type(&self, whole: i16, dividend_places: i16, most: i16) -> DataType {
        self.types.attempt.note_quotient();
        let wanted = dividend_places.max(PLACES);
        decimal_type(whole, self.types.attempt.places(wanted, most - whole, wanted), most)
    }

    /// A date or a timestamp, plus or minus a span, a time of day, or text that spells an interval.
    fn shift(&self, point: Operand, op: Operator, step: Operand) -> Result<Operand> {
        let constant = match step.value() {
            Some(ScalarValue::IntervalMonthDayNano(it)) => Some(it.unwrap_or_default().nanoseconds),
            _ => None,
        };
        let has_no_time = constant.is_some_and(|nanoseconds| nanoseconds % DAY == 0)
            || matches!(step.data_type, DataType::Interval(IntervalUnit::YearMonth));
        let point = match &point.data_type {
            DataType::Timestamp(..) => point,
            _ if has_no_time => return Ok(plain(point, op, step)),
            _ => {
                let is_fine = tick(&step.data_type) == Some(1)
                    || is_time(&step.data_type)
                    || constant.is_some_and(|nanoseconds| nanoseconds % MICROSECOND != 0);
                let unit = if is_fine { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
                self.as_timestamp(point, &DataType::Timestamp(unit, None), Failure::Error)?
            }
        };
        // A Duration is time that passes, whatever the clocks do.
        let is_local = is_zoned(&point.data_type) && tick(&step.data_type).is_none();
        let zone = lit(if is_local { self.zone_of([&point]) } else { UTC });
        let interval = match is_time(&step.data_type) {
            true => converted(convert::CAST, step, lit(UTC), &INTERVAL)?.expr,
            false => self.cast(step, &INTERVAL)?,
        };
        let kernel = if op == Operator::Plus { ADD } else { SUBTRACT };
        let shifted = |to: DataType| {
            let args = vec![self.cast(point.clone(), &to)?, interval.clone(), zone.clone()];
            Result::<_>::Ok(Operand { expr: kernel.call(args, &to)?, data_type: to })
        };
        let wide = shifted(in_microseconds(&point.data_type))?;
        let is_wide = match tick(&point.data_type) {
            Some(1) if wide.is_constant() => wide.is_far(),
            Some(1) => self.types.attempt.widens(Microseconds::Arithmetic),
            // Seconds or milliseconds stay, unless they would lose a part of the interval.
            Some(tick) => constant.is_some_and(|nanoseconds| nanoseconds % tick != 0),
            None => false,
        };
        if is_wide { Ok(wide) } else { shifted(point.data_type.clone()) }
    }

    fn difference(&self, end: Operand, start: Operand) -> Result<Operand> {
        let points = self.unify(vec![end, start])?;
        let DataType::Timestamp(unit, zone) = points[0].data_type.clone() else {
            return plan_err!("{} cannot be subtracted", points[1].data_type);
        };
        let in_unit = |unit| {
            let points = self.cast_all(points.clone(), &DataType::Timestamp(unit, zone.clone()))?;
            let (args, to) = (points.into_iter().map(|point| point.expr), DataType::Duration(unit));
            Result::<_>::Ok(Operand { expr: DIFFERENCE.call(args.collect(), &to)?, data_type: to })
        };
        if unit != TimeUnit::Nanosecond {
            return in_unit(unit);
        }
        let wide = in_unit(TimeUnit::Microsecond)?;
        let is_wide = match wide.is_constant() {
            true => wide.is_far(),
            false => self.types.attempt.widens(Microseconds::Arithmetic),
        };
        if is_wide { Ok(wide) } else { in_unit(unit) }
    }

    fn scale(&self, span: Operand, op: Operator, factor: Operand) -> Result<Operand> {
        let kernel = if op == Operator::Divide { DIVIDE } else { MULTIPLY };
        let factor = self.digits_for(&factor, &convert::COUNT).unwrap_or(factor);
        let expr = kernel.call(vec![self.cast(span, &INTERVAL)?, factor.expr], &INTERVAL)?;
        Ok(Operand { expr, data_type: INTERVAL })
    }

    /// An instant as the local time in `zone`, or a local time there as an instant.
    pub fn at_time_zone(&self, value: Operand, zone: Expr) -> Result<Operand> {
        let zone_type = self.type_of(&zone);
        if !zone_type.is_string()
            && !zone_type.is_null()
            && !matches!(zone_type, DataType::Dictionary(..))
        {
            return plan_err!("AT TIME ZONE takes the name of a zone, not {zone_type}");
        }
        let name = zone.as_literal().and_then(|name| name.try_as_str().flatten());
        let shown = match name {
            Some(name) => zone_name(name)?,
            None => self.types.set_zone.as_deref().unwrap_or(UNSET),
        };
        let instant = DataType::Timestamp(TimeUnit::Nanosecond, Some(shown.into()));
        match &value.data_type {
            DataType::Timestamp(unit, Some(_)) => {
                let local = DataType::Timestamp(*unit, None);
                converted(convert::CAST, value, zone, &local)
            }
            of if is_point(of) || of.is_string() || of.is_null() => {
                self.as_timestamp_in(convert::CAST, value, zone, &instant)
            }
            _ => Ok(Operand { expr: self.cast(value, &instant)?, data_type: instant }),
        }
    }
}

fn call(left: Operand, op: Operator, right: Operand, data_type: DataType) -> Result<Operand> {
    Ok(Operand { expr: rounded(left.expr, op, right.expr, &data_type)?, data_type })
}
