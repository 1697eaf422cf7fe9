//! The text of the commonest numbers, dates and timestamps, made eight digits at a time. It is
//! the same as Arrow's formatters give, to which all other values are left.

use arrow::array::{Array, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, TimeUnit};
use chrono::{Datelike, NaiveDate};
use tallyql_udfs::internal::widen;

/// The bytes that writing one value may change, some of them after its text.
pub(crate) const ROOM: usize = 48;
type Room = [u8; ROOM];

const E8: u64 = 100_000_000;
const ZEROS: u64 = u64::from_ne_bytes([b'0'; 8]);
const DAY_SECONDS: i64 = 86_400;

pub(crate) enum Scalars<'a> {
    Integers(ScalarBuffer<u64>),
    Floats(&'a [f64]),
    /// With their scale.
    Decimals(&'a [i128], u32),
    Dates(ScalarBuffer<u64>),
    Timestamps(ScalarBuffer<u64>, TimeUnit),
}

impl<'a> Scalars<'a> {
    pub fn of(array: &'a dyn Array) -> Option<Self> {
        Some(match *array.data_type() {
            DataType::UInt64 => return None,
            ref other if other.is_integer() => Self::Integers(widen(array)),
            DataType::Float64 => Self::Floats(array.as_primitive::<Float64Type>().values()),
            DataType::Decimal128(_, scale @ 0..=8) => {
                Self::Decimals(array.as_primitive::<Decimal128Type>().values(), scale as u32)
            }
            DataType::Date32 => Self::Dates(widen(array)),
            DataType::Timestamp(unit, None) => Self::Timestamps(widen(array), unit),
            _ => return None,
        })
    }

    /// Returns the length of the text, which is ASCII, or `None` for a value that is not common.
    #[inline(always)]
    pub fn write(&self, row: usize, out: &mut Room) -> Option<usize> {
        match self {
            Self::Integers(words) => {
                let value = words[row] as i64;
                whole(value < 0, value.unsigned_abs(), out)
            }
            Self::Floats(values) => float(values[row], out),
            &Self::Decimals(values, scale) => {
                let (value, unit) = (i64::try_from(values[row]).ok()?, 10_u64.pow(scale));
                let point = whole(value < 0, value.unsigned_abs() / unit, out)?;
                fraction(value.unsigned_abs() % unit * 10_u64.pow(8 - scale), point, out);
                Some(point + scale as usize + usize::from(scale > 0))
            }
            Self::Dates(days) => date(days[row] as i64, out),
            Self::Timestamps(ticks, unit) => match unit {
                TimeUnit::Second => timestamp::<1>(ticks[row] as i64, out),
                TimeUnit::Millisecond => timestamp::<1_000>(ticks[row] as i64, out),
                TimeUnit::Microsecond => timestamp::<1_000_000>(ticks[row] as i64, out),
                TimeUnit::Nanosecond => timestamp::<1_000_000_000>(ticks[row] as i64, out),
            },
        }
    }
}

/// The eight digits of a number below 10^8, as a byte each with the first in the lowest. Each step
/// divides all lanes of the word at once, by a multiplication and a shift.
#[inline(always)]
fn digits(number: u64) -> u64 {
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = (fours * 10_486) >> 20 & 0x7f_0000_007f;
    let twos = hundreds | (fours - hundreds * 100) << 16;
    let tens = (twos * 103) >> 10 & 0x000f_000f_000f_000f;
    tens | (twos - tens * 10) << 8
}

#[inline(always)]
fn put(digits: u64, at: usize, out: &mut Room) {
    out[at..at + 8].copy_from_slice(&(digits | ZEROS).to_le_bytes());
}

#[inline(always)]
fn whole(is_negative: bool, number: u64, out: &mut Room) -> Option<usize> {
    out[0] = b'-';
    let (start, is_long) = (usize::from(is_negative), number >= E8);
    let first = digits(Some(if is_long { number / E8 } else { number }).filter(|&it| it < E8)?);
    let zeros = (first | 1 << 56).trailing_zeros() as usize / 8;
    put(first >> (8 * zeros), start, out);
    let end = start + 8 - zeros;
    if is_long {
        put(digits(number % E8), end, out);
    }
    Some(end + 8 * usize::from(is_long))
}

/// Writes a point and eight places, and returns their digits.
#[inline(always)]
fn fraction(places: u64, point: usize, out: &mut Room) -> u64 {
    let places = digits(places);
    out[point] = b'.';
    put(places, point + 1, out);
    places
}

/// No two decimals of up to 15 digits are the same float. So if one is this float, it is the
/// shortest that is.
#[inline(always)]
fn float(value: f64, out: &mut Room) -> Option<usize> {
    let size = value.abs();
    // Smaller numbers are written with an exponent.
    let scaled =
        ((1e-4..1e7).contains(&size) || size == 0.0).then_some((size * 1e8 + 0.5) as i64)?;
    let scaled = (scaled as f64 / 1e8 == size).then_some(scaled as u64)?;
    let point = whole(value.is_sign_negative(), scaled / E8, out)?;
    let zeros = (fraction(scaled % E8, point, out) | 1).leading_zeros() as usize / 8;
    Some(point + 9 - zeros)
}

#[inline(always)]
fn date(days: i64, out: &mut Room) -> Option<usize> {
    let date = NaiveDate::from_epoch_days(days.try_into().ok()?)?;
    let year = u32::try_from(date.year()).ok().filter(|&year| year < 10_000)?;
    let number = year * 10_000 + date.month() * 100 + date.day();
    let [a, b, c, d, e, f, g, h] = (digits(number.into()) | ZEROS).to_le_bytes();
    out[..10].copy_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
    Some(10)
}

#[inline(always)]
fn timestamp<const PER_SECOND: i64>(ticks: i64, out: &mut Room) -> Option<usize> {
    let seconds = ticks.div_euclid(PER_SECOND);
    date(seconds.div_euclid(DAY_SECONDS), out)?;
    let time = seconds.rem_euclid(DAY_SECONDS) as u64;
    let number = time / 3600 * 10_000 + time / 60 % 60 * 100 + time % 60;
    let [_, _, a, b, c, d, e, f] = (digits(number) | ZEROS).to_le_bytes();
    out[10..19].copy_from_slice(&[b'T', a, b, b':', c, d, b':', e, f]);
    let nanoseconds = (ticks.rem_euclid(PER_SECOND) * (1_000_000_000 / PER_SECOND)) as u64;
    if nanoseconds == 0 {
        return Some(19);
    }
    fraction(nanoseconds / 10, 19, out);
    out[28] = b'0' + (nanoseconds % 10) as u8;
    let is_in = |unit| usize::from(nanoseconds.is_multiple_of(unit));
    Some(29 - 3 * (is_in(1_000) + is_in(1_000_000)))
}
