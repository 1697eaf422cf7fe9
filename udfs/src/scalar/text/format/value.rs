//! Writing one value as its field says.

use std::iter::repeat_n;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, StringViewArray,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

use super::template::Spec;
use crate::arrays::canonical::cast;
use crate::define::write;

/// An argument, as one of the four kinds of value that a field can show.
pub(super) enum Values {
    Integers(Decimal128Array),
    Doubles(Float64Array),
    Booleans(BooleanArray),
    Texts(StringViewArray),
}

#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Integer(i128),
    Double(f64),
    Boolean(bool),
    Text(&'a str),
}

impl Values {
    pub fn new(values: &ArrayRef) -> Result<Self> {
        Ok(match values.data_type() {
            of if of.is_integer() || matches!(of, DataType::Decimal128(_, 0)) => {
                Self::Integers(cast(values, &DataType::Decimal128(38, 0))?.as_primitive().clone())
            }
            of if of.is_numeric() => {
                Self::Doubles(cast(values, &DataType::Float64)?.as_primitive().clone())
            }
            DataType::Boolean => Self::Booleans(values.as_boolean().clone()),
            of if of.is_string() || matches!(of, DataType::Interval(_) | DataType::Duration(_)) => {
                Self::Texts(cast(values, &DataType::Utf8View)?.as_string_view().clone())
            }
            of if of.is_binary() => {
                let blobs =
                    cast_with_options(values, &DataType::BinaryView, &CastOptions::default())?;
                Self::Texts(blobs.as_binary_view().iter().map(|blob| blob.map(escaped)).collect())
            }
            _ => {
                let options = FormatOptions::new()
                    .with_null("NULL")
                    .with_timestamp_format(Some("%Y-%m-%d %H:%M:%S%.f"))
                    .with_timestamp_tz_format(Some("%Y-%m-%d %H:%M:%S%.f%:z"));
                let formatter = ArrayFormatter::try_new(values, &options)?;
                let ends_in_seconds = matches!(
                    values.data_type(),
                    DataType::Timestamp(_, None) | DataType::Time32(_) | DataType::Time64(_)
                );
                let texts = (0..values.len()).map(|row| {
                    formatter.value(row).try_to_string().map(|mut text| {
                        if ends_in_seconds && text.contains('.') {
                            text.truncate(text.trim_end_matches('0').len());
                        }
                        Some(text)
                    })
                });
                Self::Texts(texts.collect::<Result<_, _>>()?)
            }
        })
    }

    /// A constant has one row.
    pub fn get(&self, row: usize) -> Value<'_> {
        let at = |values: &dyn Array| row.min(values.len() - 1);
        match self {
            Self::Integers(values) => Value::Integer(values.value(at(values))),
            Self::Doubles(values) => Value::Double(values.value(at(values))),
            Self::Booleans(values) => Value::Boolean(values.value(at(values))),
            Self::Texts(values) => Value::Text(values.value(at(values))),
        }
    }
}

fn escaped(blob: &[u8]) -> String {
    let mut text = String::new();
    for byte in blob {
        match byte {
            b' '..=b'~' if !br#"\'""#.contains(byte) => text.push(char::from(*byte)),
            _ => write(&mut text, format_args!("\\x{byte:02X}")),
        }
    }
    text
}

impl Value<'_> {
    /// Appends to `text`, by way of `body`. The error says what the value is, if its field cannot show it.
    pub fn write(
        self,
        spec: &Spec,
        width: usize,
        precision: Option<usize>,
        body: &mut String,
        text: &mut String,
    ) -> Result<(), &'static str> {
        body.clear();
        let mut again = |value: Value, body| value.write(spec, width, precision, body, text);
        let (is_negative, base) = match (self, spec.kind) {
            (Self::Boolean(value), ' ' | 's') => {
                return again(Value::Text(if value { "true" } else { "false" }), body);
            }
            (Self::Boolean(value), _) => return again(Value::Integer(value.into()), body),
            (Self::Integer(value), 'e' | 'E' | 'f' | 'F' | 'g' | 'G' | '%') => {
                return again(Value::Double(value as f64), body);
            }
            (Self::Integer(code), 'c') => {
                let c = u32::try_from(code).ok().and_then(char::from_u32).ok_or("that number")?;
                return again(Value::Text(c.encode_utf8(&mut [0; 4])), body);
            }
            (Self::Text(value), ' ' | 's' | 'c') => {
                let end = precision.and_then(|most| value.char_indices().nth(most));
                pad("", &value[..end.map_or(value.len(), |(end, _)| end)], spec, width, '<', text);
                return Ok(());
            }
            (Self::Text(_), _) => return Err("text"),
            (Self::Integer(value), _) => integer(value, spec, precision, body),
            (Self::Double(value), _) => {
                double(value.abs(), spec.kind, precision, body)?;
                (value.is_sign_negative() && !value.is_nan(), "")
            }
        };
        if spec.kind.is_ascii_uppercase() {
            body.make_ascii_uppercase();
        }
        if let Some(separator) = spec.thousands.filter(|_| base.is_empty()) {
            group(body, separator);
        }
        let mut prefix = String::new();
        prefix.extend(if is_negative { Some('-') } else { spec.sign });
        prefix.push_str(if spec.has_prefix { base } else { "" });
        pad(&prefix, body, spec, width, '>', text);
        Ok(())
    }
}

/// Writes the digits. Tells whether they need a minus, and the prefix of their base.
fn integer(
    mut value: i128,
    spec: &Spec,
    precision: Option<usize>,
    body: &mut String,
) -> (bool, &'static str) {
    // C shows the bits of a negative number in these.
    if spec.is_printf && "ouxX".contains(spec.kind) {
        value = i64::try_from(value).map_or(value, |value| value.cast_unsigned().into());
    }
    let (size, digits) = (value.unsigned_abs(), precision.unwrap_or(0));
    let (base, ()) = match spec.kind {
        'x' => ("0x", write(body, format_args!("{size:0digits$x}"))),
        'X' => ("0X", write(body, format_args!("{size:0digits$x}"))),
        'b' | 'B' => ("0b", write(body, format_args!("{size:0digits$b}"))),
        'o' => ("0", write(body, format_args!("{size:0digits$o}"))),
        _ => ("", write(body, format_args!("{size:0digits$}"))),
    };
    (value < 0, base)
}

/// Writes a number that is not negative.
fn double(
    value: f64,
    kind: char,
    precision: Option<usize>,
    body: &mut String,
) -> Result<(), &'static str> {
    let places = precision.unwrap_or(6);
    match kind.to_ascii_lowercase() {
        'b' | 'c' | 'd' | 'i' | 'o' | 'u' | 'x' => return Err("a number with a fraction: use 'f'"),
        _ if !value.is_finite() => body.push_str(if value.is_nan() { "nan" } else { "inf" }),
        'f' => write(body, format_args!("{value:.places$}")),
        '%' => write(body, format_args!("{:.places$}%", value * 100.0)),
        'e' => write(body, format_args!("{value:.places$e}")),
        ' ' | 's' if precision.is_none() => write(body, format_args!("{value:?}")),
        // So many significant digits, with an exponent only where it is needed.
        kind => {
            let places = places.saturating_sub(1);
            write(body, format_args!("{value:.places$e}"));
            let exponent =
                body.rsplit('e').next().and_then(|it| it.parse::<isize>().ok()).unwrap_or(0);
            if (-4..=places as isize).contains(&exponent) {
                body.clear();
                write(body, format_args!("{value:.*}", (places as isize - exponent) as usize));
            }
            if kind == 'g' && body.contains('.') {
                let end = body.find('e').unwrap_or(body.len());
                body.replace_range(
                    body[..end].trim_end_matches('0').trim_end_matches('.').len()..end,
                    "",
                );
            }
        }
    }
    // An exponent has a sign and at least two digits.
    if let Some((digits, Ok(exponent))) =
        body.split_once('e').map(|(a, b)| (a.len(), b.parse::<i32>()))
    {
        body.truncate(digits);
        write(body, format_args!("e{exponent:+03}"));
    }
    Ok(())
}

/// Separates the thousands. Where a point does that, a comma starts the fraction.
fn group(body: &mut String, separator: char) {
    let mut end = body.find(|c: char| !c.is_ascii_digit()).unwrap_or(body.len());
    if separator == '.' && body[end..].starts_with('.') {
        body.replace_range(end..=end, ",");
    }
    while end > 3 {
        end -= 3;
        body.insert(end, separator);
    }
}

fn pad(prefix: &str, body: &str, spec: &Spec, width: usize, default: char, text: &mut String) {
    let room =
        if width == 0 { 0 } else { width.saturating_sub(prefix.len() + body.chars().count()) };
    let (before, within) = match spec.align.unwrap_or(default) {
        '<' => (0, 0),
        '^' => (room / 2, 0),
        '=' => (0, room),
        _ => (room, 0),
    };
    text.extend(repeat_n(spec.fill, before));
    text.push_str(prefix);
    text.extend(repeat_n(spec.fill, within));
    text.push_str(body);
    text.extend(repeat_n(spec.fill, room - before - within));
}
