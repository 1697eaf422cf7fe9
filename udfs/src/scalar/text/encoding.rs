//! Hashes, and bytes and numbers as digits.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal256Array, UInt64Array};
use arrow::datatypes::{DataType, i256};
use arrow::row::{RowConverter, SortField};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, cast, lit};
use foldhash::quality::FixedState;
use sha1::{Digest, Sha1};

use crate::arrays::canonical::{self, canonical_floats};
use crate::define::Type::{Any, Bytes, Integer, Text};
use crate::define::{Arguments, Call, Definition, Family, builtin, define, write};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql hash and encoding functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("hex(x)")
        .about("A whole number, or the bytes of a text or a binary value, in hexadecimal capitals.")
        .example("hex(255)", r#""FF""#)
        .kernel(&[Any], Text, |call| digits(call, 4))
        .coercing(integer_or_bytes),
    define("to_hex(x)")
        .about("As `hex`, but a number is in small letters, as in PostgreSQL.")
        .example("to_hex(255)", r#""ff""#)
        .expression(|args| match args.types[0].is_string() || args.types[0].is_binary() {
            true => Ok(HEX.call(args.all())),
            false => builtin("to_hex", args.all()),
        }),
    define("bin(x)")
        .also(&["to_binary"])
        .about("A whole number, or the bytes of a text, in binary digits.")
        .example("bin(5)", r#""101""#)
        .kernel(&[Any], Text, |call| digits(call, 1))
        .coercing(integer_or_bytes),
    define("unhex(text)")
        .also(&["from_hex"])
        .about("The bytes that hexadecimal digits spell.")
        .example("decode(unhex('4869'))", r#""Hi""#)
        .fallible()
        .kernel(&[Text], Bytes, |call| from_digits(call, 4)),
    define("unbin(text)")
        .also(&["from_binary"])
        .about("The bytes that binary digits spell.")
        .example("decode(unbin('1000001'))", r#""A""#)
        .fallible()
        .kernel(&[Text], Bytes, |call| from_digits(call, 1)),
    define("to_base(n, radix[, length])")
        .about(
            "A number that is not negative in a base from 2 to 36, with zeros before it up to \
             `length`.",
        )
        .example("to_base(42, 2, 8)", r#""00101010""#)
        .fallible()
        .kernel(&[Integer], Text, to_base),
    define("to_base64(bytes)")
        .also(&["base64"])
        .about("The bytes in Base64.")
        .example("to_base64('Hi')", r#""SGk=""#)
        .kernel(&[Bytes], Text, |call| {
            map_bytes(call, |bytes, text| STANDARD.encode_string(bytes, text))
        }),
    define("from_base64(text)")
        .about("The bytes that Base64 spells.")
        .example("decode(from_base64('SGk='))", r#""Hi""#)
        .fallible()
        .kernel(&[Text], Bytes, from_base64),
    define("encode(text) or encode(bytes, format)")
        .about("The UTF-8 bytes of a text. With `'hex'` or `'base64'` as a format, bytes as text.")
        .example("hex(encode('é'))", r#""C3A9""#)
        .expression(|args| match args.len() {
            1 => Ok(cast(cast(args.get(0), DataType::Utf8), DataType::Binary)),
            _ => builtin("encode", args.all()),
        }),
    define("decode(bytes) or decode(text, format)")
        .about(
            "The text that UTF-8 bytes spell. With `'hex'` or `'base64'` as a format, the bytes \
             that a text spells.",
        )
        .example("decode(unhex('C3A9'))", r#""é""#)
        .expression(|args| match args.len() {
            1 => Ok(DECODE.call(args.all())),
            _ => builtin("decode", args.all()),
        }),
    define("sha1(bytes)")
        .about("The SHA-1 hash of a text or a binary value, in hexadecimal.")
        .example("sha1('a')", r#""86f7e437faa5a7fce15d1ddcb9eaeaea377667b8""#)
        .kernel(&[Bytes], Text, |call| map_bytes(call, sha1)),
    define("md5_number(bytes)")
        .about("The MD5 hash as one number, read from its last byte to its first.")
        .example("md5_number('hello')::VARCHAR", r#""195090637673866227529774941829999903069""#)
        .expression(|args| Ok(MD5_NUMBER.call(vec![builtin("md5", args.all())?]))),
    define("md5_number_upper(bytes)")
        .about("The first eight bytes of the MD5 hash as a number.")
        .example("md5_number_upper('hello')", "8514701317032132957")
        .expression(|args| md5_half(args, 0)),
    define("md5_number_lower(bytes)")
        .about("The last eight bytes of the MD5 hash as a number.")
        .example("md5_number_lower('hello')", "10575884659879408057")
        .expression(|args| md5_half(args, 64)),
    define("hash(x, …)")
        .about(
            "A `UBIGINT` that is the same for equal values of one type. It is not DuckDB's \
             number, and may change with tallyql's version.",
        )
        .example("hash('a', 1) = hash('a', 1)", "true")
        .kernel(&[Any], Any, hash)
        .taking_nulls()
        .returning(|_| Ok(DataType::UInt64)),
    DECODE,
    HEX,
    MD5_HALF,
    MD5_NUMBER,
];

const HEX: Definition =
    define("to_hex:bytes(bytes)").kernel(&[Bytes], Text, |call| digits(call, 4));
const DECODE: Definition = define("decode:utf8(bytes)").fallible().kernel(&[Bytes], Text, decode);

/// These two take the hash in hexadecimal.
const MD5_NUMBER: Definition = define("md5_number:whole(hash)")
    .kernel(&[Text], Any, |call| {
        let numbers =
            md5_numbers(call).map(|number| number.map(|number| i256::from_parts(number, 0)));
        Ok(Arc::new(numbers.collect::<Decimal256Array>().with_data_type(call.result.clone())))
    })
    .returning(|_| Ok(DataType::Decimal256(39, 0)));
const MD5_HALF: Definition = define("md5_number:half(hash, shift)")
    .kernel(&[Text, Integer], Any, |call| {
        let shift = call.integer(1).value(0);
        let halves = md5_numbers(call).map(|number| number.map(|number| (number >> shift) as u64));
        Ok(Arc::new(halves.collect::<UInt64Array>()))
    })
    .returning(|_| Ok(DataType::UInt64));

fn md5_half(args: &Arguments, shift: i64) -> Result<Expr> {
    Ok(MD5_HALF.call(vec![builtin("md5", args.all())?, lit(shift)]))
}

fn md5_numbers(call: &Call) -> impl Iterator<Item = Option<u128>> {
    let hashes = call.text(0);
    (0..call.rows)
        .map(move |row| u128::from_str_radix(hashes.get(row)?, 16).ok().map(u128::swap_bytes))
}

fn sha1(bytes: &[u8], text: &mut String) {
    Sha1::digest(bytes).iter().for_each(|byte| write(text, format_args!("{byte:02x}")));
}

fn hash(call: &Call) -> Result<ArrayRef> {
    let column = |at| match call.array(at)? {
        narrow if narrow.data_type().is_signed_integer() => {
            canonical::cast(&narrow, &DataType::Int64)
        }
        other => canonical_floats(&other),
    };
    let columns = (0..call.args.len()).map(column).collect::<Result<Vec<_>>>()?;
    let fields = columns.iter().map(|column| SortField::new(column.data_type().clone()));
    let rows = RowConverter::new(fields.collect())?.convert_columns(&columns)?;
    let hashes = rows.iter().map(|row| FixedState::default().hash_one(row.as_ref()));
    Ok(Arc::new(UInt64Array::from_iter_values(hashes)))
}

fn map_bytes(call: &Call, map: fn(&[u8], &mut String)) -> Result<ArrayRef> {
    let blobs = call.bytes(0);
    call.texts(&mut |row, text| {
        map(blobs.value(row), text);
        Ok(true)
    })
}

fn decode(call: &Call) -> Result<ArrayRef> {
    let blobs = call.bytes(0);
    call.texts(&mut |row, text| {
        text.push_str(
            str::from_utf8(blobs.value(row)).map_err(|_| call.error("the bytes are not UTF-8"))?,
        );
        Ok(true)
    })
}

fn from_base64(call: &Call) -> Result<ArrayRef> {
    let texts = call.text(0);
    call.blobs(&mut |row, blob| {
        let text = texts.value(row);
        STANDARD
            .decode_vec(text, blob)
            .map_err(|_| call.error(format_args!("'{text}' is not Base64")))
    })
}

fn integer_or_bytes(types: &[DataType]) -> Option<Vec<DataType>> {
    Some(vec![match &types[0] {
        DataType::UInt64 | DataType::Decimal128(_, 0) => DataType::Decimal128(38, 0),
        other => Bytes.coerce(other).or_else(|| Integer.coerce(other))?,
    }])
}

/// Each digit stands for so many `bits`. A negative number shows its two's complement.
fn digits(call: &Call, bits: u32) -> Result<ArrayRef> {
    let number = |number: u128, width: usize, text: &mut String| {
        match bits {
            1 => write(text, format_args!("{number:0width$b}")),
            _ => write(text, format_args!("{number:0width$X}")),
        }
        true
    };
    call.texts(&mut |row, text| {
        Ok(match call.args[0].data_type() {
            DataType::Int64 => number(call.integer(0).value(row).cast_unsigned().into(), 1, text),
            DataType::BinaryView => call
                .bytes(0)
                .value(row)
                .iter()
                .all(|byte| number((*byte).into(), 8 / bits as usize, text)),
            _ => number(call.decimal(0).value(row).cast_unsigned(), 1, text),
        })
    })
}

/// The first byte takes what digits are left over.
fn from_digits(call: &Call, bits: u32) -> Result<ArrayRef> {
    let texts = call.text(0);
    call.blobs(&mut |row, blob| {
        let text = texts.value(row);
        let digit = |c: &u8| char::from(*c).to_digit(1 << bits);
        for digits in text.as_bytes().rchunks(8 / bits as usize).rev() {
            let byte = digits.iter().try_fold(0, |byte, c| Some(byte << bits | digit(c)? as u8));
            blob.push(byte.ok_or_else(|| {
                call.error(format_args!("'{text}' is not in base {}", 1 << bits))
            })?);
        }
        Ok(())
    })
}

fn to_base(call: &Call) -> Result<ArrayRef> {
    let (numbers, radixes, lengths) =
        (call.integer(0), call.integer(1), call.has(2).then(|| call.integer(2)));
    call.texts(&mut |row, text| {
        let (mut rest, radix) = (numbers.value(row), radixes.value(row));
        let length = lengths.map_or(0, |lengths| lengths.value(row));
        if rest < 0 || !(2..=36).contains(&radix) || !(0..=64).contains(&length) {
            return Err(call
                .error("the number must be 0 or more, the radix 2 to 36, and the length 0 to 64"));
        }
        while rest > 0 || text.len() < length.max(1) as usize {
            text.insert(
                0,
                char::from(b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"[(rest % radix) as usize]),
            );
            rest /= radix;
        }
        Ok(true)
    })
}
