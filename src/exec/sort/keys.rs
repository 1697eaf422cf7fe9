//! Sorting row numbers by keys of any type.
//!
//! A key is read as a sequence of 64-bit words that order as it does. Rows are sorted by their first
//! word, and only those that tie are sorted by the next. So the only things ever sorted are integers.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Decimal128Type};
use datafusion::common::Result;
use tallyql_udfs::internal::{SortCodec, Texts, fits_word, head, plain, widen};

const SIGN: u64 = 1 << 63;
/// A word of text has this many of its bytes, and then how many are left, up to one more than these.
const TEXT_BYTES: usize = 7;
/// Fewer rows than this are sorted by comparison.
const MIN_RADIX_ROWS: usize = 512;
/// The radix sort's digit, whose counters fit the first-level cache.
const DIGIT_BITS: u32 = 11;
/// So few rows are mostly told apart by two digits, and more by three.
const TWO_DIGIT_ROWS: usize = 1 << 19;

/// Whether [`sortable`] takes this type.
pub(in crate::exec) fn is_sortable(data_type: &DataType) -> bool {
    SortCodec::of_rows(&[(data_type.clone(), SortOptions::default())]).is_ok()
}

/// A column that orders as `column` does, in a type that [`KeySorter`] reads: a number or views.
pub(in crate::exec) fn sortable(column: &ArrayRef, options: SortOptions) -> Result<ArrayRef> {
    let column = plain(column)?;
    match column.data_type() {
        DataType::Utf8View | DataType::BinaryView | DataType::Decimal128(..) => Ok(column),
        DataType::Boolean => Ok(cast(&column, &DataType::UInt8)?),
        number if fits_word(number) => Ok(column),
        other => {
            // A descending sort reverses these bytes, and with them the place of NULLs.
            let ascending = SortOptions::new(false, options.nulls_first != options.descending);
            SortCodec::of_rows(&[(other.clone(), ascending)])?.encode(&[column])
        }
    }
}

/// Where some of a key's words come from.
struct Level<'a> {
    source: Source<'a>,
    /// The bits to invert, for a sign or a descending order.
    flip: u64,
    /// Rows that are NULL here tie, whatever their words. An earlier level has set them apart.
    nulls: Option<&'a NullBuffer>,
}

enum Source<'a> {
    Validity(&'a NullBuffer),
    Integers(ScalarBuffer<u64>),
    Floats(ScalarBuffer<u64>),
    Texts(Texts<'a>),
}

/// Rows that tie before this level, and in the first `depth` bytes of its text.
struct Tie {
    rows: Range<usize>,
    level: usize,
    depth: usize,
}

/// A stable sort by [`sortable`] columns.
pub(in crate::exec) struct KeySorter<'a> {
    levels: Vec<Level<'a>>,
    ties: Vec<Tie>,
    words: Vec<u64>,
    spare: Vec<u64>,
}

impl<'a> KeySorter<'a> {
    pub fn new(keys: impl IntoIterator<Item = (&'a ArrayRef, SortOptions)>) -> Result<Self> {
        let mut levels = vec![];
        let all_bits_if = |condition: bool| if condition { u64::MAX } else { 0 };
        for (column, options) in keys {
            let nulls = column.nulls().filter(|nulls| nulls.null_count() > 0);
            levels.extend(nulls.map(|nulls| Level {
                source: Source::Validity(nulls),
                flip: all_bits_if(!options.nulls_first),
                nulls: None,
            }));
            let mut add = |source: Source<'a>, sign: u64| {
                levels.push(Level { source, flip: sign ^ all_bits_if(options.descending), nulls });
            };
            match column.data_type() {
                DataType::Utf8View => add(Source::Texts(Texts::of(column.as_string_view())), 0),
                DataType::BinaryView => add(Source::Texts(Texts::of(column.as_binary_view())), 0),
                DataType::Decimal128(..) => {
                    let values = column.as_primitive::<Decimal128Type>().values();
                    let half = |shift: u32| values.iter().map(|it| (it >> shift) as u64).collect();
                    add(Source::Integers(half(64)), SIGN);
                    add(Source::Integers(half(0)), 0);
                }
                float if float.is_floating() => {
                    add(Source::Floats(widen(&cast(column, &DataType::Float64)?)), 0);
                }
                unsigned if unsigned.is_unsigned_integer() => {
                    add(Source::Integers(widen(column)), 0)
                }
                _ => add(Source::Integers(widen(column)), SIGN),
            }
        }
        Ok(Self { levels, ties: vec![], words: vec![], spare: vec![] })
    }

    pub fn sort(&mut self, rows: &mut [u32]) {
        if rows.len() < 2 {
            return;
        }
        self.ties.push(Tie { rows: 0..rows.len(), level: 0, depth: 0 });
        while let Some(tie) = self.ties.pop() {
            self.break_tie(&mut rows[tie.rows.clone()], tie);
        }
    }

    /// Sorts the rows by one word, or by its leading bits, and notes those that still tie.
    fn break_tie(&mut self, rows: &mut [u32], tie: Tie) {
        let Self { levels, ties, words, spare } = self;
        let Some(level) = levels.get(tie.level) else { return };
        if level.nulls.is_some_and(|nulls| nulls.is_null(rows[0] as usize)) {
            return ties.push(Tie { level: tie.level + 1, depth: 0, ..tie });
        }
        level.load(rows, tie.depth, words);
        let (least, greatest) =
            words.iter().fold((u64::MAX, 0), |(low, high), &word| (low.min(word), high.max(word)));
        if least == greatest {
            return ties.push(match level.goes_on(least) {
                true => Tie { depth: level.common_prefix(rows, tie.depth), ..tie },
                false => Tie { level: tie.level + 1, depth: 0, ..tie },
            });
        }

        // Each word becomes its leading bits followed by its index, which makes the sort stable.
        let bits = |number: u64| u64::BITS - number.leading_zeros();
        let (index_bits, span_bits) = (bits(rows.len() as u64 - 1), bits(greatest - least));
        let is_sorted = words.is_sorted();
        let uses_radix = !is_sorted && rows.len() >= MIN_RADIX_ROWS;
        let digits = if rows.len() < TWO_DIGIT_ROWS { 2 } else { 3 };
        let most_bits = if uses_radix { digits * DIGIT_BITS } else { u64::BITS };
        let key_bits = span_bits.min(most_bits).min(u64::BITS - index_bits);
        let dropped_bits = span_bits - key_bits;
        for (index, word) in words.iter_mut().enumerate() {
            *word = ((*word - least) >> dropped_bits) << index_bits | index as u64;
        }
        if !is_sorted {
            match uses_radix {
                true => radix_sort(words, spare, index_bits, key_bits),
                false => words.sort_unstable(),
            }
            let index = |word: u64| (word & ((1 << index_bits) - 1)) as usize;
            spare.clear();
            spare.extend(words.iter().map(|&word| u64::from(rows[index(word)])));
            rows.iter_mut().zip(&*spare).for_each(|(row, &sorted)| *row = sorted as u32);
        }

        let mut start = tie.rows.start;
        for equal in words.chunk_by(|a, b| (a ^ b) >> index_bits == 0) {
            let rows = start..start + equal.len();
            start = rows.end;
            if equal.len() == 1 {
                continue;
            } else if dropped_bits > 0 {
                ties.push(Tie { rows, level: tie.level, depth: tie.depth });
            } else if level.goes_on((equal[0] >> index_bits) + least) {
                ties.push(Tie { rows, level: tie.level, depth: tie.depth + TEXT_BYTES });
            } else if tie.level + 1 < levels.len() {
                ties.push(Tie { rows, level: tie.level + 1, depth: 0 });
            }
        }
    }
}

impl Level<'_> {
    fn load(&self, rows: &[u32], depth: usize, words: &mut Vec<u64>) {
        let (rows, flip) = (rows.iter().map(|&row| row as usize), self.flip);
        words.clear();
        match &self.source {
            Source::Validity(nulls) => {
                words.extend(rows.map(|row| u64::from(nulls.is_valid(row)) ^ flip));
            }
            Source::Integers(values) => words.extend(rows.map(|row| values[row] ^ flip)),
            Source::Floats(values) => words.extend(rows.map(|row| {
                // A float is a sign and a magnitude, so the negative ones count backwards.
                let bits = values[row];
                bits ^ ((bits as i64 >> 63) as u64 | SIGN) ^ flip
            })),
            Source::Texts(texts) => words.extend(rows.map(|row| {
                let (bytes, length) = texts.locate(row);
                let left = (length - depth).min(TEXT_BYTES + 1);
                let text_bits = !(u64::MAX >> (8 * left.min(TEXT_BYTES)));
                ((head(&bytes[depth..]) as u64).swap_bytes() & text_bits | left as u64) ^ flip
            })),
        }
    }

    /// Whether this is the word of a text that has more bytes.
    fn goes_on(&self, word: u64) -> bool {
        matches!(self.source, Source::Texts(_))
            && usize::from((word ^ self.flip) as u8) > TEXT_BYTES
    }

    /// The length of the prefix that the rows' texts share, which is at least `known`.
    fn common_prefix(&self, rows: &[u32], known: usize) -> usize {
        let Source::Texts(texts) = &self.source else { return known };
        let rest = |row: &u32| {
            let (bytes, length) = texts.locate(*row as usize);
            &bytes[known..length]
        };
        let mut common = rest(&rows[0]);
        for text in rows.iter().map(rest) {
            if !text.starts_with(common) {
                common = &common[..common.iter().zip(text).take_while(|(a, b)| a == b).count()];
            }
        }
        known + common.len()
    }
}

/// A stable sort by `bits` bits, from bit `lowest` up. No word has any higher bit set.
fn radix_sort(words: &mut Vec<u64>, spare: &mut Vec<u64>, lowest: u32, bits: u32) {
    let digit_bits = bits.div_ceil(bits.div_ceil(DIGIT_BITS));
    spare.resize(words.len(), 0);
    for shift in (lowest..lowest + bits).step_by(digit_bits as usize) {
        let mask = (1 << digit_bits) - 1;
        let digit = |word: u64| ((word >> shift) as usize & mask) % (1 << DIGIT_BITS);
        let mut cursors = [0_u32; 1 << DIGIT_BITS];
        words.iter().for_each(|&word| cursors[digit(word)] += 1);
        cursors[..=mask].iter_mut().fold(0, |start, it| start + std::mem::replace(it, start));
        for &word in words.iter() {
            let cursor = &mut cursors[digit(word)];
            spare[*cursor as usize] = word;
            *cursor += 1;
        }
        std::mem::swap(words, spare);
    }
}
