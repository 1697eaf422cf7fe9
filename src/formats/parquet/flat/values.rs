//! The values of a flat column, stored plainly or in a dictionary.

use std::mem::take;
use std::sync::Arc;

use arrow::array::{ArrayData, ArrayRef, BinaryViewArray, make_array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};
use bytemuck::{Pod, pod_read_unaligned};
use bytes::{Buf, Bytes};
use parquet::basic::Type;
use parquet::schema::types::ColumnDescriptor;
use tallyql_udfs::internal::{head, view};

use super::hybrid::{Hybrid, Picks};

/// Gathers one batch after another. Every method gives None for data that it cannot read.
pub(super) trait Values: Send {
    fn set_dictionary(&mut self, page: Bytes, count: usize) -> Option<()>;

    /// Makes room for a batch.
    fn begin(&mut self, rows: usize);

    fn add_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()>;

    fn add_picked(&mut self, page: &mut Bytes, picks: Picks) -> Option<()>;

    fn skip_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()>;

    fn add_indices(&mut self, indices: &mut Hybrid, count: usize) -> Option<()>;

    /// Adds these entries of the dictionary, which has them.
    fn add_keys(&mut self, keys: &[u32]) -> Option<()>;

    /// The batch, with the values that were added in the rows that are not NULL.
    fn finish(&mut self, nulls: Option<NullBuffer>) -> Option<ArrayRef>;
}

/// For those pairs of types in which a value needs no more than a change of width.
pub(super) fn of(column: &ColumnDescriptor, data_type: &DataType) -> Option<Box<dyn Values>> {
    use DataType::*;
    let to = data_type.clone();
    Some(match (column.physical_type(), data_type) {
        (Type::INT32, Int32 | UInt32 | Date32 | Time32(_)) | (Type::FLOAT, Float32) => {
            Numbers::<i32, i32>::boxed(to)
        }
        (Type::INT64, Int64 | UInt64 | Timestamp(..) | Time64(_) | Duration(_))
        | (Type::DOUBLE, Float64) => Numbers::<i64, i64>::boxed(to),
        (Type::INT32, Decimal128(..)) => Numbers::<i32, i128>::boxed(to),
        (Type::INT64, Decimal128(..)) => Numbers::<i64, i128>::boxed(to),
        (Type::INT32, Int8 | UInt8) => Converted::boxed(to, 4, |bytes, _| bytes[0]),
        (Type::INT32, Int16 | UInt16) => {
            Converted::boxed(to, 4, |bytes, _| u16::from_le_bytes([bytes[0], bytes[1]]))
        }
        (Type::FIXED_LEN_BYTE_ARRAY, Decimal128(..))
            if (1..=16).contains(&column.type_length()) =>
        {
            let big_endian =
                |bytes: &[u8], width| head(bytes).swap_bytes() as i128 >> (128 - 8 * width);
            Converted::boxed(to, column.type_length() as usize, big_endian)
        }
        (Type::BYTE_ARRAY, Utf8View | BinaryView) => {
            Box::new(Texts { is_utf8: to == Utf8View, ..Texts::default() })
        }
        _ => return None,
    })
}

/// Appends `count` slots, and returns them to be filled.
pub(super) fn grow<T: Default + Copy>(values: &mut Vec<T>, count: usize) -> &mut [T] {
    let earlier = values.len();
    values.resize(earlier + count, T::default());
    &mut values[earlier..]
}

/// Moves the values to the rows that are not NULL.
pub(super) fn scatter<T: Default + Copy>(values: Vec<T>, nulls: Option<&NullBuffer>) -> Vec<T> {
    let Some(nulls) = nulls else { return values };
    let mut rows = vec![T::default(); nulls.len()];
    nulls.valid_indices().zip(values).for_each(|(row, value)| rows[row] = value);
    rows
}

fn split(page: &mut Bytes, count: usize, width: usize) -> Option<Bytes> {
    count.checked_mul(width).filter(|&size| size <= page.len()).map(|size| page.split_to(size))
}

fn gather<T: Copy + Into<U>, U>(entries: &[T], keys: &[u32], values: &mut Vec<U>) -> Option<()> {
    values.extend(keys.iter().map(|&key| entries[key as usize].into()));
    Some(())
}

fn primitive_array<T: ArrowNativeType>(
    data_type: &DataType,
    values: Vec<T>,
    nulls: Option<NullBuffer>,
) -> Option<ArrayRef> {
    let values = scatter(values, nulls.as_ref());
    let data = ArrayData::builder(data_type.clone()).len(values.len()).nulls(nulls);
    data.add_buffer(Buffer::from_vec(values)).build().ok().map(make_array)
}

/// Numbers that are stored as `S` and wanted as `T`.
struct Numbers<S, T> {
    data_type: DataType,
    dictionary: Dictionary<S>,
    values: Vec<T>,
}

enum Dictionary<S> {
    AsStored(Vec<S>),
    /// Entries that all fit 32 bits take half the cache that way, which makes look-ups quicker.
    Narrow(Vec<i32>),
}

fn numbers<S: Pod>(page: &[u8], count: usize) -> Option<impl Iterator<Item = S> + Clone> {
    let bytes = page.get(..count.checked_mul(size_of::<S>())?)?;
    cfg!(target_endian = "little")
        .then(|| bytes.chunks_exact(size_of::<S>()).map(pod_read_unaligned))
}

impl<S: Pod + Send + Into<i64>, T: ArrowNativeType + From<S> + From<i32>> Numbers<S, T> {
    fn boxed(data_type: DataType) -> Box<dyn Values> {
        Box::new(Self { data_type, dictionary: Dictionary::Narrow(vec![]), values: vec![] })
    }
}

impl<S: Pod + Send + Into<i64>, T: ArrowNativeType + From<S> + From<i32>> Values for Numbers<S, T> {
    fn set_dictionary(&mut self, page: Bytes, count: usize) -> Option<()> {
        let entries = numbers::<S>(&page, count)?;
        let excess = |entry: S| entry.into().wrapping_sub(i32::MIN.into()) as u64 >> 32;
        self.dictionary = match entries.clone().fold(0, |all, entry| all | excess(entry)) {
            0 => Dictionary::Narrow(entries.map(|entry| entry.into() as i32).collect()),
            _ => Dictionary::AsStored(entries.collect()),
        };
        Some(())
    }

    fn begin(&mut self, rows: usize) {
        self.values.reserve_exact(rows);
    }

    fn add_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        self.values.extend(numbers::<S>(page, count)?.map(T::from));
        page.advance(count * size_of::<S>());
        Some(())
    }

    fn add_picked(&mut self, page: &mut Bytes, picks: Picks) -> Option<()> {
        let bytes = split(page, picks.count, size_of::<S>())?;
        let bytes = cfg!(target_endian = "little").then_some(&bytes[..])?;
        let value = |at| pod_read_unaligned::<S>(&bytes[at * size_of::<S>()..][..size_of::<S>()]);
        self.values.extend(picks.iter().map(value).map(T::from));
        Some(())
    }

    fn skip_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        split(page, count, size_of::<S>()).map(drop)
    }

    fn add_keys(&mut self, keys: &[u32]) -> Option<()> {
        match &self.dictionary {
            Dictionary::AsStored(entries) => gather::<S, T>(entries, keys, &mut self.values),
            Dictionary::Narrow(entries) => gather::<i32, T>(entries, keys, &mut self.values),
        }
    }

    fn add_indices(&mut self, indices: &mut Hybrid, count: usize) -> Option<()> {
        let out = grow(&mut self.values, count);
        match &self.dictionary {
            Dictionary::AsStored(entries) => indices.look_up::<S, T>(entries, out),
            Dictionary::Narrow(entries) => indices.look_up::<i32, T>(entries, out),
        }
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Option<ArrayRef> {
        primitive_array(&self.data_type, take(&mut self.values), nulls)
    }
}

/// Numbers of `width` bytes. `convert` gets the page from a number's first byte on, and the width.
struct Converted<T, F> {
    data_type: DataType,
    width: usize,
    convert: F,
    dictionary: Vec<T>,
    values: Vec<T>,
}

impl<T: ArrowNativeType, F: Fn(&[u8], usize) -> T + Send + 'static> Converted<T, F> {
    fn boxed(data_type: DataType, width: usize, convert: F) -> Box<dyn Values> {
        Box::new(Self { data_type, width, convert, dictionary: vec![], values: vec![] })
    }

    fn add(&mut self, page: &[u8], places: impl Iterator<Item = usize>) {
        self.values.extend(places.map(|at| (self.convert)(&page[at * self.width..], self.width)));
    }
}

impl<T: ArrowNativeType, F: Fn(&[u8], usize) -> T + Send + 'static> Values for Converted<T, F> {
    fn set_dictionary(&mut self, mut page: Bytes, count: usize) -> Option<()> {
        let batch = take(&mut self.values);
        self.add_plain(&mut page, count)?;
        self.dictionary = std::mem::replace(&mut self.values, batch);
        Some(())
    }

    fn begin(&mut self, rows: usize) {
        self.values.reserve_exact(rows);
    }

    fn add_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        split(page, count, self.width).map(|bytes| self.add(&bytes, 0..count))
    }

    fn add_picked(&mut self, page: &mut Bytes, picks: Picks) -> Option<()> {
        split(page, picks.count, self.width).map(|bytes| self.add(&bytes, picks.iter()))
    }

    fn skip_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        split(page, count, self.width).map(drop)
    }

    fn add_indices(&mut self, indices: &mut Hybrid, count: usize) -> Option<()> {
        indices.look_up::<T, T>(&self.dictionary, grow(&mut self.values, count))
    }

    fn add_keys(&mut self, keys: &[u32]) -> Option<()> {
        gather::<T, T>(&self.dictionary, keys, &mut self.values)
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Option<ArrayRef> {
        primitive_array(&self.data_type, take(&mut self.values), nulls)
    }
}

#[derive(Default)]
struct Texts {
    is_utf8: bool,
    /// Views into buffer 0.
    dictionary: Vec<u128>,
    dictionary_page: Buffer,
    uses_dictionary: bool,
    views: Vec<u128>,
    /// The batch's buffers from 1 on.
    pages: Vec<Buffer>,
}

/// The bytes that the length of a text takes.
const LENGTH: usize = size_of::<u32>();

/// Fills `views` from texts that each follow their length, and returns the bytes that they take.
fn read_views(page: &[u8], buffer: u32, is_utf8: bool, views: &mut [u128]) -> Option<usize> {
    i32::try_from(page.len()).ok()?;
    let (mut end, mut lengths) = (0, 0);
    for place in views.iter_mut() {
        let (length, text) = page.get(end..)?.split_first_chunk::<LENGTH>()?;
        let length = u32::from_le_bytes(*length) as usize;
        *place = view(head(text), length, buffer, (end + LENGTH) as u32);
        (end, lengths) = (length.checked_add(end + LENGTH)?, lengths | length);
    }
    let mut rest = page.get(..end)?;
    let is_valid = |text| simdutf8::basic::from_utf8(text).is_ok();
    let is_next_valid = |view: &u128| {
        let text;
        (text, rest) = rest[LENGTH..].split_at(*view as u32 as usize);
        is_valid(text)
    };
    // Lengths below 128 read as ASCII, so no character reaches across one.
    let all_valid = match lengths {
        _ if !is_utf8 => true,
        ..128 => is_valid(&page[..end]),
        _ => views.iter().all(is_next_valid),
    };
    all_valid.then_some(end)
}

/// The bytes that the first `count` texts take.
fn skip_texts(page: &[u8], count: usize) -> Option<usize> {
    let next = |start: usize, _| {
        start.checked_add(LENGTH + u32::from_le_bytes(*page.get(start..)?.first_chunk()?) as usize)
    };
    (0..count).try_fold(0, next).filter(|&end| end <= page.len())
}

impl Values for Texts {
    fn set_dictionary(&mut self, page: Bytes, count: usize) -> Option<()> {
        if self.uses_dictionary || count > page.len() / LENGTH {
            return None;
        }
        let mut views = vec![0; count];
        read_views(&page, 0, self.is_utf8, &mut views)?;
        (self.dictionary, self.dictionary_page) = (views, page.into());
        Some(())
    }

    fn begin(&mut self, rows: usize) {
        self.views.reserve_exact(rows);
    }

    fn add_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        let buffer = self.pages.len() as u32 + 1;
        let size = read_views(page, buffer, self.is_utf8, grow(&mut self.views, count))?;
        self.pages.push(page.split_to(size).into());
        Some(())
    }

    fn add_picked(&mut self, page: &mut Bytes, picks: Picks) -> Option<()> {
        // Each text has to be found from the one before it, and a view takes little more.
        let (buffer, mut all) = (self.pages.len() as u32 + 1, vec![0; picks.count]);
        let size = read_views(page, buffer, self.is_utf8, &mut all)?;
        self.views.extend(picks.iter().map(|at| all[at]));
        self.pages.push(page.split_to(size).into());
        Some(())
    }

    fn skip_plain(&mut self, page: &mut Bytes, count: usize) -> Option<()> {
        skip_texts(page, count).map(|size| page.advance(size))
    }

    fn add_keys(&mut self, keys: &[u32]) -> Option<()> {
        self.uses_dictionary = true;
        gather(&self.dictionary, keys, &mut self.views)
    }

    fn add_indices(&mut self, indices: &mut Hybrid, count: usize) -> Option<()> {
        self.uses_dictionary = true;
        indices.look_up(&self.dictionary, grow(&mut self.views, count))
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Option<ArrayRef> {
        let views = scatter(take(&mut self.views), nulls.as_ref());
        let dictionary = take(&mut self.uses_dictionary).then(|| self.dictionary_page.clone());
        let buffers: Vec<_> =
            [dictionary.unwrap_or_default()].into_iter().chain(self.pages.drain(..)).collect();
        debug_assert!(
            BinaryViewArray::try_new(views.clone().into(), buffers.clone(), None).is_ok()
        );
        // SAFETY: each view is empty or is from `read_views`, which saw that its text is within its
        // page. A column that has once failed is dropped, and its dictionary is never changed in
        // the middle of a batch.
        let bytes = unsafe { BinaryViewArray::new_unchecked(views.into(), buffers, nulls) };
        Some(match self.is_utf8 {
            // SAFETY: `read_views` has validated every text.
            true => Arc::new(unsafe { bytes.to_string_view_unchecked() }),
            false => Arc::new(bytes),
        })
    }
}
