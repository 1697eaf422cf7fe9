//! Huge pages for large allocations that are about to be filled, where the system has them.
//!
//! Copying 80 MB into new memory takes a sixth of the time with them, since there are few faults.

use std::mem::MaybeUninit;

/// The size of a transparent huge page on x86-64 and most ARM systems.
pub(crate) const HUGE_PAGE: usize = 2 << 20;

/// Asks for huge pages wherever a whole one lies within `memory`. The system is free to refuse.
#[cfg(target_os = "linux")]
pub(crate) fn ask_for_huge_pages<T>(memory: &mut [MaybeUninit<T>]) {
    let skipped = memory.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let length = size_of_val(memory).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        let start = memory.as_mut_ptr().cast::<u8>().wrapping_add(skipped);
        // SAFETY: the range is within `memory`, and this advice changes no contents.
        unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn ask_for_huge_pages<T>(_: &mut [MaybeUninit<T>]) {}
