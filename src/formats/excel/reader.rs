//! An opened sheet as the scan sees it: each stored block is a part.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, PrimitiveArray, RecordBatch, RecordBatchOptions, StringViewArray,
    new_null_array,
};
use arrow::datatypes::*;
use datafusion::common::stats::Precision;

use super::cell::{Cell, DAY_MILLIS};
use super::columns::is_missing;
use super::options::SheetOptions;
use super::store::{self, Block, Store};
use crate::error::FileResult;
use crate::formats::reader::{BATCH_BYTES, Decoder, Part, Reader, Wanted};
use crate::formats::text::cell::excerpt;
use crate::formats::text::convert::Converter;
use crate::formats::text::spellings::Spellings;
use crate::formats::text::value_type::ValueType;
use crate::storage::input::Input;

#[derive(Debug)]
pub(crate) struct SheetFile {
    pub(super) input: Input,
    /// All the workbook's.
    pub(super) sheets: Vec<String>,
    pub(super) store: Arc<Store>,
    pub(super) parts: Vec<SheetPart>,
    /// The sheet's column for the table's first.
    pub(super) left: u32,
    pub(super) schema: SchemaRef,
    /// For each column, the type that the user has given it.
    pub(super) given_types: Vec<Option<ValueType>>,
    pub(super) options: SheetOptions,
}

#[derive(Debug)]
pub(super) struct SheetPart {
    pub block: Block,
    /// The sheet's rows that it stands for, and how many of the table's those are.
    pub rows: Range<u32>,
    pub count: usize,
}

impl Reader for SheetFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let part = |SheetPart { block, count, .. }: &SheetPart| Part {
            bytes: block.bytes.end - block.bytes.start,
            rows: Precision::Exact(*count),
        };
        self.parts.iter().map(part).collect()
    }

    fn sheets(&self) -> &[String] {
        &self.sheets
    }

    fn byte_ranges(&self, _part: usize, _columns: &[usize]) -> Vec<Range<u64>> {
        Vec::new()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        let SheetPart { block, rows, .. } = &self.parts[part];
        let block = self.store.read(block).map_err(|error| self.input.failure(error))?;
        let mut rows: Vec<_> = match self.options.skip_empty {
            Some(false) => rows.clone().collect(),
            _ => store::cells(&block).map(|(row, ..)| row).filter(|it| rows.contains(it)).collect(),
        };
        rows.dedup();
        let row_bytes = size_of::<Option<Cell>>() * wanted.columns.len().max(1);
        let batch_size = wanted.batch_size.min(BATCH_BYTES / row_bytes).max(1);
        Ok(Box::new(SheetDecoder { sheet: self, block, rows, columns: wanted.columns, batch_size }))
    }
}

struct SheetDecoder {
    sheet: Arc<SheetFile>,
    block: Vec<u8>,
    /// Those of the sheet that are still to come.
    rows: Vec<u32>,
    columns: Vec<usize>,
    batch_size: usize,
}

impl Decoder for SheetDecoder {
    fn next_batch(&mut self) -> FileResult<Option<RecordBatch>> {
        let rows: Vec<_> = self.rows.drain(..self.batch_size.min(self.rows.len())).collect();
        let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Ok(None) };
        let sheet = &*self.sheet;
        let (mut cells, mut at) = (vec![vec![None; rows.len()]; self.columns.len()], 0);
        let from_first = store::cells(&self.block).skip_while(|&(row, ..)| row < first);
        for (row, column, cell) in from_first.take_while(|&(row, ..)| row <= last) {
            while rows[at] < row {
                at += 1;
            }
            let place = column
                .checked_sub(sheet.left)
                .and_then(|it| self.columns.binary_search(&(it as usize)).ok());
            if let Some(place) = place.filter(|_| !sheet.options.is_null(cell)) {
                cells[place][at] = Some(cell);
            }
        }
        let array = |(&column, cells): (&usize, Vec<_>)| match &sheet.given_types[column] {
            Some(given) => sheet.convert(&cells, &rows, column, given),
            None => Ok(array_of(&cells, sheet.schema.field(column).data_type())),
        };
        let arrays = self.columns.iter().zip(cells).map(array).collect::<FileResult<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        (sheet.schema.project(&self.columns))
            .and_then(|schema| RecordBatch::try_new_with_options(schema.into(), arrays, &options))
            .map(Some)
            .map_err(|error| sheet.input.failure(error))
    }

    fn memory(&self) -> usize {
        self.block.len()
    }
}

impl SheetFile {
    /// Reads cells by their text, as a type that the user has given.
    fn convert(
        &self,
        cells: &[Option<Cell>],
        rows: &[u32],
        column: usize,
        target: &ValueType,
    ) -> FileResult<ArrayRef> {
        let is_value =
            |cell: &Cell| *target == ValueType::TEXT || !is_missing(*cell, &self.options);
        let texts: Vec<Option<Cow<str>>> =
            cells.iter().map(|it| it.filter(is_value).map(Cell::text)).collect();
        let literals: Vec<_> = texts.iter().map(|it| it.as_deref().map(str::as_bytes)).collect();
        let spellings = &Spellings { decimal: Some(b'.'), ..Spellings::default() };
        let (field, mut misfits) = (self.schema.field(column), Vec::new());
        let converted =
            Converter { spellings, is_json: false }.convert(&literals, target, &mut misfits);
        let Some(&at) = misfits.iter().min().filter(|_| !self.options.ignore_errors) else {
            return converted.map_err(|error| self.input.failure(error).in_column(field.name()));
        };
        let (shown, name) = (
            excerpt(literals[at].unwrap_or_default()),
            crate::error::sql_type_name(field.data_type()),
        );
        let error = self.input.error(format_args!("{shown} does not fit the type {name}"));
        Err(error.on_line(Some(u64::from(rows[at]) + 1)).in_column(field.name()))
    }
}

/// A cell of another type is NULL. Opening has made sure that it stands for that.
fn array_of(cells: &[Option<Cell>], data_type: &DataType) -> ArrayRef {
    const MILLI_NANOS: i64 = 1_000_000;
    fn of<T: ArrowPrimitiveType>(
        cells: &[Option<Cell>],
        value: fn(Cell) -> Option<T::Native>,
    ) -> ArrayRef {
        Arc::new(cells.iter().map(|cell| cell.and_then(value)).collect::<PrimitiveArray<T>>())
    }
    fn number(cell: Cell) -> Option<f64> {
        if let Cell::Number(number) = cell { Some(number) } else { None }
    }
    fn instant(cell: Cell) -> Option<i64> {
        if let Cell::Timestamp(millis) = cell { Some(millis) } else { None }
    }
    fn nanos(cell: Cell) -> Option<i64> {
        if let Cell::Time(it) | Cell::Duration(it) = cell { Some(it * MILLI_NANOS) } else { None }
    }
    match data_type {
        DataType::Null => new_null_array(data_type, cells.len()),
        DataType::Int64 => of::<Int64Type>(cells, |it| Some(number(it)? as i64)),
        DataType::Float64 => of::<Float64Type>(cells, number),
        DataType::Date32 => of::<Date32Type>(cells, |it| Some((instant(it)? / DAY_MILLIS) as i32)),
        DataType::Timestamp(..) => {
            of::<TimestampMicrosecondType>(cells, |it| Some(instant(it)? * 1000))
        }
        DataType::Time64(_) => of::<Time64NanosecondType>(cells, nanos),
        DataType::Interval(_) => of::<IntervalMonthDayNanoType>(cells, |it| {
            Some(IntervalMonthDayNano::new(0, 0, nanos(it)?))
        }),
        DataType::Boolean => {
            let flag = |cell: &Option<Cell>| {
                if let Some(Cell::Boolean(it)) = cell { Some(*it) } else { None }
            };
            Arc::new(cells.iter().map(flag).collect::<BooleanArray>())
        }
        _ => Arc::new(cells.iter().map(|it| it.map(Cell::text)).collect::<StringViewArray>()),
    }
}
