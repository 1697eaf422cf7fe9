//! A Delta table, as the Parquet files that its log names.

mod columns;
mod file;
mod open;

pub(super) use open::open;
