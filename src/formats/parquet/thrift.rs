//! A walk through a Parquet footer, in Thrift's compact protocol, for when the `parquet` crate cannot
//! decode it. It hides fields of the wrong type, and finds out whether columns are encrypted.
//!
//! Thrift has a reader skip a field whose type is not the expected one. The `parquet` crate decodes
//! it regardless, and fails. Dremio wrote a list of its own as field 15 of a column's metadata, a
//! number that the format later gave to the length of a bloom filter.

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

/// The fields that lead to a column's metadata: `row_groups`, `columns` and `meta_data`.
const COLUMN_METADATA: [i64; 3] = [4, 1, 3];
/// The field of a footer that names the algorithm with which columns are encrypted.
const ENCRYPTION_ALGORITHM: i64 = 8;
/// The latest fields of a column's metadata, and their types. All are optional, and no scan needs them.
const LATE_FIELDS: [(i64, u8); 4] = [(14, I64), (15, I32), (16, STRUCT), (17, STRUCT)];
/// Parquet's own structs nest less than ten deep. The limit keeps damage from exhausting the stack.
const MAX_DEPTH: usize = 32;

/// Renumbers each such field, and so those after it, to numbers that no reader knows. `None` if the
/// footer cannot be walked.
pub(super) fn hide_mistyped_fields(footer: &mut [u8]) -> Option<()> {
    Walk::new(footer).value(STRUCT, 0)
}

pub(super) fn has_encrypted_columns(footer: &[u8]) -> bool {
    let mut copy = footer.to_vec();
    let mut walk = Walk::new(&mut copy);
    walk.value(STRUCT, 0).is_some() && walk.is_encrypted
}

struct Walk<'a> {
    bytes: &'a mut [u8],
    at: usize,
    /// The numbers of the fields that the walk is within.
    path: Vec<i64>,
    is_encrypted: bool,
}

impl<'a> Walk<'a> {
    fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, at: 0, path: Vec::new(), is_encrypted: false }
    }

    fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.at)?;
        self.at += 1;
        Some(byte)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn skip(&mut self, count: u64) -> Option<()> {
        self.at = self.at.checked_add(usize::try_from(count).ok()?)?;
        Some(())
    }

    fn value(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH || self.at >= self.bytes.len() => None,
            TRUE | FALSE | BYTE => self.skip(1),
            I16 | I32 | I64 => self.varint().map(drop),
            DOUBLE => self.skip(8),
            BINARY => self.varint().and_then(|length| self.skip(length)),
            LIST | SET => {
                // The header has the length above the items' type, unless it is 15 or more.
                let header = self.byte()?;
                let length = if header >> 4 == 15 { self.varint()? } else { (header >> 4).into() };
                (0..length).try_for_each(|_| self.value(header & 15, depth + 1))
            }
            STRUCT => self.fields(depth),
            _ => None,
        }
    }

    fn fields(&mut self, depth: usize) -> Option<()> {
        let mut number = 0;
        loop {
            // The header has the step from the last field's number above the type.
            let (start, header) = (self.at, self.byte()?);
            let (step, kind) = (header >> 4, header & 15);
            if header == 0 {
                return Some(());
            }
            // With no step, the number follows in zigzag form.
            number = if step == 0 {
                (self.varint()? as u16 / 2).into()
            } else {
                number + i64::from(step)
            };
            let is_mistyped = LATE_FIELDS.iter().any(|late| late.0 == number && late.1 != kind);
            if is_mistyped && step > 0 && self.path == COLUMN_METADATA {
                self.bytes[start] |= 0xf0;
                number += i64::from(15 - step);
            }
            self.is_encrypted |= self.path.is_empty() && number == ENCRYPTION_ALGORITHM;
            // A boolean field has its value in its type.
            if kind != TRUE && kind != FALSE {
                self.path.push(number);
                self.value(kind, depth + 1)?;
                self.path.pop();
            }
        }
    }
}
