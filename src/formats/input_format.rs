//! Telling a file's format from its first bytes.

use std::fmt;
use std::io::Read;

use super::json::is_json;
use crate::error::{FileError, FileResult};
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// Enough to get past leading white space and, in most JSON, the first value.
const HEAD_BYTES: usize = 4096;

/// Files that people mistake for tables, by their first bytes.
const FOREIGN: [(&[u8], &str); 4] = [
    (b"SQLite format 3\0", "an SQLite database"),
    (b"%PDF-", "a PDF document"),
    (b"Obj\x01", "an Avro file"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with git lfs pull"),
];

/// A format that can be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "cluster", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Format {
    Csv,
    Parquet,
    Json,
    Arrow,
    /// A workbook of any kind.
    Excel,
}

fn ends_with(file: &RangeReader, magic: &[u8; 4]) -> bool {
    let mut tail = [0; 4];
    let start = file.end().saturating_sub(tail.len() as u64);
    file.narrow(start..file.end()).read_exact(&mut tail).is_ok() && tail == *magic
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Csv => "CSV",
            Self::Parquet => "Parquet",
            Self::Json => "JSON",
            Self::Arrow => "Arrow",
            Self::Excel => "Excel",
        })
    }
}

impl Format {
    /// A failure of this format's decoder, as the user is told of it.
    pub(crate) fn damaged(
        self,
        input: &Input,
        error: impl std::error::Error + 'static,
    ) -> FileError {
        let cause = input.failure(error).cause;
        input.error(format_args!("not valid {self}, perhaps damaged or truncated: {cause}"))
    }

    /// The format of `input`, or `None` if it holds nothing. `expected` settles what kind of text
    /// it is, but does not overrule a binary format's mark.
    pub(crate) fn of(input: &Input, expected: Option<Self>) -> FileResult<Option<Self>> {
        let file = input.open()?;
        let mut head = Vec::with_capacity(HEAD_BYTES);
        (file.content(0..HEAD_BYTES as u64).and_then(|mut content| content.read_to_end(&mut head)))
            .map_err(|error| input.failure(error))?;
        let (text, _, _) = encoding_rs::UTF_8.decode(&head);
        let text = text.as_bytes().trim_ascii_start();
        if text.is_empty() && head.len() < HEAD_BYTES {
            return Ok(None);
        }
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            return Err(input.error(format_args!("this is {what}")));
        }
        // A header such as PARENT begins with these letters too, but goes on in text.
        if head.starts_with(b"PARE")
            && head.iter().take(8).any(|byte| matches!(byte, 0..9 | 14..32))
        {
            return Err(input.error("this is an encrypted Parquet file"));
        }
        if head.starts_with(b"FEA1") && ends_with(&file, b"FEA1") {
            return Err(input.error("this is version 1 of Feather; save it as version 2"));
        }
        let found = match (head.as_slice(), expected) {
            // A header may begin with these letters too, but goes on in text.
            ([b'P', b'A', b'R', b'1'] | [b'P', b'A', b'R', b'1', 0..9 | 14..32, ..], _) => {
                Self::Parquet
            }
            ([b'P', b'A', b'R', b'1', ..], _) if ends_with(&file, b"PAR1") => Self::Parquet,
            // Before Arrow 0.15 a stream began with its schema's length, and the offset 16.
            ([_, _, _, 0, 16, 0, 0, 0, ..], _) => Self::Arrow,
            ([b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..], _) => {
                Self::Arrow
            }
            // A zip archive, or the container of Microsoft's older formats.
            ([b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..], _) => Self::Excel,
            (_, Some(expected)) if expected != Self::Excel => expected,
            _ if is_json(&head) => Self::Json,
            _ => Self::Csv,
        };
        match file.compression().filter(|_| matches!(found, Self::Parquet | Self::Arrow)) {
            Some(outer) => Err(input.error(format_args!(
                "this is a {found} file packed with {}; unpack it first",
                outer.name()
            ))),
            None => Ok(Some(found)),
        }
    }
}
