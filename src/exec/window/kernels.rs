//! The ranks, `lag` and `lead`, over many sorted partitions at once.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, PrimitiveArray};
use arrow::compute::{concat, take};
use arrow::datatypes::{ArrowPrimitiveType, Float64Type, UInt64Type};
use datafusion::common::{Result, ScalarValue};

use super::aggregates::rows_or_null;
use super::frames::{Partitions, between};

pub(super) fn row_number(partitions: &Partitions) -> ArrayRef {
    let mut numbers = Vec::with_capacity(partitions.rows());
    partitions.iter().for_each(|rows| numbers.extend(1..rows.len() as u64 + 1));
    Arc::new(PrimitiveArray::<UInt64Type>::from(numbers))
}

/// The functions that give peers one answer.
#[derive(Debug, Clone, Copy)]
pub(super) enum Rank {
    Sparse,
    Dense,
    Percent,
    Cumulative,
}

impl Rank {
    pub fn over(self, partitions: &Partitions) -> Result<ArrayRef> {
        match self {
            Self::Sparse => {
                by_peers::<UInt64Type>(partitions, |peers, _, _| u64::from(peers.start) + 1)
            }
            Self::Dense => by_peers::<UInt64Type>(partitions, |_, earlier, _| earlier as u64 + 1),
            Self::Percent => by_peers::<Float64Type>(partitions, |peers, _, rows| {
                f64::from(peers.start) / f64::from((rows - 1).max(1))
            }),
            Self::Cumulative => by_peers::<Float64Type>(partitions, |peers, _, rows| {
                f64::from(peers.end) / f64::from(rows)
            }),
        }
    }
}

/// `answer` is given a group's rows within its partition, how many groups come before it, and how
/// many rows the partition has.
fn by_peers<T: ArrowPrimitiveType>(
    partitions: &Partitions,
    answer: impl Fn(Range<u32>, usize, u32) -> T::Native,
) -> Result<ArrayRef> {
    let mut answers = Vec::with_capacity(partitions.rows());
    for starts in partitions.peers()? {
        let (first, end) = (starts[0], starts[starts.len() - 1]);
        for (earlier, peers) in between(starts).enumerate() {
            let within = peers.start - first..peers.end - first;
            answers.resize(peers.end as usize, answer(within, earlier, end - first));
        }
    }
    Ok(Arc::new(PrimitiveArray::<T>::new(answers.into(), None)))
}

/// The value so many rows `ahead` in each row's partition, or else the default, which has its type.
pub(super) fn shift(
    values: &ArrayRef,
    ahead: i64,
    default: &ScalarValue,
    partitions: &Partitions,
) -> Result<ArrayRef> {
    let (values, missing) = match default.is_null() {
        true => (Arc::clone(values), u32::MAX),
        false => (concat(&[values.as_ref(), default.to_array()?.as_ref()])?, values.len() as u32),
    };
    let mut sources = Vec::with_capacity(partitions.rows());
    for rows in partitions.iter() {
        let within = i64::from(rows.start)..i64::from(rows.end);
        let targets = within.clone().map(|row| row.saturating_add(ahead));
        sources.extend(targets.map(|row| if within.contains(&row) { row as u32 } else { missing }));
    }
    Ok(take(&values, &rows_or_null(sources), None)?)
}
