//! `string_split`, whose parts are views of the text that it is given, and two kernels that give one
//! part or the number of parts without making lists.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ByteView, ListArray, NullBufferBuilder, StringViewArray, UInt64Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;

use crate::arrays::view::{HEAD, Texts, head, view};
use crate::define::Type::{Integer, Text};
use crate::define::{Call, Column, Definition, define, is_defined};

pub(super) const PART: Definition = define("string_split:part(text, separator, place)")
    .kernel(&[Text, Text, Integer], Text, part)
    .taking_nulls();

pub(super) const COUNT: Definition = define("string_split:count(text, separator)")
    .kernel(&[Text], Integer, count)
    .returning(|_| Ok(DataType::UInt64))
    .taking_nulls();

/// Puts those kernels in place of `string_split(…)[n]` and `array_length(string_split(…))`.
#[derive(Debug)]
pub(crate) struct SplitWithoutList;

impl FunctionRewrite for SplitWithoutList {
    fn name(&self) -> &str {
        "split_without_list"
    }

    fn rewrite(&self, expr: Expr, _: &DFSchema, _: &ConfigOptions) -> Result<Transformed<Expr>> {
        let Expr::ScalarFunction(call) = &expr else { return Ok(Transformed::no(expr)) };
        Ok(without_list(call.name(), &call.args).map_or(Transformed::no(expr), Transformed::yes))
    }
}

/// A quicker form of a call of `array_element` or `array_length`, if its list is a `string_split`.
pub(super) fn without_list(function: &str, args: &[Expr]) -> Option<Expr> {
    let (mut list, rest) = args.split_first()?;
    // A call by another of the function's names has that as its alias.
    while let Expr::Alias(alias) = list {
        list = &alias.expr;
    }
    let Expr::ScalarFunction(list) = list else { return None };
    if list.name() != "string_split" || !is_defined(&list.func) {
        return None;
    }
    match (function, rest) {
        ("array_length", []) => Some(COUNT.call(list.args.clone())),
        // DataFusion refuses a place that needs more than 32 bits.
        ("array_element", [Expr::Literal(ScalarValue::Int64(Some(place)), _)])
            if i32::try_from(*place).is_ok() =>
        {
            Some(PART.call([&list.args, rest].concat()))
        }
        _ => None,
    }
}

pub(super) fn split(call: &Call) -> Result<ArrayRef> {
    let call = call.null_with(0);
    let splitter = Splitter::of(&call);
    let (mut views, mut ends) =
        (Vec::with_capacity(call.rows * 2), Vec::with_capacity(call.rows + 1));
    ends.push(0);
    for row in 0..call.rows {
        if call.is_wanted(row) {
            let text = splitter.row(row);
            let _ = text.each_part(|part| {
                views.push(text.view(part));
                ControlFlow::<()>::Continue(())
            });
        }
        ends.push(i32::try_from(views.len()).map_err(|_| call.error("the lists are too long"))?);
    }
    let item = Arc::new(Field::new_list_field(DataType::Utf8View, true));
    let (ends, parts) = (OffsetBuffer::new(ends.into()), splitter.parts(views, None));
    Ok(Arc::new(ListArray::try_new(item, ends, parts, call.nulls.clone())?))
}

/// The place is a constant. It counts from 1, or from the end if it is negative.
fn part(call: &Call) -> Result<ArrayRef> {
    let call = call.null_with(0);
    let (splitter, place) = (Splitter::of(&call), call.integer(2).constant().unwrap_or(0));
    let (mut views, mut nulls) = (Vec::with_capacity(call.rows), NullBufferBuilder::new(call.rows));
    for row in 0..call.rows {
        let mut found = None;
        if call.is_wanted(row) {
            let text = splitter.row(row);
            let part = text.part_of_short(place).unwrap_or_else(|| {
                let mut left = if place < 0 { place + 1 + text.count() as i64 } else { place };
                let part = text.each_part(|part| {
                    left -= 1;
                    if left == 0 { ControlFlow::Break(part) } else { ControlFlow::Continue(()) }
                });
                part.break_value()
            });
            found = part.map(|part| text.view(part));
        }
        match found {
            Some(_) => nulls.append_non_null(),
            None => nulls.append_null(),
        }
        views.push(found.unwrap_or(0));
    }
    Ok(splitter.parts(views, nulls.finish()))
}

fn count(call: &Call) -> Result<ArrayRef> {
    let call = call.null_with(0);
    let splitter = Splitter::of(&call);
    let count = |row| if call.is_wanted(row) { splitter.row(row).count() } else { 0 };
    let counts: Vec<_> = (0..call.rows).map(count).collect();
    Ok(Arc::new(UInt64Array::new(counts.into(), call.nulls.clone())))
}

/// The first two arguments of a call.
struct Splitter<'a> {
    array: &'a StringViewArray,
    texts: Texts<'a>,
    separators: Column<&'a StringViewArray>,
    constant: Option<&'a str>,
}

impl<'a> Splitter<'a> {
    fn of(call: &'a Call) -> Self {
        let (array, separators) = (call.args[0].as_string_view(), call.text(1));
        Self { array, texts: Texts::of(array), separators, constant: separators.constant() }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> Row<'a> {
        let at = if self.array.len() == 1 { 0 } else { row };
        let (onwards, length) = self.texts.locate(at);
        let separator = self.constant.or_else(|| self.separators.get(row));
        Row { array: self.array, at, onwards, length, separator }
    }

    /// `views` are from [`Row::view`], or zero.
    fn parts(&self, views: Vec<u128>, nulls: Option<NullBuffer>) -> ArrayRef {
        let buffers = self.array.data_buffers().to_vec();
        // SAFETY: each view is of a part of a row's text, cut where a separator that is UTF-8 starts
        // or ends. A part too long to be inlined is within a text that is too, whose own view gave
        // the buffer and the offset. Checking or copying each part instead would cost much: the
        // builder that copies took three tenths of a query's time.
        Arc::new(unsafe { StringViewArray::new_unchecked(views.into(), buffers, nulls) })
    }
}

struct Row<'a> {
    array: &'a StringViewArray,
    at: usize,
    /// The text, and whatever follows it in its buffer.
    onwards: &'a [u8],
    length: usize,
    separator: Option<&'a str>,
}

impl Row<'_> {
    #[inline(always)]
    fn view(&self, part: Range<usize>) -> u128 {
        let whole = ByteView::from(self.array.views()[self.at]);
        let offset = whole.offset.wrapping_add(part.start as u32);
        view(head(&self.onwards[part.start..]), part.len(), whole.buffer_index, offset)
    }

    /// The part at `place`, if the text is short enough for a word to have a bit for each byte. That
    /// takes no branch on where the separators are.
    #[inline(always)]
    fn part_of_short(&self, place: i64) -> Option<Option<Range<usize>>> {
        const BYTES: usize = 32;
        /// Multiplying by this gathers the high bit of each byte in the highest byte.
        const GATHER: u64 = 0x0002_0408_1020_4081;
        let &[separator] = self.separator?.as_bytes() else { return None };
        let fits = self.length <= BYTES && (1..=BYTES as i64).contains(&place);
        let words = self.onwards.first_chunk::<BYTES>().filter(|_| fits)?.as_chunks().0;
        let bits =
            |word| equal_bytes(u64::from_le_bytes(word), separator).wrapping_mul(GATHER) >> 56;
        let separators = words.iter().rfold(0, |all, &word| all << 8 | bits(word));
        let mut ends = separators & ((1 << self.length) - 1) | 1 << self.length;
        let mut starts = ends << 1 | 1;
        for _ in 1..place {
            (starts, ends) = (starts & starts.wrapping_sub(1), ends & ends.wrapping_sub(1));
        }
        Some((ends != 0).then(|| starts.trailing_zeros() as usize..ends.trailing_zeros() as usize))
    }

    #[inline(always)]
    fn count(&self) -> u64 {
        let mut count = 0;
        let _ = self.each_part(|_| {
            count += 1;
            ControlFlow::<()>::Continue(())
        });
        count
    }

    #[inline(always)]
    fn each_part<T>(&self, mut each: impl FnMut(Range<usize>) -> ControlFlow<T>) -> ControlFlow<T> {
        let Some(separator) = self.separator.filter(|it| (1..=HEAD).contains(&it.len())) else {
            return self.each_part_by_search(&mut each);
        };
        // Any search takes longer to set up than a short text takes to scan, a word at a time.
        let (separator, mut start) = (separator.as_bytes(), 0);
        let (text, word_bytes) = (&self.onwards[..self.length], size_of::<u64>());
        for word_start in (0..self.length).step_by(word_bytes) {
            let mut found = equal_bytes(head(&self.onwards[word_start..]) as u64, separator[0]);
            while found != 0 {
                let end = word_start + found.trailing_zeros() as usize / 8;
                found &= found - 1;
                if end < self.length
                    && (separator.len() == 1 || end >= start && text[end..].starts_with(separator))
                {
                    each(start..end)?;
                    start = end + separator.len();
                }
            }
        }
        each(start..self.length)
    }

    fn each_part_by_search<T>(
        &self,
        each: &mut dyn FnMut(Range<usize>) -> ControlFlow<T>,
    ) -> ControlFlow<T> {
        let text = self.array.value(self.at);
        let mut each = |part: &str| {
            let start = part.as_ptr().addr() - text.as_ptr().addr();
            each(start..start + part.len())
        };
        match self.separator {
            None => each(text),
            Some("") => text.split_inclusive(|_| true).try_for_each(each),
            Some(separator) => text.split(separator).try_for_each(each),
        }
    }
}

/// The high bit of each byte of `word` that is `byte`.
#[inline(always)]
fn equal_bytes(word: u64, byte: u8) -> u64 {
    const LOW: u64 = u64::from_ne_bytes([0x7f; 8]);
    let difference = word ^ u64::from_ne_bytes([byte; 8]);
    !(((difference & LOW) + LOW) | difference | LOW)
}
