//! The keys that windows are ordered by, and the offsets of their `RANGE` frames.

use arrow::datatypes::{Decimal128Type, DecimalType, IntervalMonthDayNano};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::{SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits};

use super::typer::Typer;
use crate::optimizer::arithmetic::digits;
use crate::optimizer::time::convert::{COUNT, NANOSECONDS};
use crate::optimizer::time::parse_interval;
use crate::optimizer::time::ticks::{DAY, is_date, is_point, is_span, is_time, length};

impl Typer<'_> {
    /// The key changes whatever the frame is, since windows with equal keys share one sort.
    pub fn window(&self, window: &mut WindowFunctionParams) -> Result<()> {
        // DataFusion has no `RANGE` over these. With no offsets, `GROUPS` means the same.
        let lacks_range = |key: &SortExpr| {
            let key = self.type_of(&key.expr);
            key.is_nested() || key.is_binary()
        };
        let frame = &mut window.window_frame;
        if frame.units == WindowFrameUnits::Range
            && frame.can_accept_multi_orderby()
            && window.order_by.iter().any(lacks_range)
        {
            frame.units = WindowFrameUnits::Groups;
        }
        let Some(key) = window.order_by.first_mut() else { return Ok(()) };
        let value = self.operand(key.expr.clone());
        if is_span(&value.data_type) || is_time(&value.data_type) {
            // DataFusion has no `RANGE` over these, not even the default frame.
            key.expr = NANOSECONDS.call(vec![value.expr], &COUNT)?;
            map_offsets(frame, |offset, _| Ok(length(interval(offset)?).to_string()))
        } else if is_date(&value.data_type) {
            map_offsets(frame, in_whole_days)
        } else if is_point(&value.data_type) {
            key.expr = self.in_session_zone(value)?.expr;
            map_offsets(frame, |offset, _| interval(offset).map(|_| offset.to_owned()))
        } else {
            let places = digits(&value.data_type).and_then(|(_, it)| usize::try_from(it).ok());
            map_offsets(frame, |offset, is_gap| {
                let rounded = places.and_then(|places| to_places(offset, places, is_gap));
                Ok(rounded.unwrap_or_else(|| offset.to_owned()))
            })
        }
    }
}

/// Rewrites the text of each offset. `map` is told whether the frame ends before the current row,
/// or starts after it, by that offset.
fn map_offsets(frame: &mut WindowFrame, map: impl Fn(&str, bool) -> Result<String>) -> Result<()> {
    if frame.units != WindowFrameUnits::Range {
        return Ok(());
    }
    for (bound, is_start) in [(&mut frame.start_bound, true), (&mut frame.end_bound, false)] {
        let (offset, is_gap) = match bound {
            WindowFrameBound::Preceding(offset) => (offset, !is_start),
            WindowFrameBound::Following(offset) => (offset, is_start),
            WindowFrameBound::CurrentRow => continue,
        };
        if let ScalarValue::Utf8(Some(text)) = offset {
            if text.trim_start().starts_with('-') {
                return plan_err!("the offset of a RANGE frame must not be negative: {text}");
            }
            *text = map(text, is_gap)?;
        }
    }
    Ok(())
}

/// The offset that takes in the same numbers and has no more places than they do, if `offset` has.
/// DataFusion would round it to the nearest.
fn to_places(offset: &str, places: usize, is_gap: bool) -> Option<String> {
    let (whole, fraction) = offset.split_once('.')?;
    let (kept, rest) = fraction.split_at_checked(places)?;
    let has_rest = rest.parse::<u128>().ok()? > 0;
    let units =
        format!("0{whole}{kept}").parse::<i128>().ok()?.checked_add((is_gap && has_rest).into())?;
    Some(Decimal128Type::format_decimal(units, Decimal128Type::MAX_PRECISION, places as i8))
}

fn interval(offset: &str) -> Result<IntervalMonthDayNano> {
    if offset.parse::<f64>().is_ok_and(|number| number != 0.0) {
        return plan_err!("a RANGE over time takes an interval such as INTERVAL '{offset} days'");
    }
    match parse_interval(offset)? {
        past if length(past) < 0 => {
            plan_err!("the offset of a RANGE frame must not be negative: {offset}")
        }
        interval => Ok(interval),
    }
}

/// The offset that takes in the same dates and has no part of a day. A bare number counts days.
fn in_whole_days(offset: &str, is_gap: bool) -> Result<String> {
    if let Ok(days) = offset.parse::<u32>() {
        return Ok(format!("{days} days"));
    }
    let interval = interval(offset)?;
    let rest = i64::from(is_gap && interval.nanoseconds.rem_euclid(DAY) > 0);
    let days = i64::from(interval.days) + interval.nanoseconds.div_euclid(DAY) + rest;
    Ok(match interval.nanoseconds {
        0 => offset.to_owned(),
        _ => format!("{} months {days} days", interval.months),
    })
}
