//! Packed rows back into a batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryViewArray, BooleanArray, Decimal128Array, RecordBatch};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::compute::concat;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use tallyql_udfs::internal::{head, narrow, prefetch, view};

use super::layout::{BitField, Encoding};
use super::rows::PackedRows;

const CACHE_LINE: usize = 64;

/// The parts end to end. They are all [alike](Packed::is_like).
pub(in crate::exec::aggregate) fn unpack(parts: &[PackedRows]) -> Result<RecordBatch> {
    // The parts have long left the cache.
    for part in parts {
        (0..part.bytes.len()).step_by(CACHE_LINE).for_each(|at| prefetch(&part.bytes[..], at));
    }

    let layout = &parts[0].layout;
    let lanes_end = |part: &PackedRows| part.rows * part.layout.strides().sum::<usize>();
    let mut text_starts: Vec<_> = parts.iter().map(lanes_end).collect();
    let (mut columns, mut whole) = (vec![], 0);
    for (at, field) in layout.schema.fields().iter().enumerate() {
        let data_type = field.data_type();
        columns.push(match layout.columns[at] {
            Encoding::Word { .. } => numbers(values(parts, at), nulls(parts, at), data_type)?,
            Encoding::Text { .. } => texts(parts, at, &mut text_starts, data_type),
            Encoding::Whole => {
                whole += 1;
                concat(
                    &parts.iter().map(|part| part.whole[whole - 1].as_ref()).collect::<Vec<_>>(),
                )?
            }
        });
    }
    Ok(RecordBatch::try_new(Arc::clone(&layout.schema), columns)?)
}

impl PackedRows {
    fn read(&self, field: BitField, words: &mut Vec<u64>) {
        let BitField { lane, shift, bits, base } = field;
        let start = self.rows * self.layout.strides().take(lane).sum::<usize>();
        let stride = self.layout.strides().nth(lane).unwrap_or(0);
        let (lane, first) = (&self.bytes[start..], words.len());
        match stride {
            1 => read_lane::<1>(lane, self.rows, words),
            2 => read_lane::<2>(lane, self.rows, words),
            3 => read_lane::<3>(lane, self.rows, words),
            4 => read_lane::<4>(lane, self.rows, words),
            5 => read_lane::<5>(lane, self.rows, words),
            6 => read_lane::<6>(lane, self.rows, words),
            7 => read_lane::<7>(lane, self.rows, words),
            _ => read_lane::<8>(lane, self.rows, words),
        }
        let mask = u64::MAX >> (u64::BITS - bits);
        words[first..]
            .iter_mut()
            .for_each(|word| *word = (*word >> shift & mask).wrapping_add(base));
    }

    /// The fields of a column: its values or lengths, and which of them are not NULL.
    fn fields(&self, column: usize) -> (Option<BitField>, Option<BitField>) {
        match self.layout.columns[column] {
            Encoding::Word { value, valid } | Encoding::Text { length: value, valid } => {
                (Some(value), valid)
            }
            Encoding::Whole => (None, None),
        }
    }
}

/// Adds the word at every `STRIDE` bytes. With that a constant, the loop needs no checks.
fn read_lane<const STRIDE: usize>(lane: &[u8], rows: usize, words: &mut Vec<u64>) {
    // Words are read this many at a time, with one bounds check for them all.
    const GROUP: usize = 8;
    let word = |bytes: &[u8]| bytes.first_chunk().map_or(0, |it| u64::from_le_bytes(*it));
    words.reserve(rows);
    for group in 0..rows / GROUP {
        let bytes = &lane[group * GROUP * STRIDE..][..(GROUP - 1) * STRIDE + size_of::<u64>()];
        words.extend(std::array::from_fn::<_, GROUP, _>(|at| word(&bytes[at * STRIDE..])));
    }
    words.extend((rows / GROUP * GROUP..rows).map(|row| word(&lane[row * STRIDE..])));
}

fn values(parts: &[PackedRows], column: usize) -> Vec<u64> {
    let mut words = Vec::with_capacity(parts.iter().map(PackedRows::rows).sum());
    for part in parts {
        part.fields(column).0.into_iter().for_each(|field| part.read(field, &mut words));
    }
    words
}

fn nulls(parts: &[PackedRows], column: usize) -> Option<NullBuffer> {
    parts.iter().find_map(|part| part.fields(column).1)?;
    let mut words = vec![];
    for part in parts {
        match part.fields(column).1 {
            Some(field) => part.read(field, &mut words),
            None => words.resize(words.len() + part.rows, 1),
        }
    }
    Some(words.iter().map(|&word| word != 0).collect())
}

fn numbers(words: Vec<u64>, nulls: Option<NullBuffer>, data_type: &DataType) -> Result<ArrayRef> {
    Ok(match data_type {
        DataType::Boolean => {
            Arc::new(BooleanArray::new(words.iter().map(|&it| it != 0).collect(), nulls))
        }
        DataType::Decimal128(..) => {
            let values = words.iter().map(|&word| i128::from(word as i64)).collect();
            Arc::new(Decimal128Array::new(values, nulls).with_data_type(data_type.clone()))
        }
        other => narrow(words.into(), nulls, other.clone())?,
    })
}

/// Reads a column whose text begins at `starts` in each part, and moves those on to its end.
fn texts(
    parts: &[PackedRows],
    column: usize,
    starts: &mut [usize],
    data_type: &DataType,
) -> ArrayRef {
    let lengths = values(parts, column);
    let mut text = Vec::with_capacity(lengths.iter().sum::<u64>() as usize);
    let mut views = Vec::with_capacity(lengths.len());
    for (part, start) in parts.iter().zip(starts) {
        let (bytes, earlier, mut used) = (&part.bytes[*start..], text.len(), 0);
        views.extend(lengths[views.len()..][..part.rows].iter().map(|&length| {
            let at = used;
            used += length as usize;
            view(head(&bytes[at..]), length as usize, 0, (earlier + at) as u32)
        }));
        text.extend_from_slice(&bytes[..used]);
        *start += used;
    }
    let (buffers, nulls) = (vec![Buffer::from_vec(text)], nulls(parts, column));
    debug_assert!(BinaryViewArray::try_new(views.clone().into(), buffers.clone(), None).is_ok());
    // SAFETY: each view was made for its text's length, first bytes and place in this buffer.
    let bytes = unsafe { BinaryViewArray::new_unchecked(views.into(), buffers, nulls) };
    match data_type {
        // SAFETY: each text is a whole value of a column of this type, or empty.
        DataType::Utf8View => Arc::new(unsafe { bytes.to_string_view_unchecked() }),
        _ => Arc::new(bytes),
    }
}
