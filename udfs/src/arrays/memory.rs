//! Memory accounting.

/// The bytes that a vector has allocated, used or not.
pub(crate) fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}
