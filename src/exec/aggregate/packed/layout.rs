//! Which bits of which lane each column has.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::{DataType, Decimal128Type, SchemaRef};
use tallyql_udfs::internal::{Texts, fits_word, widen};

/// More text than this stays in its array, since a view's offset has 31 bits.
const MAX_TEXT_BYTES: usize = 1 << 30;
/// The middle of a column's range is estimated from this many values. A poor estimate costs only a
/// bit or so.
const SAMPLE: usize = 256;

pub(super) struct BitLayout {
    pub schema: SchemaRef,
    pub columns: Vec<Encoding>,
    /// How many bits of each lane are in use.
    lanes: Vec<u32>,
}

/// How a column is stored: as a number, as a length and bytes, or as an Arrow array.
pub(super) enum Encoding {
    Word { value: BitField, valid: Option<BitField> },
    Text { length: BitField, valid: Option<BitField> },
    Whole,
}

/// A value is stored as `value - base`, in `bits` bits of `lane` from bit `shift` up.
#[derive(Clone, Copy)]
pub(super) struct BitField {
    pub lane: usize,
    pub shift: u32,
    pub bits: u32,
    pub base: u64,
}

/// A column of one batch, ready to be packed.
pub(super) enum Column<'a> {
    Word { values: ScalarBuffer<u64>, nulls: Option<&'a NullBuffer> },
    Text { texts: Texts<'a>, lengths: Vec<u64>, bytes: usize, nulls: Option<&'a NullBuffer> },
    Whole(&'a ArrayRef),
}

impl<'a> Column<'a> {
    pub fn of(column: &'a ArrayRef) -> Self {
        let nulls = column.nulls().filter(|nulls| nulls.null_count() > 0);
        let texts = match column.data_type() {
            word if fits_word(word) => {
                return Self::Word { values: without_nulls(widen(column), nulls), nulls };
            }
            DataType::Boolean => {
                let values = column.as_boolean().values().iter().map(u64::from).collect();
                return Self::Word { values, nulls };
            }
            DataType::Decimal128(..) => {
                let decimals = column.as_primitive::<Decimal128Type>().values().iter();
                let excess = |&value: &i128| i128::from(value as i64) ^ value;
                if decimals.clone().fold(0, |all, value| all | excess(value)) != 0 {
                    return Self::Whole(column);
                }
                let words = decimals.map(|&value| value as u64).collect();
                return Self::Word { values: without_nulls(words, nulls), nulls };
            }
            DataType::Utf8View => Texts::of(column.as_string_view()),
            DataType::BinaryView => Texts::of(column.as_binary_view()),
            _ => return Self::Whole(column),
        };
        let mut lengths: Vec<_> = texts.lengths().map(|length| length as u64).collect();
        for (length, is_valid) in lengths.iter_mut().zip(nulls.into_iter().flatten()) {
            *length *= u64::from(is_valid);
        }
        match usize::try_from(lengths.iter().sum::<u64>()) {
            Ok(bytes @ ..=MAX_TEXT_BYTES) => Self::Text { texts, lengths, bytes, nulls },
            _ => Self::Whole(column),
        }
    }
}

/// A NULL takes the word of a value, so that it widens no range.
fn without_nulls(words: ScalarBuffer<u64>, nulls: Option<&NullBuffer>) -> ScalarBuffer<u64> {
    let Some(nulls) = nulls else { return words };
    let any = nulls.valid_indices().next().map_or(0, |row| words[row]);
    words.iter().zip(nulls).map(|(&word, is_valid)| if is_valid { word } else { any }).collect()
}

/// Has a bit set wherever neighbouring bits of a signed number differ, so its highest bit tells the
/// width that the number needs. ORing these vectorizes on every processor, which `min` and `max` do
/// not.
#[inline(always)]
fn changes(distance: u64) -> u64 {
    distance ^ distance << 1
}

fn bits_for(changes: u64) -> u32 {
    (u64::BITS - changes.leading_zeros()).max(1)
}

impl BitLayout {
    /// A layout that these columns fit, with at least the value and validity bits in `needs`.
    pub fn new(schema: SchemaRef, columns: &[Column], needs: &[[u32; 2]]) -> Self {
        let mut layout = Self { schema, columns: vec![], lanes: vec![0] };
        for (column, &[bits, validity_bits]) in columns.iter().zip(needs) {
            let mut fields = |words, nulls: Option<_>| {
                let is_nullable = nulls.is_some() || validity_bits > 0;
                (layout.field_for(words, bits), is_nullable.then(|| layout.field(1, 0)))
            };
            let encoding = match column {
                Column::Word { values, nulls } => {
                    let (value, valid) = fields(values, *nulls);
                    Encoding::Word { value, valid }
                }
                Column::Text { lengths, nulls, .. } => {
                    let (length, valid) = fields(lengths, *nulls);
                    Encoding::Text { length, valid }
                }
                Column::Whole(_) => Encoding::Whole,
            };
            layout.columns.push(encoding);
        }
        layout
    }

    fn field_for(&mut self, words: &[u64], least_bits: u32) -> BitField {
        let sample = words.iter().step_by(words.len().div_ceil(SAMPLE));
        let distances = sample.map(|word| word.wrapping_sub(words[0]) as i64);
        let (low, high) = distances.fold((0, 0), |(low, high), it| (it.min(low), it.max(high)));
        let middle = words[0].wrapping_add_signed(i64::midpoint(low, high));
        let all = words.iter().fold(0, |all, word| all | changes(word.wrapping_sub(middle)));
        let bits = bits_for(all).max(least_bits);
        self.field(bits, middle.wrapping_sub(1 << (bits - 1)))
    }

    /// Finds bits in the first lane that has enough to spare.
    fn field(&mut self, bits: u32, base: u64) -> BitField {
        let lanes = &mut self.lanes;
        let lane = lanes.iter().position(|used| used + bits <= u64::BITS).unwrap_or(lanes.len());
        lanes.resize(lanes.len().max(lane + 1), 0);
        lanes[lane] += bits;
        BitField { lane, shift: lanes[lane] - bits, bits, base }
    }

    /// The bytes that a row takes in each of the lanes.
    pub fn strides(&self) -> impl Iterator<Item = usize> {
        self.lanes.iter().map(|bits| bits.div_ceil(8).max(1) as usize)
    }

    /// The words of each lane, if the columns fit. Either way, `needs` is raised to what they need.
    pub fn fill_lanes(
        &self,
        columns: &[Column],
        rows: usize,
        needs: &mut [[u32; 2]],
    ) -> Option<Vec<Vec<u64>>> {
        let (mut lanes, mut fits) = (vec![vec![0; rows]; self.lanes.len()], true);
        for ((encoding, column), [bits, validity_bits]) in
            self.columns.iter().zip(columns).zip(needs)
        {
            let (field, valid, words, nulls): (_, _, &[u64], _) = match (encoding, column) {
                (Encoding::Word { value, valid }, Column::Word { values, nulls }) => {
                    (value, valid, values, nulls)
                }
                (Encoding::Text { length, valid }, Column::Text { lengths, nulls, .. }) => {
                    (length, valid, lengths, nulls)
                }
                (Encoding::Whole, Column::Whole(_)) => continue,
                _ => return None,
            };
            let needed = field.fill(&mut lanes[field.lane], words);
            *bits = needed.max(*bits);
            *validity_bits |= u32::from(nulls.is_some());
            fits &= needed <= field.bits && (valid.is_some() || nulls.is_none());
            if let Some(BitField { lane, shift, .. }) = *valid {
                let words = lanes[lane].iter_mut();
                match nulls {
                    Some(nulls) => {
                        words.zip(*nulls).for_each(|(it, bit)| *it |= u64::from(bit) << shift)
                    }
                    None => words.for_each(|it| *it |= 1 << shift),
                }
            }
        }
        fits.then_some(lanes)
    }
}

impl BitField {
    /// Writes the words into the lane, and returns the bits that they need. If that is more than
    /// the field has, the lane is corrupt and must be discarded.
    fn fill(self, lane: &mut [u64], words: &[u64]) -> u32 {
        let (middle, mut all) = (self.base.wrapping_add(1 << (self.bits - 1)), 0);
        for (place, word) in lane.iter_mut().zip(words) {
            *place |= word.wrapping_sub(self.base) << self.shift;
            all |= changes(word.wrapping_sub(middle));
        }
        bits_for(all)
    }
}
