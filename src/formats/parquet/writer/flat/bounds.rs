//! The least and the greatest value of a page or a column, as the format wants them.

use parquet::basic::Type;
use parquet::data_type::ByteArray;
use parquet::file::statistics::{Statistics, ValueStatistics};
use parquet::schema::types::ColumnDescriptor;
use tallyql_udfs::internal::{HEAD, Texts, head};

use super::values::{Kind, Order, Values};

/// A longer text is shortened to one that is still a bound.
const MAX_TEXT_BYTES: usize = 64;

#[derive(Clone)]
pub(super) struct Bounds {
    min: Bound,
    max: Bound,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Bound {
    /// As [`sort_key`] gives it.
    Number(i64),
    Text(Vec<u8>),
}

/// An integer that is in the order of the number. Applied to that integer, it gives the number.
#[inline(always)]
fn sort_key(word: u64, order: Order) -> u64 {
    match order {
        Order::Signed => word,
        Order::Unsigned => word ^ 1 << 63,
        Order::Float => word ^ (word as i64 >> 63) as u64 >> 1,
    }
}

fn float(word: u64, width: usize) -> f64 {
    if width == 4 { f32::from_bits(word as u32).into() } else { f64::from_bits(word) }
}

fn extremes(keys: impl Iterator<Item = u64>) -> Option<[i64; 2]> {
    let widen = |[min, max]: [i64; 2], key: u64| [min.min(key as i64), max.max(key as i64)];
    Some(keys.fold([i64::MAX, i64::MIN], widen)).filter(|[min, max]| min <= max)
}

impl Bounds {
    /// Of these rows, leaving out NaN.
    pub fn of(values: &Values, rows: impl Iterator<Item = usize> + Clone) -> Option<Self> {
        let [min, max] = match values {
            &Values::Numbers { ref words, width, order } => {
                let words = rows.map(|row| words[row]);
                let is_nan = |word| order == Order::Float && float(word, width).is_nan();
                let mut found = extremes(words.clone().map(|word| sort_key(word, order)))?;
                // A NaN sorts beyond all numbers, on the side of its sign.
                if found.iter().any(|&key| is_nan(sort_key(key as u64, order))) {
                    found =
                        extremes(words.filter(|&it| !is_nan(it)).map(|it| sort_key(it, order)))?;
                }
                found.map(Bound::Number)
            }
            Values::Texts(texts) => {
                text_extremes(&Texts::of(texts), rows)?.map(|it| Bound::Text(it.into()))
            }
        };
        Some(Self { min, max })
    }

    pub fn merge(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// The bytes of the least and of the greatest, and whether each is exact.
    pub fn stored(&self, kind: Kind) -> [(Vec<u8>, bool); 2] {
        [(&self.min, true), (&self.max, false)].map(|(bound, is_min)| match (bound, kind) {
            (&Bound::Number(key), Kind::Number { width, order }) => {
                let mut word = sort_key(key as u64, order);
                // A bound of zero has to cover both zeros.
                if order == Order::Float && float(word, width) == 0.0 {
                    word = u64::from(is_min) << (8 * width - 1);
                }
                (word.to_le_bytes()[..width].to_vec(), true)
            }
            (Bound::Text(text), _) => {
                match shortened(text, kind == Kind::Text { is_utf8: true }, is_min) {
                    Some(short) => (short, false),
                    None => (text.clone(), true),
                }
            }
            (Bound::Number(_), Kind::Text { .. }) => unreachable!("a column is of one kind"),
        })
    }
}

fn text_extremes<'a>(
    texts: &Texts<'a>,
    rows: impl Iterator<Item = usize>,
) -> Option<[&'a [u8]; 2]> {
    // Texts whose first bytes differ are in the order of those, read as one number.
    let mut keyed = rows.map(|row| {
        let (bytes, length) = texts.locate(row);
        let beyond = u128::MAX.checked_shr(8 * length.min(HEAD) as u32).unwrap_or(0);
        (head(bytes).swap_bytes() & !beyond, &bytes[..length])
    });
    let first = keyed.next()?;
    let (mut min, mut max) = (first, first);
    for text in keyed {
        if text.0 <= min.0 || text.0 >= max.0 {
            (min, max) = (min.min(text), max.max(text));
        }
    }
    Some([min.1, max.1])
}

/// `None` if the text is short, or no shorter one is greater.
fn shortened(text: &[u8], is_utf8: bool, is_min: bool) -> Option<Vec<u8>> {
    let start = text.get(..MAX_TEXT_BYTES).filter(|start| start.len() < text.len())?;
    if !is_utf8 {
        let last =
            if is_min { start.len() - 1 } else { start.iter().rposition(|&it| it < u8::MAX)? };
        return Some([&start[..last], &[start[last] + u8::from(!is_min)]].concat());
    }
    let start = start.utf8_chunks().next()?.valid();
    if is_min {
        return Some(start.into());
    }
    let following = |(at, last): (usize, char)| Some((at, char::from_u32(u32::from(last) + 1)?));
    let (at, next) = start.char_indices().rev().find_map(following)?;
    Some(format!("{}{next}", &start[..at]).into())
}

pub(super) fn statistics(
    column: &ColumnDescriptor,
    kind: Kind,
    bounds: Option<Bounds>,
    nulls: u64,
) -> Statistics {
    fn typed<T>(
        bounds: Option<[(Vec<u8>, bool); 2]>,
        nulls: u64,
        is_signed: bool,
        value: fn(Vec<u8>) -> T,
    ) -> ValueStatistics<T> {
        let [(min, is_min_exact), (max, is_max_exact)] = match bounds {
            Some(bounds) => bounds.map(|(bytes, is_exact)| (Some(value(bytes)), is_exact)),
            None => [(None, false), (None, false)],
        };
        ValueStatistics::new(min, max, None, Some(nulls), false)
            .with_backwards_compatible_min_max(is_signed)
            .with_min_is_exact(is_min_exact)
            .with_max_is_exact(is_max_exact)
    }
    let (bounds, is_signed) = (bounds.map(|it| it.stored(kind)), column.sort_order().is_signed());
    match column.physical_type() {
        Type::INT32 => typed(bounds, nulls, is_signed, |it| head(&it) as i32).into(),
        Type::INT64 => typed(bounds, nulls, is_signed, |it| head(&it) as i64).into(),
        Type::FLOAT => {
            typed(bounds, nulls, is_signed, |it| f32::from_bits(head(&it) as u32)).into()
        }
        Type::DOUBLE => {
            typed(bounds, nulls, is_signed, |it| f64::from_bits(head(&it) as u64)).into()
        }
        _ => typed(bounds, nulls, is_signed, ByteArray::from).into(),
    }
}
