//! Writing the fields that need no quotes in the usual dialects, without a call for each.

use std::io;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::NullBuffer;
use tallyql_udfs::internal::Texts;

use crate::formats::encoder::Sink;
use crate::formats::values::scalars::{ROOM, Scalars};

/// Lines are handed on in pieces of about this size, which stay in cache.
const PIECE_BYTES: usize = 32 << 10;
const ONES: u64 = u64::from_ne_bytes([1; 8]);

/// A dialect in which NULL is an empty field, and only the delimiter, the quote, a control
/// character or outer white space can call for quotes.
pub(super) struct PlainDialect {
    pub delimiter: u8,
    pub quote: u8,
}

enum Kind<'a> {
    Scalars(Scalars<'a>),
    Texts(Texts<'a>),
    Other,
}

impl<'a> Kind<'a> {
    fn of(array: &'a ArrayRef) -> Self {
        let texts = || array.as_string_view_opt().map(Texts::of).map(Self::Texts);
        Scalars::of(array).map(Self::Scalars).or_else(texts).unwrap_or(Self::Other)
    }
}

impl PlainDialect {
    /// `write_other` appends any other field, given its column and its row.
    pub fn write_rows(
        &self,
        arrays: &[ArrayRef],
        line_end: &str,
        sink: &mut Sink<'_>,
        mut write_other: impl FnMut(usize, usize, &mut String) -> io::Result<()>,
    ) -> io::Result<()> {
        let columns: Vec<(Option<&NullBuffer>, _)> =
            arrays.iter().map(|it| (it.nulls(), Kind::of(it))).collect();
        let (rows, row_room) =
            (arrays.first().map_or(0, Array::len), (ROOM + 1) * arrays.len() + line_end.len());
        let (mut piece, mut end, mut other) = (Vec::<u8>::new(), 0_usize, String::new());
        for row in 0..rows {
            if piece.len() < end + row_room {
                piece.resize(2 * (end + row_room), 0);
            }
            for (index, (nulls, kind)) in columns.iter().enumerate() {
                let room = piece[end..].first_chunk_mut().ok_or(io::ErrorKind::WriteZero)?;
                let length = match kind {
                    // A row of NULLs has a mark in its first field.
                    _ if nulls.is_some_and(|nulls| nulls.is_null(row)) => (index > 0).then_some(0),
                    Kind::Scalars(scalars) => scalars.write(row, room),
                    Kind::Texts(texts) => self.write_text(texts.locate(row), room),
                    Kind::Other => None,
                };
                end += match length {
                    Some(length) => length,
                    None => {
                        other.clear();
                        write_other(index, row, &mut other)?;
                        piece.resize(piece.len().max(end + other.len() + row_room), 0);
                        piece[end..][..other.len()].copy_from_slice(other.as_bytes());
                        other.len()
                    }
                };
                piece[end] = self.delimiter;
                end += 1;
            }
            end -= 1;
            for byte in line_end.bytes() {
                piece[end] = byte;
                end += 1;
            }
            if end >= PIECE_BYTES || row + 1 == rows {
                sink.text
                    .push_str(simdutf8::basic::from_utf8(&piece[..end]).map_err(io::Error::other)?);
                sink.drain_if_full()?;
                end = 0;
            }
        }
        Ok(())
    }

    /// Checks and copies a word at a time. The text is the start of `bytes`.
    #[inline(always)]
    fn write_text(&self, (bytes, length): (&[u8], usize), out: &mut [u8; ROOM]) -> Option<usize> {
        let padded =
            bytes.get(..length.next_multiple_of(8)).filter(|_| (1..=ROOM).contains(&length))?;
        // Each has the high bit of the first byte that is less than `limit`, and of no earlier one.
        let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
        let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let (mut earlier, mut last) = (0, 0);
        for (word, out) in padded.as_chunks::<8>().0.iter().zip(out.as_chunks_mut().0) {
            *out = *word;
            let word = u64::from_le_bytes(*word);
            earlier |= last;
            last = below(word, b' ') | equal(word, self.delimiter) | equal(word, self.quote);
        }
        let special = (earlier | last << (8 * (padded.len() - length))) & (ONES * 0x80);
        (special == 0 && padded[0] != b' ' && padded[length - 1] != b' ').then_some(length)
    }
}
