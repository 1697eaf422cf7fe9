//! Values written as text, whichever format holds them.
//!
//! [`encoding`] and [`code_page`] turn bytes into UTF-8. [`number`] and [`datetime`] know the ways
//! in which people write values. Type inference gathers a [`profile`] of a column's cells, from
//! which [`inference`] chooses a [`scalar_type`] and a [`parser`].
//!
//! Only [`arrow_type`] depends on Arrow, so the fuzzers can build the rest without it.

pub(crate) mod arrow_type;
pub(crate) mod cell;
pub(crate) mod code_page;
pub(crate) mod datetime;
pub(crate) mod encoding;
pub(crate) mod inference;
pub(crate) mod number;
pub(crate) mod parser;
pub(crate) mod profile;
pub(crate) mod scalar_type;
pub(crate) mod spellings;
