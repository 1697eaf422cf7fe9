//! Window functions, with their rows left in the order in which they came.
//!
//! 1. Each thread stores its batches as they are. Beside them it makes *entries*, and scatters those
//!    into buckets by the hash of their partition (`scatter`). An entry is the few columns of a row
//!    that the window reads. Where every call is an aggregate of the whole partition, it is instead
//!    a partition's key and partial states (`totals`).
//! 2. Each bucket is answered alone, in cache, by whichever thread is free (`ordered`): its entries
//!    are sorted by their keys, and the common functions run over all its partitions at once
//!    (`kernels`, `frames`, `aggregates`). A bucket too large for memory is sorted on disk
//!    (`oversized`), and read in one pass (`bounded`) or in several (`passes`).
//! 3. The answers go back to the places that their entries came from, and join the stored batches
//!    as new columns (`run`). So the plan needs no sort before or after.
//!
//! Rows that are in order already, and have no `PARTITION BY`, go through the same kernels a batch at
//! a time (`streaming`).
//!
//! The frames that DataFusion cannot express (`spec`) are a window function of their own (`framed`),
//! which shares the kernels and runs in either operator.

mod aggregates;
mod bounded;
mod call;
mod exec;
mod framed;
mod framed_evaluator;
mod frames;
mod kernels;
mod ordered;
mod oversized;
mod passes;
mod reordered;
mod run;
mod scatter;
mod spec;
mod streaming;
mod streaming_exec;
mod totals;
mod windowing;

pub(crate) use exec::BucketedWindowExec;
pub(crate) use framed::{Framed, FramedCall, Inner};
pub(crate) use reordered::{Ranking, tiles};
pub(crate) use spec::{Edge, Exclusion, FrameSpec, Units};
pub(crate) use streaming_exec::StreamingWindowExec;
pub(crate) use windowing::Windowing;
