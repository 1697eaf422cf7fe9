//! `text[from:to]`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringViewArray};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, ScalarUDF, cast};

use super::kernel::{Call, Kernel};

const SLICE: Kernel = Kernel::new("text_slice", slices);

/// The characters from one place to another, both included. The first is at 1 and the last at -1.
pub(crate) fn text_slice(text: Expr, from: Expr, to: Expr) -> Result<Expr> {
    let args = vec![
        cast(text, DataType::Utf8View),
        cast(from, DataType::Int64),
        cast(to, DataType::Int64),
    ];
    SLICE.call(args, &DataType::Utf8View)
}

pub(super) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    Kernel::find(&[SLICE], name)
}

fn slices(call: &Call) -> Result<ArrayRef> {
    let (texts, from, to) = (call.column(0)?, call.column(1)?, call.column(2)?);
    let bounds = from.as_primitive::<Int64Type>().iter().zip(to.as_primitive::<Int64Type>());
    let rows = texts.as_string_view().iter().zip(bounds);
    let slices = rows.map(|(text, (from, to))| Some(slice(text?, from?, to?)));
    Ok(Arc::new(slices.collect::<StringViewArray>()))
}

fn slice(text: &str, from: i64, to: i64) -> &str {
    let is_ascii = text.is_ascii();
    let length = if is_ascii { text.len() } else { text.chars().count() } as i64;
    let place = |at: i64| if at < 0 { length + at + 1 } else { at };
    let start = place(from).clamp(1, length + 1) - 1;
    let end = place(to).clamp(start, length);
    let byte = |chars: i64| match is_ascii {
        true => chars as usize,
        false => text.char_indices().nth(chars as usize).map_or(text.len(), |(at, _)| at),
    };
    &text[byte(start)..byte(end)]
}
