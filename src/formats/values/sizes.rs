//! The size of each row, counted from its values alone and not from the buffers that hold them.

use arrow::array::{Array, AsArray, OffsetSizeTrait, RecordBatch};
use arrow::datatypes::{ArrowNativeType, DataType};

/// What a value of variable size takes besides its contents: an offset, or quotes and a separator.
const OVERHEAD_BYTES: usize = 8;

pub(crate) fn row_sizes(batch: &RecordBatch) -> Vec<usize> {
    let (mut fixed, mut varying) = (0, vec![]);
    for column in batch.columns() {
        match column.data_type().primitive_width() {
            Some(width) => fixed += width,
            None => varying.push(column),
        }
    }
    let mut sizes = vec![fixed; batch.num_rows()];
    varying.into_iter().for_each(|column| add_sizes(column, &mut sizes));
    sizes
}

fn sizes_of(array: &dyn Array) -> Vec<usize> {
    let mut sizes = vec![0; array.len()];
    add_sizes(array, &mut sizes);
    sizes
}

fn add_sizes(array: &dyn Array, sizes: &mut [usize]) {
    // A view begins with the length of its value.
    let viewed = |view: &u128| *view as u32 as usize;
    match array.data_type() {
        DataType::Utf8 => add(array, lengths(array.as_string::<i32>().offsets()), sizes),
        DataType::LargeUtf8 => add(array, lengths(array.as_string::<i64>().offsets()), sizes),
        DataType::Binary => add(array, lengths(array.as_binary::<i32>().offsets()), sizes),
        DataType::LargeBinary => add(array, lengths(array.as_binary::<i64>().offsets()), sizes),
        DataType::Utf8View => add(array, array.as_string_view().views().iter().map(viewed), sizes),
        DataType::BinaryView => {
            add(array, array.as_binary_view().views().iter().map(viewed), sizes);
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            add_items(array, list.offsets(), list.values(), sizes);
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            add_items(array, list.offsets(), list.values(), sizes);
        }
        DataType::Map(..) => {
            add_items(array, array.as_map().offsets(), array.as_map().entries(), sizes);
        }
        DataType::FixedSizeList(_, length @ 1..) => {
            let items = sizes_of(array.as_fixed_size_list().values());
            add(array, items.chunks(length.as_usize()).map(|list| list.iter().sum()), sizes);
        }
        DataType::Struct(_) => {
            let mut fields = vec![0; array.len()];
            array.as_struct().columns().iter().for_each(|field| add_sizes(field, &mut fields));
            add(array, fields.into_iter(), sizes);
        }
        DataType::Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
            let dictionary = array.as_any_dictionary();
            let values = sizes_of(dictionary.values());
            add(array, dictionary.normalized_keys().into_iter().map(|key| values[key]), sizes);
        }
        other => {
            let width = match other {
                DataType::FixedSizeBinary(width) => width.as_usize().max(1),
                _ => other.primitive_width().unwrap_or(OVERHEAD_BYTES),
            };
            sizes.iter_mut().for_each(|size| *size += width);
        }
    }
}

/// Adds the size of each row's `contents`, except under a NULL, where anything may be stored.
fn add(array: &dyn Array, contents: impl Iterator<Item = usize>, sizes: &mut [usize]) {
    let rows = sizes.iter_mut().zip(contents);
    match array.nulls() {
        None => rows.for_each(|(size, bytes)| *size += OVERHEAD_BYTES + bytes),
        Some(nulls) => rows.zip(nulls).for_each(|((size, bytes), is_valid)| {
            *size += OVERHEAD_BYTES + bytes * usize::from(is_valid);
        }),
    }
}

fn lengths<O: OffsetSizeTrait>(offsets: &[O]) -> impl Iterator<Item = usize> {
    offsets.windows(2).map(|pair| (pair[1] - pair[0]).as_usize())
}

fn add_items<O: OffsetSizeTrait>(
    lists: &dyn Array,
    offsets: &[O],
    items: &dyn Array,
    sizes: &mut [usize],
) {
    let (start, end) = (offsets[0].as_usize(), offsets[lists.len()].as_usize());
    let mut items = sizes_of(&items.slice(start, end - start)).into_iter();
    add(lists, lengths(offsets).map(|length| items.by_ref().take(length).sum()), sizes);
}
