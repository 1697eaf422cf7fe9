//! The arguments of a kernel for one batch, and the loops that build its result.
//!
//! Each loop skips the rows in which an argument is NULL, unless the kernel takes NULLs. The loops
//! call their closures through `dyn`, so that they are compiled once and not for each function.

use std::fmt::Display;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayAccessor, ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder, BooleanArray,
    Decimal128Array, Float64Array, Int64Array, IntervalMonthDayNanoArray, ListArray,
    NullBufferBuilder, StringViewArray, StringViewBuilder, UInt32Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options, take};
use arrow::datatypes::{DataType, Field, IntervalMonthDayNano};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

pub(crate) struct Call<'a> {
    pub name: &'static str,
    /// A constant has one row.
    pub args: Vec<ArrayRef>,
    pub rows: usize,
    pub result: &'a DataType,
    /// The rows whose result is NULL because an argument is.
    pub nulls: Option<NullBuffer>,
}

/// An argument, whose one value stands for every row if it is a constant.
#[derive(Clone, Copy)]
pub(crate) struct Column<A> {
    array: A,
    mask: usize,
}

impl<A: ArrayAccessor> Column<A> {
    pub fn new(array: A) -> Self {
        Self { mask: if array.len() == 1 { 0 } else { usize::MAX }, array }
    }

    #[inline]
    pub fn value(&self, row: usize) -> A::Item {
        self.array.value(row & self.mask)
    }

    /// For a kernel that takes NULLs.
    #[inline]
    pub fn get(&self, row: usize) -> Option<A::Item> {
        self.array.is_valid(row & self.mask).then(|| self.value(row))
    }

    pub fn constant(&self) -> Option<A::Item> {
        if self.mask == 0 { self.get(0) } else { None }
    }
}

impl Call<'_> {
    /// For a kernel that takes NULLs: the same call, whose loops skip the NULLs of this argument.
    pub fn null_with(&self, at: usize) -> Self {
        let nulls =
            self.args[at].logical_nulls().and_then(|nulls| match nulls.len() == self.rows {
                true => Some(nulls),
                false => nulls.is_null(0).then(|| NullBuffer::new_null(self.rows)),
            });
        Self { args: self.args.clone(), nulls, ..*self }
    }

    pub fn has(&self, at: usize) -> bool {
        at < self.args.len()
    }

    /// An argument with a value in each row.
    pub fn array(&self, at: usize) -> Result<ArrayRef> {
        match &self.args[at] {
            whole if whole.len() == self.rows => Ok(Arc::clone(whole)),
            one => Ok(take(one, &UInt32Array::from_value(0, self.rows), None)?),
        }
    }

    pub fn text(&self, at: usize) -> Column<&StringViewArray> {
        Column::new(self.args[at].as_string_view())
    }

    pub fn bytes(&self, at: usize) -> Column<&BinaryViewArray> {
        Column::new(self.args[at].as_binary_view())
    }

    pub fn integer(&self, at: usize) -> Column<&Int64Array> {
        Column::new(self.args[at].as_primitive())
    }

    pub fn double(&self, at: usize) -> Column<&Float64Array> {
        Column::new(self.args[at].as_primitive())
    }

    pub fn decimal(&self, at: usize) -> Column<&Decimal128Array> {
        Column::new(self.args[at].as_primitive())
    }

    pub fn boolean(&self, at: usize) -> Column<&BooleanArray> {
        Column::new(self.args[at].as_boolean())
    }

    pub fn interval(&self, at: usize) -> Column<&IntervalMonthDayNanoArray> {
        Column::new(self.args[at].as_primitive())
    }

    /// An error that names the function.
    pub fn error(&self, message: impl Display) -> DataFusionError {
        exec_datafusion_err!("{}: {message}", self.name)
    }

    /// A result of integers, dates, times or timestamps, from its counts.
    pub fn integers(&self, mut each: impl FnMut(usize) -> Result<Option<i64>>) -> Result<ArrayRef> {
        let (values, nulls) = self.values(&mut each)?;
        self.convert(Arc::new(Int64Array::new(values.into(), nulls)))
    }

    /// The same from a count for every row, of which those that are not wanted are ignored.
    pub fn all_integers(&self, counts: Vec<i64>) -> Result<ArrayRef> {
        self.convert(Arc::new(Int64Array::new(counts.into(), self.nulls.clone())))
    }

    pub fn doubles(&self, mut each: impl FnMut(usize) -> Result<Option<f64>>) -> Result<ArrayRef> {
        let (values, nulls) = self.values(&mut each)?;
        self.convert(Arc::new(Float64Array::new(values.into(), nulls)))
    }

    pub fn booleans(
        &self,
        mut each: impl FnMut(usize) -> Result<Option<bool>>,
    ) -> Result<ArrayRef> {
        let (values, nulls) = self.values(&mut each)?;
        Ok(Arc::new(BooleanArray::new(values.into(), nulls)))
    }

    pub fn intervals(
        &self,
        mut each: impl FnMut(usize) -> Result<Option<IntervalMonthDayNano>>,
    ) -> Result<ArrayRef> {
        let (values, nulls) = self.values(&mut each)?;
        Ok(Arc::new(IntervalMonthDayNanoArray::new(values.into(), nulls)))
    }

    /// `each` writes a row's text into an empty buffer, and tells whether there is one.
    pub fn texts(
        &self,
        each: &mut dyn FnMut(usize, &mut String) -> Result<bool>,
    ) -> Result<ArrayRef> {
        let (mut texts, mut text) = (StringViewBuilder::with_capacity(self.rows), String::new());
        for row in 0..self.rows {
            text.clear();
            match self.is_wanted(row) && each(row, &mut text)? {
                true => texts.try_append_value(&text)?,
                false => texts.append_null(),
            }
        }
        Ok(Arc::new(texts.finish()))
    }

    /// `each` writes what becomes of the text that is the first argument.
    pub fn map_text(&self, each: &mut dyn FnMut(&str, &mut String)) -> Result<ArrayRef> {
        let texts = self.text(0);
        self.texts(&mut |row, text| {
            each(texts.value(row), text);
            Ok(true)
        })
    }

    pub fn blobs(
        &self,
        each: &mut dyn FnMut(usize, &mut Vec<u8>) -> Result<()>,
    ) -> Result<ArrayRef> {
        let (mut blobs, mut blob) = (BinaryViewBuilder::with_capacity(self.rows), Vec::new());
        for row in 0..self.rows {
            blob.clear();
            if self.is_wanted(row) {
                each(row, &mut blob)?;
                blobs.try_append_value(&blob)?;
            } else {
                blobs.append_null();
            }
        }
        Ok(Arc::new(blobs.finish()))
    }

    /// `each` appends the elements of a row's list.
    pub fn text_lists(
        &self,
        each: &mut dyn FnMut(usize, &mut StringViewBuilder) -> Result<()>,
    ) -> Result<ArrayRef> {
        use arrow::array::ArrayBuilder;
        let (mut items, mut ends) = (StringViewBuilder::with_capacity(self.rows), vec![0]);
        for row in 0..self.rows {
            if self.is_wanted(row) {
                each(row, &mut items)?;
            }
            ends.push(
                i32::try_from(items.len()).map_err(|_| self.error("the lists are too long"))?,
            );
        }
        let item = Arc::new(Field::new_list_field(DataType::Utf8View, true));
        let (ends, items) = (OffsetBuffer::new(ends.into()), Arc::new(items.finish()));
        Ok(Arc::new(ListArray::try_new(item, ends, items, self.nulls.clone())?))
    }

    #[inline]
    pub fn is_wanted(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    fn values<T: Default>(
        &self,
        each: &mut dyn FnMut(usize) -> Result<Option<T>>,
    ) -> Result<(Vec<T>, Option<NullBuffer>)> {
        let (mut values, mut nulls) =
            (Vec::with_capacity(self.rows), NullBufferBuilder::new(self.rows));
        for row in 0..self.rows {
            let value = if self.is_wanted(row) { each(row)? } else { None };
            // Unlike `append`, these two are inlined.
            match value {
                Some(_) => nulls.append_non_null(),
                None => nulls.append_null(),
            }
            values.push(value.unwrap_or_default());
        }
        Ok((values, nulls.finish()))
    }

    fn convert(&self, mut values: ArrayRef) -> Result<ArrayRef> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let overflow = |_| self.error("the result is out of range");
        if matches!(self.result, DataType::Date32 | DataType::Time32(_)) {
            values = cast_with_options(&values, &DataType::Int32, &strict).map_err(overflow)?;
        }
        cast_with_options(&values, self.result, &strict).map_err(overflow)
    }
}

/// Appends to a text, which cannot fail.
pub(crate) fn write(text: &mut String, what: std::fmt::Arguments) {
    std::fmt::Write::write_fmt(text, what).ok();
}
