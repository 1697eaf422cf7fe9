//! The integration tests, as one binary.

mod sql;
mod support;
