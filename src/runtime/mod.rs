//! What every running query draws on: threads, memory, spill files, and the handle that cancels it.

mod accounting;
mod handle;
pub(crate) mod huge_pages;
mod lifo_slot;
mod machine;
pub(crate) mod memory;
pub(crate) mod parallel;
pub(crate) mod platform;
pub(crate) mod read_ahead;
mod report;
pub(crate) mod spill;
pub(crate) mod task_pool;
mod temp_folder;
mod workers;

pub(crate) use accounting::HASH_JOIN;
pub use handle::QueryHandle;
pub(crate) use lifo_slot::LifoSlot;
pub(crate) use machine::default_memory_limit;
pub(crate) use report::Report;
pub(crate) use temp_folder::TempFolder;
pub(crate) use workers::{Workers, block_on, unblock};
