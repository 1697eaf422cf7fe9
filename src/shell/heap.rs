//! Settings for the system's allocator. They are the process's, so the library leaves them alone.

/// Left alone, glibc hands the memory of a Parquet page back to the system as soon as it is free,
/// and faults it in again for the next. That is nearly a tenth of the time of a grouped `min_all`.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn keep_freed_memory() {
    let settings = [
        (libc::M_MMAP_THRESHOLD, 4 << 20),
        (libc::M_TRIM_THRESHOLD, 16 << 20),
        (libc::M_TOP_PAD, 1 << 20),
    ];
    for (setting, bytes) in settings {
        // SAFETY: it takes only numbers, and no other thread has started.
        unsafe { libc::mallopt(setting, bytes) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn keep_freed_memory() {}
