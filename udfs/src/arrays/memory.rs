//! Memory accounting.

/// The bytes that a vector has allocated, used or not.
pub(crate) fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}

/// Starts to bring an item into the cache, and does not wait for it. The index may be out of bounds.
///
/// A loop of plain loads overlaps few of its cache misses. A random read of a table of 16 MB takes
/// 8 to 13 ns that way, and 2 ns if a block of them is prefetched first.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and it faults on no address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
