//! A row's keys as one 64-bit word.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, UInt64Type};
use datafusion::common::Result;
use foldhash::fast::RandomState;
use tallyql_udfs::internal::{INLINE, KeyCodec, canonical_floats, widen};

/// Whether the join can take keys of this type.
pub(crate) fn is_key_type(data_type: &DataType) -> bool {
    KeyCodec::new(vec![data_type.clone()]).is_ok()
}

/// One key of some rows, in a form in which equal values have equal bits.
enum Codes {
    Words(ScalarBuffer<u64>),
    Bytes(BinaryViewArray),
}

impl Codes {
    fn of(column: &ArrayRef) -> Result<Self> {
        let codes = match column.data_type() {
            DataType::Boolean => return Ok(Self::Words(widen(&cast(column, &DataType::UInt8)?))),
            it if it.is_floating() => return Ok(Self::Words(widen(&canonical_floats(column)?))),
            other => KeyCodec::new(vec![other.clone()])?.encode(std::slice::from_ref(column))?,
        };
        Ok(match codes.as_primitive_opt::<UInt64Type>() {
            Some(words) => Self::Words(words.values().clone()),
            None => Self::Bytes(codes.as_binary_view().clone()),
        })
    }
}

/// All keys of some rows.
pub(super) struct Keys {
    columns: Vec<Codes>,
    /// The rows in which any key is NULL, and which so match nothing.
    pub nulls: Option<NullBuffer>,
    rows: usize,
}

impl Keys {
    pub fn new(columns: &[ArrayRef], rows: usize) -> Result<Self> {
        let nulls = columns.iter().fold(None, |all: Option<NullBuffer>, column| {
            NullBuffer::union(all.as_ref(), column.logical_nulls().as_ref())
        });
        let columns = columns.iter().map(Codes::of).collect::<Result<_>>()?;
        Ok(Self { columns, nulls: nulls.filter(|nulls| nulls.null_count() > 0), rows })
    }

    /// Whether each of `rows` has the same keys as its partner among the `others` of `other`.
    pub fn equal(&self, rows: &[u32], other: &Self, others: &[u32]) -> Vec<bool> {
        let mut equal = vec![true; rows.len()];
        for columns in self.columns.iter().zip(&other.columns) {
            let pairs = rows.iter().zip(others).map(|(&a, &b)| (a as usize, b as usize));
            let pairs = equal.iter_mut().zip(pairs);
            match columns {
                (Codes::Words(ours), Codes::Words(theirs)) => {
                    pairs.for_each(|(equal, (a, b))| *equal &= ours[a] == theirs[b]);
                }
                (Codes::Bytes(ours), Codes::Bytes(theirs)) => {
                    let (our_views, their_views) = (ours.views(), theirs.views());
                    pairs.for_each(|(equal, (a, b))| {
                        *equal &= match our_views[a] {
                            view if view as u32 as usize <= INLINE => view == their_views[b],
                            _ => ours.value(a) == theirs.value(b),
                        }
                    });
                }
                _ => equal.fill(false),
            }
        }
        equal
    }
}

/// The values of one key on the build side, from `least` to `least + width`.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    least: u64,
    width: u64,
}

impl Bounds {
    fn of(words: &[u64], nulls: Option<&NullBuffer>) -> Self {
        let widened = |(least, greatest): (i64, i64), word: u64| {
            (least.min(word as i64), greatest.max(word as i64))
        };
        let none = (i64::MAX, i64::MIN);
        let (least, greatest) = match nulls {
            Some(nulls) => nulls.valid_indices().map(|row| words[row]).fold(none, widened),
            None => words.iter().copied().fold(none, widened),
        };
        Self { least: least as u64, width: greatest.max(least).abs_diff(least) }
    }
}

/// How keys become a word.
pub(super) enum Packing {
    /// Each is a digit of a number, counted from its least value. Equal words mean equal keys.
    Digits(Vec<Bounds>),
    /// Rows with equal words still have to have their keys compared.
    Hash(RandomState),
}

/// The word of a row with a digit out of bounds. Words of several digits are all less.
const NO_WORD: u64 = u64::MAX;

impl Packing {
    /// The packing for these keys of the build side, and the greatest word that it gives them.
    pub fn of(keys: &Keys) -> (Self, u64) {
        let bounds = keys.columns.iter().map(|column| match column {
            Codes::Words(words) => Some(Bounds::of(words, keys.nulls.as_ref())),
            Codes::Bytes(_) => None,
        });
        let digits = bounds.collect::<Option<Vec<_>>>().and_then(|bounds| {
            let times = |count: u64, it: &Bounds| count.checked_mul(it.width.checked_add(1)?);
            let greatest = match bounds[..] {
                [only] => only.width,
                _ => bounds.iter().try_fold(1, times)? - 1,
            };
            Some((Self::Digits(bounds), greatest))
        });
        digits.unwrap_or_else(|| (Self::Hash(RandomState::default()), u64::MAX))
    }

    pub fn is_exact(&self) -> bool {
        matches!(self, Self::Digits(_))
    }

    pub fn words(&self, keys: &Keys) -> Vec<u64> {
        match self {
            Self::Digits(bounds) => digits(keys, bounds),
            Self::Hash(hasher) => hashes(keys, hasher),
        }
    }
}

fn digits(keys: &Keys, bounds: &[Bounds]) -> Vec<u64> {
    if let ([Codes::Words(only)], [Bounds { least, .. }]) = (&keys.columns[..], bounds) {
        return only.iter().map(|value| value.wrapping_sub(*least)).collect();
    }
    let mut words = vec![0; keys.rows];
    for (column, &Bounds { least, width }) in keys.columns.iter().zip(bounds) {
        let Codes::Words(values) = column else { continue };
        for (word, value) in words.iter_mut().zip(values) {
            let digit = value.wrapping_sub(least);
            let longer = u64::wrapping_mul(*word, width + 1).wrapping_add(digit);
            *word = if (digit > width) | (*word == NO_WORD) { NO_WORD } else { longer };
        }
    }
    words
}

fn hashes(keys: &Keys, hasher: &RandomState) -> Vec<u64> {
    let mut words = vec![0_u64; keys.rows];
    for column in &keys.columns {
        match column {
            Codes::Words(values) => {
                for (word, value) in words.iter_mut().zip(values) {
                    *word = hasher.hash_one((*word, value));
                }
            }
            Codes::Bytes(values) => {
                for (row, (word, &view)) in words.iter_mut().zip(values.views()).enumerate() {
                    let own = match view as u32 as usize {
                        ..=INLINE => hasher.hash_one(view),
                        _ => hasher.hash_one(values.value(row)),
                    };
                    *word = word.rotate_left(23).wrapping_mul(5).wrapping_add(own);
                }
            }
        }
    }
    words
}
