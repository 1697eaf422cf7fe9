//! Tests, batch by batch, whether pre-aggregating in a thread's own table shrinks the input enough
//! to be worth its cost, as DataFusion's `SkipAggregationProbe` does.

/// It takes this many rows to tell that nearly all keys are new. With fewer, a table that will fill
/// up and then pay well looks the same.
pub(super) const SAMPLE_ROWS: usize = 128 * 1024;
/// Pre-aggregation is skipped when more than this many rows in 8 bring a new key.
const MAX_NEW_KEYS_IN_8: usize = 7;
/// A table has paid for itself if it has taken in at least this many rows for each key.
const MIN_ROWS_PER_KEY: usize = 2;
/// Sorted or clustered input is flushed at this many keys, while the table is still in cache.
const CLUSTERED_KEYS: usize = 16 << 10;

/// What a table has taken in since it was empty.
#[derive(Default)]
pub(super) struct AggregationProbe {
    pub rows: usize,
    keys: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Decision {
    Continue,
    /// Keys hardly repeat, so rows should go straight to the buckets.
    Skip,
    /// Keys repeat only next to each other, so those in the table will not come again.
    Flush,
}

impl AggregationProbe {
    pub fn has_paid(&self) -> bool {
        self.keys * MIN_ROWS_PER_KEY <= self.rows
    }

    /// Records that a batch of `rows` has left the table with `keys`.
    pub fn update(&mut self, rows: usize, keys: usize, saw_earlier_keys: bool) -> Decision {
        (self.rows, self.keys) = (self.rows + rows, keys);
        if self.rows >= SAMPLE_ROWS && keys * 8 > self.rows * MAX_NEW_KEYS_IN_8 {
            Decision::Skip
        } else if keys > CLUSTERED_KEYS && self.has_paid() && !saw_earlier_keys {
            Decision::Flush
        } else {
            Decision::Continue
        }
    }
}
