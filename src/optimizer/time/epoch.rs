//! `to_timestamp` and its siblings. DataFusion's take a count of seconds for a local time, and give
//! a column of text a type without the session's zone.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Decimal128Type, Field, Float64Type};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::ScalarFunctionArgs;

use super::ticks::{Rounding, SECOND, from_ticks, out_of_range, tick_of, ticks};
use crate::optimizer::kernel::{Call, Kernel};

/// The instant that is a number of seconds after the start of 1970.
pub(in crate::optimizer) const FROM_SECONDS: Kernel =
    Kernel::new("time_from_seconds", from_seconds);

/// Takes the name of one of DataFusion's functions, a zone, and that function's arguments.
pub(in crate::optimizer) const TO_TIMESTAMP: Kernel =
    Kernel::new("time_to_timestamp", to_timestamp).making_nulls().taking_nulls();

/// From this many seconds on, a DOUBLE has no nanoseconds, and digits there would be noise.
const COARSE_SECONDS: f64 = (1 << 22) as f64;

fn from_seconds(call: &Call) -> Result<ArrayRef> {
    let (seconds, tick) = (call.column(0)?, tick_of(call.result)?);
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let count = |nanoseconds| Rounding::Nearest.ticks_in(nanoseconds, tick).ok_or(());
    let ticks = if seconds.data_type().is_floating() {
        let seconds = cast_with_options(&seconds, &DataType::Float64, &strict)?;
        seconds.as_primitive::<Float64Type>().try_unary(|seconds| count(of_float(seconds)?))
    } else {
        let nanoseconds = cast_with_options(&seconds, &DataType::Decimal128(38, 9), &strict)?;
        nanoseconds.as_primitive::<Decimal128Type>().try_unary(count)
    };
    from_ticks(&ticks.map_err(|()| out_of_range(call.result))?, call.result)
}

fn of_float(seconds: f64) -> Result<i128, ()> {
    let step = if seconds.abs() < COARSE_SECONDS { 1.0 } else { 1e3 };
    let fraction = (seconds.fract() * 1e9 / step).round() * step;
    let whole = i128::from(seconds as i64) * i128::from(SECOND);
    seconds.is_finite().then(|| whole + fraction as i128).ok_or(())
}

fn to_timestamp(call: &Call) -> Result<ArrayRef> {
    let (name, mut options) = (call.text(0)?, ConfigOptions::default());
    options.execution.time_zone = Some(call.text(1)?.to_owned());
    let function = datetime::functions().into_iter().find(|function| function.name() == name);
    let function = function.and_then(|function| function.inner().with_updated_config(&options));
    let function = function.ok_or_else(|| internal_datafusion_err!("{name} takes no zone"))?;
    let (args, field) = (call.args[2..].to_vec(), |of| Arc::new(Field::new(name, of, true)));
    let arg_fields: Vec<_> = args.iter().map(|arg| field(arg.data_type())).collect();
    let types: Vec<_> = args.iter().map(|arg| arg.data_type()).collect();
    // The inner call skips the check that the result has the promised zone.
    let times = function.inner().invoke_with_args(ScalarFunctionArgs {
        args,
        arg_fields,
        number_rows: call.rows,
        return_field: field(function.return_type(&types)?),
        config_options: Arc::new(options),
    })?;
    from_ticks(&ticks(&times.into_array(call.rows)?)?, call.result)
}
