//! A column of codes as a few columns of 64-bit words, and back.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, UInt32Array, UInt64Array};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use tallyql_udfs::internal::{INLINE, KeyInterner, Texts, view};

const WORD: usize = size_of::<u64>();
/// Text is cut into at most this many words, which hold a UUID. Longer texts are interned, as that
/// takes less memory once their lengths differ.
const TEXT_WORDS: usize = 5;
const TEXT_BYTES: usize = TEXT_WORDS * WORD;

/// For each length, the bits of each word that are text.
static TEXT_BITS: [[u64; TEXT_WORDS]; TEXT_BYTES + 1] = {
    let (mut masks, mut length) = ([[0; TEXT_WORDS]; TEXT_BYTES + 1], 1);
    while length <= TEXT_BYTES {
        masks[length] = masks[length - 1];
        masks[length][(length - 1) / WORD] |= 0xff << (8 * ((length - 1) % WORD));
        length += 1;
    }
    masks
};

/// One word of each row.
pub(super) enum Words {
    Constant(u64),
    Each(ScalarBuffer<u64>),
}

impl Words {
    pub fn to_vec(&self, rows: usize) -> Vec<u64> {
        match self {
            Self::Constant(word) => vec![*word; rows],
            Self::Each(words) => words.to_vec(),
        }
    }

    fn into_buffer(self, rows: usize) -> ScalarBuffer<u64> {
        match self {
            Self::Constant(word) => vec![word; rows].into(),
            Self::Each(words) => words,
        }
    }
}

impl From<Vec<u64>> for Words {
    fn from(words: Vec<u64>) -> Self {
        Self::Each(words.into())
    }
}

/// How one column is cut into words.
pub(super) enum Form {
    /// Whether it is NULL, and the number. A NULL takes the word of some value, so that it widens no
    /// range.
    Number { null_word: Option<u64> },
    /// The length plus one, or 0 for NULL, and the bytes padded with zeros.
    ShortText,
    /// An id for each distinct text. It also serves texts that come as a dictionary.
    LongText(Box<KeyInterner>),
}

impl Form {
    pub fn new(code_type: &DataType) -> Self {
        match code_type {
            DataType::UInt64 => Self::Number { null_word: None },
            _ => Self::ShortText,
        }
    }

    pub fn long_text() -> Self {
        Self::LongText(Box::new(KeyInterner::new(&DataType::BinaryView)))
    }

    /// How many words a row has.
    pub fn width(&self) -> usize {
        match self {
            Self::Number { .. } => 2,
            Self::ShortText => 1 + TEXT_WORDS,
            Self::LongText(_) => 1,
        }
    }

    pub fn size(&self) -> usize {
        if let Self::LongText(texts) = self { texts.size() } else { 0 }
    }

    /// The words of the codes, unless a text is too long for this form.
    pub fn split(&mut self, codes: &ArrayRef) -> Option<Vec<Words>> {
        match self {
            Self::Number { null_word } => Some(split_numbers(codes.as_primitive(), null_word)),
            Self::ShortText => split_texts(codes.as_binary_view()),
            Self::LongText(texts) => {
                let ids = texts.intern(codes, None).ids;
                Some(vec![ids.into_iter().map(u64::from).collect::<Vec<_>>().into()])
            }
        }
    }

    /// The reverse of [`Self::split`].
    pub fn join(self, mut words: Vec<Words>, rows: usize) -> Result<ArrayRef> {
        match self {
            Self::Number { .. } => {
                let values = words.remove(1).into_buffer(rows);
                let nulls = match &words[0] {
                    Words::Constant(0) => None,
                    flags => Some(flags.to_vec(rows).iter().map(|&flag| flag == 0).collect()),
                };
                Ok(Arc::new(UInt64Array::new(values, nulls)))
            }
            Self::ShortText => join_texts(words, rows),
            Self::LongText(texts) => {
                let ids = words.remove(0).into_buffer(rows);
                let ids = UInt32Array::from_iter_values(ids.iter().map(|&id| id as u32));
                Ok(take(&texts.finish().0, &ids, None)?)
            }
        }
    }
}

fn split_numbers(codes: &UInt64Array, null_word: &mut Option<u64>) -> Vec<Words> {
    let Some(nulls) = codes.nulls().filter(|nulls| nulls.null_count() > 0) else {
        return vec![Words::Constant(0), Words::Each(codes.values().clone())];
    };
    let null_word = *null_word.get_or_insert_with(|| codes.iter().flatten().next().unwrap_or(0));
    let (mut flags, mut values) = (vec![0; codes.len()], codes.values().to_vec());
    for row in (!nulls.inner()).set_indices() {
        (flags[row], values[row]) = (1, null_word);
    }
    vec![flags.into(), values.into()]
}

fn split_texts(codes: &BinaryViewArray) -> Option<Vec<Words>> {
    let views: &[u128] = codes.views();
    let lengths = views.iter().map(|&view| view as u32);
    let (mut any, mut all) = (0, u32::MAX);
    let start = |&view: &u128| {
        (any, all) = (any | view as u32, all & view as u32);
        (view >> 32) as u64
    };
    let starts: Vec<_> = views.iter().map(start).collect();
    // No length is over `any`, which is often enough to know.
    let is_known = any == all || any as usize <= WORD;
    let longest = if is_known { any } else { lengths.clone().max().unwrap_or(0) } as usize;
    let mut parts = match longest {
        ..=WORD => vec![starts],
        9..=INLINE => vec![starts, views.iter().map(|&view| (view >> 96) as u64).collect()],
        13..=16 => gather::<2>(codes),
        17..=24 => gather::<3>(codes),
        25..=32 => gather::<4>(codes),
        33..=TEXT_BYTES => gather::<TEXT_WORDS>(codes),
        _ => return None,
    };
    let mut words = vec![];
    if any == all && codes.null_count() == 0 {
        words.push(Words::Constant(u64::from(any) + 1));
    } else {
        parts.insert(0, lengths.map(|length| u64::from(length) + 1).collect());
    }
    if let Some(nulls) = codes.nulls().map(|nulls| !nulls.inner()) {
        for part in &mut parts {
            nulls.set_indices().for_each(|row| part[row] = 0);
        }
    }
    words.extend(parts.into_iter().map(Words::from));
    words.resize_with(1 + TEXT_WORDS, || Words::Constant(0));
    Some(words)
}

/// The words of texts that have at most `N` of them.
fn gather<const N: usize>(codes: &BinaryViewArray) -> Vec<Vec<u64>> {
    #[cold]
    fn padded<const N: usize>(text: &[u8]) -> [[u8; WORD]; N] {
        let mut words = [[0; WORD]; N];
        words.as_flattened_mut()[..text.len()].copy_from_slice(text);
        words
    }
    let (texts, rows) = (Texts::of(codes), codes.len());
    let mut parts: [_; N] = std::array::from_fn(|_| vec![0; rows]);
    let mut places = parts.each_mut().map(|part| &mut part[..rows]);
    for row in 0..rows {
        let (bytes, length) = texts.locate(row);
        let words = match bytes.as_chunks::<WORD>().0.first_chunk::<N>() {
            Some(words) => *words,
            None => padded(&bytes[..length]),
        };
        for ((place, word), mask) in places.iter_mut().zip(words).zip(&TEXT_BITS[length]) {
            place[row] = u64::from_le_bytes(word) & mask;
        }
    }
    parts.into()
}

fn join_texts(mut words: Vec<Words>, rows: usize) -> Result<ArrayRef> {
    let lengths = words.remove(0).into_buffer(rows);
    let nulls =
        lengths.contains(&0).then(|| NullBuffer::from_iter(lengths.iter().map(|&it| it > 0)));
    let lengths = lengths.iter().map(|&length| length.saturating_sub(1) as usize);
    let longest = lengths.clone().max().unwrap_or(0);
    words.truncate(longest.div_ceil(WORD).max(2));
    let words: Vec<_> = words.into_iter().map(|words| words.into_buffer(rows)).collect();
    if longest <= INLINE {
        let heads = words[0].iter().zip(words[1].iter());
        let inline = |(length, (&low, &high)): (usize, (&u64, &u64))| {
            u128::from(high) << 96 | u128::from(low) << 32 | length as u128
        };
        let views = lengths.zip(heads).map(inline).collect();
        return Ok(Arc::new(BinaryViewArray::try_new(views, Vec::<Buffer>::new(), nulls)?));
    }
    let size: usize = lengths.clone().filter(|&length| length > INLINE).sum();
    let (mut text, mut used) = (vec![0; size + TEXT_BYTES], 0);
    let place = |(row, length): (usize, usize)| {
        let at = used;
        for (place, words) in text[at..].as_chunks_mut::<WORD>().0.iter_mut().zip(&words) {
            *place = words[row].to_le_bytes();
        }
        used += length * usize::from(length > INLINE);
        let start = u128::from(words[1][row]) << 64 | u128::from(words[0][row]);
        view(start, length, 0, at as u32)
    };
    let views = lengths.enumerate().map(place).collect();
    text.truncate(size);
    Ok(Arc::new(BinaryViewArray::try_new(views, vec![Buffer::from_vec(text)], nulls)?))
}
