//! The common aggregates over the frames of many rows at once.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, PrimitiveArray, UInt32Array,
    make_comparator,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{SortOptions, take};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, DecimalType, Float64Type, Int64Type, UInt64Type,
};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Literal;
use tallyql_udfs::internal::{Adapter, built_in_name};

use super::frames::Frames;

/// A frame of up to this many floats is summed from left to right, as `tallyql-udfs` does.
const SHORT_FRAME_ROWS: usize = 16;
/// No frame has enough values below this to overflow 128 bits.
const SUMMABLE: u128 = 1 << 94;
const NO_ROW: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Aggregate {
    Count,
    Sum,
    Average,
    Min,
    Max,
    /// The value of this row of the frame, counted from 1, or from -1 at the end.
    Nth(i64),
}

pub(super) fn constant(expr: &PhysicalExprRef) -> Option<&ScalarValue> {
    expr.downcast_ref::<Literal>().map(Literal::value)
}

pub(super) fn whole_number(expr: &PhysicalExprRef) -> Option<i64> {
    match constant(expr)? {
        ScalarValue::Int64(number) => *number,
        _ => None,
    }
}

impl Aggregate {
    /// `second` is the second argument if there is one, and within that its value if it is constant.
    pub fn of(function: &Arc<AggregateUDF>, second: Option<Option<i64>>) -> Option<Self> {
        let function = match Adapter::of(function) {
            Some((Adapter::Frames, inner)) => inner,
            _ => function,
        };
        let name = match function.name() {
            "exact_sum" => "sum",
            "exact_avg" => "avg",
            _ => built_in_name(function)?,
        };
        Some(match (name, second) {
            ("count", None) => Self::Count,
            ("sum", None) => Self::Sum,
            ("avg", None) => Self::Average,
            ("min", None) => Self::Min,
            ("max", None) => Self::Max,
            ("first_value", None) => Self::Nth(1),
            ("last_value", None) => Self::Nth(-1),
            ("nth_value", Some(n)) => Self::Nth(n?),
            _ => return None,
        })
    }

    /// The answer for each row, whose frame is its range in each of `parts`, one after another.
    ///
    /// `None` leaves the call to its accumulator: for another type, or a sum that is too great.
    pub fn over(
        self,
        values: &ArrayRef,
        filter: Option<&BooleanArray>,
        parts: &[Frames],
        result: &DataType,
    ) -> Result<Option<ArrayRef>> {
        let passes = filter.and_then(|filter| {
            NullBuffer::union(Some(&NullBuffer::new(filter.values().clone())), filter.nulls())
        });
        if let Self::Nth(n) = self {
            return Ok(Some(take(values, &nth_rows(n, passes.as_ref(), parts), None)?));
        }
        let counted = NullBuffer::union(passes.as_ref(), values.logical_nulls().as_ref());
        let counted = counted.as_ref().filter(|counted| counted.null_count() > 0);
        let counts = counts(counted, parts);
        let any = NullBuffer::new(BooleanBuffer::collect_bool(counts.len(), |row| counts[row] > 0));
        let any = Some(any).filter(|any| any.null_count() > 0);
        Ok(match (self, values.data_type(), result) {
            (Self::Count, ..) => {
                Some(Arc::new(Int64Array::from_iter_values(counts.into_iter().map(i64::from))))
            }
            (Self::Sum | Self::Average, DataType::Float64, DataType::Float64) => {
                let values = values.as_primitive::<Float64Type>().values();
                let fold = Fold { identity: 0.0, combine: |a: f64, b: f64| a + b, counted };
                let mut sums = fold.over(|row| values[row], parts, SHORT_FRAME_ROWS);
                if self == Self::Average {
                    sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum /= f64::from(count));
                }
                Some(Arc::new(Float64Array::new(sums.into(), any)))
            }
            (Self::Average, DataType::Int64, DataType::Float64) => {
                // A double holds such a total exactly, so that the quotient is rounded only once.
                let (exact, long) = (1 << f64::MANTISSA_DIGITS, &DataType::Int64);
                exact_sums::<Int64Type>(values, counted, parts, None, exact, long).map(|sums| {
                    let pairs = sums.as_primitive::<Int64Type>().values().iter().zip(counts);
                    let averages = pairs.map(|(&sum, count)| sum as f64 / f64::from(count));
                    Arc::new(Float64Array::new(averages.collect(), any)) as ArrayRef
                })
            }
            (Self::Sum, DataType::Int64, DataType::Int64) => {
                exact_sums::<Int64Type>(values, counted, parts, any, i128::MAX, result)
            }
            (Self::Sum, DataType::UInt64, DataType::UInt64) => {
                exact_sums::<UInt64Type>(values, counted, parts, any, i128::MAX, result)
            }
            (Self::Sum, DataType::Decimal128(_, own), DataType::Decimal128(precision, scale))
                if own == scale =>
            {
                let greatest = Decimal128Type::MAX_FOR_EACH_PRECISION[usize::from(*precision)];
                exact_sums::<Decimal128Type>(values, counted, parts, any, greatest, result)
            }
            (Self::Min | Self::Max, own, _) if is_plainly_ordered(own) => {
                let compare =
                    make_comparator(values, values, SortOptions::new(self == Self::Max, false))?;
                let combine = |a: u32, b: u32| match (a, b) {
                    (NO_ROW, only) | (only, NO_ROW) => only,
                    _ if compare(a as usize, b as usize).is_le() => a,
                    _ => b,
                };
                let rows =
                    Fold { identity: NO_ROW, combine, counted }.over(|row| row as u32, parts, 0);
                Some(take(values, &rows_or_null(rows), None)?)
            }
            _ => None,
        })
    }
}

/// Whether Arrow orders these values as `min` and `max` do.
fn is_plainly_ordered(data_type: &DataType) -> bool {
    data_type.is_primitive() && !matches!(data_type, DataType::Interval(_))
        || data_type.is_string()
        || data_type == &DataType::Boolean
}

/// Row numbers to `take`, of which those that are [`u32::MAX`] give NULL.
pub(super) fn rows_or_null(mut rows: Vec<u32>) -> UInt32Array {
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(rows.len(), |at| rows[at] != NO_ROW));
    rows.iter_mut().for_each(|row| *row = if *row == NO_ROW { 0 } else { *row });
    UInt32Array::new(rows.into(), Some(nulls).filter(|nulls| nulls.null_count() > 0))
}

/// How many counted rows come before each row, and before the end.
fn counts_before(counted: &NullBuffer) -> Vec<u32> {
    let mut count = 0;
    let after = counted.iter().map(|is_counted| {
        count += u32::from(is_counted);
        count
    });
    std::iter::once(0).chain(after).collect()
}

/// The frame as a range among the counted rows alone.
fn among_counted(frame: &Range<u32>, before: Option<&Vec<u32>>) -> Range<u32> {
    before.map_or(frame.clone(), |before| before[frame.start as usize]..before[frame.end as usize])
}

fn counts(counted: Option<&NullBuffer>, parts: &[Frames]) -> Vec<u32> {
    let before = counted.map(counts_before);
    let mut counts = vec![0; parts[0].len()];
    for frames in parts {
        for (count, frame) in counts.iter_mut().zip(frames) {
            *count += among_counted(frame, before.as_ref()).len() as u32;
        }
    }
    counts
}

fn nth_rows(n: i64, counted: Option<&NullBuffer>, parts: &[Frames]) -> UInt32Array {
    let before = counted.map(counts_before);
    let counted: Option<Vec<_>> =
        counted.map(|it| it.valid_indices().map(|row| row as u32).collect());
    let nth = |row: usize| {
        let mut skipped = u32::try_from(n.unsigned_abs().checked_sub(1)?).ok()?;
        for part in 0..parts.len() {
            let frames = &parts[if n > 0 { part } else { parts.len() - 1 - part }];
            let frame = among_counted(&frames[row], before.as_ref());
            if let Some(left) = skipped.checked_sub(frame.len() as u32) {
                skipped = left;
                continue;
            }
            let found = if n > 0 { frame.start + skipped } else { frame.end - 1 - skipped };
            return Some(counted.as_ref().map_or(found, |rows| rows[found as usize]));
        }
        None
    };
    rows_or_null((0..parts[0].len()).map(|row| nth(row).unwrap_or(NO_ROW)).collect())
}

/// `None` if a sum is beyond `greatest`, or beyond its type.
fn exact_sums<T: ArrowPrimitiveType<Native: Into<i128> + TryFrom<i128>>>(
    values: &ArrayRef,
    counted: Option<&NullBuffer>,
    parts: &[Frames],
    nulls: Option<NullBuffer>,
    greatest: i128,
    result: &DataType,
) -> Option<ArrayRef> {
    let values = values.as_primitive::<T>().values();
    let value = |row: usize| -> i128 { values[row].into() };
    if (0..values.len()).any(|row| value(row).unsigned_abs() >= SUMMABLE) {
        return None;
    }
    let wide =
        Fold { identity: 0, combine: |a: i128, b: i128| a + b, counted }.over(value, parts, 0);
    let mut sums = Vec::with_capacity(wide.len());
    for sum in wide {
        sums.push(T::Native::try_from(sum).ok().filter(|_| sum.abs() <= greatest)?);
    }
    Some(Arc::new(PrimitiveArray::<T>::new(sums.into(), nulls).with_data_type(result.clone())))
}

/// Combines the values of each frame by the two-stack method, which never subtracts.
struct Fold<'a, S, F> {
    identity: S,
    combine: F,
    counted: Option<&'a NullBuffer>,
}

impl<S: Copy, F: Fn(S, S) -> S> Fold<'_, S, F> {
    /// Frames of up to `short` rows are combined from left to right.
    fn over(&self, value: impl Fn(usize) -> S, parts: &[Frames], short: usize) -> Vec<S> {
        let value = |row: usize| match self.counted {
            Some(counted) if counted.is_null(row) => self.identity,
            _ => value(row),
        };
        let combine = |mut all: Vec<S>, part: Vec<S>| {
            all.iter_mut().zip(part).for_each(|(all, part)| *all = (self.combine)(*all, part));
            all
        };
        parts
            .iter()
            .map(|frames| self.slide(value, frames, short))
            .reduce(combine)
            .unwrap_or_default()
    }

    /// While frames only move forward, each row is combined twice.
    fn slide(&self, value: impl Fn(usize) -> S, frames: &Frames, short: usize) -> Vec<S> {
        let add = |all: S, row: usize| (self.combine)(all, value(row));
        // `older` has each suffix of the rows before `middle`, the shortest first. `newer` is the
        // rows from there to `reached`.
        let (mut older, mut middle, mut newer, mut reached) = (vec![], 0, self.identity, 0);
        let answer = |frame: &Range<u32>| {
            let (start, end) = (frame.start as usize, frame.end as usize);
            if start == end {
                return self.identity;
            }
            if start >= reached || end < reached || start + older.len() < middle {
                older.clear();
                (middle, newer, reached) = (start, self.identity, start);
            }
            (newer, reached) = ((reached..end).fold(newer, add), end);
            if start == middle {
                return newer;
            } else if end - start <= short {
                return (start..end).fold(self.identity, add);
            } else if start > middle {
                let mut suffix = self.identity;
                older.clear();
                older.extend((start..end).rev().map(|row| {
                    suffix = (self.combine)(value(row), suffix);
                    suffix
                }));
                (middle, newer) = (end, self.identity);
            }
            (self.combine)(older[middle - start - 1], newer)
        };
        frames.iter().map(answer).collect()
    }
}
