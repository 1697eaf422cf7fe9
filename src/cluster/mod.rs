//! Running queries on an Apache Ballista cluster.
//!
//! The [`client`] makes the same physical plan as a local run would, but for a few [`rules`], and
//! cuts it into [`stages`] wherever rows cross between partitions. Each stage is sealed in a
//! [`fragment`]. Ballista schedules these and shuffles between them, but cannot look inside, so
//! none of its own rewrites can change an answer.
//!
//! A [`job`] goes to the [`scheduler`], which hands an [`executor`] one [`task`] for each partition
//! of a stage. The task decodes the fragment ([`codec`]), opens its [`tables`], connects its
//! [`input`]s to the shuffle and runs that one partition. The client merges the last stage's rows.

mod client;
mod codec;
mod connection;
mod executor;
mod failure;
mod floats;
mod fragment;
mod input;
mod job;
mod packing;
mod recursion;
mod roster;
mod rules;
mod scheduler;
mod stages;
mod tables;
mod tally;
mod task;
mod windows;
mod work;

use std::sync::Arc;

use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

pub use executor::{Executor, ExecutorBuilder};
pub use scheduler::Scheduler;

type Plan = Arc<dyn ExecutionPlan>;

fn partitions(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}
