//! Maps each distinct key to an id, counting from 0. Both `GROUP BY` and a tally begin with this.
//!
//! The hash tables are our own. A library's table branches on whether a key is new, which in most
//! data cannot be predicted, and cannot prefetch a block of keys before it looks them up.

mod batch;
mod dense;
mod dictionary;
mod key_interner;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod word;

pub(crate) use batch::{ABSENT, Interned};
pub use dictionary::dictionary_codes;
pub use key_interner::KeyInterner;
