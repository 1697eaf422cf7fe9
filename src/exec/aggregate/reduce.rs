//! What both phases need of a state.

use arrow::array::RecordBatch;
use datafusion::common::Result;

/// A large table with no more groups than this has large groups, which splitting by group cannot
/// help.
pub(super) const FEW_GROUPS: usize = 16;

/// A state that takes batches with a key column, and can hand back fewer rows that mean the same.
pub(super) trait Reduce: Send + Sized {
    /// Beyond this size, a table in the partial phase costs more in cache misses than it saves.
    const LOCAL_BYTES: usize;

    /// Pre-aggregation is skipped when more than this many rows in 8 of a sample bring a new key. That
    /// points to about 200,000 keys in all for 6, and 500,000 for 7.
    const MAX_NEW_KEYS_IN_8: usize = 6;

    /// An empty state of the same kind.
    fn fresh(&self) -> Result<Self>;

    fn add(&mut self, batch: &RecordBatch) -> Result<()>;

    /// Takes in only rows that make the state no larger, and returns the others.
    fn add_known(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        Ok(batch)
    }

    /// Evicts and returns the keys that `add_known` is least likely to meet again.
    fn evict_rare(&mut self) -> Result<Option<RecordBatch>> {
        Ok(None)
    }

    /// Empties the state into batches that `add` takes.
    fn flush(&mut self) -> Result<Vec<RecordBatch>>;

    /// How many keys each of the state's hash tables has.
    fn key_counts(&self) -> Vec<usize>;

    /// Makes room in an empty state for such counts.
    fn expect_keys(&mut self, counts: &[usize]);

    fn size(&self) -> usize;

    /// How many entries the state has stored for the rows added.
    fn distinct(&self) -> usize;

    /// Whether the last batch came back to keys from earlier ones.
    fn saw_earlier_keys(&self) -> bool;

    /// Called when the state has grown too large. Returns whether to split it by key. If not, it
    /// either saves memory in a way of its own or runs into the limit.
    fn should_split(&mut self) -> Result<bool>;
}
