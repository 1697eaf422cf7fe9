//! What all the tables share: how a batch of keys is handed to them, and what they give back.

/// The id of a key that a look-up did not find.
pub(crate) const ABSENT: u32 = u32::MAX;

/// A row's *tag* is its group, with this bit set if its key is NULL.
pub(super) const NULL_KEY: u32 = 1 << 31;

/// Keys are hashed and looked up this many at a time: enough for their cache misses to overlap, and
/// few enough for the block to stay in the first-level cache.
pub(super) const BLOCK: usize = 256;

/// An empty table makes room for its first batch at once, to save rehashing. It does so for at most
/// this many keys, since most rows of the batch may be repeats.
pub(super) const MAX_INITIAL_KEYS: usize = 16 * BLOCK;

/// The result of interning a batch.
pub struct Interned {
    /// The id of each row's key.
    pub ids: Vec<u32>,
    /// The first row of each key that was new, in the order of their ids.
    pub firsts: Vec<u32>,
}
