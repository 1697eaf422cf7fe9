//! CSV as Arrow. What is detected, and how, is in [`delimited`].

mod builder;
mod content;
mod decoder;
pub(crate) mod delimited;
mod settings;
pub(super) mod writer;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::stats::Precision;

pub(crate) use builder::data_type;
use settings::Settings;

use self::delimited::{Charset, Column, Detected, Evidence, Fault, Layout};
use super::names;
use super::reader::{Decoder, Opening, Part, Reader, Wanted};
use crate::error::Warning;
use crate::error::{FileError, FileResult, guarded};
use crate::runtime::parallel;
use crate::storage::input::Input;

/// A guess at how much smaller compressed text is, for the planner.
const COMPRESSION_RATIO: f64 = 4.0;

#[derive(Debug)]
pub(crate) struct CsvFile {
    pub input: Input,
    pub detected: Detected,
    pub columns: Vec<Column>,
    pub schema: SchemaRef,
    /// The code page, if any, once a scan has found that the file is not the UTF-8 it seemed.
    late_charset: OnceLock<Option<Charset>>,
    has_warned_of_empty_rows: AtomicBool,
}

/// Opens `inputs`, and drops those without rows. A column's type is decided by its cells in all
/// the files, so `7` in one is text if another has `007`.
pub(crate) fn open(inputs: &mut Vec<Input>, opening: Opening) -> Result<Vec<CsvFile>> {
    let settings = Settings::parse(opening.options)?;
    let across = opening.threads.min(inputs.len());
    let found = parallel::map(inputs, across, |input| {
        let (content, threads) = (input.open()?, opening.threads.div_ceil(across));
        let detect = || delimited::detect(&content, &settings.options, opening.thorough, threads);
        guarded(&input.name, || detect().map_err(|fault| located(input, fault)))
    });

    let first = inputs[0].clone();
    let (mut union, mut evidence, mut files) = (names::Union::default(), Vec::new(), Vec::new());
    for (input, found) in std::mem::take(inputs).into_iter().zip(found) {
        let (detected, own) = found?;
        if detected.layout.names.is_empty() {
            continue;
        }
        let places = union.add(&detected.layout.names);
        evidence.resize_with(union.names().len(), Evidence::default);
        for (&place, mut own) in places.iter().zip(own) {
            own.place(|miss| miss.file = inputs.len());
            evidence[place].merge(own);
        }
        inputs.push(input);
        files.push((detected, places));
    }
    let Some((Detected { layout, .. }, _)) = files.first() else {
        return Err(first.error("the file is empty, or all its lines were skipped").into());
    };

    let forced = settings.forced_kinds(union.names()).map_err(|cause| first.error(cause))?;
    let verdicts =
        delimited::decide(&evidence, &forced, &layout.spellings, layout.dialect.delimiter);
    let file = |(input, (detected, places)): (&Input, (Detected, Vec<usize>))| {
        let columns = places.iter().map(|&place| verdicts[place].column.clone()).collect();
        CsvFile::new(input.clone(), detected, columns, &settings)
    };
    let files: Vec<_> = inputs.iter().zip(files).map(file).collect();

    let doubts = verdicts.iter().zip(union.names()).filter_map(|(verdict, name)| {
        let doubt = verdict.doubt.as_ref()?;
        Some(inputs[doubt.cell.file].error(&doubt.text).on_line(doubt.cell.line).in_column(name))
    });
    for remark in layout_remarks(&files, &settings).chain(doubts) {
        opening.report.warn(Warning::new(remark.to_string()));
    }
    Ok(files)
}

fn located(input: &Input, fault: Fault) -> FileError {
    let mut error = input.error(fault.cause).on_line(fault.line);
    error.column = fault.column;
    error
}

const EMPTY_ROWS: &str = "empty rows were skipped; skip_empty => false keeps them";

fn guessed_encoding(charset: Charset) -> String {
    format!("not UTF-8, so read as {}; set encoding if that is wrong", charset.name())
}

/// What was guessed or skipped in each file. What holds for many is said once.
fn layout_remarks(files: &[CsvFile], settings: &Settings) -> impl Iterator<Item = FileError> {
    let mut remarks: BTreeMap<String, (FileError, usize)> = BTreeMap::new();
    for CsvFile { input, detected, .. } in files {
        let Layout { charset, dialect, skip, has_title, .. } = &*detected.layout;
        let mut remark = |text: String, line| {
            let first = input.error(&text).on_line(line);
            remarks.entry(text).and_modify(|(_, others)| *others += 1).or_insert((first, 0));
        };
        if detected.is_charset_guessed && !charset.is_utf8() {
            remark(guessed_encoding(*charset), None);
        }
        if *has_title {
            let lines = if *skip == 1 { "line was".into() } else { format!("{skip} lines were") };
            remark(format!("the first {lines} skipped as a title; set skip to change that"), None);
        }
        if dialect.quote.is_none() && settings.options.quote.is_none() {
            remark(
                "its quotes do not pair up, so they were kept; set quote to change that".into(),
                None,
            );
        }
        if let Some(total) = &detected.total {
            let text = format!("the last row, {}, may be a total; it was kept", total.excerpt);
            remark(text, total.line);
        }
        if detected.first_skipped.is_some() && settings.options.skip_empty.is_none() {
            remark(EMPTY_ROWS.into(), detected.first_skipped);
        }
    }
    remarks.into_values().map(|(mut first, others)| {
        if others > 0 {
            first.cause += &format!(" (likewise in {others} more of the files)");
        }
        first
    })
}

impl CsvFile {
    fn new(input: Input, detected: Detected, columns: Vec<Column>, settings: &Settings) -> Self {
        let field = |(name, column): (_, &Column)| Field::new(name, data_type(column.kind), true);
        let fields: Vec<_> = detected.layout.names.iter().zip(&columns).map(field).collect();
        let is_known = detected.first_skipped.is_some() || settings.options.skip_empty.is_some();
        Self {
            has_warned_of_empty_rows: is_known.into(),
            late_charset: OnceLock::new(),
            schema: Arc::new(Schema::new(fields)),
            input,
            detected,
            columns,
        }
    }
}

impl Reader for CsvFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn parts(&self) -> Vec<Part> {
        let Detected { counts, row_bytes, is_compressed, .. } = &self.detected;
        let rows_per_byte = if *is_compressed { COMPRESSION_RATIO } else { 1.0 } / row_bytes;
        let part = |(part, range): (usize, Range<u64>)| {
            let bytes = range.end - range.start;
            let rows = match counts {
                Some(counts) => Precision::Exact(counts[part] as usize),
                None => Precision::Inexact((bytes as f64 * rows_per_byte) as usize),
            };
            Part { bytes, rows }
        };
        self.detected.parts(self.input.size()).enumerate().map(part).collect()
    }

    fn read(self: Arc<Self>, part: usize, wanted: Wanted) -> FileResult<Box<dyn Decoder>> {
        Ok(Box::new(decoder::Rows::new(self, part, wanted)?))
    }

    fn is_sampled(&self) -> bool {
        self.detected.is_sampled
    }
}
