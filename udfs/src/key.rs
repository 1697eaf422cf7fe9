//! Keys of any type in one of two forms: a 64-bit word (`UInt64`) or bytes (`BinaryView`).
//!
//! So each state has two paths rather than one for every type. Text is its own bytes, and what is
//! neither text nor a word goes through Arrow's row format.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BinaryViewArray, UInt64Array, make_array};
use arrow::buffer::{Buffer, ScalarBuffer};
use arrow::compute::SortOptions;
use arrow::datatypes::{ArrowNativeType, DataType, Float64Type};
use arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, exec_err};

use crate::canonical::{canonical_floats, cast, plain, plain_type};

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
            Form::Word => vec![narrow(codes.as_primitive(), plain_type(&self.types[0]))?],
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
    !data_type.is_floating()
        && !matches!(data_type, DataType::Interval(_))
        && data_type.primitive_width().is_some_and(|width| width <= 8)
}

fn widen(column: &ArrayRef) -> ScalarBuffer<u64> {
    fn each<T: ArrowNativeType + Into<i64>>(data: &ArrayData) -> ScalarBuffer<u64> {
        data.buffer::<T>(0)[..data.len()].iter().map(|&value| value.into() as u64).collect()
    }
    let data = column.to_data();
    match (data.data_type().primitive_width(), data.data_type().is_unsigned_integer()) {
        (Some(1), true) => each::<u8>(&data),
        (Some(1), false) => each::<i8>(&data),
        (Some(2), true) => each::<u16>(&data),
        (Some(2), false) => each::<i16>(&data),
        (Some(4), true) => each::<u32>(&data),
        (Some(4), false) => each::<i32>(&data),
        _ => ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()),
    }
}

fn narrow(words: &UInt64Array, to: DataType) -> Result<ArrayRef> {
    let each = words.values().iter();
    let values: Buffer = match to.primitive_width() {
        Some(1) => each.map(|&word| word as u8).collect(),
        Some(2) => each.map(|&word| word as u16).collect(),
        Some(4) => each.map(|&word| word as u32).collect(),
        _ => words.values().inner().clone(),
    };
    let data = ArrayData::builder(to).len(words.len()).nulls(words.nulls().cloned());
    Ok(make_array(data.add_buffer(values).build()?))
}

fn sortable_words(column: &ArrayRef, descending: bool) -> Result<ScalarBuffer<u64>> {
    let direction = if descending { u64::MAX } else { 0 };
    if column.data_type().is_floating() {
        let floats = canonical_floats(&cast(column, &DataType::Float64)?)?;
        let bits = floats.as_primitive::<Float64Type>().values().iter().map(|x| x.to_bits());
        let ascending = bits.map(|bits| if bits & SIGN == 0 { bits | SIGN } else { !bits });
        return Ok(ascending.map(|word| word ^ direction).collect());
    }
    let flip = direction ^ if column.data_type().is_unsigned_integer() { 0 } else { SIGN };
    Ok(widen(column).iter().map(|word| word ^ flip).collect())
}

/// Row numbers as words. The two greatest words are set aside, to make room for NULL at either end.
fn positions(column: &UInt64Array, options: SortOptions) -> Result<ScalarBuffer<u64>> {
    let any_high = column.values().iter().fold(0, |all, word| all | word) & SIGN != 0;
    if any_high && column.iter().flatten().any(|word| word > u64::MAX - 2) {
        return exec_err!("an aggregate's only ORDER BY key must be below {}", u64::MAX - 1);
    }
    let direction = if options.descending { u64::MAX } else { 0 };
    let code = |word: u64| word.wrapping_add(1) ^ direction;
    if column.null_count() == 0 {
        return Ok(column.values().iter().map(|&word| code(word)).collect());
    }
    let null = if options.nulls_first { 0 } else { u64::MAX };
    Ok(column.iter().map(|word| word.map_or(null, code)).collect())
}

fn encode_rows(converter: &RowConverter, columns: &[ArrayRef]) -> Result<ArrayRef> {
    let columns = columns.iter().map(|column| canonical_floats(&plain(column)?));
    let rows = converter.convert_columns(&columns.collect::<Result<Vec<_>>>()?)?;
    Ok(Arc::new(BinaryViewArray::from(&rows.try_into_binary()?)))
}
