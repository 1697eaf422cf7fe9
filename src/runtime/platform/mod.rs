//! All that the library needs from one kind of system. Each call has a portable form for the others.

#[cfg(target_os = "linux")]
mod linux;
#[cfg_attr(target_os = "linux", expect(dead_code))]
mod not_linux;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(target_os = "linux")]
pub(crate) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(crate) use not_linux::*;
#[cfg(unix)]
pub(crate) use unix::*;
#[cfg(windows)]
pub(crate) use windows::*;
