//! Screening, for composite keys that seldom repeat, as in `SELECT DISTINCT *`.
//!
//! A row whose `id` no other row has is alone in its group, whatever its other keys are. So one pass
//! over a few of the keys, or their hash, settles most rows. Only the rest are then compared in full.

use arrow::array::{ArrayRef, UInt64Array};
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use foldhash::HashSet;
use tallyql_udfs::internal::{canonical_floats, fits_word, plain, widen};

/// A word for each row, the same wherever these columns are equal. For one integer it is that
/// integer, which keeps sorted keys together.
pub(super) fn digests(columns: &[ArrayRef]) -> Result<UInt64Array> {
    let columns = columns.iter().map(|column| canonical_floats(&plain(column)?));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    if let [only] = &columns[..]
        && fits_word(only.data_type())
    {
        return Ok(UInt64Array::new(widen(only), only.logical_nulls()));
    }
    let mut hashes = vec![0; columns.first().map_or(0, |column| column.len())];
    create_hashes(&columns, &RandomState::default(), &mut hashes)?;
    Ok(hashes.into())
}

/// A few cheap `keys` that tell apart as many rows of a sample as all keys do, which is `distinct`.
pub(super) fn telling_keys(keys: &[ArrayRef], distinct: usize) -> Result<Option<Vec<usize>>> {
    let count = |chosen: &[usize]| {
        let columns: Vec<_> = chosen.iter().map(|&key| ArrayRef::clone(&keys[key])).collect();
        Result::<_>::Ok(digests(&columns)?.iter().collect::<HashSet<_>>().len())
    };
    // Equal intervals, and so nested values, need not have equal hashes.
    let is_hashable = |key: &usize| match keys[*key].data_type() {
        DataType::Dictionary(_, values) => values.is_string(),
        other => !other.is_nested() && !matches!(other, DataType::Interval(_)),
    };
    let mut candidates = vec![];
    for key in (0..keys.len()).filter(is_hashable) {
        let is_text = keys[key].data_type().primitive_width().is_none();
        candidates.push((is_text, std::cmp::Reverse(count(&[key])?), key));
    }
    candidates.sort_unstable();
    let (mut chosen, mut told) = (vec![], 0);
    for (.., key) in candidates {
        chosen.push(key);
        match count(&chosen)? {
            now if now >= distinct => return Ok(Some(chosen)),
            now if now > told => told = now,
            _ => drop(chosen.pop()),
        }
    }
    Ok(None)
}
