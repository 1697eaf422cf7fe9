//! Bit-packed rows, as buckets hold them.
//!
//! Page faults on fresh memory cost more than packing does, and most columns hold numbers that lie
//! close together. So each number is stored as its distance from a base (frame-of-reference
//! encoding), in a *bit field* just wide enough. A validity bit and the length of a text are bit
//! fields too. The fields of a row are fitted into *lanes* of up to 64 bits, and each lane takes a
//! whole number of bytes a row.
//!
//! Take `id` from 1000 to 1900 (10 bits), a nullable `name` of up to 15 bytes (4 bits and 1), and a
//! `hash` that needs all 64 bits. One row is:
//!
//! ```text
//!  lane 0, 2 bytes, little-endian                 lane 1, 8 bytes
//!  bit 15   14      13..10        9..0            63..0
//!      +---+-------+-------------+-----------+    +-------------+
//!      | 0 | valid | name length | id - base |    | hash - base |
//!      +---+-------+-------------+-----------+    +-------------+
//! ```
//!
//! [`PackedRows`] stores each lane for all of its rows, then the bytes of each text column. The
//! padding lets the last value be read with one wide load. With three rows:
//!
//! ```text
//!  0              6                        30
//!  +----+----+----+-------+-------+-------+--------------+------------------+
//!  | r0 | r1 | r2 |  r0   |  r1   |  r2   | AnnBobCarla  | 16 bytes of zero |
//!  +----+----+----+-------+-------+-------+--------------+------------------+
//!      lane 0              lane 1           text of name       padding
//! ```
//!
//! Booleans and decimals that fit 64 bits count as numbers. Columns of any other type stay
//! Arrow arrays beside these bytes.

mod arena;
mod layout;
mod read;
mod rows;
mod write;

pub(super) use self::read::unpack;
pub(super) use self::rows::{PackedRows, PackedShape};
pub(super) use self::write::Packer;

#[cfg(test)]
mod tests;
