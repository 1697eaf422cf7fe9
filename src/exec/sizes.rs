//! The memory that an operator takes by keeping an array.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

/// The bytes that an array keeps alive. One of numbers may be a slice of a table that is counted elsewhere.
pub(crate) fn kept_bytes(array: &ArrayRef) -> usize {
    match array.data_type() {
        DataType::Utf8View | DataType::BinaryView => array.get_buffer_memory_size(),
        _ => copied_bytes(array),
    }
}

/// The bytes of a copy, which shares the text that views point to.
pub(crate) fn copied_bytes(array: &ArrayRef) -> usize {
    array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_array_memory_size())
}
