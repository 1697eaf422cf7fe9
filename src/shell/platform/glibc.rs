//! Tuning glibc's allocator, so that less of a query's time goes to page faults.
//!
//! These choices are the process's, so the library leaves them alone.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use nix::libc;

/// Smaller blocks come from a heap, and stay there for reuse when they are freed.
const MMAP_THRESHOLD: usize = 16 << 20;
/// The size and the alignment of each of a thread's heaps.
const HEAP_BYTES: usize = 64 << 20;
/// A block of this size shows that its heap will be much used.
const LARGE_BYTES: usize = 256 << 10;

/// Left alone, glibc hands the memory of a Parquet page back to the system as soon as it is free,
/// and faults it in again for the next. That is nearly a tenth of the time of a grouped `min_all`.
pub fn keep_freed_memory() {
    for (setting, bytes) in [
        (libc::M_MMAP_THRESHOLD, MMAP_THRESHOLD),
        (libc::M_TRIM_THRESHOLD, HEAP_BYTES),
        (libc::M_TOP_PAD, 1 << 20),
    ] {
        // SAFETY: it takes only numbers, and no other thread has started.
        unsafe { libc::mallopt(setting, bytes as i32) };
    }
}

/// The system's allocator, with huge pages wherever it puts large blocks. That takes away two
/// thirds of the page faults of a TPC-H join.
struct HugeHeaps;

#[global_allocator]
static ALLOCATOR: HugeHeaps = HugeHeaps;

/// Passes on a block that has just been allocated.
#[inline]
fn noted(block: *mut u8, size: usize) -> *mut u8 {
    /// The numbers of the heaps that have been seen. One that is forgotten is only advised again.
    static SEEN: [AtomicUsize; 1024] = [const { AtomicUsize::new(0) }; 1024];
    let heap = block.addr() / HEAP_BYTES + 1;
    match size {
        _ if size < LARGE_BYTES || block.is_null() => {}
        MMAP_THRESHOLD.. => advise_block(block.cast()),
        _ if SEEN[heap % SEEN.len()].swap(heap, Relaxed) != heap => advise_heap(),
        _ => {}
    }
    block
}

/// Asks for huge pages for all the pages of a block that is in use. Were some left out, the system
/// would split its mapping, which could then no longer grow without a copy.
#[cold]
fn advise_block(block: *mut libc::c_void) {
    // SAFETY: the block is one of glibc's, and this advice changes no contents.
    unsafe {
        let before = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let length = before + libc::malloc_usable_size(block);
        libc::madvise(block.wrapping_byte_sub(before), length, libc::MADV_HUGEPAGE);
    }
}

/// Asks for huge pages for the memory that this thread will allocate next. Allocating it once also
/// makes it writable all together, which glibc would otherwise do a few small pages at a time.
#[cold]
fn advise_heap() {
    const BYTES: usize = MMAP_THRESHOLD - (1 << 20);
    // SAFETY: it takes only a number.
    let blocks = [(); HEAP_BYTES / BYTES].map(|()| unsafe { libc::malloc(BYTES) });
    for block in blocks.into_iter().rev().filter(|block| !block.is_null()) {
        advise_block(block);
        // SAFETY: it is from `malloc`, and nothing else refers to it.
        unsafe { libc::free(block) };
    }
}

// SAFETY: every call goes to the system's allocator, and its result is passed on unchanged.
unsafe impl GlobalAlloc for HugeHeaps {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has the same obligations to us.
        noted(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has the same obligations to us.
        noted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller has the same obligations to us.
        noted(unsafe { System.realloc(block, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller has the same obligations to us.
        unsafe { System.dealloc(block, layout) }
    }
}
