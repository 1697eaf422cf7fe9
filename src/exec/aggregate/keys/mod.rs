//! The keys of `GROUP BY`, from columns of any type to a group id for each row.
//!
//! 1. The [`codec`] gives each key one of two forms, which are all that buckets have to store.
//! 2. Each of those columns is cut into 64-bit [`words`].
//! 3. The [`layout`] keeps only the bits in which rows have been seen to differ.
//! 4. The [`index`] finds what remains in an array if it is short, and otherwise in a hash table.
//!
//! So the cost of a key depends on its values and not on its types. For `GROUP BY flag, year`, with
//! flags from `'A'` to `'R'` and years from 1992 to 1998:
//!
//! ```text
//!  row             words                     the bits that vary    slot
//!  ('R', 1995)     length 1, 0x52, 1995      none, 6 and 4         one of 1,024
//! ```

mod codec;
mod hash;
mod index;
mod interner;
mod layout;
mod words;

pub(in crate::exec) use self::codec::GroupCodec;
pub(super) use self::hash::hash_rows;
pub(in crate::exec) use self::interner::{GroupIds, GroupKeys};
