//! Noticing that rows come in the call's order, as they do from a scan. A group's or a key's first
//! row is then the first to arrive, and no ranks have to be compared.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::UInt64Type;

/// Watches the batches of one column.
#[derive(Default, Clone)]
pub struct Rising {
    highest: u64,
}

impl Rising {
    /// Whether none of these ranks is less than one before it, in this call or an earlier one.
    pub fn goes_on_with(&mut self, rank: &ArrayRef) -> bool {
        let Some(ranks) = rank.as_primitive_opt::<UInt64Type>() else { return false };
        let ranks = ranks.values();
        let goes_on = ranks.first().is_some_and(|&first| first >= self.highest) && is_rising(ranks);
        let highest = if goes_on { ranks.last() } else { ranks.iter().max() };
        self.highest = highest.map_or(self.highest, |&rank| rank.max(self.highest));
        goes_on
    }
}

/// As `is_sorted`, in steps that every processor has vector instructions for.
pub(crate) fn is_rising(words: &[u64]) -> bool {
    let borrow = |a: u64, b: u64| (!b & a) | (!(b ^ a) & b.wrapping_sub(a));
    let pairs = words.iter().zip(words.get(1..).unwrap_or_default());
    pairs.fold(0, |all, (&a, &b)| all | borrow(a, b)) >> 63 == 0
}

#[cfg(test)]
mod tests {
    #[test]
    fn words_rise_as_unsigned_numbers() {
        let edges = [0, 1, (1 << 63) - 1, 1 << 63, (1 << 63) + 1, u64::MAX];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            assert_eq!(super::is_rising(&[a, b]), a <= b, "{a} and {b}");
        }
    }
}
