//! A set of keys that is quick to test, and may take a value for one of them that is not.

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{Result, ScalarValue};
use tallyql_udfs::internal::{fits_word, widen};

/// A bitmap of this size stays in cache, and so is used however few the keys are.
const SMALL_BITMAP_BYTES: usize = 1 << 20;
/// With at least this many bits for each key, a Bloom filter is wrong about one value in a hundred.
const BLOOM_BITS_PER_KEY: usize = 16;

#[derive(Debug)]
pub(super) enum KeySet {
    /// A bit for each integer from `min` on. The last word is empty, and stands for all others.
    Bitmap { min: u64, words: Vec<u64> },
    /// A Bloom filter in which the bits of a key are all in one word.
    Bloom(Vec<u64>),
}

impl KeySet {
    pub fn most_bytes(keys: usize) -> usize {
        SMALL_BITMAP_BYTES.max(keys.saturating_mul(size_of::<u64>()))
    }

    /// `min` and `max` are those of the keys, which are no floats.
    pub fn new(keys: &[ArrayRef], min: &ScalarValue, max: &ScalarValue) -> Result<Self> {
        let count: usize = keys.iter().map(|keys| keys.len()).sum();
        if fits_word(&min.data_type()) {
            let (min, max) = (widen(&min.to_array()?)[0], widen(&max.to_array()?)[0]);
            let range = max.wrapping_sub(min);
            if range / 8 < Self::most_bytes(count) as u64 {
                let mut words = vec![0; range as usize / 64 + 2];
                for keys in keys {
                    let bits = widen(keys);
                    let bits = bits.iter().map(|key| key.wrapping_sub(min));
                    // What lies under a NULL may be anything.
                    for bit in bits.filter(|&bit| bit <= range) {
                        words[bit as usize / 64] |= 1 << (bit % 64);
                    }
                }
                return Ok(Self::Bitmap { min, words });
            }
        }
        let mut words = vec![0; (count * BLOOM_BITS_PER_KEY).div_ceil(64).next_power_of_two()];
        for keys in keys {
            for hash in hashes(keys)? {
                let (word, bits) = place(hash, words.len());
                words[word] |= bits;
            }
        }
        Ok(Self::Bloom(words))
    }

    /// The answer for a NULL means nothing.
    pub fn test(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        Ok(match self {
            Self::Bitmap { min, words } => {
                let (values, last) = (widen(values), words.len() as u64 - 1);
                BooleanBuffer::collect_bool(values.len(), |row| {
                    let bit = values[row].wrapping_sub(*min);
                    words[(bit / 64).min(last) as usize] >> (bit % 64) & 1 == 1
                })
            }
            Self::Bloom(words) => {
                let hashes = hashes(values)?;
                BooleanBuffer::collect_bool(hashes.len(), |row| {
                    let (word, bits) = place(hashes[row], words.len());
                    words[word] & bits == bits
                })
            }
        })
    }
}

fn hashes(values: &ArrayRef) -> Result<Vec<u64>> {
    let mut hashes = vec![0; values.len()];
    create_hashes([values], &RandomState::with_seed(0), &mut hashes)?;
    Ok(hashes)
}

/// The word of a hash among `words`, which is a power of two, and its four bits there.
fn place(hash: u64, words: usize) -> (usize, u64) {
    let mixed = hash.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = [40, 46, 52, 58].iter().fold(0, |bits, shift| bits | 1 << (mixed >> shift & 63));
    (hash as usize & (words - 1), bits)
}
