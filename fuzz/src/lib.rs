//! tallyql's parsers, compiled on their own: DataFusion takes too long to build with a fuzzer's
//! instrumentation.
#![cfg(fuzzing)]

#[path = "../../src/formats/csv/delimited/mod.rs"]
pub mod delimited;
#[path = "../../src/formats/names.rs"]
pub mod names;
#[path = "../../src/runtime/parallel.rs"]
pub mod parallel;
#[path = "../../src/sql/parser/split.rs"]
pub mod split;
