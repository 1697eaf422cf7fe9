//! `string_split`, whose parts are views of the text that it is given.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ByteView, ListArray, StringViewArray, make_view};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use datafusion::common::Result;

use crate::define::Call;

pub(super) fn split(call: &Call) -> Result<ArrayRef> {
    let call = call.null_with(0);
    let (texts, separators) = (call.args[0].as_string_view(), call.text(1));
    let (mut views, mut ends) =
        (Vec::with_capacity(call.rows * 2), Vec::with_capacity(call.rows + 1));
    ends.push(0);
    for row in 0..call.rows {
        if call.is_wanted(row) {
            let at = if texts.len() == 1 { 0 } else { row };
            let (text, whole) = (texts.value(at), ByteView::from(texts.views()[at]));
            for_each_part(text, separators.get(row), |part| {
                let offset =
                    whole.offset.wrapping_add((part.as_ptr().addr() - text.as_ptr().addr()) as u32);
                views.push(make_view(part.as_bytes(), whole.buffer_index, offset));
            });
        }
        ends.push(i32::try_from(views.len()).map_err(|_| call.error("the lists are too long"))?);
    }
    // SAFETY: each view is of a `str` within a row's text. A part too long to be inlined is within a
    // text that is too, whose own view gave the buffer and the offset. Checking or copying each part
    // instead would cost much: the builder that copies took three tenths of a query's time.
    let parts = unsafe {
        StringViewArray::new_unchecked(views.into(), texts.data_buffers().to_vec(), None)
    };
    let item = Arc::new(Field::new_list_field(DataType::Utf8View, true));
    Ok(Arc::new(ListArray::try_new(
        item,
        OffsetBuffer::new(ends.into()),
        Arc::new(parts),
        call.nulls.clone(),
    )?))
}

#[inline]
fn for_each_part<'a>(text: &'a str, separator: Option<&str>, mut each: impl FnMut(&'a str)) {
    match separator {
        None => each(text),
        Some("") => text.split_inclusive(|_| true).for_each(each),
        // Any search takes longer to set up than a short part takes to scan.
        Some(one) if let [separator] = *one.as_bytes() => {
            let mut start = 0;
            for (end, byte) in text.bytes().enumerate() {
                if byte == separator {
                    each(&text[start..end]);
                    start = end + 1;
                }
            }
            each(&text[start..]);
        }
        Some(separator) => text.split(separator).for_each(each),
    }
}
