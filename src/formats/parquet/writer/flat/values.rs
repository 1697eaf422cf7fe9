//! The values of a page, without its NULLs.

use std::io;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, UInt64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type};
use parquet::basic::Type;
use tallyql_udfs::internal::{Texts, fits_word, widen};

/// A text of up to this many bytes is copied as that many, which takes no branch on its length.
const SHORT_TEXT: usize = 32;
/// The bytes that the length of a text takes.
const LENGTH: usize = size_of::<u32>();

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Number { width: usize, order: Order },
    Text { is_utf8: bool },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Order {
    Signed,
    Unsigned,
    Float,
}

impl Kind {
    pub fn of(data_type: &DataType, stored: Type) -> Option<Self> {
        use DataType::*;
        let width = match (stored, data_type) {
            (Type::BYTE_ARRAY, Utf8 | LargeUtf8 | Utf8View) => {
                return Some(Self::Text { is_utf8: true });
            }
            (Type::BYTE_ARRAY, Binary | LargeBinary | BinaryView) => {
                return Some(Self::Text { is_utf8: false });
            }
            (Type::INT32 | Type::FLOAT, _) => 4,
            (Type::INT64 | Type::DOUBLE, _) => 8,
            _ => return None,
        };
        let order = match data_type {
            Float32 | Float64 => Order::Float,
            _ if data_type.is_unsigned_integer() => Order::Unsigned,
            _ => Order::Signed,
        };
        (fits_word(data_type) || matches!(data_type, Decimal128(..)))
            .then_some(Self::Number { width, order })
    }
}

pub(super) enum Values {
    /// Each as a word, of which the first `width` bytes are stored.
    Numbers {
        words: ScalarBuffer<u64>,
        width: usize,
        order: Order,
    },
    Texts(BinaryViewArray),
}

impl Values {
    pub fn of(array: &ArrayRef, kind: Kind) -> io::Result<Self> {
        let Kind::Number { width, order } = kind else {
            let views = match array.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => cast(array, &DataType::Utf8View),
                _ => Ok(Arc::clone(array)),
            };
            let views = views.and_then(|it| cast(&it, &DataType::BinaryView));
            return Ok(Self::Texts(views.map_err(io::Error::other)?.as_binary_view().clone()));
        };
        let words = match array.as_primitive_opt::<Decimal128Type>() {
            Some(decimals) => Vec::from_iter(decimals.values().iter().map(|&it| it as u64)).into(),
            None => widen(array),
        };
        Ok(Self::Numbers { words, width, order })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Numbers { words, .. } => words.len(),
            Self::Texts(texts) => texts.len(),
        }
    }

    /// An array in which equal bytes, and only those, are equal.
    pub fn codes(&self) -> ArrayRef {
        match self {
            Self::Numbers { words, .. } => Arc::new(UInt64Array::new(words.clone(), None)),
            Self::Texts(texts) => Arc::new(texts.clone()),
        }
    }

    /// The bytes that these rows take in the plain encoding.
    pub fn plain_size(&self, rows: impl ExactSizeIterator<Item = usize>) -> usize {
        match self {
            Self::Numbers { width, .. } => rows.len() * width,
            Self::Texts(texts) => {
                let views = texts.views();
                rows.map(|row| LENGTH + views[row] as u32 as usize).sum()
            }
        }
    }

    pub fn write_plain(
        &self,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        out: &mut Vec<u8>,
    ) {
        let (start, end) = (out.len(), out.len() + self.plain_size(rows.clone()));
        out.resize(end + SHORT_TEXT, 0);
        let room = &mut out[start..];
        match self {
            Self::Numbers { words, width: 4, .. } => {
                let places = room.as_chunks_mut().0.iter_mut().zip(rows);
                places.for_each(|(place, row)| *place = (words[row] as u32).to_le_bytes());
            }
            Self::Numbers { words, .. } => {
                let places = room.as_chunks_mut().0.iter_mut().zip(rows);
                places.for_each(|(place, row)| *place = words[row].to_le_bytes());
            }
            Self::Texts(texts) => {
                let (texts, mut at) = (Texts::of(texts), 0);
                for (bytes, length) in rows.map(|row| texts.locate(row)) {
                    room[at..][..LENGTH].copy_from_slice(&(length as u32).to_le_bytes());
                    at += LENGTH;
                    match bytes.first_chunk::<SHORT_TEXT>().filter(|_| length <= SHORT_TEXT) {
                        Some(short) => room[at..][..SHORT_TEXT].copy_from_slice(short),
                        None => room[at..][..length].copy_from_slice(&bytes[..length]),
                    }
                    at += length;
                }
            }
        }
        out.truncate(end);
    }
}
