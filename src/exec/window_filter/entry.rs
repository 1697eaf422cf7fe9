//! Entries: a row's `ORDER BY` keys and then its id, in a few words that sort as the row does.
//!
//! The keys are packed from the first bit on, each after a bit that says whether it is NULL. The id
//! is the last 63 bits. For `ORDER BY day DESC`, where `day` is a date that may be NULL:
//!
//! ```text
//! | NULL? 1 | day, inverted 32 | unused 32 | id 63 |
//! ```
//!
//! Text, and whatever does not fit, is cut short. Entries then still never contradict the order.

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, new_empty_array};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DECIMAL64_MAX_PRECISION, DataType, Decimal128Type};
use datafusion::common::Result;
use tallyql_udfs::internal::{SortCodec, Texts, canonical_floats, fits_word, head, plain, widen};

pub(super) type Entry<const N: usize> = [u64; N];

/// The first bit of a word. In an entry's first word, a tally may keep a flag there.
pub(super) const TOP_BIT: u64 = 1 << 63;
const ID_BITS: usize = 63;

/// The lengths that the operator is compiled for. The longest holds 32 bytes of text.
const WORDS: [usize; 4] = [1, 2, 3, 5];

#[inline]
pub(super) fn id_of<const N: usize>(entry: &Entry<N>) -> u64 {
    entry[N - 1] & !TOP_BIT
}

/// The greatest entry that ties with this one.
#[inline]
pub(super) fn last_peer<const N: usize>(mut entry: Entry<N>) -> Entry<N> {
    entry[N - 1] |= !TOP_BIT;
    entry
}

/// `a < b`, without a branch for each word.
#[inline]
pub(super) fn precedes<const N: usize>(a: &Entry<N>, b: &Entry<N>) -> bool {
    (0..N).rev().fold(false, |later, at| (a[at] < b[at]) | (a[at] == b[at]) & later)
}

#[derive(Debug)]
pub(super) struct OrderCodec {
    fields: Vec<Field>,
    /// The length of an entry: one of [`WORDS`].
    pub words: usize,
    pub is_exact: bool,
}

#[derive(Debug)]
struct Field {
    form: Form,
    options: SortOptions,
    has_null_bit: bool,
    /// The first bit of the value.
    offset: usize,
}

#[derive(Debug)]
enum Form {
    Integer {
        bits: usize,
    },
    /// It needs no bit for NULL, since the least word and the greatest are no float's.
    Float,
    Text,
    /// Any other type, as text in Arrow's row format.
    Row(SortCodec),
}

impl OrderCodec {
    /// For keys of these types that may or may not be NULL, after a flag if there is to be one.
    pub fn new(keys: &[(DataType, bool, SortOptions)], has_flag: bool) -> Result<Self> {
        let longest = WORDS[WORDS.len() - 1];
        let room = |words: usize| words * 64 - ID_BITS;
        let (mut fields, mut end) = (vec![], usize::from(has_flag));
        for (data_type, is_nullable, options) in keys {
            let (form, bits) = match plain(&new_empty_array(data_type))?.data_type() {
                float if float.is_floating() => (Form::Float, 64),
                DataType::Boolean => (Form::Integer { bits: 8 }, 8),
                DataType::Decimal128(..=DECIMAL64_MAX_PRECISION, _) => {
                    (Form::Integer { bits: 64 }, 64)
                }
                integer if fits_word(integer) => {
                    let bits = 8 * integer.primitive_width().unwrap_or_default();
                    (Form::Integer { bits }, bits)
                }
                DataType::Utf8View | DataType::BinaryView => (Form::Text, longest * 64),
                _ => {
                    (Form::Row(SortCodec::of_rows(&[(data_type.clone(), *options)])?), longest * 64)
                }
            };
            let has_null_bit = *is_nullable && matches!(form, Form::Integer { .. });
            let offset = end + usize::from(has_null_bit);
            if end < room(longest) {
                fields.push(Field { form, options: *options, has_null_bit, offset });
            }
            end = offset + bits;
        }
        let fitting = WORDS.into_iter().find(|&words| end <= room(words));
        Ok(Self { fields, words: fitting.unwrap_or(longest), is_exact: fitting.is_some() })
    }

    pub fn encode<const N: usize>(&self, keys: &[ArrayRef], ids: &[u64]) -> Result<Vec<Entry<N>>> {
        let only_id = |&id: &u64| std::array::from_fn(|at| if at == N - 1 { id } else { 0 });
        let mut entries: Vec<Entry<N>> = ids.iter().map(only_id).collect();
        for (field, key) in self.fields.iter().zip(keys) {
            field.write(&plain(key)?, &mut entries)?;
        }
        Ok(entries)
    }
}

impl Field {
    fn write<const N: usize>(&self, key: &ArrayRef, entries: &mut [Entry<N>]) -> Result<()> {
        let all_bits_if = |condition: bool| if condition { u64::MAX } else { 0 };
        let direction = all_bits_if(self.options.descending);
        let nulls = key.nulls().filter(|nulls| nulls.null_count() > 0).map(|nulls| !nulls.inner());
        let null_word = all_bits_if(!self.options.nulls_first);
        let with_nulls = |mut words: Vec<u64>| {
            nulls.iter().flat_map(|it| it.set_indices()).for_each(|row| words[row] = null_word);
            words
        };
        if self.has_null_bit && (nulls.is_some() || self.options.nulls_first) {
            put(entries, self.offset - 1, 1, &with_nulls(vec![!null_word; key.len()]));
        }
        match &self.form {
            Form::Integer { bits } => {
                put(entries, self.offset, *bits, &with_nulls(integers(key, *bits, direction)?));
            }
            Form::Float => {
                // A float is a sign and a magnitude, so the negative ones count backwards.
                let word = |&bits: &u64| bits ^ ((bits as i64 >> 63) as u64 | TOP_BIT) ^ direction;
                let floats = widen(&canonical_floats(&cast(key, &DataType::Float64)?)?);
                put(entries, self.offset, 64, &with_nulls(floats.iter().map(word).collect()));
            }
            Form::Text => {
                let texts = cast(key, &DataType::BinaryView)?;
                for (at, offset) in self.word_offsets::<N>().enumerate() {
                    let words = text_words(texts.as_binary_view(), at, direction);
                    put(entries, offset, 64, &with_nulls(words));
                }
            }
            Form::Row(codec) => {
                let texts = codec.encode(std::slice::from_ref(key))?;
                for (at, offset) in self.word_offsets::<N>().enumerate() {
                    put(entries, offset, 64, &text_words(texts.as_binary_view(), at, 0));
                }
            }
        }
        Ok(())
    }

    /// Where each word of a text goes.
    fn word_offsets<const N: usize>(&self) -> impl Iterator<Item = usize> {
        (self.offset..N * 64 - ID_BITS).step_by(64)
    }
}

/// Words whose first `bits` sort as the integers do.
fn integers(key: &ArrayRef, bits: usize, direction: u64) -> Result<Vec<u64>> {
    let flip = direction ^ if key.data_type().is_unsigned_integer() { 0 } else { TOP_BIT };
    let word = |integer: u64| integer << (64 - bits) ^ flip;
    Ok(match key.data_type() {
        DataType::Boolean => integers(&cast(key, &DataType::UInt8)?, bits, direction)?,
        DataType::Decimal128(..) => {
            let narrowed = |wide: &i128| (*wide).clamp(i64::MIN.into(), i64::MAX.into()) as u64;
            key.as_primitive::<Decimal128Type>().values().iter().map(narrowed).map(word).collect()
        }
        _ => widen(key).iter().copied().map(word).collect(),
    })
}

/// Word number `at` of each text, which is padded with zeros.
fn text_words(texts: &BinaryViewArray, at: usize, direction: u64) -> Vec<u64> {
    let (rows, texts) = (0..texts.len(), Texts::of(texts));
    let word = |row| {
        let (bytes, length) = texts.locate(row);
        let start = length.min(at * 8);
        let padding = u64::MAX.checked_shr(8 * (length - start).min(8) as u32).unwrap_or(0);
        (head(&bytes[start..]) as u64).swap_bytes() & !padding ^ direction
    };
    rows.map(word).collect()
}

/// Writes the first `bits` of each word at `offset` in its entry, as far as there is room.
fn put<const N: usize>(entries: &mut [Entry<N>], offset: usize, bits: usize, words: &[u64]) {
    let bits = bits.min((N * 64 - ID_BITS).saturating_sub(offset));
    if bits == 0 {
        return;
    }
    let (mask, at, shift) = (u64::MAX << (64 - bits), offset / 64, offset % 64);
    for (entry, word) in entries.iter_mut().zip(words) {
        entry[at] |= (word & mask) >> shift;
    }
    if shift + bits > 64 {
        for (entry, word) in entries.iter_mut().zip(words) {
            entry[at + 1] |= (word & mask) << (64 - shift);
        }
    }
}
