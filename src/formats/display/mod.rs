//! Formats for people to read, which have no reader.

pub(super) mod bar;
mod cell;
mod fit;
pub(super) mod line;
pub(super) mod markdown;
pub(super) mod table;
