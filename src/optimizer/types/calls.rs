//! The types of calls of DataFusion's functions, where those would lose a value or miss the zone.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::datetime::date_part::DatePartFunc;
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::functions_nested::expr_fn::array_element;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{AggregateUDF, Expr, lit};
use tallyql_udfs::internal::{Period, expand, is_defined};

use super::attempt::Microseconds;
use super::cast::{Failure, converted, in_microseconds, list_items};
use super::common::{common_type, decimal_type, most_digits};
use super::series::steps_by_days;
use super::typer::{Operand, Typer};
use crate::error::type_name::value_type;
use crate::optimizer::arithmetic::cast::TO_EXACT_DOUBLE;
use crate::optimizer::arithmetic::{average, digits, integer_average, round};
use crate::optimizer::kernel::is_kernel;
use crate::optimizer::time::convert::{self, INTERVAL};
use crate::optimizer::time::ticks::{MICROSECOND, is_point, is_span, is_zoned, tick};
use crate::optimizer::time::truncate::{BIN, TRUNCATE};
use crate::optimizer::time::zone::{UTC, is_utc};
use crate::optimizer::time::{FROM_SECONDS, TO_TIMESTAMP, date_part};

/// Functions whose arguments share a type, which their result has or holds.
pub(super) const CHOOSERS: &[&str] =
    &["coalesce", "greatest", "least", "make_array", "nullif", "nvl"];

/// Functions of a list and an element.
pub(super) const WITH_ELEMENT: &[&str] = &[
    "array_append",
    "array_has",
    "array_position",
    "array_positions",
    "array_prepend",
    "array_remove",
    "array_remove_all",
    "array_remove_n",
];

/// Functions of a DOUBLE in DuckDB and PostgreSQL. DataFusion's give a FLOAT only seven digits.
const OF_DOUBLES: &[&str] = &[
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "cos", "cosh", "cot",
    "degrees", "exp", "ln", "log", "log10", "log2", "radians", "sin", "sinh", "sqrt", "tan",
    "tanh",
];

const TO_TIMESTAMPS: &[&str] = &[
    "to_timestamp",
    "to_timestamp_micros",
    "to_timestamp_millis",
    "to_timestamp_nanos",
    "to_timestamp_seconds",
];

/// Functions that ask about a timestamp's own zone.
const OF_OWN_ZONE: &[&str] = &["arrow_cast", "arrow_try_cast", "to_local_time"];

const NANOSECONDS: DataType = DataType::Timestamp(TimeUnit::Nanosecond, None);

impl Typer<'_> {
    /// The call, whose arguments are settled already.
    pub fn scalar_call(&self, call: ScalarFunction) -> Result<Expr> {
        if is_kernel(&call.func) {
            return Ok(Expr::ScalarFunction(call));
        } else if let Some(expanded) = expand(&call, self.schema)? {
            return self.rewrite(expanded);
        }
        let ScalarFunction { func, args } = call;
        let (name, mut args): (_, Vec<_>) =
            (func.name(), args.into_iter().map(|arg| self.operand(arg)).collect());
        let exprs = |args: &[Operand]| args.iter().map(|arg| arg.expr.clone()).collect::<Vec<_>>();
        let special = match (name, &args[..]) {
            ("date_trunc", [period, value]) => self.truncate(period, value)?,
            ("date_bin", [stride, value, origin @ ..]) => self.bin(stride, value, origin)?,
            ("date_part", [part, value]) if func.inner().is::<DatePartFunc>() => {
                self.date_part(part, value)?
            }
            ("range" | "generate_series", [start, end, step]) if !steps_by_days(&args) => {
                self.series(name, start, end, step)?
            }
            ("round" | "trunc", [value, places])
                if value.data_type == DataType::Float64 && places.data_type.is_integer() =>
            {
                let kernel = if name == "round" { round::ROUND } else { round::TRUNC };
                let places = self.cast(places.clone(), &DataType::Int32)?;
                Some(kernel.call(vec![value.expr.clone(), places], &DataType::Float64)?)
            }
            ("arrow_typeof", [value]) => {
                let shown = self.types.shown_type(&value.data_type);
                Some(func.call(vec![self.cast(value.clone(), &shown)?]))
            }
            (_, [_, ..]) if TO_TIMESTAMPS.contains(&name) => {
                self.parse_timestamp(name, &args, &self.type_of(&func.call(exprs(&args))))?
            }
            _ => None,
        };
        if let Some(special) = special {
            return Ok(special);
        } else if CHOOSERS.contains(&name) {
            args = self.unify(args)?;
        } else if OF_DOUBLES.contains(&name) {
            let is_narrow = |of: &DataType| matches!(of, DataType::Float16 | DataType::Float32);
            for arg in args.iter_mut().filter(|arg| is_narrow(value_type(&arg.data_type))) {
                arg.expr = self.cast(arg.clone(), &DataType::Float64)?;
            }
        } else if let ("floor" | "ceil" | "trunc", [value, ..]) = (name, &mut args[..]) {
            value.expr = self.with_every_digit(name, value.clone())?;
        } else if let ("round", [_, places]) = (name, &mut args[..]) {
            // The result's type depends on a literal here, which DataFusion would hide in a cast.
            let count = places.value().filter(|_| places.data_type.is_integer());
            if let Some(count) = count.and_then(|count| count.cast_to(&DataType::Int32).ok()) {
                places.expr = lit(count);
            }
        } else if let ("array_prepend", [element, list]) = (name, &mut args[..]) {
            self.unify_element(list, element)?;
        } else if let (true, [list, element, ..]) = (WITH_ELEMENT.contains(&name), &mut args[..]) {
            self.unify_element(list, element)?;
        } else if args.iter().any(|arg| self.type_as_read(arg).is_some()) {
            // A result that is no timestamp, nor holds one, may tell what the clocks read.
            let result = self.type_of(&func.call(exprs(&args)));
            let is_ours = is_defined(&func) && !result.is_nested();
            if is_ours || !(is_zoned(&result) || result.is_nested() || OF_OWN_ZONE.contains(&name))
            {
                args =
                    args.into_iter().map(|arg| self.in_session_zone(arg)).collect::<Result<_>>()?;
            }
        }
        Ok(func.call(args.into_iter().map(|arg| arg.expr).collect()))
    }

    /// The argument of `floor`, `ceil` or `trunc`. DataFusion's make a DOUBLE of an integer, and
    /// leave a decimal no room to go from 9.9 to 10.
    fn with_every_digit(&self, name: &str, value: Operand) -> Result<Expr> {
        let is_long = matches!(value.data_type, DataType::Int64 | DataType::UInt64);
        let is_at_risk = is_long || (value.data_type.is_decimal() && name != "trunc");
        if is_at_risk && self.types.attempt.widens_integers() {
            let most = most_digits([&value.data_type]).unwrap_or(38);
            let (_, places) = digits(&value.data_type).unwrap_or_default();
            self.cast(value, &decimal_type(most - places, places, most))
        } else if is_long {
            TO_EXACT_DOUBLE.call(vec![value.expr], &DataType::Float64)
        } else {
            Ok(value.expr)
        }
    }

    /// Gives one type to the elements of a list and to another, if decimals or times are among them.
    fn unify_element(&self, list: &mut Operand, element: &mut Operand) -> Result<()> {
        let DataType::List(item) = &list.data_type else { return Ok(()) };
        let is_ours = |of: &DataType| of.is_decimal() || of.is_temporal();
        if *item.data_type() == element.data_type
            || element.is_null()
            || !(is_ours(item.data_type()) || is_ours(&element.data_type))
        {
            return Ok(());
        }
        let mut values = match list_items(&list.expr) {
            Some(items) => items.iter().map(|item| self.operand(item.clone())).collect(),
            None => vec![self.operand(array_element(list.expr.clone(), lit(1_i64)))],
        };
        values.push(element.clone());
        let values: Vec<_> = values.iter().map(|value| (*self, value)).collect();
        let Some(to) = common_type(&values) else { return Ok(()) };
        let item = Arc::new((**item).clone().with_data_type(to.clone()));
        list.expr = self.cast(list.clone(), &DataType::List(item))?;
        element.expr = self.cast(element.clone(), &to)?;
        Ok(())
    }

    pub fn in_session_zone(&self, value: Operand) -> Result<Operand> {
        match self.type_as_read(&value) {
            Some(data_type) => Ok(Operand { expr: self.cast(value, &data_type)?, data_type }),
            None => Ok(value),
        }
    }

    /// A date, a timestamp or text, as a timestamp.
    fn timestamp(&self, value: &Operand) -> Result<Option<Operand>> {
        match &value.data_type {
            DataType::Timestamp(..) => Ok(Some(value.clone())),
            of if is_point(of) || of.is_string() => {
                self.as_timestamp(value.clone(), &NANOSECONDS, Failure::Error).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn truncate(&self, period: &Operand, value: &Operand) -> Result<Option<Expr>> {
        let name = period.value().and_then(|name| Some(name.try_as_str()??.to_owned()));
        let Some(name) = name.filter(|name| Period::named(name).is_ok()) else { return Ok(None) };
        let Some(time) = self.timestamp(value)? else { return Ok(None) };
        let zone = lit(if is_zoned(&time.data_type) { self.zone_of([&time]) } else { UTC });
        let Operand { expr, data_type } = self.in_session_zone(time)?;
        TRUNCATE.call(vec![lit(name), expr, zone], &data_type).map(Some)
    }

    fn bin(&self, stride: &Operand, value: &Operand, origin: &[Operand]) -> Result<Option<Expr>> {
        let is_stride = is_span(&stride.data_type) || stride.data_type.is_string();
        let Some(time) = self.timestamp(value)?.filter(|_| is_stride) else { return Ok(None) };
        let origin = match (origin, &time.data_type) {
            ([], _) => lit(ScalarValue::TimestampSecond(Some(0), None)),
            ([origin], DataType::Timestamp(_, zone))
                if is_point(&origin.data_type) || origin.data_type.is_string() =>
            {
                let to = DataType::Timestamp(TimeUnit::Nanosecond, zone.clone());
                self.as_timestamp(origin.clone(), &to, Failure::Error)?.expr
            }
            _ => return Ok(None),
        };
        let stride = self.cast(stride.clone(), &INTERVAL)?;
        BIN.call(vec![stride, time.expr, origin], &time.data_type).map(Some)
    }

    fn date_part(&self, part: &Operand, value: &Operand) -> Result<Option<Expr>> {
        let name = part.expr.as_literal().and_then(|name| name.try_as_str()?);
        let reads_clock = name.is_some_and(|name| !name.to_ascii_lowercase().contains("epoch"));
        let value = match &value.data_type {
            span if is_span(span) => self.cast(value.clone(), &INTERVAL)?,
            DataType::Timestamp(unit, Some(_)) if reads_clock && !is_utc(self.zone_of([value])) => {
                self.cast(value.clone(), &DataType::Timestamp(*unit, None))?
            }
            DataType::Timestamp(..) => self.in_session_zone(value.clone())?.expr,
            _ => return Ok(None),
        };
        Ok(Some(date_part::function().call(vec![part.expr.clone(), value])))
    }

    /// `to_timestamp` or a sibling, whose result has the type `to`.
    fn parse_timestamp(&self, name: &str, args: &[Operand], to: &DataType) -> Result<Option<Expr>> {
        let zone = lit(self.types.zone());
        Ok(Some(match args {
            _ if !is_zoned(to) => return Ok(None),
            [value] if is_point(&value.data_type) || value.data_type.is_string() => {
                self.as_timestamp_in(convert::FLOOR, value.clone(), zone, to)?.expr
            }
            [seconds] if name == "to_timestamp" && seconds.data_type.is_numeric() => {
                let from_seconds = |to: &DataType| {
                    let expr = FROM_SECONDS.call(vec![seconds.expr.clone()], to)?;
                    Result::<_>::Ok(Operand { expr, data_type: to.clone() })
                };
                let wide = from_seconds(&in_microseconds(to))?;
                if self.needs_microseconds(&wide) { wide.expr } else { from_seconds(to)?.expr }
            }
            _ => {
                let args = args.iter().map(|arg| arg.expr.clone());
                TO_TIMESTAMP.call([lit(name), zone].into_iter().chain(args).collect(), to)?
            }
        }))
    }

    /// Swaps `avg` of integers, decimals and Durations, and `sum` of spans for ours.
    pub fn aggregate_call(
        &self,
        function: &mut Arc<AggregateUDF>,
        args: &mut [Expr],
        is_window: bool,
    ) -> Result<()> {
        let (is_average, is_sum) = (function.inner().is::<Avg>(), function.inner().is::<Sum>());
        let ([arg], true) = (args, is_average || is_sum) else { return Ok(()) };
        let value = self.operand(arg.clone());
        let plain = match &value.data_type {
            DataType::Dictionary(_, values) => values.as_ref().clone(),
            other => other.clone(),
        };
        // Doubles add millions of smaller integers exactly, and windows have a quick way with them.
        let is_long = matches!(plain, DataType::Int64 | DataType::UInt64);
        if is_average && plain.is_integer() && (is_long || !is_window) {
            (*function, *arg) = (integer_average::function(), self.cast(value, &plain)?);
        } else if is_sum && value.data_type == INTERVAL {
            (*function, *arg) = (average::duration_sum(), value.expr);
        } else if let DataType::Duration(_) = value.data_type {
            *arg = value.expr.clone();
            let needs_other_unit = match tick(&value.data_type) {
                Some(1) => is_sum && self.types.attempt.widens(Microseconds::Arithmetic),
                tick => is_average && tick > Some(MICROSECOND),
            };
            if needs_other_unit {
                let to = DataType::Duration(TimeUnit::Microsecond);
                *arg = converted(convert::CAST, value, lit(UTC), &to)?.expr;
            }
            *function = if is_sum { average::duration_sum() } else { average::average(0) };
        } else if is_average
            && let Some(((whole, places), most)) =
                digits(&value.data_type).zip(most_digits([&value.data_type]))
        {
            let result = self.quotient_type(whole, places, most);
            *function = average::average(digits(&result).map_or(0, |(_, places)| places as i8));
            *arg = self.cast(value, &decimal_type(whole, places, most))?;
        }
        Ok(())
    }
}
