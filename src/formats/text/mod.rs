//! Values written as text, whichever format holds them.
//!
//! [`encoding`] and [`code_page`] turn bytes into UTF-8. [`number`] and [`datetime`] know the ways
//! in which people write values. Type inference gathers a [`profile`] of a column's cells, from
//! which [`inference`] chooses a [`scalar_type`] and a [`parser`], and [`merge`] does so across
//! files. None of these depends on Arrow, so the fuzzers can build them on their own.
//!
//! A [`builder`] parses cells into an Arrow array. [`convert`] does that for any [`value_type`],
//! nested ones too.

pub(crate) mod builder;
pub(crate) mod cell;
pub(crate) mod code_page;
pub(crate) mod convert;
pub(crate) mod datetime;
pub(crate) mod encoding;
pub(crate) mod inference;
mod interval;
pub(crate) mod literal;
pub(crate) mod merge;
pub(crate) mod number;
pub(crate) mod options;
pub(crate) mod parser;
pub(crate) mod profile;
pub(crate) mod scalar_type;
pub(crate) mod skipped;
pub(crate) mod spellings;
pub(crate) mod type_name;
pub(crate) mod value_type;
