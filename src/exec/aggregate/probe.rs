//! Tests, batch by batch, whether pre-aggregating in a thread's own table shrinks the input enough
//! to be worth its cost, as DataFusion's `SkipAggregationProbe` does.

use super::reduce::Reduce;

/// It takes this many rows to tell that nearly all keys are new. With fewer, a table that will fill
/// up and then pay well looks the same.
pub(super) const SAMPLE_ROWS: usize = 128 * 1024;
/// A table has paid for itself if it has taken in at least this many rows for each key.
const MIN_ROWS_PER_KEY: usize = 2;
/// Sorted or clustered input is flushed at this many keys, while the table is still in cache.
const CLUSTERED_KEYS: usize = 16 << 10;

/// Whether `keys` distinct keys among `rows` rows point to more than `groups` in all, were these
/// equally common. Skew only makes the keys fewer.
pub(super) fn suggests_more_than(groups: usize, keys: usize, rows: usize) -> bool {
    keys as f64 > groups as f64 * -(-(rows as f64) / groups as f64).exp_m1()
}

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

    /// Records that a batch of `rows` has left a table of type `R` with `keys`.
    pub fn update<R: Reduce>(
        &mut self,
        rows: usize,
        keys: usize,
        saw_earlier_keys: bool,
    ) -> Decision {
        (self.rows, self.keys) = (self.rows + rows, keys);
        if self.rows >= SAMPLE_ROWS && keys * 8 > self.rows * R::MAX_NEW_KEYS_IN_8 {
            Decision::Skip
        } else if keys > CLUSTERED_KEYS && self.has_paid() && !saw_earlier_keys {
            Decision::Flush
        } else {
            Decision::Continue
        }
    }
}
