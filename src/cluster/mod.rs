//! Running queries on an Apache Ballista cluster.
//!
//! The [`client`] makes the same physical plan as a local run would, but for a few [`rules`], and
//! cuts it into [`stages`] wherever rows cross between partitions. Each stage is wrapped in a
//! [`fragment`]. Ballista schedules these and shuffles between them, but cannot look inside, so
//! none of its own rewrites can change an answer.
//!
//! A [`job`] goes to the [`scheduler`], which hands an [`executor`] one [`task`] for each partition
//! of a stage. The task decodes the fragment ([`codec`]), opens its [`tables`], connects its
//! [`input`]s to the shuffle and runs that one partition. The client merges the last stage's rows.

mod advertised;
mod client;
mod codec;
mod connection;
mod executor;
mod explain;
mod failure;
mod fragment;
mod input;
mod job;
mod plan;
mod recursion;
mod registry;
mod rules;
mod scheduler;
mod shuffle_format;
mod stages;
mod tables;
mod tally;
mod task;
mod task_report;
mod windows;

pub use executor::{Executor, ExecutorBuilder};
pub use scheduler::Scheduler;
