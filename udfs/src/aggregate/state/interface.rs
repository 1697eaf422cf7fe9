//! What every state implements, and the helpers that several of them use.

use arrow::array::ArrayRef;
use datafusion::common::Result;

use crate::aggregate::state_rows::StateRows;
use crate::arrays::code::Code;
use crate::arrays::selection::selection_vector;

/// A state larger than this has left a core's own cache, so it prefetches for each block of rows.
pub(super) const CACHE_BYTES: usize = 512 << 10;
/// Rows are prefetched for this many at a time, so that their cache misses overlap.
pub(super) const BLOCK: usize = 128;

/// Fewer dead rows than this are not worth the fixed cost of rebuilding a state.
const MIN_DEAD_ROWS: usize = 1024;

pub(crate) trait State: Send + Sync {
    /// Takes in rows, fresh or drained from another state, whose groups are below `groups`.
    fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()>;

    /// Takes in only rows that make the state no larger, and returns the others.
    fn absorb_known(&mut self, rows: &StateRows) -> Result<StateRows> {
        Ok(rows.clone())
    }

    /// The rows kept, in no particular order. They stand for all that were absorbed.
    fn drain(self: Box<Self>) -> Result<StateRows>;

    /// A fast path for plain lists: the values of all groups in order, and the offset of each
    /// group. If it gives them, the state is not to be used again.
    fn lists(&mut self, _groups: usize) -> Result<Option<(ArrayRef, Vec<i32>)>> {
        Ok(None)
    }

    /// Makes room for about this many distinct keys.
    fn expect_keys(&mut self, _keys: usize) {}

    /// The bytes held. This runs for every batch.
    fn size(&self) -> usize;

    /// How many entries the state has stored, beyond the one that each group needs anyway.
    fn distinct(&self) -> usize {
        0
    }

    /// Whether the last batch had keys from earlier ones. Sorted input has none.
    fn saw_earlier_keys(&self) -> bool {
        false
    }

    /// Whether most stored rows have since been displaced by better ones, so that a rebuilt state
    /// would be much smaller.
    fn needs_compaction(&self) -> bool {
        false
    }
}

/// Rebuilding costs as much as the live rows, so it pays once more than that many are dead.
pub(super) fn is_mostly_dead(stored: usize, live: usize) -> bool {
    stored > 2 * live + MIN_DEAD_ROWS
}

/// The rows whose key is no worse than their group's bound.
pub(super) fn within_bounds<K: Code>(
    rows: &StateRows,
    store: &K,
    keys: K::Column<'_>,
    bounds: &[K::Kept],
) -> Vec<u32> {
    let within = |row, bound| store.compare(K::at(keys, row), bound).is_le();
    match rows.groups() {
        Some(groups) => {
            // This loop is short, so its cache misses overlap.
            let to_beat: Vec<_> = groups.iter().map(|&group| bounds[group as usize]).collect();
            selection_vector(to_beat.iter().enumerate().map(|(row, &bound)| within(row, bound)))
        }
        None => selection_vector((0..rows.len()).map(|row| within(row, bounds[0]))),
    }
}
