//! Hashing words, and rows of codes.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::UInt64Type;
use foldhash::quality::RandomState;
use tallyql_udfs::internal::{INLINE, Texts};

/// The first digits of pi and of the golden ratio: odd numbers with no pattern in their bits.
const MULTIPLIERS: [u64; 2] = [0x243f_6a88_85a3_08d3, 0x9e37_79b9_7f4a_7c15];

/// The hash of some words and one more: a folded multiplication, as in foldhash.
#[inline(always)]
pub(super) fn mix(hash: u64, word: u64) -> u64 {
    let product = u128::from(hash ^ word) * u128::from(MULTIPLIERS[0]);
    product as u64 ^ (product >> 64) as u64
}

/// A number of this many bits, at least one, that depends on all of the hash.
#[inline(always)]
pub(super) fn reduce(hash: u64, bits: u32) -> usize {
    (hash.wrapping_mul(MULTIPLIERS[1]) >> (u64::BITS - bits)) as usize
}

/// For each row of these columns of codes, a hash of `bits` bits.
pub(in crate::exec::aggregate) fn hash_rows(
    codes: &[&ArrayRef],
    hasher: &RandomState,
    bits: u32,
) -> Vec<u16> {
    let mut hashes = vec![hasher.hash_one(0_u64); codes[0].len()];
    for column in codes {
        // The value under a NULL is arbitrary, so such a row keeps the hash that it had.
        let nulls = column.nulls().map(|nulls| (!nulls.inner(), hashes.clone()));
        match column.as_primitive_opt::<UInt64Type>() {
            Some(words) => {
                let rows = hashes.iter_mut().zip(words.values().iter());
                rows.for_each(|(hash, &word)| *hash = mix(*hash, word))
            }
            None => add_texts(&mut hashes, column, hasher),
        }
        if let Some((nulls, before)) = nulls {
            nulls.set_indices().for_each(|row| hashes[row] = mix(before[row], MULTIPLIERS[1]));
        }
    }
    hashes.into_iter().map(|hash| reduce(hash, bits) as u16).collect()
}

fn add_texts(hashes: &mut [u64], column: &ArrayRef, hasher: &RandomState) {
    let column = column.as_binary_view();
    let (views, texts) = (column.views(), Texts::of(column));
    if texts.lengths().all(|length| length <= INLINE) {
        for (hash, &view) in hashes.iter_mut().zip(views.iter()) {
            let (length, text) = (view as u32, view >> 32);
            *hash = mix(mix(*hash, text as u64), (text >> 64) as u64 ^ u64::from(length) << 56);
        }
        return;
    }
    // For a short text, its digest is its first 16 bytes, so this gives the same hash.
    for (row, hash) in hashes.iter_mut().enumerate() {
        let ([start, rest], length) = texts.digest(row, hasher);
        *hash = mix(mix(*hash, start), rest ^ (length as u64) << 56);
    }
}
