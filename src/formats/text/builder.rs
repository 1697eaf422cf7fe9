//! Cells into Arrow arrays, a column at a time.

use std::mem::{replace, take};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, BooleanBufferBuilder, PrimitiveArray, StringViewArray};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::*;
use tallyql_udfs::internal::{INLINE, head, view};

use super::cell::{Cell, Cells};
use super::parser::ColumnParser;
use super::value_type::scalar_data_type;

pub(crate) trait Builder<C>: Send {
    /// Appends a column's cells in `rows`. One that does not fit the type becomes NULL, and its row
    /// is added to `mismatches`.
    fn append(&mut self, cells: &C, column: usize, rows: Range<usize>, mismatches: &mut Vec<usize>);

    fn finish(&mut self) -> ArrayRef;
}

pub(crate) fn of<C: Cells>(column: &ColumnParser) -> Box<dyn Builder<C>> {
    fn narrow<T: TryFrom<i64>>(column: &ColumnParser, cell: Cell) -> Option<T> {
        column.integer(cell)?.try_into().ok()
    }
    fn single(column: &ColumnParser, cell: Cell) -> Option<f32> {
        let double = column.float(cell)?;
        Some(double as f32).filter(|single| single.is_finite() == double.is_finite())
    }
    match scalar_data_type(column.kind) {
        DataType::Boolean => parsed(column, ColumnParser::boolean, |values, nulls, _| {
            Arc::new(BooleanArray::new(values.into(), nulls))
        }),
        DataType::Int8 => parsed(column, narrow, array::<Int8Type>),
        DataType::Int16 => parsed(column, narrow, array::<Int16Type>),
        DataType::Int32 => parsed(column, narrow, array::<Int32Type>),
        DataType::Int64 => parsed(column, ColumnParser::integer, array::<Int64Type>),
        DataType::Float32 => parsed(column, single, array::<Float32Type>),
        DataType::Float64 => parsed(column, ColumnParser::float, array::<Float64Type>),
        DataType::Decimal128(..) => parsed(column, ColumnParser::decimal, array::<Decimal128Type>),
        DataType::Date32 => parsed(column, ColumnParser::date, array::<Date32Type>),
        DataType::Time64(_) => parsed(column, ColumnParser::time, array::<Time64NanosecondType>),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            parsed(column, ColumnParser::timestamp, array::<TimestampNanosecondType>)
        }
        DataType::Timestamp(..) => {
            parsed(column, ColumnParser::timestamp, array::<TimestampMicrosecondType>)
        }
        _ => Box::<Text>::default(),
    }
}

type ToArray<T> = fn(Vec<T>, Option<NullBuffer>, DataType) -> ArrayRef;

fn array<T: ArrowPrimitiveType>(
    values: Vec<T::Native>,
    nulls: Option<NullBuffer>,
    data_type: DataType,
) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(data_type))
}

fn parsed<C: Cells, T: Default + Clone + Send + 'static>(
    column: &ColumnParser,
    parse: impl Fn(&ColumnParser, Cell) -> Option<T> + Send + 'static,
    to_array: ToArray<T>,
) -> Box<dyn Builder<C>> {
    Box::new(Parsed { column: column.clone(), parse, to_array, values: vec![], null_rows: vec![] })
}

struct Parsed<T, P> {
    column: ColumnParser,
    parse: P,
    to_array: ToArray<T>,
    values: Vec<T>,
    null_rows: Vec<usize>,
}

impl<C, T, P> Builder<C> for Parsed<T, P>
where
    C: Cells,
    T: Default + Clone + Send,
    P: Fn(&ColumnParser, Cell) -> Option<T> + Send,
{
    fn append(
        &mut self,
        cells: &C,
        column: usize,
        rows: Range<usize>,
        mismatches: &mut Vec<usize>,
    ) {
        let Self { column: parser, parse, values, null_rows, .. } = self;
        let (first, first_row, mut at) = (values.len(), rows.start, values.len());
        values.resize(first + rows.len(), T::default());
        let values = values.as_mut_slice();
        cells.visit(column, rows, |cell| {
            match parse(parser, cell) {
                Some(value) => values[at] = value,
                None => {
                    null_rows.push(at);
                    if !parser.is_null(cell) {
                        mismatches.push(first_row + (at - first));
                    }
                }
            }
            at += 1;
            true
        });
    }

    fn finish(&mut self) -> ArrayRef {
        let length = self.values.len();
        let nulls = (!self.null_rows.is_empty()).then(|| {
            let mut valid = BooleanBufferBuilder::new(length);
            valid.append_n(length, true);
            self.null_rows.drain(..).for_each(|row| valid.set_bit(row, false));
            NullBuffer::new(valid.finish())
        });
        let values = replace(&mut self.values, Vec::with_capacity(length));
        (self.to_array)(values, nulls, scalar_data_type(self.column.kind))
    }
}

#[derive(Default)]
struct Text {
    views: Vec<u128>,
    /// The longer values, up to `used`. It is kept from batch to batch.
    data: Vec<u8>,
    used: usize,
}

impl<C: Cells> Builder<C> for Text {
    fn append(&mut self, cells: &C, column: usize, rows: Range<usize>, _: &mut Vec<usize>) {
        let (mut row, mut used) = (self.views.len(), self.used);
        self.views.resize(row + rows.len(), 0);
        let (views, data) = (self.views.as_mut_slice(), &mut self.data);
        // Short and long values often alternate at random, so both take the same steps.
        cells.visit(column, rows, |cell| {
            let (length, prefix) = (cell.text().len(), cell.prefix());
            if data.len() < used + length + Cell::SLACK {
                data.resize((used + length + Cell::SLACK).next_power_of_two(), 0);
            }
            data[used..][..Cell::SLACK].copy_from_slice(prefix);
            if length > Cell::SLACK {
                data[used..][..length].copy_from_slice(cell.text());
            }
            views[row] = view(head(prefix), length, 0, used as u32);
            (row, used) = (row + 1, used + length * usize::from(length > INLINE));
            true
        });
        self.used = used;
    }

    fn finish(&mut self) -> ArrayRef {
        let length = self.views.len();
        let views = ScalarBuffer::from(replace(&mut self.views, Vec::with_capacity(length)));
        let nulls = views.contains(&0).then(|| views.iter().map(|&view| view != 0).collect());
        let data = &self.data[..take(&mut self.used)];
        let buffers: Vec<_> = (!data.is_empty()).then(|| Buffer::from(data)).into_iter().collect();
        debug_assert!(StringViewArray::try_new(views.clone(), buffers.clone(), None).is_ok());
        // SAFETY: cells are valid UTF-8, and each view was made for its value in buffer 0. A batch
        // is cut long before its offsets would need more than 32 bits.
        Arc::new(unsafe { StringViewArray::new_unchecked(views, buffers, nulls) })
    }
}
