//! Detects that rows arrive sorted, as they do from a scan. The first row of a group or a key is
//! then the first to arrive, and no order keys have to be compared.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::UInt64Type;

/// Tracks whether a `UInt64` column is ascending across batches.
#[derive(Default, Clone)]
pub struct Sortedness {
    highest: u64,
}

impl Sortedness {
    /// Whether this batch is ascending, and starts no lower than any value of an earlier one.
    pub fn stays_sorted(&mut self, order_key: &ArrayRef) -> bool {
        let Some(order_keys) = order_key.as_primitive_opt::<UInt64Type>() else { return false };
        let order_keys = order_keys.values();
        let is_sorted = order_keys.first().is_some_and(|&first| first >= self.highest)
            && is_ascending(order_keys);
        let highest = if is_sorted { order_keys.last() } else { order_keys.iter().max() };
        self.highest = highest.map_or(self.highest, |&order_key| order_key.max(self.highest));
        is_sorted
    }
}

/// As `is_sorted`, in steps that every processor has vector instructions for.
pub(crate) fn is_ascending(words: &[u64]) -> bool {
    let borrow = |a: u64, b: u64| (!b & a) | (!(b ^ a) & b.wrapping_sub(a));
    let pairs = words.iter().zip(words.get(1..).unwrap_or_default());
    pairs.fold(0, |all, (&a, &b)| all | borrow(a, b)) >> 63 == 0
}

#[cfg(test)]
mod tests {
    #[test]
    fn words_ascend_as_unsigned_numbers() {
        let edges = [0, 1, (1 << 63) - 1, 1 << 63, (1 << 63) + 1, u64::MAX];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            assert_eq!(super::is_ascending(&[a, b]), a <= b, "{a} and {b}");
        }
    }
}
