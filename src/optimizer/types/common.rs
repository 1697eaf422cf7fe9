//! The one type of values that end up in one column: of `CASE`, `coalesce`, `UNION` or `VALUES`.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::Result;
use datafusion::logical_expr::binary::type_union_coercion;
use datafusion::logical_expr::lit;

use super::typer::{Operand, Typer};
use crate::optimizer::arithmetic::digits;
use crate::optimizer::time::ticks::{is_date, is_point, is_span, is_time, tick};
use crate::optimizer::time::zone::UNSET;

/// The digits before and after the point that DataFusion gives a DOUBLE among decimals.
const DOUBLE_AS_DECIMAL: (i16, i16) = (15, 15);

/// The most digits that a decimal can have, if one of `types` is a decimal.
pub(super) fn most_digits<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Option<i16> {
    let most =
        |data_type: &DataType| if let DataType::Decimal256(..) = data_type { 76 } else { 38 };
    types.into_iter().filter(|data_type| data_type.is_decimal()).map(most).max()
}

/// The decimal type with these digits, or as many of those before the point as `most` allows.
pub(super) fn decimal_type(whole: i16, places: i16, most: i16) -> DataType {
    let (all, places) = ((whole + places).max(places).clamp(1, most) as u8, places as i8);
    if most > 38 { DataType::Decimal256(all, places) } else { DataType::Decimal128(all, places) }
}

/// The float that a decimal is compared or mixed with `floats` as.
pub(super) fn float_type<'a>(mut floats: impl Iterator<Item = &'a DataType>) -> DataType {
    if floats.any(|float| *float == DataType::Float64) {
        DataType::Float64
    } else {
        DataType::Float32
    }
}

/// The zone for a timestamp type that all these share.
pub(super) fn common_zone<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Option<Arc<str>> {
    let zones = types.into_iter().filter_map(|data_type| match data_type {
        DataType::Timestamp(_, zone) => zone.clone(),
        _ => None,
    });
    zones.min_by_key(|zone| &**zone == UNSET)
}

/// The finest unit among the timestamps.
pub(super) fn finest_unit<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Option<TimeUnit> {
    let units = types.into_iter().filter_map(|data_type| match data_type {
        DataType::Timestamp(unit, _) => Some(*unit),
        _ => None,
    });
    units.max()
}

impl Typer<'_> {
    /// Casts numbers or times to their common type. Leaves others for DataFusion.
    pub fn unify(&self, values: Vec<Operand>) -> Result<Vec<Operand>> {
        let typed: Vec<_> = values.iter().map(|value| (*self, value)).collect();
        match common_type(&typed) {
            Some(to) => self.cast_all(values, &to),
            None => Ok(values),
        }
    }

    /// Numbers, and literals such as `'100'` that spell one, all as numbers. DataFusion would make text
    /// of the results of such a `CASE`.
    pub fn quoted_as_numbers(&self, values: &[Operand]) -> Option<Vec<Operand>> {
        let number = values.iter().map(|value| &value.data_type).find(|it| it.is_numeric())?;
        let as_number = |value: &Operand| match value.data_type.is_string() {
            true => Some(self.operand(lit(value.expr.as_literal()?.cast_to(number).ok()?))),
            false => Some(value.clone()),
        };
        values.iter().map(as_number).collect()
    }

    pub fn cast_all(&self, values: Vec<Operand>, to: &DataType) -> Result<Vec<Operand>> {
        let cast = |value| Ok(Operand { expr: self.cast(value, to)?, data_type: to.clone() });
        values.into_iter().map(cast).collect()
    }
}

/// The common type, if the values differ in type and are all numbers or all times.
pub(super) fn common_type(values: &[(Typer, &Operand)]) -> Option<DataType> {
    let first = values.first()?.1;
    let known: Vec<_> = values.iter().filter(|(_, value)| !value.is_null()).copied().collect();
    let types = || known.iter().map(|(_, value)| &value.data_type);
    let all = |is_kind: fn(&DataType) -> bool| types().all(is_kind);
    let one = types().next()?;
    if types().all(|other| other == one) {
        // DataFusion takes the type of the first for that of all, until it has coerced them.
        (first.is_null() && (one.is_numeric() || one.is_temporal())).then(|| one.clone())
    } else if let (true, Some(most)) = (all(DataType::is_numeric), most_digits(types())) {
        of_decimals(&known, most)
    } else if all(|of| is_point(of) || of.is_string()) && finest_unit(types()).is_some() {
        of_timestamps(&known)
    } else if all(is_time) {
        types().min_by_key(|of| tick(of)).cloned()
    } else if all(DataType::is_numeric) || all(is_span) || all(is_date) {
        types().try_fold(one.clone(), |common, next| type_union_coercion(&common, next))
    } else {
        None
    }
}

fn of_decimals(values: &[(Typer, &Operand)], most: i16) -> Option<DataType> {
    let (mut whole, mut places) = (0, 0);
    for (typer, value) in values {
        let (before, after) = match digits(&value.data_type) {
            Some(own) => own,
            None => {
                match typer.as_decimal(&value.expr).and_then(|exact| digits(&exact.data_type)) {
                    Some((before, after)) if before + after <= most => {
                        (before.max(DOUBLE_AS_DECIMAL.0), after.max(DOUBLE_AS_DECIMAL.1))
                    }
                    _ => return Some(float_type(values.iter().map(|(_, value)| &value.data_type))),
                }
            }
        };
        (whole, places) = (whole.max(before), places.max(after));
    }
    let attempt = &values.first()?.0.types.attempt;
    if whole + places > most && attempt.is_rounded(places) {
        places = attempt.places(places, most - whole, places);
    }
    Some(decimal_type(whole, places, most))
}

fn of_timestamps(values: &[(Typer, &Operand)]) -> Option<DataType> {
    let types = || values.iter().map(|(_, value)| &value.data_type);
    let typer = values.first()?.0;
    let mut zone = common_zone(types());
    if types().any(is_date) && typer.types.set_zone.is_none() {
        zone = zone.map(|_| UNSET.into());
    }
    let is_timestamp = |of: &DataType| matches!(of, DataType::Timestamp(..));
    let unit = if types().all(is_timestamp) { finest_unit(types())? } else { TimeUnit::Nanosecond };
    let wide = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
    let needs_range = |(typer, value): &(Typer, &Operand)| {
        tick(&value.data_type) != Some(1)
            && typer.cast((*value).clone(), &wide).is_ok_and(|expr| {
                typer.needs_microseconds(&Operand { expr, data_type: wide.clone() })
            })
    };
    let is_wide = unit == TimeUnit::Nanosecond && values.iter().any(needs_range);
    Some(if is_wide { wide } else { DataType::Timestamp(unit, zone) })
}
