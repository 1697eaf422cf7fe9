//! Numbers as people write them.

use super::cell::Cell;

/// The most digits that a DECIMAL holds.
pub const MAX_DIGITS: u32 = 38;
/// Any decimal number of this many digits comes back from a DOUBLE unchanged.
pub const SAFE_DIGITS: u32 = 15;
/// The greatest power of ten that a DOUBLE holds exactly.
const EXACT_POWER: u32 = 22;
const POWERS: [f64; EXACT_POWER as usize + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];
/// A DOUBLE ends near 1e308 and 1e-308. Within this many powers of ten, no number is near either end.
const SAFE_POWER: u32 = 300;
/// The digits that it takes to print any DOUBLE so that it reads back the same.
const PRINTED_DIGITS: u32 = 17;
/// The shortest international telephone numbers have this many digits after their plus sign.
const PHONE_DIGITS: u32 = 8;
/// What may stand between thousands, besides the one of `.` and `,` that is not the decimal mark.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Grouping {
    None,
    /// Groups of three, set apart in any of the usual ways.
    Usual,
    /// This character, anywhere between digits.
    Given(char),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NumberStyle {
    pub decimal: u8,
    pub grouping: Grouping,
}

impl NumberStyle {
    pub const PLAIN: Self = Self { decimal: b'.', grouping: Grouping::None };

    /// The separator of thousands at the start of `text`, if a digit follows it.
    fn separator(self, text: &[u8]) -> Option<char> {
        let head = &text[..text.len().min(4)];
        let mark = head.utf8_chunks().next()?.valid().chars().next()?;
        let is_allowed = match self.grouping {
            Grouping::None => false,
            Grouping::Usual => mark == '.' || mark == ',' || SPACERS.contains(&mark),
            Grouping::Given(given) => mark == given,
        };
        (is_allowed && text.get(mark.len_utf8())?.is_ascii_digit()).then_some(mark)
    }
}

/// A number that has been parsed, with what type inference needs to know of how it was written.
#[derive(Debug, Clone, Copy)]
pub struct Number<'a> {
    /// As written, without its sign.
    text: &'a [u8],
    style: NumberStyle,
    is_negative: bool,
    /// All its digits as one integer, unless they are more than [`MAX_DIGITS`].
    mantissa: u128,
    /// Not counting zeros at the front.
    digits: u32,
    /// The digits after the decimal mark, if there is one.
    pub scale: Option<u32>,
    pub exponent: Option<i32>,
    pub separator: Option<char>,
    /// Whether it is written like `007` or `+4930123456`, which as a number it would no longer be.
    pub is_code: bool,
}

impl<'a> Number<'a> {
    pub fn parse(written: &'a [u8], style: NumberStyle) -> Option<Self> {
        let (is_negative, text) = match written {
            [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] => (true, rest),
            [b'+', rest @ ..] => (false, rest),
            _ => (false, written),
        };
        let (scale, exponent, separator) = (None, None, None);
        let (mantissa, digits, is_code) = (0, 0, false);
        let mut number = Self {
            text,
            style,
            is_negative,
            mantissa,
            digits,
            scale,
            exponent,
            separator,
            is_code,
        };

        let mut rest = text;
        let mut whole = number.take_digits(&mut rest);
        let mut group = whole;
        while whole > 0 && rest.first().is_some_and(|&next| next != style.decimal) {
            let Some(mark) = style.separator(rest) else { break };
            rest = &rest[mark.len_utf8()..];
            let before = std::mem::replace(&mut group, number.take_digits(&mut rest));
            let is_same = number.separator.replace(mark).is_none_or(|first| first == mark);
            let is_usual = is_same && before <= 3 && group == 3 && text[0] != b'0';
            if style.grouping == Grouping::Usual && !is_usual {
                return None;
            }
            whole += group;
        }
        if let Some(fraction) = rest.strip_prefix(&[style.decimal]) {
            rest = fraction;
            number.scale = Some(number.take_digits(&mut rest));
        }
        match rest {
            _ if whole + number.scale.unwrap_or(0) == 0 => return None,
            // A comma with digits on one side only is punctuation.
            _ if style.decimal == b',' && (whole == 0 || number.scale == Some(0)) => return None,
            [] => {}
            [b'e' | b'E', power @ ..] => {
                number.exponent = Some(str::from_utf8(power).ok()?.parse::<i16>().ok()?.into());
            }
            _ => return None,
        }
        let is_phone = written[0] == b'+' && whole >= PHONE_DIGITS && number.scale.is_none();
        number.is_code = (whole > 1 && text[0] == b'0') || is_phone;
        // What overflows a DOUBLE, such as the hash 12e4567, is no number.
        let is_extreme = number
            .exponent
            .is_some_and(|power| power.unsigned_abs() + number.written_digits() > SAFE_POWER);
        let is_lost = |value: f64| value.is_infinite() || (value == 0.0 && number.digits > 0);
        (!is_extreme || !is_lost(number.float())).then_some(number)
    }

    fn take_digits(&mut self, rest: &mut &[u8]) -> u32 {
        let mut count = 0;
        while let [digit @ b'0'..=b'9', tail @ ..] = *rest {
            self.mantissa = self.mantissa.wrapping_mul(10).wrapping_add(u128::from(digit - b'0'));
            self.digits += u32::from(self.digits > 0 || *digit != b'0');
            (count, *rest) = (count + 1, tail);
        }
        count
    }

    fn written_digits(&self) -> u32 {
        self.digits.max(self.scale.unwrap_or(0))
    }

    /// The digits before the decimal mark.
    pub fn whole_digits(&self) -> u32 {
        self.digits.saturating_sub(self.scale.unwrap_or(0))
    }

    /// Its value, if it is written as an integer and fits.
    pub fn integer(&self) -> Option<i64> {
        let is_plain = self.scale.is_none() && self.exponent.is_none();
        is_plain.then(|| self.scaled(0))??.try_into().ok()
    }

    /// Its value times ten to the power of `scale`, if that is whole and fits.
    pub fn scaled(&self, scale: u32) -> Option<i128> {
        let mantissa = (self.digits <= MAX_DIGITS).then_some(self.mantissa as i128)?;
        let mantissa = if self.is_negative { -mantissa } else { mantissa };
        let shift = scale as i32 + self.power();
        let factor = 10_i128.checked_pow(shift.unsigned_abs())?;
        match shift {
            0 => Some(mantissa),
            1.. => mantissa.checked_mul(factor),
            _ => (mantissa % factor == 0).then(|| mantissa / factor),
        }
    }

    /// The power of ten by which the mantissa is to be multiplied.
    fn power(&self) -> i32 {
        self.exponent.unwrap_or(0) - self.scale.unwrap_or(0) as i32
    }

    /// The nearest DOUBLE.
    pub fn float(&self) -> f64 {
        let parse = |text: &[u8]| str::from_utf8(text).ok().and_then(|text| text.parse().ok());
        let factor = POWERS.get(self.power().unsigned_abs() as usize);
        let magnitude = match factor.filter(|_| self.digits <= SAFE_DIGITS) {
            // Both are exact, so the result is rounded only once.
            Some(factor) if self.power() < 0 => self.mantissa as i64 as f64 / factor,
            Some(factor) => self.mantissa as i64 as f64 * factor,
            None if self.style.decimal == b'.' && self.separator.is_none() => {
                parse(self.text).unwrap_or(f64::NAN)
            }
            None => {
                let digits = self.text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
                let mut plain: Vec<u8> = digits.copied().filter(u8::is_ascii_digit).collect();
                plain.extend(format!("e{}", self.power()).bytes());
                parse(&plain).unwrap_or(f64::NAN)
            }
        };
        if self.is_negative { -magnitude } else { magnitude }
    }

    /// Whether a DOUBLE keeps every digit. A number with an exponent never claimed to be exact.
    pub fn is_double(&self) -> bool {
        if self.digits > MAX_DIGITS || self.written_digits() > SAFE_POWER {
            return self.exponent.is_some();
        }
        if self.digits <= SAFE_DIGITS || self.exponent.is_some() {
            return true;
        }
        let (mut mantissa, mut scale) = (self.mantissa, self.scale.unwrap_or(0));
        while scale > 0 && mantissa.is_multiple_of(10) {
            (mantissa, scale) = (mantissa / 10, scale - 1);
        }
        if scale == 0 {
            return mantissa <= 1 << f64::MANTISSA_DIGITS;
        }
        // The digits are kept if the nearest DOUBLE, rounded to this many places, gives them back.
        if mantissa >= 10_u128.pow(PRINTED_DIGITS) || scale > EXACT_POWER {
            return mantissa < 10_u128.pow(PRINTED_DIGITS);
        }
        // That DOUBLE is `significand / 2^shift`, so the comparison can be made in integers.
        let bits = self.float().abs().to_bits();
        let significand = u128::from(bits & ((1 << 52) - 1) | 1 << 52);
        let Some(shift) = 1075_u64.checked_sub(bits >> 52).filter(|it| (1..128).contains(it))
        else {
            return false;
        };
        (significand * 10_u128.pow(scale)).abs_diff(mantissa << shift) <= 1 << (shift - 1)
    }
}

/// The value of a cell of up to 16 digits with at most a minus sign and no leading zero. Most
/// numbers are such, and this reads eight digits at once.
#[inline(always)]
pub fn short_integer(cell: Cell) -> Option<i64> {
    let bytes = cell.prefix();
    let sign = usize::from(bytes[0] == b'-');
    let length = cell.text().len().wrapping_sub(sign);
    let word = |at: usize| bytes.get(at..)?.first_chunk().map(|word| u64::from_le_bytes(*word));
    let magnitude = match length {
        1..=8 => eight_digits(word(sign)?, length)?,
        9..=16 => {
            let low = eight_digits(word(sign + length - 8)?, 8)?;
            eight_digits(word(sign)?, length - 8)? * 100_000_000 + low
        }
        _ => return None,
    };
    let is_code = (bytes[sign] == b'0') & (length > 1);
    (!is_code).then_some(if sign == 1 { -magnitude } else { magnitude })
}

/// The digits before the decimal mark and after it, of a number such as `-12.5` that is short enough
/// for a DOUBLE to keep them. The zero of `0.5` does not count, and `007` is no such number.
#[inline(always)]
pub fn short_digits(cell: Cell, decimal: u8) -> Option<(u32, u32)> {
    const ONES: u128 = u128::from_ne_bytes([1; 16]);
    let sign = usize::from(cell.prefix()[0] == b'-');
    let length = cell.text().len().wrapping_sub(sign);
    let bytes = cell.prefix()[sign..].first_chunk::<16>()?;
    if !(1..=SAFE_DIGITS as usize).contains(&length) {
        return None;
    }
    // Lengths vary at random, so all bytes are tested at once and not in a loop.
    let values = u128::from_le_bytes(*bytes) ^ (ONES * 0x30);
    let others = (((values & (ONES * 0x7f)) + ONES * 0x76) | values) & (ONES * 0x80);
    let others = others & ((1 << (8 * length)) - 1);
    let whole = length.min(others.trailing_zeros() as usize / 8);
    let has_fraction = others.is_power_of_two() & (bytes[whole] == decimal) & (whole + 1 < length);
    let is_zero = bytes[0] == b'0';
    let is_plain = ((others == 0) | has_fraction) & (whole > 0) & (!is_zero | (whole == 1));
    let (whole, length) = (whole as u32, length as u32);
    is_plain.then(|| (whole - u32::from(is_zero), length.saturating_sub(whole + 1)))
}

/// The value of a number such as `-12.5` that is short enough for a DOUBLE to keep its digits.
#[inline]
pub fn short_float(written: &[u8], decimal: u8) -> Option<f64> {
    let text = written.strip_prefix(b"-").unwrap_or(written);
    if text.len() > SAFE_DIGITS as usize || !text.last()?.is_ascii_digit() {
        return None;
    }
    let (mut mantissa, mut mark) = (0_i64, None);
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            _ if byte == decimal && at > 0 && mark.is_none() => mark = Some(at),
            _ => return None,
        }
    }
    let is_code = text[0] == b'0' && mark.unwrap_or(text.len()) > 1;
    let magnitude = mantissa as f64 / POWERS[mark.map_or(0, |mark| text.len() - 1 - mark)];
    (!is_code).then_some(if text.len() < written.len() { -magnitude } else { magnitude })
}

/// The value of the first `length` bytes of `word`, if they are digits.
#[inline]
fn eight_digits(word: u64, length: usize) -> Option<i64> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    // Shifting drops the bytes beyond the number and puts zeros before it.
    let digits = (word ^ (ONES * b'0' as u64)) << (64 - 8 * length);
    if (digits | digits.wrapping_add(ONES * 0x76)) & (ONES * 0x80) != 0 {
        return None;
    }
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000 << 32 | 1) >> 32) as i64)
}

/// NaN or an infinity.
pub fn special(text: &[u8]) -> Option<f64> {
    let is_word = matches!(text.last(), Some(b'n' | b'N' | b'f' | b'F' | b'y' | b'Y'));
    let value: f64 = str::from_utf8(text).ok().filter(|_| is_word)?.parse().ok()?;
    Some(if value.is_nan() { f64::NAN } else { value })
}

/// The `5` of `$5`, `5 %`, `5 kg`, `EUR 5`, `(5)`, `5-` or `<5`.
pub fn strip_units(text: &[u8]) -> &[u8] {
    let Ok(text) = str::from_utf8(text) else { return text };
    let is_unit = |word: &str| word.len() <= 3 && word.chars().all(char::is_alphabetic);
    let is_currency =
        |word: &str| word.len() == 3 && word.bytes().all(|it| it.is_ascii_uppercase());
    let text = text.rsplit_once(' ').filter(|it| is_unit(it.1)).map_or(text, |it| it.0);
    let text = text.split_once(' ').filter(|it| is_currency(it.0)).map_or(text, |it| it.1);
    let text =
        text.split_once('$').filter(|it| it.0.len() <= 2 && is_unit(it.0)).map_or(text, |it| it.1);
    let is_sign = |it: char| {
        it.is_whitespace()
            || "$¢£¥%°()-−<>≤≥".contains(it)
            || ('\u{20a0}'..='\u{20cf}').contains(&it)
    };
    text.trim_matches(is_sign).as_bytes()
}
