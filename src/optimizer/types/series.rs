//! The types of `range` and `generate_series` over time.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};

use super::cast::Failure;
use super::common::common_zone;
use super::typer::{Operand, Typer, Types};
use crate::optimizer::time::convert::INTERVAL;
use crate::optimizer::time::series::{RANGE, SERIES};
use crate::optimizer::time::ticks::{is_date, is_point, is_span, is_zoned, tick};
use crate::optimizer::time::zone::{UTC, is_utc};

/// Whether the arguments make a list of dates.
pub(super) fn steps_by_days(args: &[Operand]) -> bool {
    let [start, end, step] = args else { return false };
    [start, end].iter().all(|bound| is_date(&bound.data_type) || bound.data_type.is_string())
        && matches!(step.value(), Some(ScalarValue::IntervalMonthDayNano(step))
            if step.unwrap_or_default().nanoseconds == 0)
}

impl Types {
    /// The rows of a table function as a list, if DataFusion's own cannot make them.
    pub fn series_as_list(&self, name: &str, args: &[Expr]) -> Result<Option<Expr>> {
        let [start, end, step] = args else { return Ok(None) };
        let typer = Typer { types: self, schema: &DFSchema::empty() };
        let settled = |arg: &Expr| typer.rewrite(arg.clone()).map(|arg| typer.operand(arg));
        let (start, end, step) = (settled(start)?, settled(end)?, settled(step)?);
        let is_plain = |bound: &Operand| match &bound.data_type {
            DataType::Timestamp(unit, zone) => {
                *unit == TimeUnit::Nanosecond
                    && zone.as_deref().is_none_or(|zone| is_utc(zone) && is_utc(self.zone()))
            }
            _ => !bound.is_far(),
        };
        match tick(&start.data_type) == tick(&end.data_type) && is_plain(&start) && is_plain(&end) {
            true => Ok(None),
            false => typer.series(name, &start, &end, &step),
        }
    }
}

impl Typer<'_> {
    /// The list of timestamps, if these are points and a span.
    pub fn series(
        &self,
        name: &str,
        start: &Operand,
        end: &Operand,
        step: &Operand,
    ) -> Result<Option<Expr>> {
        if !(is_point(&start.data_type) && is_point(&end.data_type) && is_span(&step.data_type)) {
            return Ok(None);
        }
        let zone = common_zone([&start.data_type, &end.data_type]);
        let finest = DataType::Timestamp(TimeUnit::Nanosecond, zone);
        let bound = |bound: &Operand| self.as_timestamp(bound.clone(), &finest, Failure::Error);
        let bounds = self.unify(vec![bound(start)?, bound(end)?])?;
        let item = bounds[0].data_type.clone();
        let zone = lit(if is_zoned(&item) { self.zone_of(&bounds) } else { UTC });
        let args = bounds.into_iter().map(|bound| bound.expr);
        let args = args.chain([self.cast(step.clone(), &INTERVAL)?, zone]).collect();
        let kernel = if name == "range" { RANGE } else { SERIES };
        kernel.call(args, &DataType::new_list(item, true)).map(Some)
    }
}
