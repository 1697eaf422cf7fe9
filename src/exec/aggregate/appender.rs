//! Concatenates arrays one by one, so that each can be freed before the next is made.

use arrow::array::{Array, ArrayData, ArrayRef, NullBufferBuilder, make_array};
use arrow::buffer::{Buffer, MutableBuffer};
use arrow::compute::concat;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use tallyql_udfs::internal::detach;

pub(super) struct ArrayAppender {
    /// The first array, which has the type and any text that the others share with it.
    first: Option<ArrayData>,
    /// Values of a fixed width, or views.
    values: MutableBuffer,
    nulls: NullBufferBuilder,
    expected: usize,
    /// The first array that cannot be appended to `values`, and all after it. These are
    /// concatenated at the end.
    others: Vec<ArrayRef>,
}

fn width_of(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Utf8View | DataType::BinaryView => Some(size_of::<u128>()),
        other => other.primitive_width(),
    }
}

/// Readies an array for [`ArrayAppender::push`], which is then quick.
pub(super) fn prepared(array: &ArrayRef) -> Result<ArrayRef> {
    // Nested text would be counted once for each array that shares it.
    if width_of(array.data_type()).is_some() { Ok(array.clone()) } else { detach(array) }
}

impl ArrayAppender {
    pub fn new(expected: usize) -> Self {
        let (values, nulls) = (MutableBuffer::new(0), NullBufferBuilder::new(expected));
        Self { first: None, values, nulls, expected, others: vec![] }
    }

    pub fn push(&mut self, array: ArrayRef) {
        let data = array.to_data();
        let first = self.first.get_or_insert_with(|| data.clone());
        let is_alike = first.data_type() == data.data_type()
            && first.buffers().len() == data.buffers().len()
            && first.buffers().iter().zip(data.buffers()).skip(1).all(|(a, b)| a.ptr_eq(b));
        match width_of(data.data_type()).filter(|_| is_alike && self.others.is_empty()) {
            None => self.others.push(array),
            Some(width) => {
                self.values.reserve((self.expected * width).saturating_sub(self.values.len()));
                let values = &data.buffers()[0][data.offset() * width..][..data.len() * width];
                self.values.extend_from_slice(values);
                match data.nulls() {
                    Some(nulls) => self.nulls.append_buffer(nulls),
                    None => self.nulls.append_n_non_nulls(data.len()),
                }
            }
        }
    }

    /// It takes at least one array.
    pub fn finish(mut self) -> Result<ArrayRef> {
        if let Some(first) = self.first.filter(|first| width_of(first.data_type()).is_some()) {
            let texts = first.buffers()[1..].iter().cloned();
            let joined = ArrayData::builder(first.data_type().clone())
                .len(self.nulls.len())
                .buffers([Buffer::from(self.values)].into_iter().chain(texts).collect())
                .nulls(self.nulls.finish());
            // SAFETY: each value is from a valid array of this type with these very buffers of
            // text. Validating a string takes about 20 ns, which is more than all else here.
            self.others.insert(0, make_array(unsafe { joined.build_unchecked() }));
        }
        Ok(concat(&self.others.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{BooleanArray, Int16Array, StringViewArray};

    use super::*;

    fn check(arrays: &[ArrayRef]) -> ArrayData {
        let mut items = ArrayAppender::new(3);
        arrays.iter().for_each(|array| items.push(prepared(array).unwrap()));
        let joined = items.finish().unwrap().to_data();
        joined.validate_full().unwrap();
        let expected = concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>()).unwrap();
        assert_eq!(joined, expected.to_data());
        joined
    }

    #[test]
    fn arrays_of_any_type_are_joined_and_shared_text_is_held_once() {
        let texts = |text| -> ArrayRef {
            Arc::new(StringViewArray::from(vec![Some("short"), None, Some(text)]))
        };
        let (one, other) = (texts("too long to be inline"), texts("and in another buffer"));
        assert_eq!(check(&[one.slice(2, 1), one.slice(0, 0), one.clone()]).buffers().len(), 2);
        check(&[one.clone(), other, one]);
        let numbers: ArrayRef = Arc::new(Int16Array::from(vec![Some(1), None, Some(3)]));
        check(&[numbers.slice(2, 1), numbers]);
        let flags: ArrayRef = Arc::new(BooleanArray::from(vec![true, false]));
        check(&[flags.slice(1, 1), flags]);
    }
}
