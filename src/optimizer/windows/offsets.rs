//! `lag`, `lead`, `nth_value` and `ntile` with a number or a default that may differ from row to row.
//!
//! DataFusion's take only literals there, and take a NULL offset for 0.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options, interleave};
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::nth_value_udwf;
use datafusion::functions_window::ntile::ntile_udwf;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl};

use crate::exec::window::tiles;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Lag,
    Lead,
    Nth,
    Tiles,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Varying {
    name: &'static str,
    kind: Kind,
    /// DataFusion's function, whose types this one has.
    built_in: Arc<WindowUDF>,
}

fn find(is_it: impl FnMut(&Varying) -> bool) -> Option<Arc<WindowUDF>> {
    let all = [
        Varying { name: "varying_lag", kind: Kind::Lag, built_in: lag_udwf() },
        Varying { name: "varying_lead", kind: Kind::Lead, built_in: lead_udwf() },
        Varying { name: "varying_nth_value", kind: Kind::Nth, built_in: nth_value_udwf() },
        Varying { name: "varying_ntile", kind: Kind::Tiles, built_in: ntile_udwf() },
    ];
    all.into_iter().find(is_it).map(|function| Arc::new(function.into()))
}

/// What takes the place of `function`, if it is one of the four.
pub(super) fn with_varying_offset(function: &Arc<WindowUDF>) -> Option<Arc<WindowUDF>> {
    find(|ours| ours.built_in == *function)
}

/// The window function that a decoded plan means by this name.
pub(crate) fn hidden_window(name: &str) -> Option<Arc<WindowUDF>> {
    find(|ours| ours.name == name)
}

impl WindowUDFImpl for Varying {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        self.built_in.signature()
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Field::clone(&*self.built_in.field(args)?).with_nullable(true).into())
    }

    fn partition_evaluator(
        &self,
        args: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        if self.kind == Kind::Tiles {
            return Ok(Box::new(Tiles));
        }
        let offset = args.input_fields().get(1).map(|field| field.data_type());
        if !offset.is_some_and(|offset| offset.is_integer() || offset.is_null()) {
            return plan_err!("{}: the second argument must be an integer", self.built_in.name());
        }
        Ok(match self.kind {
            Kind::Nth => {
                Box::new(Nth { row: 0, ignores_nulls: args.ignore_nulls(), counted: None })
            }
            kind => {
                Box::new(Shift { is_lead: kind == Kind::Lead, ignores_nulls: args.ignore_nulls() })
            }
        })
    }
}

fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn integers(array: &dyn Array) -> Result<Int64Array> {
    Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

#[derive(Debug)]
struct Shift {
    is_lead: bool,
    ignores_nulls: bool,
}

impl PartitionEvaluator for Shift {
    fn evaluate_all(&mut self, args: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        const DEFAULTS: usize = 1;
        const NULL: (usize, usize) = (2, 0);
        let typed = args.get(2).filter(|_| args[0].data_type().is_null()).unwrap_or(&args[0]);
        let (values, null) =
            (cast(&args[0], typed.data_type())?, new_null_array(typed.data_type(), 1));
        let defaults = args.get(2).map(|defaults| cast(defaults, typed.data_type())).transpose()?;
        // The rows that an offset counts, where it does not count them all.
        let counted: Option<Vec<_>> = (values.logical_nulls().filter(|_| self.ignores_nulls))
            .map(|nulls| nulls.valid_indices().collect());
        let target = |row: usize, offset: i64| {
            let distance = usize::try_from(offset.unsigned_abs()).ok()?;
            let is_ahead = (offset > 0) == self.is_lead;
            match &counted {
                _ if offset == 0 => Some(row),
                None if is_ahead => row.checked_add(distance).filter(|&target| target < rows),
                None => row.checked_sub(distance),
                Some(counted) if is_ahead => {
                    counted[counted.partition_point(|&at| at <= row)..].get(distance - 1).copied()
                }
                Some(counted) => {
                    Some(counted[counted.partition_point(|&at| at < row).checked_sub(distance)?])
                }
            }
        };
        let source = |(row, offset): (usize, Option<i64>)| match offset.map(|it| target(row, it)) {
            Some(Some(target)) => (0, target),
            Some(None) if defaults.is_some() => (DEFAULTS, row),
            _ => NULL,
        };
        let sources: Vec<_> = integers(&args[1])?.iter().enumerate().map(source).collect();
        Ok(interleave(&[&values, defaults.as_ref().unwrap_or(&null), &null], &sources)?)
    }
}

#[derive(Debug)]
struct Nth {
    /// The current row. DataFusion asks for each row's answer in turn, and gives only its frame.
    row: usize,
    ignores_nulls: bool,
    /// The rows that have a value, if NULLs are ignored and there are any.
    counted: Option<Vec<usize>>,
}

impl PartitionEvaluator for Nth {
    fn uses_window_frame(&self) -> bool {
        true
    }

    fn evaluate(&mut self, args: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        let n = integers(&args[1].slice(self.row, 1))?.iter().flatten().next().unwrap_or(0);
        if self.row == 0 && self.ignores_nulls {
            self.counted = args[0].logical_nulls().map(|nulls| nulls.valid_indices().collect());
        }
        self.row += 1;
        let skipped = usize::try_from(n.unsigned_abs()).ok().and_then(|n| n.checked_sub(1));
        let among_counted =
            |row| self.counted.as_ref().map_or(row, |it| it.partition_point(|&at| at < row));
        let mut frame = among_counted(frame.start)..among_counted(frame.end);
        match skipped.and_then(|rows| if n > 0 { frame.nth(rows) } else { frame.nth_back(rows) }) {
            Some(row) => ScalarValue::try_from_array(
                &args[0],
                self.counted.as_ref().map_or(row, |it| it[row]),
            ),
            None => args[0].data_type().try_into(),
        }
    }
}

#[derive(Debug)]
struct Tiles;

impl PartitionEvaluator for Tiles {
    fn evaluate_all(&mut self, args: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        tiles(&args[0], |row| (row as u64, rows as u64))
    }
}
