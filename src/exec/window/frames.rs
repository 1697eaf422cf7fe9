//! The peers and the frame of each row, for many sorted partitions that lie end to end.

use std::cell::OnceCell;
use std::cmp::Ordering;
use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, Scalar, make_comparator};
use arrow::compute::kernels::numeric::{add, sub};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};

/// The rows of each row's frame. One that ends before it starts is empty.
pub(super) type Frames = Vec<Range<u32>>;

/// One end of a frame. An offset has a value for each row, or one for all. In a `RANGE` it is one.
pub(super) enum Bound {
    Unbounded,
    CurrentRow,
    Preceding(ArrayRef),
    Following(ArrayRef),
    /// Where the keys, which are in this order, reach each row's target.
    Value {
        keys: ArrayRef,
        targets: ArrayRef,
        options: SortOptions,
    },
}

impl Bound {
    pub fn constant(bound: &WindowFrameBound) -> Result<Self> {
        Ok(match bound {
            _ if bound.is_unbounded() => Self::Unbounded,
            WindowFrameBound::CurrentRow => Self::CurrentRow,
            WindowFrameBound::Preceding(offset) => Self::Preceding(offset.to_array()?),
            WindowFrameBound::Following(offset) => Self::Following(offset.to_array()?),
        })
    }
}

pub(super) struct Partitions {
    /// The first row of each, and then the number of rows.
    starts: Vec<u32>,
    /// The keys of `ORDER BY`, in sorted order. Only peers and `RANGE` offsets need them.
    keys: Vec<(ArrayRef, SortOptions)>,
    peer_starts: OnceCell<Vec<u32>>,
}

/// The ranges between neighbouring starts.
pub(super) fn between(starts: &[u32]) -> impl Iterator<Item = Range<u32>> {
    starts.windows(2).map(|pair| pair[0]..pair[1])
}

impl Partitions {
    pub fn new(starts: Vec<u32>, keys: Vec<(ArrayRef, SortOptions)>) -> Self {
        Self { starts, keys, peer_starts: OnceCell::new() }
    }

    pub fn rows(&self) -> usize {
        self.starts.last().map_or(0, |&rows| rows as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u32>> {
        between(&self.starts)
    }

    /// For each partition, the first row of each of its groups of peers, and then its end.
    pub fn peers(&self) -> Result<impl Iterator<Item = &[u32]>> {
        let comparators = (self.keys.iter())
            .map(|(key, options)| make_comparator(key, key, *options))
            .collect::<Result<Vec<_>, _>>()?;
        let mut rest = &self.peer_starts.get_or_init(|| {
            let differs = |row: usize| comparators.iter().any(|it| it(row - 1, row).is_ne());
            let mut starts = vec![];
            for partition in self.iter() {
                starts.push(partition.start);
                starts.extend(partition.skip(1).filter(|&row| differs(row as usize)));
            }
            starts.push(self.rows() as u32);
            starts
        })[..];
        Ok(self.iter().map(move |partition| {
            let groups = rest.iter().take_while(|&&start| start < partition.end).count();
            let starts = &rest[..=groups];
            rest = &rest[groups..];
            starts
        }))
    }

    /// An error may only mean that a key plus an offset is out of range.
    pub fn frames(&self, units: WindowFrameUnits, start: &Bound, end: &Bound) -> Result<Frames> {
        let (starts, ends) = (self.edges(units, start, false)?, self.edges(units, end, true)?);
        Ok(starts.into_iter().zip(ends).map(|(start, end)| start..end.max(start)).collect())
    }

    /// The first row of each row's frame, or the one after its last.
    fn edges(&self, units: WindowFrameUnits, bound: &Bound, is_end: bool) -> Result<Vec<u32>> {
        let mut edges = Vec::with_capacity(self.rows());
        let (offsets, sign) = match bound {
            Bound::Unbounded => {
                for rows in self.iter() {
                    edges.resize(rows.end as usize, if is_end { rows.end } else { rows.start });
                }
                return Ok(edges);
            }
            Bound::Value { keys, targets, options } => {
                return self.edges_at(keys, targets, *options, is_end);
            }
            Bound::CurrentRow => (None, 0),
            Bound::Preceding(offsets) => (Some(offsets), -1),
            Bound::Following(offsets) => (Some(offsets), 1),
        };
        if let (WindowFrameUnits::Range, Some(offsets)) = (units, offsets) {
            return self.edges_by_value(offsets, sign > 0, is_end);
        }
        let offsets = offsets.map(|offsets| cast(offsets, &DataType::UInt64)).transpose()?;
        let offsets =
            offsets.as_ref().map_or(&[0][..], |it| &it.as_primitive::<UInt64Type>().values()[..]);
        let step = |row: u32| {
            let offset = offsets[(row as usize).min(offsets.len() - 1)].min(u32::MAX.into());
            sign * offset as i64 + i64::from(is_end)
        };
        if units == WindowFrameUnits::Rows {
            for rows in self.iter() {
                let (first, end) = (i64::from(rows.start), i64::from(rows.end));
                edges.extend(rows.map(|row| (i64::from(row) + step(row)).clamp(first, end) as u32));
            }
            return Ok(edges);
        }
        for starts in self.peers()? {
            let groups = starts.len() as i64 - 1;
            for (group, rows) in (0_i64..).zip(between(starts)) {
                edges.extend(rows.map(|row| starts[(group + step(row)).clamp(0, groups) as usize]));
            }
        }
        Ok(edges)
    }

    fn edges_by_value(&self, offsets: &ArrayRef, follows: bool, is_end: bool) -> Result<Vec<u32>> {
        let [(key, options)] = &self.keys[..] else {
            return datafusion::common::plan_err!("a RANGE with an offset needs one ORDER BY key");
        };
        let offsets = &Scalar::new(offsets);
        let targets =
            if follows == options.descending { sub(key, offsets) } else { add(key, offsets) }?;
        self.edges_at(key, &targets, *options, is_end)
    }

    fn edges_at(
        &self,
        keys: &ArrayRef,
        targets: &ArrayRef,
        options: SortOptions,
        is_end: bool,
    ) -> Result<Vec<u32>> {
        // A NULL key's target is NULL, so that its frame is bounded by its peers.
        let compare = make_comparator(keys, targets, options)?;
        let is_passed = |edge: u32, row: u32| match compare(edge as usize, row as usize) {
            Ordering::Equal => is_end,
            other => other.is_lt(),
        };
        let mut edges = Vec::with_capacity(self.rows());
        for rows in self.iter() {
            let mut edge = rows.start;
            for row in rows.clone() {
                while edge < rows.end && is_passed(edge, row) {
                    edge += 1;
                }
                // Targets can fall back: with offsets that vary, or at the end of a short month.
                while edge > rows.start && !is_passed(edge - 1, row) {
                    edge -= 1;
                }
                edges.push(edge);
            }
        }
        Ok(edges)
    }
}
