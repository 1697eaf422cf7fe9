//! Keys of any type in one of two forms: a 64-bit word (`UInt64`) or bytes (`BinaryView`).
//!
//! So each state has two paths rather than one for every type. Text is its own bytes, and what is
//! neither text nor a word goes through Arrow's row format.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Float64Type, UInt64Type};
use arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, exec_err};

use crate::arrays::canonical::{canonical_floats, canonical_intervals, cast, plain, plain_type};
use crate::arrays::words::{fits, narrow, widen};

const SIGN: u64 = 1 << 63;

/// Encodes keys so that equal keys, and only they, have equal codes.
#[derive(Debug)]
pub struct KeyCodec {
    types: Vec<DataType>,
    form: Form,
}

#[derive(Debug)]
enum Form {
    Word,
    Text,
    Row(RowConverter),
}

impl KeyCodec {
    /// A codec for keys of one or more columns.
    pub fn new(types: Vec<DataType>) -> Result<Self> {
        let plain: Vec<_> = types.iter().map(plain_type).collect();
        let form = match plain.as_slice() {
            [only] if is_integral(only) => Form::Word,
            [DataType::Utf8View | DataType::BinaryView] => Form::Text,
            _ => Form::Row(RowConverter::new(plain.into_iter().map(SortField::new).collect())?),
        };
        Ok(Self { types, form })
    }

    /// The type of the codes.
    pub fn code_type(&self) -> DataType {
        code_type(matches!(self.form, Form::Word))
    }

    /// Whether decoding is cheap and gives back the very value, not just an equal one.
    pub(crate) fn is_lossless(&self) -> bool {
        !matches!(self.form, Form::Row(_))
    }

    /// The codes. One may be NULL, which then stands for a NULL key.
    pub fn encode(&self, columns: &[ArrayRef]) -> Result<ArrayRef> {
        Ok(match &self.form {
            Form::Word => {
                let column = plain(&columns[0])?;
                Arc::new(UInt64Array::new(widen(&column), column.logical_nulls()))
            }
            Form::Text => cast(&plain(&columns[0])?, &DataType::BinaryView)?,
            Form::Row(converter) => encode_rows(converter, columns)?,
        })
    }

    /// The columns that `codes` came from.
    pub fn decode(&self, codes: &ArrayRef) -> Result<Vec<ArrayRef>> {
        let columns = match &self.form {
            Form::Word => {
                let words = codes.as_primitive::<UInt64Type>().values().clone();
                vec![narrow(words, codes.nulls().cloned(), plain_type(&self.types[0]))?]
            }
            Form::Text => vec![cast(codes, &plain_type(&self.types[0]))?],
            Form::Row(converter) => {
                let parser = converter.parser();
                let rows = codes.as_binary_view().bytes_iter().map(|row| parser.parse(row));
                converter.convert_rows(rows)?
            }
        };
        columns.iter().zip(&self.types).map(|(column, to)| cast(column, to)).collect()
    }
}

/// Encodes sort keys so that the row that comes first has the least code.
#[derive(Debug)]
pub struct SortCodec(SortForm);

#[derive(Debug)]
enum SortForm {
    Word { descending: bool },
    Position(SortOptions),
    Text,
    Row(RowConverter),
}

impl SortCodec {
    /// A codec for the keys of an `ORDER BY`.
    pub fn new(keys: &[(DataType, SortOptions)]) -> Result<Self> {
        if let [(DataType::UInt64, options)] = keys {
            return Ok(Self(SortForm::Position(*options)));
        }
        Self::of_rows(keys)
    }

    /// A codec whose codes are always bytes.
    pub fn of_rows(keys: &[(DataType, SortOptions)]) -> Result<Self> {
        let field = |(data_type, options): &(DataType, SortOptions)| {
            SortField::new_with_options(plain_type(data_type), *options)
        };
        Ok(Self(SortForm::Row(RowConverter::new(keys.iter().map(field).collect())?)))
    }

    /// A codec for one key that is never NULL.
    pub(crate) fn without_nulls(data_type: &DataType, descending: bool) -> Result<Self> {
        Ok(Self(match plain_type(data_type) {
            number if is_integral(&number) || number.is_floating() => SortForm::Word { descending },
            DataType::Utf8View | DataType::BinaryView if !descending => SortForm::Text,
            // A NULL field of a composite key sorts as in `ORDER BY`: greater than any value.
            other => return Self::of_rows(&[(other, SortOptions::new(descending, descending))]),
        }))
    }

    /// The type of the codes.
    pub fn code_type(&self) -> DataType {
        code_type(matches!(self.0, SortForm::Word { .. } | SortForm::Position(_)))
    }

    /// The codes.
    pub fn encode(&self, columns: &[ArrayRef]) -> Result<ArrayRef> {
        let words = match &self.0 {
            SortForm::Word { descending } => sortable_words(&plain(&columns[0])?, *descending)?,
            SortForm::Position(options) => positions(columns[0].as_primitive(), *options)?,
            SortForm::Text => return cast(&plain(&columns[0])?, &DataType::BinaryView),
            SortForm::Row(converter) => return encode_rows(converter, columns),
        };
        Ok(Arc::new(UInt64Array::new(words, None)))
    }
}

fn code_type(is_word: bool) -> DataType {
    if is_word { DataType::UInt64 } else { DataType::BinaryView }
}

/// Whether values are stored as one integer of at most 64 bits, as dates and times are too.
fn is_integral(data_type: &DataType) -> bool {
    fits(data_type) && !data_type.is_floating()
}

/// An integer that sorts as the float does, with every NaN last and `-0.0` just before `0.0`.
#[inline]
pub(crate) fn float_to_ordered(float: f64) -> i64 {
    flip_if_negative(if float.is_nan() { f64::NAN } else { float }.to_bits() as i64)
}

/// The float that an integer of `each_ordered_float` stands for.
pub fn ordered_to_float(ordered: i64) -> f64 {
    f64::from_bits(flip_if_negative(ordered) as u64)
}

/// A float is a sign and a magnitude, so the negative ones are in the wrong order as integers.
#[inline]
fn flip_if_negative(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

pub(crate) fn sortable_words(column: &ArrayRef, descending: bool) -> Result<ScalarBuffer<u64>> {
    let direction = if descending { u64::MAX } else { 0 };
    if column.data_type().is_floating() {
        let floats = canonical_floats(&cast(column, &DataType::Float64)?)?;
        let bits = floats.as_primitive::<Float64Type>().values().iter().map(|x| x.to_bits());
        let ascending = bits.map(|bits| if bits & SIGN == 0 { bits | SIGN } else { !bits });
        return Ok(ascending.map(|word| word ^ direction).collect());
    }
    let flip = direction ^ if column.data_type().is_unsigned_integer() { 0 } else { SIGN };
    Ok(widen(column).iter().map(|word| word ^ flip).collect::<Vec<_>>().into())
}

/// Row numbers as words. The two greatest words are set aside, to make room for NULL at either end.
fn positions(column: &UInt64Array, options: SortOptions) -> Result<ScalarBuffer<u64>> {
    let any_high = column.values().iter().fold(0, |all, word| all | word) & SIGN != 0;
    if any_high && column.iter().flatten().any(|word| word > u64::MAX - 2) {
        return exec_err!("an aggregate's only ORDER BY key must be below {}", u64::MAX - 1);
    }
    let direction = if options.descending { u64::MAX } else { 0 };
    let is_plain = !options.descending && !options.nulls_first;
    if is_plain && column.null_count() == 0 {
        return Ok(column.values().clone());
    }
    let code = |word: u64| word.wrapping_add((!is_plain).into()) ^ direction;
    if column.null_count() == 0 {
        return Ok(column.values().iter().map(|&word| code(word)).collect());
    }
    let null = if options.nulls_first { 0 } else { u64::MAX };
    Ok(column.iter().map(|word| word.map_or(null, code)).collect())
}

fn encode_rows(converter: &RowConverter, columns: &[ArrayRef]) -> Result<ArrayRef> {
    let columns =
        columns.iter().map(|column| canonical_intervals(&canonical_floats(&plain(column)?)?));
    let rows = converter.convert_columns(&columns.collect::<Result<Vec<_>>>()?)?;
    Ok(Arc::new(BinaryViewArray::from(&rows.try_into_binary()?)))
}
