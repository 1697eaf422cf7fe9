//! How alike two texts are, character by character.

use arrow::array::ArrayRef;
use datafusion::common::Result;

use crate::define::Call;

/// The table of `damerau_levenshtein` has a cell for each pair of characters.
const MOST_CELLS: usize = 1 << 24;

pub(super) fn hamming(call: &Call) -> Result<ArrayRef> {
    let (a, b) = (call.text(0), call.text(1));
    call.integers(|row| match strsim::hamming(a.value(row), b.value(row)) {
        Ok(count) => Ok(Some(count as i64)),
        Err(_) => Err(call.error("the texts must have the same length")),
    })
}

pub(super) fn damerau_levenshtein(call: &Call) -> Result<ArrayRef> {
    let (a, b) = (call.text(0), call.text(1));
    call.integers(|row| match (a.value(row), b.value(row)) {
        (a, b) if a.len().saturating_mul(b.len()) > MOST_CELLS => {
            Err(call.error("the texts are too long"))
        }
        (a, b) => Ok(Some(strsim::damerau_levenshtein(a, b) as i64)),
    })
}

pub(super) fn jaccard(call: &Call) -> Result<ArrayRef> {
    let (texts, mut sets) = ([call.text(0), call.text(1)], [Vec::new(), Vec::new()]);
    call.doubles(|row| {
        for (set, texts) in sets.iter_mut().zip(&texts) {
            set.clear();
            set.extend(texts.value(row).chars());
            set.sort_unstable();
            set.dedup();
        }
        let [a, b] = &sets;
        if a.is_empty() || b.is_empty() {
            return Err(call.error("a text is empty"));
        }
        let shared = a.iter().filter(|c| b.binary_search(c).is_ok()).count();
        Ok(Some(shared as f64 / (a.len() + b.len() - shared) as f64))
    })
}

/// An empty text is like no other, and a similarity below the third argument counts as 0.
pub(super) fn similarity(call: &Call, measure: fn(&str, &str) -> f64) -> Result<ArrayRef> {
    let (a, b, cutoffs) = (call.text(0), call.text(1), call.has(2).then(|| call.double(2)));
    call.doubles(|row| {
        let similarity =
            if a.value(row).is_empty() { 0.0 } else { measure(a.value(row), b.value(row)) };
        let is_below = cutoffs.is_some_and(|cutoffs| similarity < cutoffs.value(row));
        Ok(Some(if is_below { 0.0 } else { similarity }))
    })
}
