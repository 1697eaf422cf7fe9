//! Functions of text, in four families: text itself, regular expressions, encodings, and paths.

mod basic;
mod distance;
pub(crate) mod encoding;
mod format;
pub(crate) mod path;
mod readable;
pub(crate) mod regex;
mod split;

pub(crate) use self::basic::FAMILY;
pub use self::basic::with_backslashes;
pub(crate) use self::split::SplitWithoutList;
