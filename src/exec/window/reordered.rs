//! Calls with an `ORDER BY` inside them, as in `rank(ORDER BY price) OVER (…)`. Each sees the rows
//! of its frame in that order.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, UInt32Array, UInt64Array,
    make_comparator, new_null_array,
};
use arrow::compute::{SortOptions, cast, interleave, take};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::functions_window::cume_dist::cume_dist_udwf;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::ntile::ntile_udwf;
use datafusion::functions_window::rank::{percent_rank_udwf, rank_udwf};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::WindowUDF;
use serde::{Deserialize, Serialize};

use super::aggregates::Aggregate;
use super::frames::Frames;
use crate::exec::sort::KeySorter;

/// The rows of one row's frame.
pub(super) fn rows_of(parts: &[Frames], row: usize) -> impl Iterator<Item = u32> {
    parts.iter().flat_map(move |frames| frames[row].clone())
}

/// A partition's rows by the keys inside the call, and then in the window's order.
pub(super) struct InnerOrder {
    rows: UInt32Array,
    /// Each row's place among `rows`.
    places: Vec<u32>,
    /// For each row, the place of the first that has the same keys.
    ranks: Vec<u32>,
}

impl InnerOrder {
    pub fn new(keys: Vec<(ArrayRef, SortOptions)>, count: usize) -> Result<Self> {
        let count = if keys.is_empty() { 0 } else { count };
        let mut rows: Vec<_> = (0..count as u32).collect();
        KeySorter::new(keys.iter().map(|(key, options)| (key, *options)))?.sort(&mut rows);
        let comparators = (keys.iter().map(|(key, options)| make_comparator(key, key, *options)))
            .collect::<Result<Vec<_>, _>>()?;
        let (mut places, mut ranks, mut rank) = (vec![0; count], vec![0; count], 0);
        for (place, &row) in (0..).zip(&rows) {
            let (row, first) = (row as usize, rows[rank as usize] as usize);
            if comparators.iter().any(|compare| compare(first, row).is_ne()) {
                rank = place;
            }
            (places[row], ranks[row]) = (place, rank);
        }
        Ok(Self { rows: rows.into(), places, ranks })
    }

    pub fn sorted(&self, rows: impl Iterator<Item = u32>) -> Vec<u32> {
        let mut rows: Vec<_> = rows.collect();
        rows.sort_unstable_by_key(|&row| self.places[row as usize]);
        rows
    }

    /// `nth_value`, if `n` is 1 or -1.
    pub fn first_or_last(
        &self,
        n: i64,
        values: &ArrayRef,
        filter: Option<&BooleanArray>,
        parts: &[Frames],
    ) -> Result<Option<ArrayRef>> {
        let extreme = match n {
            1 => Aggregate::Min,
            -1 => Aggregate::Max,
            _ => return Ok(None),
        };
        let places: ArrayRef = Arc::new(UInt32Array::from(self.places.clone()));
        let Some(best) = extreme.over(&places, filter, parts, &DataType::UInt32)? else {
            return Ok(None);
        };
        Ok(Some(take(values, &take(&self.rows, &best, None)?, None)?))
    }
}

/// The functions that take no notice of their frame, unless they have an `ORDER BY` of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Ranking {
    RowNumber,
    Rank,
    PercentRank,
    CumeDist,
    Tiles,
    Lag,
    Lead,
}

impl Ranking {
    pub fn of(function: &Arc<WindowUDF>) -> Option<Self> {
        use Ranking::*;
        let all = [RowNumber, Rank, PercentRank, CumeDist, Tiles, Lag, Lead];
        all.into_iter().find(|it| it.built_in() == *function)
    }

    pub(super) fn built_in(self) -> Arc<WindowUDF> {
        match self {
            Self::RowNumber => row_number_udwf(),
            Self::Rank => rank_udwf(),
            Self::PercentRank => percent_rank_udwf(),
            Self::CumeDist => cume_dist_udwf(),
            Self::Tiles => ntile_udwf(),
            Self::Lag => lag_udwf(),
            Self::Lead => lead_udwf(),
        }
    }

    /// A row that is outside its own frame ranks as it would if it were added to it.
    pub(super) fn over(
        self,
        args: &[ArrayRef],
        inner: &InnerOrder,
        parts: &[Frames],
    ) -> Result<ArrayRef> {
        let InnerOrder { places, ranks, .. } = inner;
        let rows = 0..places.len();
        let size = |row: usize| parts.iter().map(|frames| frames[row].len() as u64).sum::<u64>();
        let below = |of: &[u32], bound: u32, row: usize| {
            rows_of(parts, row).filter(|&other| of[other as usize] < bound).count() as u64
        };
        let earlier = |row: usize| below(places, places[row], row);
        let lower = |row: usize| below(ranks, ranks[row], row);
        let share =
            |part: u64, whole: u64| if whole == 0 { 0.0 } else { part as f64 / whole as f64 };
        Ok(match self {
            Self::RowNumber => {
                Arc::new(UInt64Array::from_iter_values(rows.map(|row| earlier(row) + 1)))
            }
            Self::Rank => Arc::new(UInt64Array::from_iter_values(rows.map(|row| lower(row) + 1))),
            Self::PercentRank => Arc::new(Float64Array::from_iter_values(
                rows.map(|row| share(lower(row), size(row).saturating_sub(1))),
            )),
            Self::CumeDist => Arc::new(Float64Array::from_iter_values(
                rows.map(|row| share(below(ranks, ranks[row] + 1, row), size(row))),
            )),
            Self::Tiles => tiles(&args[0], |row| (earlier(row), size(row)))?,
            Self::Lag | Self::Lead => {
                let ones = Int64Array::from(vec![1; rows.len()]);
                let offsets =
                    args.get(1).map_or(Ok(ones), |offsets| integers(offsets, "the offset"))?;
                let typed =
                    args.get(2).filter(|_| args[0].data_type().is_null()).unwrap_or(&args[0]);
                let null = new_null_array(typed.data_type(), rows.len());
                let source = |(row, offset): (usize, Option<i64>)| {
                    let Some(offset) = offset else { return (2, row) };
                    let others = rows_of(parts, row).filter(|&other| other as usize != row);
                    let sorted = inner.sorted(others.chain([row as u32]));
                    let ahead = if self == Self::Lead { offset } else { offset.saturating_neg() };
                    let target = earlier(row).checked_add_signed(ahead);
                    target
                        .and_then(|at| sorted.get(at as usize))
                        .map_or((1, row), |&it| (0, it as usize))
                };
                let sources: Vec<_> = offsets.iter().enumerate().map(source).collect();
                let values = cast(&args[0], typed.data_type())?;
                let defaults = cast(args.get(2).unwrap_or(&null), typed.data_type())?;
                interleave(&[&values, &defaults, &null], &sources)?
            }
        })
    }
}

fn integers(values: &ArrayRef, what: &str) -> Result<Int64Array> {
    if !values.data_type().is_integer() && !values.data_type().is_null() {
        return plan_err!("{what} must be an integer");
    }
    Ok(cast(values, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

/// `ntile`, given how many rows come before each row, and among how many.
pub(crate) fn tiles(counts: &ArrayRef, place: impl Fn(usize) -> (u64, u64)) -> Result<ArrayRef> {
    let tile = |(row, count): (usize, Option<i64>)| {
        let count = match count {
            None => return Ok(None),
            Some(count @ ..=0) => {
                return exec_err!("ntile: the number of tiles must be positive: {count}");
            }
            Some(count) => count.unsigned_abs(),
        };
        let (earlier, rows) = place(row);
        // The first tiles each have one of the rows that are left over.
        let (size, larger) = (rows / count, rows % count);
        Ok(Some(match earlier.checked_sub(larger * (size + 1)) {
            None => earlier / (size + 1) + 1,
            Some(beyond) => (larger + beyond / size.max(1) + 1).min(count),
        }))
    };
    let counts = integers(counts, "ntile: the number of tiles")?;
    Ok(Arc::new(counts.iter().enumerate().map(tile).collect::<Result<UInt64Array>>()?))
}
