//! The ways to write a number that DuckDB reads and Arrow's casts do not.

use arrow::datatypes::DataType;

use super::rounded::digits;

/// Beyond this exponent, a number is too large for any decimal or rounds to zero.
const GREATEST_EXPONENT: i64 = 200;

/// `1_000`, `0x10`, `1.5e3` or `12.0` in the plain digits that Arrow reads as a number of type `to`.
/// `None` if the text is no such number, or needs no change.
pub(in crate::optimizer) fn plain_number(written: &str, to: &DataType) -> Option<String> {
    let text = written.trim();
    let radix = match text.get(..2) {
        Some("0x" | "0X") if to.is_integer() => 16,
        Some("0b" | "0B") if to.is_integer() => 2,
        _ => 10,
    };
    let plain = if radix != 10 {
        let digits = without_separators(&text[2..], radix).filter(|it| !it.starts_with('+'))?;
        u64::from_str_radix(&digits, radix).ok()?.to_string()
    } else if to.is_floating() {
        without_separators(text, radix)?
    } else {
        let text = without_separators(text, radix)?;
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
        let (sign, (whole, mut fraction)) =
            (&text[..text.len() - unsigned.len()], whole_and_fraction(unsigned)?);
        if to.is_integer() {
            fraction.bytes().all(|digit| digit == b'0').then(|| format!("{sign}{whole}"))?
        } else {
            // Only the next digit decides the rounding, and Arrow fails on very many.
            fraction.truncate(usize::try_from(digits(to)?.1).unwrap_or(0) + 1);
            let point = if fraction.is_empty() { "" } else { "." };
            format!("{sign}{whole}{point}{fraction}")
        }
    };
    (plain != written).then_some(plain)
}

/// `None` unless each `_` stands between two digits.
fn without_separators(text: &str, radix: u32) -> Option<String> {
    let is_digit = |it: char| it.is_digit(radix);
    let is_between = |(at, _): (usize, &str)| {
        text[..at].ends_with(is_digit) && text[at + 1..].starts_with(is_digit)
    };
    text.match_indices('_').all(is_between).then(|| text.replace('_', ""))
}

/// The digits before and after the point of a number with no sign, and perhaps an exponent.
fn whole_and_fraction(number: &str) -> Option<(String, String)> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let exponent = exponent.parse::<i64>().ok()?.clamp(-GREATEST_EXPONENT, GREATEST_EXPONENT);
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let zeros = "0".repeat(exponent.unsigned_abs() as usize);
    let (all, point) = match exponent < 0 {
        true => (zeros + &digits, whole.len()),
        false => (digits + &zeros, whole.len() + exponent as usize),
    };
    let (whole, fraction) = all.split_at(point);
    let whole = Some(whole.trim_start_matches('0')).filter(|it| !it.is_empty()).unwrap_or("0");
    Some((whole.to_owned(), fraction.to_owned()))
}
