//! The levels that begin a page, and tell where its NULLs are and its lists start.

use std::io;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt32Array};
use arrow::compute::{filter, take};

use super::hybrid;

/// The definition levels of a list that may be NULL. A value that is there has the highest.
const NULL_LIST: u32 = 0;
const EMPTY_LIST: u32 = 1;
const NULL_ITEM: u32 = 2;

/// Returns how many levels there are, and the values that are not NULL. `rows` may be NULL.
pub(super) fn write(
    rows: &ArrayRef,
    max_level: i16,
    out: &mut Vec<u8>,
) -> io::Result<(usize, ArrayRef)> {
    if let Some(lists) = rows.as_list_opt() {
        return write_lists(lists, max_level as u32, out);
    }
    let count = rows.len();
    with_length(out, |out| match rows.nulls().filter(|it| (1..count).contains(&it.null_count())) {
        None => hybrid::write_repeated((rows.null_count() == 0).into(), count, 1, out),
        Some(nulls) => {
            hybrid::begin_packed(count, out);
            let words = nulls.inner().bit_chunks();
            out.extend(words.iter_padded().flat_map(u64::to_le_bytes).take(count.div_ceil(8)));
        }
    });
    let present = match rows.nulls() {
        Some(nulls) => filter(rows, &BooleanArray::new(nulls.inner().clone(), None)),
        None => Ok(Arc::clone(rows)),
    };
    Ok((count, present.map_err(io::Error::other)?))
}

fn write_lists(
    lists: &ListArray,
    max_level: u32,
    out: &mut Vec<u8>,
) -> io::Result<(usize, ArrayRef)> {
    let (items, nulls) = (lists.values(), lists.values().nulls());
    let (mut repetition, mut definition, mut present) = (vec![], vec![], vec![]);
    for (row, ends) in lists.offsets().windows(2).enumerate() {
        let own = ends[0] as u32..ends[1] as u32;
        repetition.push(0);
        if lists.is_null(row) || own.is_empty() {
            definition.push(if lists.is_null(row) { NULL_LIST } else { EMPTY_LIST });
            continue;
        }
        repetition.resize(repetition.len() + own.len() - 1, 1);
        let is_present = |item: &u32| nulls.is_none_or(|nulls| nulls.is_valid(*item as usize));
        definition
            .extend(own.clone().map(|it| if is_present(&it) { max_level } else { NULL_ITEM }));
        present.extend(own.filter(is_present));
    }
    with_length(out, |out| hybrid::write(&repetition, 1, out));
    with_length(out, |out| hybrid::write(&definition, 2, out));
    let present = match present.len() == items.len() {
        true => Arc::clone(items),
        false => take(items, &UInt32Array::from(present), None).map_err(io::Error::other)?,
    };
    Ok((definition.len(), present))
}

fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let mut levels = vec![];
    write(&mut levels);
    out.extend((levels.len() as u32).to_le_bytes());
    out.extend(levels);
}
