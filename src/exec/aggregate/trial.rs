//! Judging, batch by batch, whether reducing rows in a thread's own table pays.

/// How many rows it takes to tell that nearly all keys are new.
pub(super) const SAMPLE_ROWS: usize = 128 * 1024;
/// A table of this many keys is still in cache.
const CLUSTERED_KEYS: usize = 16 << 10;

/// What a table has taken in since it was empty.
#[derive(Default)]
pub(super) struct Trial {
    pub rows: usize,
    keys: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    GoOn,
    /// Keys hardly repeat.
    Useless,
    /// Keys repeat only next to each other, so those that the table has are done with.
    Clustered,
}

impl Trial {
    pub fn has_paid(&self) -> bool {
        self.keys * 2 <= self.rows
    }

    /// After a batch of `rows` has left the table with `keys`.
    pub fn judge(&mut self, rows: usize, keys: usize, met_old_keys: bool) -> Verdict {
        (self.rows, self.keys) = (self.rows + rows, keys);
        if self.rows >= SAMPLE_ROWS && keys * 8 > self.rows * 7 {
            Verdict::Useless
        } else if keys > CLUSTERED_KEYS && self.has_paid() && !met_old_keys {
            Verdict::Clustered
        } else {
            Verdict::GoOn
        }
    }
}
