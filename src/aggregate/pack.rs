//! Columns of 64-bit values in as few bytes as they need, for their stay in a bucket.
//!
//! Most such columns hold small numbers, and fresh memory costs more than anything done with it.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, UInt8Array, UInt32Array, make_array};
use arrow::buffer::{Buffer, ScalarBuffer};
use arrow::compute::concat;
use arrow::datatypes::{DataType, UInt8Type, UInt32Type};
use datafusion::common::Result;

fn words(column: &dyn Array) -> Option<ScalarBuffer<u64>> {
    let data_type = column.data_type();
    let is_words =
        data_type.primitive_width() == Some(8) && !matches!(data_type, DataType::Interval(_));
    let data = (is_words && column.null_count() == 0).then(|| column.to_data())?;
    Some(ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()))
}

/// The parts end to end, in a narrower type if every value fits one.
pub(super) fn pack(parts: &[&dyn Array]) -> Result<ArrayRef> {
    fn narrow<T>(parts: &[ScalarBuffer<u64>], cut: impl Fn(u64) -> T) -> Vec<T> {
        let mut narrow = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
        parts.iter().for_each(|part| narrow.extend(part.iter().map(|&word| cut(word))));
        narrow
    }
    let Some(words) = parts.iter().map(|part| words(*part)).collect::<Option<Vec<_>>>() else {
        return Ok(concat(parts)?);
    };
    let bits = words.iter().try_fold(0, |bits, part| {
        u32::try_from(part.iter().fold(u64::from(bits), |bits, word| bits | word)).ok()
    });
    Ok(match bits {
        Some(0..=0xff) => Arc::new(UInt8Array::from(narrow(&words, |word| word as u8))),
        Some(_) => Arc::new(UInt32Array::from(narrow(&words, |word| word as u32))),
        None => concat(parts)?,
    })
}

/// Packed parts end to end, in the type they had before.
pub(super) fn unpack(parts: &[&dyn Array], data_type: &DataType) -> Result<ArrayRef> {
    if parts.iter().all(|part| part.data_type() == data_type) {
        return Ok(concat(parts)?);
    }
    if parts.iter().any(|part| part.null_count() > 0) {
        let parts =
            parts.iter().map(|part| unpack(&[*part], data_type)).collect::<Result<Vec<_>>>()?;
        return Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?);
    }
    let mut wide = Vec::<u64>::with_capacity(parts.iter().map(|part| part.len()).sum());
    for part in parts {
        if let Some(bytes) = part.as_primitive_opt::<UInt8Type>() {
            wide.extend(bytes.values().iter().map(|&value| u64::from(value)));
        } else if let Some(halves) = part.as_primitive_opt::<UInt32Type>() {
            wide.extend(halves.values().iter().map(|&value| u64::from(value)));
        } else {
            wide.extend_from_slice(words(*part).as_deref().unwrap_or_default());
        }
    }
    let data = ArrayData::builder(data_type.clone()).len(wide.len());
    Ok(make_array(data.add_buffer(Buffer::from_vec(wide)).build()?))
}

#[cfg(test)]
mod tests {
    use arrow::array::Int64Array;

    use super::*;

    #[test]
    fn parts_of_any_width_come_back_whole() {
        let values = [Some(255), Some(256), Some(1 << 32), Some(-1), None];
        let packed = values.map(|value| pack(&[&Int64Array::from(vec![Some(7), value])]).unwrap());
        let widths = packed.each_ref().map(|part| part.data_type().primitive_width().unwrap());
        assert_eq!(widths, [1, 4, 8, 8, 8]);
        for count in 1..=values.len() {
            let parts: Vec<_> = packed[..count].iter().map(AsRef::as_ref).collect();
            let expected: Int64Array =
                values[..count].iter().flat_map(|&value| [Some(7), value]).collect();
            assert_eq!(unpack(&parts, &DataType::Int64).unwrap().as_primitive(), &expected);
        }
    }
}
