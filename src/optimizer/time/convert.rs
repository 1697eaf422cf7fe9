//! Casts among dates, timestamps, times and spans, from text to one of these, and from a span to
//! text.
//!
//! Each takes a value and the name of the zone in which instants and local times meet.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Int64Array, IntervalMonthDayNanoArray, ListArray,
    PrimitiveArray, StructArray, new_empty_array, new_null_array,
};
use arrow::compute::{CastOptions, cast, cast_with_options, concat};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit, Time64NanosecondType, TimeUnit,
};
use datafusion::common::Result;
use tallyql_udfs::internal::{plain, span_texts};

use super::parse;
use super::ticks::{
    DAY, Rounding, SECOND, from_ticks, is_date, is_point, is_span, is_time, is_zoned, length,
    map_ticks, out_of_range, tick_of, ticks,
};
use super::zone::Zone;
use crate::optimizer::kernel::{Call, Kernel};

/// The type of SQL's intervals.
pub(crate) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// The type of [`NANOSECONDS`].
pub(crate) const COUNT: DataType = DataType::Decimal128(38, 0);

pub(in crate::optimizer) const CAST: Kernel =
    Kernel::new("time_cast", |call| run(call, Rounding::Nearest, true));

/// Gives NULL for text that is no timestamp. One that is out of range is still an error.
pub(in crate::optimizer) const TRY_CAST: Kernel =
    Kernel::new("time_try_cast", |call| run(call, Rounding::Nearest, false)).making_nulls();

pub(in crate::optimizer) const FLOOR: Kernel =
    Kernel::new("time_floor", |call| run(call, Rounding::Down, true));

pub(in crate::optimizer) const CEIL: Kernel =
    Kernel::new("time_ceil", |call| run(call, Rounding::Up, true));

/// Any point, time or span as a count of nanoseconds, in which all units compare exactly.
pub(in crate::optimizer) const NANOSECONDS: Kernel = Kernel::new("time_nanoseconds", |call| {
    Ok(Arc::new(nanoseconds(&call.column(0)?)?.with_data_type(COUNT)))
});

pub(crate) fn nanoseconds(values: &dyn Array) -> Result<Decimal128Array> {
    if let DataType::Interval(_) = values.data_type() {
        let intervals = cast(values, &INTERVAL)?;
        return Ok(intervals.as_primitive::<IntervalMonthDayNanoType>().unary(length));
    }
    let tick = i128::from(tick_of(values.data_type())?);
    Ok(ticks(values)?.unary(|ticks| i128::from(ticks) * tick))
}

fn run(call: &Call, rounding: Rounding, is_strict: bool) -> Result<ArrayRef> {
    let values = plain(&call.column(0)?)?;
    let convert = |values: &ArrayRef, zone: Option<&str>| match zone {
        Some(zone) => {
            Conversion { zone: Zone::named(zone)?, rounding, is_strict }.apply(values, call.result)
        }
        None => Ok(new_null_array(call.result, values.len())),
    };
    if let Some(zone) = call.constant(1).and_then(|zone| zone.try_as_str()) {
        return convert(&values, zone);
    }
    // `AT TIME ZONE` with a zone for each row.
    let zones = cast(&call.column(1)?, &DataType::Utf8View)?;
    let mut parts = vec![new_empty_array(call.result)];
    for (row, zone) in zones.as_string_view().iter().enumerate() {
        parts.push(convert(&values.slice(row, 1), zone)?);
    }
    Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?)
}

struct Conversion {
    zone: Zone,
    rounding: Rounding,
    is_strict: bool,
}

impl Conversion {
    fn apply(&self, values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        match (values.data_type(), to) {
            (DataType::Null, _) => Ok(new_null_array(to, values.len())),
            (DataType::List(_), DataType::List(item)) => {
                let (_, offsets, items, nulls) = values.as_list::<i32>().clone().into_parts();
                let items = self.apply(&plain(&items)?, item.data_type())?;
                Ok(Arc::new(ListArray::try_new(Arc::clone(item), offsets, items, nulls)?))
            }
            (DataType::Struct(_), DataType::Struct(fields)) => {
                let (_, columns, nulls) = values.as_struct().clone().into_parts();
                let columns = columns.iter().zip(fields);
                let columns =
                    columns.map(|(column, to)| self.apply(&plain(column)?, to.data_type()));
                let columns = columns.collect::<Result<_>>()?;
                Ok(Arc::new(StructArray::try_new(fields.clone(), columns, nulls)?))
            }
            (from, _) if from == to => Ok(Arc::clone(values)),
            (DataType::Utf8View, DataType::Date32) => {
                Ok(Arc::new(self.read::<Date32Type>(values, parse::date)?))
            }
            (DataType::Utf8View, DataType::Interval(IntervalUnit::MonthDayNano)) => {
                Ok(Arc::new(self.read::<IntervalMonthDayNanoType>(values, parse::interval)?))
            }
            (DataType::Utf8View, DataType::Time64(TimeUnit::Nanosecond)) => {
                Ok(Arc::new(self.read::<Time64NanosecondType>(values, parse::time)?))
            }
            (from, _) if is_span(from) && to.is_string() => Ok(cast(&span_texts(values)?, to)?),
            (DataType::Utf8View, DataType::Timestamp(..)) => {
                from_ticks(&self.parse(values, to)?, to)
            }
            // A field beside the one that needs this conversion.
            (from, _) if !is_conversion(from, to) => {
                let options = CastOptions { safe: !self.is_strict, ..CastOptions::default() };
                Ok(cast_with_options(values, to, &options)?)
            }
            (DataType::Interval(_), _) => {
                let tick = tick_of(to)?;
                let ticks = |length| self.rounding.ticks_in(length, tick).ok_or(());
                let ticks = nanoseconds(values)?.try_unary(ticks).map_err(|()| out_of_range(to))?;
                from_ticks(&ticks, to)
            }
            (_, DataType::Interval(_)) => Ok(Arc::new(days_and_time(values)?)),
            _ => from_ticks(&self.recount(values, to)?, to),
        }
    }

    fn read<T: ArrowPrimitiveType>(
        &self,
        texts: &ArrayRef,
        parse: fn(&str) -> Result<T::Native>,
    ) -> Result<PrimitiveArray<T>> {
        let read = |text: Option<&str>| match text.map(parse).transpose() {
            Err(error) if !self.is_strict && parse::is_invalid(&error) => Ok(None),
            read => read,
        };
        texts.as_string_view().iter().map(read).collect()
    }

    fn parse(&self, texts: &ArrayRef, to: &DataType) -> Result<Int64Array> {
        let (tick, zone) = (tick_of(to)?, is_zoned(to).then_some(self.zone));
        let parse = |text: Option<&str>| match text.map(|text| parse::timestamp(text, zone)) {
            Some(Ok(time)) => {
                self.rounding.ticks_in(time, tick).map(Some).ok_or_else(|| out_of_range(to))
            }
            Some(Err(error)) if self.is_strict || !parse::is_invalid(&error) => Err(error),
            _ => Ok(None),
        };
        texts.as_string_view().iter().map(parse).collect()
    }

    /// The values in ticks of another type.
    fn recount(&self, values: &ArrayRef, to: &DataType) -> Result<Int64Array> {
        let from = values.data_type();
        let (mut ticks, mut tick) = (ticks(values)?, tick_of(from)?);
        if is_zoned(from) != is_zoned(to) && !self.zone.is_utc() {
            if tick > SECOND {
                (ticks, tick) =
                    (map_ticks(&ticks, to, |days| Some(days * (DAY / SECOND)))?, SECOND);
            }
            ticks = match is_zoned(from) {
                true => map_ticks(&ticks, to, |instant| self.zone.local(instant, tick))?,
                false => map_ticks(&ticks, to, |local| self.zone.instant(local, tick))?,
            };
        }
        if is_time(to) {
            ticks = ticks.unary(|ticks| ticks.rem_euclid(DAY / tick));
        }
        let rounding = match self.rounding {
            Rounding::Nearest if is_date(to) || is_time(to) => Rounding::Down,
            other => other,
        };
        match tick_of(to)? {
            same if same == tick => Ok(ticks),
            longer if longer > tick => {
                Ok(ticks.unary(|ticks| rounding.divide(ticks, longer / tick)))
            }
            shorter => map_ticks(&ticks, to, |ticks| ticks.checked_mul(tick / shorter)),
        }
    }
}

fn is_conversion(from: &DataType, to: &DataType) -> bool {
    match to {
        DataType::Interval(_) => {
            *to == INTERVAL && (is_time(from) || matches!(from, DataType::Duration(_)))
        }
        DataType::Duration(_) => is_span(from),
        _ => is_point(from) && (is_point(to) || is_time(to)),
    }
}

/// A Duration or a time of day as whole days and the rest, which is how DuckDB and PostgreSQL give
/// a difference of timestamps.
fn days_and_time(values: &ArrayRef) -> Result<IntervalMonthDayNanoArray> {
    let tick = tick_of(values.data_type())?;
    let per_day = DAY / tick;
    ticks(values)?.try_unary(|ticks| {
        let days = i32::try_from(ticks / per_day).map_err(|_| out_of_range(&INTERVAL))?;
        Ok(IntervalMonthDayNano::new(0, days, ticks % per_day * tick))
    })
}
