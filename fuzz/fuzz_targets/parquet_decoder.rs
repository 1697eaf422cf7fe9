//! Our Parquet decoder refuses a column's pages, or gives the values that the `parquet` crate's does.
#![no_main]

// The decoder needs only this one module of tallyql-udfs, which would bring DataFusion with it.
extern crate self as tallyql_udfs;
#[allow(dead_code)]
#[path = "../../udfs/src/arrays/view.rs"]
mod internal;

#[allow(dead_code, unused_imports)]
#[path = "../../src/formats"]
mod formats {
    pub mod parquet {
        pub mod flat;
    }
    pub mod selection;
}

libfuzzer_sys::fuzz_target!(
    // The fuzzer's own hook aborts at any panic, even one in the `parquet` crate that is caught. A
    // panic that is not caught still ends the run.
    init: drop(std::panic::take_hook()),
    |input: &[u8]| {
        formats::parquet::flat::checks::decoders_agree(input);
    }
);
