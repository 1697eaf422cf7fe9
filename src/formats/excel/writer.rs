//! Writing an `.xlsx` workbook of one sheet, in constant memory.
//!
//! A value that a spreadsheet would round or could not show is written as text, never changed.

use std::io::{self, Read, Seek};
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNanoType, IntervalUnit, Schema, TimeUnit,
};
use rust_xlsxwriter::{Format as Style, Workbook, Worksheet, XlsxError};

use super::cell::{DAY_MILLIS, reference};
use super::options::{MAX_COLUMNS, MAX_ROWS};
use crate::formats::encoder::{Encoder, Sink, refusal};
use crate::formats::values::column::{Column, Value};
use crate::formats::values::names::value_type;
use crate::formats::values::notation::Notation;
use crate::formats::write_options::WriteOptions;
use crate::storage::spool::spooled_file;

/// Excel keeps this many digits of a number that is typed or edited.
const DIGITS: usize = 15;
/// In UTF-16 code units.
const MAX_TEXT: usize = 32_767;
/// Spreadsheets count days from 1899-12-30, and agree on them from 1900-03-01 to 9999-12-31.
const EPOCH_DAYS: i64 = 25_569;
const DAYS: std::ops::Range<i64> = 61..2_958_466;

pub(crate) struct Xlsx {
    workbook: Workbook,
    columns: Vec<ColumnStyle>,
    next_row: u32,
}

struct ColumnStyle {
    name: String,
    kind: Kind,
    /// For most values, and for times with a fraction of a second.
    usual: Style,
    fractional: Style,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Boolean,
    /// Integers and decimals.
    Exact,
    Float,
    Instant,
    /// Times and durations.
    Elapsed,
    Text,
}

impl ColumnStyle {
    /// The style, and the width that the column needs.
    fn new(name: &str, data_type: &DataType) -> (Self, usize) {
        use DataType::*;
        let places = |scale: i8| format!("0.{}", "0".repeat(scale.clamp(1, 30) as usize));
        let (kind, pattern, width) = match value_type(data_type) {
            Boolean => (Kind::Boolean, "General".to_owned(), 6),
            Decimal32(_, scale)
            | Decimal64(_, scale)
            | Decimal128(_, scale)
            | Decimal256(_, scale)
                if *scale > 0 =>
            {
                (Kind::Exact, places(*scale), 12 + *scale as usize)
            }
            // `General` shows a long integer with an exponent.
            it if it.is_integer() || it.is_decimal() => (Kind::Exact, "0".to_owned(), DIGITS + 1),
            it if it.is_floating() => (Kind::Float, "General".to_owned(), 12),
            Date32 | Date64 => (Kind::Instant, "yyyy-mm-dd".to_owned(), 10),
            Timestamp(_, None) => (Kind::Instant, "yyyy-mm-dd hh:mm:ss".to_owned(), 23),
            Time32(_) | Time64(_) => (Kind::Elapsed, "hh:mm:ss".to_owned(), 12),
            Duration(_) | Interval(_) => (Kind::Elapsed, "[h]:mm:ss".to_owned(), 14),
            _ => (Kind::Text, "General".to_owned(), 16),
        };
        let fractional = Style::new().set_num_format(pattern.replace(":ss", ":ss.000"));
        (
            Self {
                name: name.to_owned(),
                kind,
                usual: Style::new().set_num_format(pattern),
                fractional,
            },
            width,
        )
    }

    /// A count of days, if a spreadsheet can hold these milliseconds.
    fn serial(&self, millis: i64) -> Option<(f64, &Style)> {
        let (millis, days) = match self.kind {
            Kind::Instant => (millis.checked_add(EPOCH_DAYS * DAY_MILLIS)?, DAYS),
            _ => (millis, 0..EPOCH_DAYS),
        };
        let style = if millis % 1000 == 0 { &self.usual } else { &self.fractional };
        days.contains(&millis.div_euclid(DAY_MILLIS))
            .then(|| (millis as f64 / DAY_MILLIS as f64, style))
    }

    /// The number that `text` spells, if a spreadsheet would keep all of it.
    fn number(&self, text: &str) -> Option<f64> {
        let digits = text.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
        let is_kept = self.kind == Kind::Float || self.kind == Kind::Exact && digits <= DIGITS;
        text.parse().ok().filter(|it: &f64| is_kept && (it.is_normal() || *it == 0.0))
    }
}

impl Xlsx {
    pub fn new(schema: &Schema, options: &WriteOptions) -> io::Result<Self> {
        if schema.fields().len() > MAX_COLUMNS as usize {
            return Err(refusal(format!("a sheet holds at most {MAX_COLUMNS} columns")));
        }
        let mut workbook = Workbook::new();
        let sheet = workbook.add_worksheet_with_constant_memory().map_err(failure)?;
        if let Some(name) = &options.sheet {
            sheet.set_name(name).map_err(failure)?;
        }
        let (mut columns, bold) = (Vec::new(), Style::new().set_bold());
        for (at, field) in (0..).zip(schema.fields()) {
            const MAX_WIDTH: usize = 50;
            let (style, width) = ColumnStyle::new(field.name(), field.data_type());
            let width = width.max(field.name().chars().count()).min(MAX_WIDTH);
            sheet.set_column_width(at, width as f64 + 1.0).map_err(failure)?;
            if options.header {
                sheet.write_string_with_format(0, at, field.name(), &bold).map_err(failure)?;
            }
            columns.push(style);
        }
        let next_row = u32::from(options.header);
        sheet.set_freeze_panes(next_row, 0).map_err(failure)?;
        Ok(Self { workbook, columns, next_row })
    }

    fn write_rows(&mut self, batch: &RecordBatch) -> io::Result<()> {
        let sheet = self.workbook.worksheet_from_index(0).map_err(failure)?;
        let (values, mut text) = (Column::all(batch)?, String::new());
        let times: Vec<_> = batch.columns().iter().map(milliseconds).collect();
        for at in 0..batch.num_rows() {
            for (column, ((style, values), times)) in
                (0..).zip(self.columns.iter().zip(&values).zip(&times))
            {
                let millis = times.as_ref().filter(|it| it.is_valid(at)).map(|it| it.value(at));
                write_cell(
                    sheet,
                    (self.next_row, column),
                    style,
                    values.get(at),
                    millis,
                    &mut text,
                )?;
            }
            self.next_row += 1;
        }
        Ok(())
    }
}

fn write_cell(
    sheet: &mut Worksheet,
    (row, column): (u32, u16),
    style: &ColumnStyle,
    value: Value,
    millis: Option<i64>,
    text: &mut String,
) -> io::Result<()> {
    if matches!(value, Value::Null) {
        return Ok(());
    } else if let Some((days, style)) = millis.and_then(|millis| style.serial(millis)) {
        return sheet.write_number_with_format(row, column, days, style).map(drop).map_err(failure);
    }
    text.clear();
    Notation::JSON.write_bare(value, text)?;
    let written = match value {
        Value::Literal(..) if style.kind == Kind::Boolean => {
            sheet.write_boolean(row, column, text == "true")
        }
        Value::Literal(..) if let Some(number) = style.number(text) => {
            sheet.write_number_with_format(row, column, number, &style.usual)
        }
        _ if text.len() > MAX_TEXT && text.encode_utf16().count() > MAX_TEXT => {
            let (name, cell) = (&style.name, reference(row, column.into()));
            return Err(refusal(format!(
                "column {name}: the text for {cell} is longer than the {MAX_TEXT} characters that a cell holds"
            )));
        }
        _ => sheet.write_string(row, column, text.as_str()),
    };
    written.map(drop).map_err(failure)
}

/// Each date, time or duration in milliseconds, or NULL where those would not be exact.
fn milliseconds(array: &ArrayRef) -> Option<Int64Array> {
    use DataType::*;
    let plain = value_type(array.data_type());
    let unit = match plain {
        Date32 => {
            return Some(
                cast(&cast(array, plain).ok()?, &Int64)
                    .ok()?
                    .as_primitive::<Int64Type>()
                    .unary(|days| days * DAY_MILLIS),
            );
        }
        Date64 => TimeUnit::Millisecond,
        Timestamp(unit, None) | Time32(unit) | Time64(unit) | Duration(unit) => *unit,
        Interval(_) => {
            let intervals = cast(array, &Interval(IntervalUnit::MonthDayNano)).ok()?;
            return Some(intervals.as_primitive::<IntervalMonthDayNanoType>().unary_opt(|it| {
                let is_exact = it.months == 0 && it.nanoseconds % 1_000_000 == 0;
                is_exact.then(|| i64::from(it.days) * DAY_MILLIS + it.nanoseconds / 1_000_000)
            }));
        }
        _ => return None,
    };
    let ticks = cast(&cast(array, plain).ok()?, &Int64).ok()?;
    Some(ticks.as_primitive::<Int64Type>().unary_opt(|ticks| match unit {
        TimeUnit::Second => ticks.checked_mul(1000),
        TimeUnit::Millisecond => Some(ticks),
        TimeUnit::Microsecond => (ticks % 1000 == 0).then_some(ticks / 1000),
        TimeUnit::Nanosecond => (ticks % 1_000_000 == 0).then_some(ticks / 1_000_000),
    }))
}

fn failure(error: XlsxError) -> io::Error {
    match error {
        XlsxError::IoError(error) => error,
        other => refusal(other.to_string()),
    }
}

/// `rust_xlsxwriter` panics when it cannot write the temporary file that holds the rows.
fn with_temporary_file(work: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let folder = std::env::temp_dir();
        Err(io::Error::other(format!(
            "cannot keep the sheet's rows in {}; is it full?",
            folder.display()
        )))
    })
}

impl Encoder for Xlsx {
    fn write(&mut self, batch: &RecordBatch, _: &mut Sink<'_>) -> io::Result<()> {
        if batch.num_rows() > (MAX_ROWS - self.next_row) as usize {
            let advice = "write fewer, or CSV or Parquet";
            return Err(refusal(format!(
                "a sheet holds at most {MAX_ROWS} rows, with its header: {advice}"
            )));
        }
        with_temporary_file(|| self.write_rows(batch))
    }

    fn finish(&mut self, sink: &mut Sink<'_>) -> io::Result<()> {
        let mut packed = spooled_file(&std::env::temp_dir());
        with_temporary_file(|| self.workbook.save_to_writer(&mut packed).map_err(failure))?;
        packed.rewind()?;
        let mut piece = vec![0; 1 << 20];
        while let length @ 1.. = packed.read(&mut piece)? {
            sink.append(&piece[..length])?;
        }
        Ok(())
    }
}
