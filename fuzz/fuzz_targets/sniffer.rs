//! Any bytes are refused, or get a layout and types in which all of them can be read.
#![no_main]

use tallyql_fuzz::formats::csv::delimited::{SniffOptions, checks};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| checks::detection_holds(bytes, &SniffOptions::default()));
