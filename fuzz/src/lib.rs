//! tallyql's parsers, compiled on their own: DataFusion takes too long to build with a fuzzer's
//! instrumentation.
#![cfg(fuzzing)]

#[path = "../../src/source/delimited/mod.rs"]
pub mod delimited;
#[path = "../../src/source/names.rs"]
pub mod names;
#[path = "../../src/source/parallel.rs"]
pub mod parallel;
#[path = "../../src/sql/split.rs"]
pub mod split;
