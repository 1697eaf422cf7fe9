//! What both phases need of a state.

use arrow::array::RecordBatch;
use datafusion::common::Result;

/// A state that takes batches with a key column, and can hand back fewer rows that mean the same.
pub(super) trait Reduce: Send + Sized {
    /// Beyond this size, a table in the first phase costs more in cache misses than it saves.
    const LOCAL_BYTES: usize;

    /// An empty state of the same kind.
    fn fresh(&self) -> Result<Self>;

    fn add(&mut self, batch: &RecordBatch) -> Result<()>;

    /// Takes in only rows that make the state no larger, and returns the others.
    fn add_known(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        Ok(batch)
    }

    /// Gives up the keys that `add_known` is least likely to meet again.
    fn shed_rare(&mut self) -> Result<Option<RecordBatch>> {
        Ok(None)
    }

    /// Empties the state into batches that `add` takes, in this order.
    fn flush(&mut self) -> Result<Vec<RecordBatch>>;

    /// How many keys each of the state's hash tables has.
    fn key_counts(&self) -> Vec<usize>;

    /// Makes room in an empty state for such counts.
    fn expect_keys(&mut self, counts: &[usize]);

    fn size(&self) -> usize;

    /// How many of the rows added were news to the state.
    fn distinct(&self) -> usize;

    /// Whether the last batch came back to keys from earlier ones.
    fn met_old_keys(&self) -> bool;

    /// Whether the state, having grown too large, should be split by key. If not, it is left to
    /// save memory in some way of its own, or to run into the limit.
    fn outgrow(&mut self) -> Result<bool>;
}
