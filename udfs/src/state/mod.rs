//! The states that all functions share. Each keeps only the rows that can still matter.

mod best;
mod code;
mod extremes;
mod podium;
mod rising;
mod sequence;
mod tally;
mod top;
mod values;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::Result;

pub(crate) use code::{Bytes, Code, Words};
pub use rising::Rising;
pub(crate) use rising::is_rising;

use crate::function::StateKind;
use crate::rows::{Layout, Rows, those_that};

/// A state larger than this fetches what a block of rows will need before it works on them.
const CACHE_BYTES: usize = 512 << 10;
const BLOCK: usize = 128;

pub(crate) trait State: Send + Sync {
    /// Takes in rows, fresh or drained from another state, whose groups are below `groups`.
    fn absorb(&mut self, rows: &Rows, groups: usize) -> Result<()>;

    /// Takes in only rows that make the state no larger, and returns the others.
    fn absorb_known(&mut self, rows: &Rows) -> Result<Rows> {
        Ok(rows.clone())
    }

    /// The rows kept, in no particular order. They stand for all that were absorbed.
    fn drain(self: Box<Self>) -> Result<Rows>;

    /// The values of all groups in order, and where each group begins, if there is a short way to
    /// those.
    fn lists(&self, _groups: usize) -> Result<Option<(ArrayRef, Vec<i32>)>> {
        Ok(None)
    }

    /// Makes room for about this many distinct keys.
    fn expect_keys(&mut self, _keys: usize) {}

    /// The bytes held. This runs for every batch.
    fn size(&self) -> usize;

    /// How many rows took a place of their own, beyond what each group needs anyway.
    fn distinct(&self) -> usize {
        0
    }

    /// See [`Numbering::met_old_keys`](crate::numbering::Numbering::met_old_keys).
    fn met_old_keys(&self) -> bool {
        false
    }

    /// Whether most of what is held has been beaten since, so that a fresh state would be smaller.
    fn is_mostly_waste(&self) -> bool {
        false
    }
}

/// Rebuilding costs as much as the live rows, so it pays once more than that many are dead.
fn mostly_waste(stored: usize, live: usize) -> bool {
    stored > 2 * live + 1024
}

/// An empty state. `limit` is how many rows a top-n keeps.
pub(crate) fn new(kind: StateKind, layout: &Layout, limit: usize) -> Box<dyn State> {
    fn with_codes<K: Code, R: Code>(kind: StateKind, layout: &Layout, n: usize) -> Box<dyn State> {
        match kind {
            StateKind::Tally { .. } => Box::new(tally::Tally::<R>::new(layout)),
            StateKind::Extremes { .. } => Box::new(extremes::Extremes::<K, R>::new(layout)),
            StateKind::Top { .. } if n == 1 => Box::new(best::Best::<K, R>::new(layout)),
            StateKind::Top { .. } => Box::new(top::Top::<K, R>::new(layout, n)),
            StateKind::Sequence => Box::new(sequence::Sequence::new(layout)),
        }
    }
    let key = layout.key.as_ref().unwrap_or(&layout.rank);
    let is_podium =
        matches!(kind, StateKind::Top { .. }) && (2..=podium::MAX_PLACES).contains(&limit);
    match (key, &layout.rank) {
        (DataType::UInt64, DataType::UInt64) if is_podium => {
            Box::new(podium::Podium::new(layout, limit))
        }
        (DataType::UInt64, DataType::UInt64) => with_codes::<Words, Words>(kind, layout, limit),
        (DataType::UInt64, _) => with_codes::<Words, Bytes>(kind, layout, limit),
        (_, DataType::UInt64) => with_codes::<Bytes, Words>(kind, layout, limit),
        _ => with_codes::<Bytes, Bytes>(kind, layout, limit),
    }
}

pub(crate) fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}

/// The rows whose key is not beyond their group's bound.
fn contenders<K: Code>(
    rows: &Rows,
    store: &K,
    keys: K::Column<'_>,
    bounds: &[K::Kept],
) -> Vec<u32> {
    let within = |row, bound| store.compare(K::at(keys, row), bound).is_le();
    match rows.groups() {
        Some(groups) => {
            // This loop is short, so its cache misses overlap.
            let to_beat: Vec<_> = groups.iter().map(|&group| bounds[group as usize]).collect();
            those_that(to_beat.iter().enumerate().map(|(row, &bound)| within(row, bound)))
        }
        None => those_that((0..rows.len()).map(|row| within(row, bounds[0]))),
    }
}
