//! What a cast means.

use arrow::compute::can_cast_types;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::{Cast, Expr, TryCast, cast, lit, try_cast};

use super::attempt::Microseconds;
use super::literal::written;
use super::typer::{Operand, Typer};
use crate::error::type_name::value_type;
use crate::optimizer::arithmetic::number_text::plain_number;
use crate::optimizer::arithmetic::{self, digits};
use crate::optimizer::kernel::Kernel;
use crate::optimizer::time::convert::{self, INTERVAL};
use crate::optimizer::time::ticks::{is_date, is_point, is_span, is_time, is_zoned, tick};
use crate::optimizer::time::zone::is_utc;

/// What becomes of a value that the type cannot take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failure {
    Error,
    Null,
}

/// The operand, the type and the kind of a cast to a plain type.
pub(super) fn cast_parts(expr: &Expr) -> Option<(&Expr, &DataType, Failure)> {
    let (operand, field, failure) = match expr {
        Expr::Cast(Cast { expr, field }) => (expr, field, Failure::Error),
        Expr::TryCast(TryCast { expr, field }) => (expr, field, Failure::Null),
        _ => return None,
    };
    field.metadata().is_empty().then(|| (&**operand, field.data_type(), failure))
}

pub(super) fn in_microseconds(timestamp: &DataType) -> DataType {
    match timestamp {
        DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone.clone()),
        other => other.clone(),
    }
}

/// A call of a kernel of `convert`. Text that is a literal is converted at once, if it can be.
pub(super) fn converted(
    kernel: Kernel,
    value: Operand,
    zone: Expr,
    to: &DataType,
) -> Result<Operand> {
    let folds = value.data_type.is_string() && value.expr.as_literal().is_some();
    let call = Operand { expr: kernel.call(vec![value.expr, zone], to)?, data_type: to.clone() };
    Ok(match folds.then(|| call.value()).flatten() {
        Some(value) => Operand { expr: lit(value), ..call },
        None => call,
    })
}

impl Typer<'_> {
    /// Gives our meaning to the casts within `expr`, whose types stay as they are.
    pub fn faithful_casts(&self, expr: Expr) -> Result<Expr> {
        let rewritten = expr.transform_up(|expr| {
            let new = match (&expr, cast_parts(&expr)) {
                (_, Some((operand, to, failure))) => {
                    self.special_cast(&self.operand(operand.clone()), to, failure)?
                }
                // These become casts later, and keep Arrow's meaning.
                (Expr::ScalarFunction(call), _) if call.args.len() == 2 => match call.name() {
                    "arrow_cast" => self.arrow_cast(&expr, &call.args[0], Failure::Error)?,
                    "arrow_try_cast" => self.arrow_cast(&expr, &call.args[0], Failure::Null)?,
                    _ => None,
                },
                _ => None,
            };
            Ok(new.map_or(Transformed::no(expr), Transformed::yes))
        })?;
        Ok(rewritten.data)
    }

    fn arrow_cast(&self, call: &Expr, value: &Expr, failure: Failure) -> Result<Option<Expr>> {
        let (value, to) = (self.operand(value.clone()), self.type_of(call));
        if value_type(&value.data_type).is_string() && !to.is_decimal() {
            return Ok(None);
        }
        guarded(&value, &to, failure)
    }

    /// `value` as exactly the type `to`.
    pub fn cast(&self, value: Operand, to: &DataType) -> Result<Expr> {
        if value.data_type == *to {
            return Ok(value.expr);
        }
        let special = self.special_cast(&value, to, Failure::Error)?;
        Ok(special.unwrap_or_else(|| cast(value.expr, to.clone())))
    }

    /// `value` as the timestamp type `to`, or as microseconds if it needs their range.
    pub fn as_timestamp(&self, value: Operand, to: &DataType, failure: Failure) -> Result<Operand> {
        let kernel = if failure == Failure::Null { convert::TRY_CAST } else { convert::CAST };
        let zone = lit(self.zone_of([&value]));
        self.as_timestamp_in(kernel, value, zone, to)
    }

    /// The same with a kernel and a zone of the caller's choice.
    pub fn as_timestamp_in(
        &self,
        kernel: Kernel,
        value: Operand,
        zone: Expr,
        to: &DataType,
    ) -> Result<Operand> {
        if value.data_type == *to {
            return Ok(value);
        }
        let wide = in_microseconds(to);
        let is_wide = tick(to) == Some(1)
            && tick(&value.data_type) != Some(1)
            && self.needs_microseconds(&converted(kernel, value.clone(), zone.clone(), &wide)?);
        converted(kernel, value, zone, if is_wide { &wide } else { to })
    }

    /// Whether a value of a type with more range than nanoseconds has to keep that range.
    pub fn needs_microseconds(&self, value: &Operand) -> bool {
        match value.is_constant() {
            true => value.is_far(),
            false => self.types.attempt.widens(Microseconds::Conversions),
        }
    }

    /// What a cast is to be, unless DataFusion's own is right and safe from its optimizer.
    pub fn special_cast(
        &self,
        value: &Operand,
        to: &DataType,
        failure: Failure,
    ) -> Result<Option<Expr>> {
        let from = &value.data_type;
        let recast = |value: Operand| {
            let special = self.special_cast(&value, to, failure)?;
            let plain = if failure == Failure::Null { try_cast } else { cast };
            Ok(Some(special.unwrap_or_else(|| plain(value.expr, to.clone()))))
        };
        if from == to {
            return Ok(None);
        } else if let Some(exact) = self.digits_for(value, to) {
            return recast(exact);
        } else if let Some(list) = self.list_with_digits(&value.expr, to, failure)? {
            return Ok(Some(list));
        } else if is_plain_date(value, to) {
            return Ok(None);
        } else if self.is_time_conversion(from, to) {
            let kernel = if failure == Failure::Null { convert::TRY_CAST } else { convert::CAST };
            return Ok(Some(
                converted(kernel, value.clone(), lit(self.zone_of([value])), to)?.expr,
            ));
        } else if to.is_string() {
            let zoned = self.types.set_zone.as_ref().and_then(|_| self.type_as_read(value));
            let shown = zoned.unwrap_or_else(|| self.types.shown_type(from));
            if shown != *from {
                return recast(Operand {
                    expr: self.cast(value.clone(), &shown)?,
                    data_type: shown,
                });
            }
        } else if let (DataType::Decimal128(16.., _), DataType::Float64) = (from, to) {
            return arithmetic::cast::TO_DOUBLE.call(vec![value.expr.clone()], to).map(Some);
        }
        guarded(value, to, failure)
    }

    /// A DOUBLE that is on its way to a decimal or an integer, with the digits that were written.
    pub fn digits_for(&self, value: &Operand, to: &DataType) -> Option<Operand> {
        match value.data_type {
            DataType::Float64 if to.is_decimal() => self.as_decimal(&value.expr),
            DataType::Float64 if to.is_integer() => written(&value.expr),
            _ => None,
        }
    }

    /// A cast of `[…]` to a list of decimals or integers, if literals in it have digits to keep.
    pub fn list_with_digits(
        &self,
        list: &Expr,
        to: &DataType,
        failure: Failure,
    ) -> Result<Option<Expr>> {
        let (Some(items), DataType::List(item)) = (list_items(list), to) else { return Ok(None) };
        let items: Vec<_> = items.iter().map(|item| self.operand(item.clone())).collect();
        if items.iter().all(|value| self.digits_for(value, item.data_type()).is_none()) {
            return Ok(None);
        }
        let plain = if failure == Failure::Null { try_cast } else { cast };
        let items = items.into_iter().map(|value| {
            let special = self.special_cast(&value, item.data_type(), failure)?;
            Ok(special.unwrap_or_else(|| plain(value.expr, item.data_type().clone())))
        });
        Ok(Some(cast(make_array(items.collect::<Result<_>>()?), to.clone())))
    }

    /// Whether Arrow's cast would use another zone, fail at a clock change, mind no range, misread
    /// text, or write a span in words of its own.
    fn is_time_conversion(&self, from: &DataType, to: &DataType) -> bool {
        match (from, to) {
            (DataType::List(from), DataType::List(to)) => {
                self.is_time_conversion(from.data_type(), to.data_type())
            }
            (DataType::Struct(from), DataType::Struct(to)) => {
                let mut pairs = from.iter().zip(to);
                from.iter().map(|field| field.name()).eq(to.iter().map(|field| field.name()))
                    && pairs
                        .any(|(from, to)| self.is_time_conversion(from.data_type(), to.data_type()))
            }
            (_, DataType::Date32 | DataType::Time64(TimeUnit::Nanosecond)) if from.is_string() => {
                true
            }
            _ if (from.is_string() && *to == INTERVAL) || (is_span(from) && to.is_string()) => true,
            (DataType::Timestamp(unit, Some(_)), DataType::Timestamp(other, Some(_))) => {
                unit != other
            }
            (_, DataType::Timestamp(..)) => from != to && (is_point(from) || from.is_string()),
            (DataType::Timestamp(_, Some(zone)), _) if is_date(to) || is_time(to) => {
                !is_utc(zone) || !is_utc(self.types.zone())
            }
            (DataType::Duration(_), _) => *to == INTERVAL,
            (_, DataType::Duration(_)) => is_span(from),
            _ => false,
        }
    }
}

/// The elements of `[…]`.
pub(super) fn list_items(list: &Expr) -> Option<&[Expr]> {
    match list {
        Expr::ScalarFunction(call) if call.name() == "make_array" => Some(&call.args),
        _ => None,
    }
}

fn literal_text(value: &Operand) -> Option<&str> {
    value.expr.as_literal()?.try_as_str()?
}

/// Whether this is a `DATE '2024-01-31'`, which Arrow reads rightly.
fn is_plain_date(value: &Operand, to: &DataType) -> bool {
    let is_plain = |text: &str| {
        text.len() <= "2024-01-31".len() && text.bytes().all(|it| it.is_ascii_digit() || it == b'-')
    };
    *to == DataType::Date32 && literal_text(value).is_some_and(is_plain)
}

/// The cast as a function, if it can change or lose a value. DataFusion would turn
/// `CAST(x AS INT) = 1` into `x = 1`, and take the order of `x` for that of the result.
fn guarded(value: &Operand, to: &DataType, failure: Failure) -> Result<Option<Expr>> {
    let from = &value.data_type;
    let is_count = |of: &DataType| digits(of).is_some() || tick(of).is_some();
    let may_change = match (digits(from), digits(to)) {
        _ if (from, to) == (&DataType::Float64, &DataType::Float32) => true,
        _ if value_type(from).is_string() && to.is_numeric() => {
            literal_text(value).is_none_or(|text| plain_number(text, to).is_some())
        }
        _ if from == to || value.expr.as_literal().is_some() => false,
        (Some((whole, places)), Some((room, kept))) if to.is_decimal() => {
            whole > room || places > kept
        }
        (Some(_), Some(_)) if from.is_integer() => !holds_every_integer(to, from),
        // DataFusion knows that these drop the time of day, and can prune through them.
        _ if is_point(from) && is_date(to) => false,
        _ if is_zoned(from) && is_zoned(to) => tick(from) != tick(to),
        _ => is_count(from) && is_count(to),
    };
    let kernel = match failure {
        Failure::Error => arithmetic::cast::CAST,
        Failure::Null => arithmetic::cast::TRY_CAST,
    };
    let call = || kernel.call(vec![value.expr.clone()], to);
    (may_change && can_cast_types(from, to)).then(call).transpose()
}

fn holds_every_integer(wide: &DataType, narrow: &DataType) -> bool {
    wide.primitive_width() > narrow.primitive_width()
        && (wide.is_signed_integer() || narrow.is_unsigned_integer())
}
