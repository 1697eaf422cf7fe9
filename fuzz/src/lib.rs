//! tallyql's parsers, compiled on their own: DataFusion takes too long to build with a fuzzer's
//! instrumentation.
#![cfg(fuzzing)]

#[path = "../../src/formats"]
pub mod formats {
    pub mod csv {
        pub mod delimited;
    }
    pub mod names;
    pub mod text {
        pub mod cell;
        pub mod code_page;
        pub mod datetime;
        pub mod encoding;
        pub mod inference;
        pub mod number;
        pub mod parser;
        pub mod profile;
        pub mod scalar_type;
        pub mod skipped;
        pub mod spellings;
    }
}
#[path = "../../src/runtime"]
pub mod runtime {
    pub mod parallel;
}
#[path = "../../src/sql/parser/split.rs"]
pub mod split;
