//! Arrays of any type of at most 64 bits, as 64-bit words.

use arrow::array::{Array, ArrayData, ArrayRef, make_array};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::common::Result;

/// Whether values of this type are stored as one number of at most 64 bits.
pub fn fits(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Interval(_))
        && data_type.primitive_width().is_some_and(|width| width <= 8)
}

/// The bits of each value, extended by its sign unless its type has none.
pub fn widen(column: &dyn Array) -> ScalarBuffer<u64> {
    fn each<T: ArrowNativeType + Into<i64>>(data: &ArrayData) -> ScalarBuffer<u64> {
        let values = data.buffer::<T>(0)[..data.len()].iter();
        values.map(|&value| value.into() as u64).collect::<Vec<_>>().into()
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

/// The reverse of [`widen`].
pub fn narrow(
    words: ScalarBuffer<u64>,
    nulls: Option<NullBuffer>,
    to: DataType,
) -> Result<ArrayRef> {
    fn each<T: ArrowNativeType>(words: &[u64], cut: impl Fn(u64) -> T) -> Buffer {
        Buffer::from_vec(words.iter().map(|&word| cut(word)).collect())
    }
    let len = words.len();
    let values = match to.primitive_width() {
        Some(1) => each(&words, |word| word as u8),
        Some(2) => each(&words, |word| word as u16),
        Some(4) => each(&words, |word| word as u32),
        _ => words.into_inner(),
    };
    Ok(make_array(ArrayData::builder(to).len(len).nulls(nulls).add_buffer(values).build()?))
}
