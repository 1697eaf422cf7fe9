//! Opening a table's JSON files, and giving each column one type in all of them.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::Result;

use super::decoder::JsonDecoder;
use super::file::JsonFile;
use super::options::JsonOptions;
use super::shape::{Location, Shape};
use super::sniffer::{Sniffed, sniff};
use crate::error::{FileError, FileResult, Warning, guarded};
use crate::formats::names;
use crate::formats::reader::{Decoder, Opening, Wanted};
use crate::formats::text::skipped::{COUNTED_ROWS, Skipped};
use crate::formats::text::value_type::{ValueType, fields};
use crate::runtime::parallel;
use crate::storage::input::Input;

/// DuckDB's name for the one column of rows that are not objects.
const WHOLE_ROW: &str = "json";

type Columns = Vec<(String, ValueType)>;

pub(crate) fn open(inputs: &[Input], opening: Opening) -> Result<Vec<JsonFile>> {
    let options = JsonOptions::parse(opening.options)?;
    let indices: Vec<_> = (0..inputs.len()).collect();
    let threads = opening.threads.div_ceil(inputs.len().max(1));
    let sniff =
        |&at: &usize| guarded(&inputs[at].name, || sniff(&inputs[at], at, &options, threads));
    let sniffed = parallel::map(&indices, opening.threads, sniff).into_iter();
    let mut sniffed = sniffed.collect::<FileResult<Vec<_>>>()?;
    let mut warnings: Vec<_> = sniffed.iter_mut().flat_map(|it| it.warnings.drain(..)).collect();
    let columns = match &options.columns {
        Some(columns) => vec![columns.clone(); inputs.len()],
        None => infer_columns(inputs, &mut sniffed, &mut warnings),
    };
    let mut files = Vec::new();
    for ((input, sniffed), columns) in inputs.iter().zip(sniffed).zip(columns) {
        let file = JsonFile {
            input: input.clone(),
            framing: sniffed.framing,
            parts: sniffed.parts,
            has_records: sniffed.has_records,
            schema: Arc::new(Schema::new(fields(&columns))),
            columns,
            spellings: options.spellings.clone(),
        };
        if options.ignore_errors && options.columns.is_some() {
            warnings.extend(count_mismatches(&file, opening)?);
        }
        files.push(file);
    }
    warnings.iter().for_each(|warning| opening.report.warn(Warning::new(warning.to_string())));
    Ok(files)
}

/// Each file's columns. A column is typed by its values in all the files, so `1.10` in one keeps
/// its digits if another has a string there.
fn infer_columns(
    inputs: &[Input],
    sniffed: &mut [Sniffed],
    warnings: &mut Vec<FileError>,
) -> Vec<Columns> {
    let has_keys = |it: &Sniffed| matches!(&it.shape, Shape::Object(it) if !it.shapes.is_empty());
    if sniffed.iter().all(|it| it.has_records && !has_keys(it)) {
        // `[]` is a table of no rows, and a table needs a column.
        sniffed.iter_mut().for_each(|it| it.has_records = false);
        return vec![vec![(WHOLE_ROW.to_owned(), ValueType::Json)]; sniffed.len()];
    }
    let (mut union, mut shapes) = (names::Union::default(), Vec::<(Shape, Location)>::new());
    let mut own_columns = Vec::new();
    for (file, sniffed) in sniffed.iter_mut().enumerate() {
        let (keys, own): (Vec<_>, Vec<_>) = match std::mem::take(&mut sniffed.shape) {
            shape if !sniffed.has_records => (vec![WHOLE_ROW.to_owned()], vec![shape]),
            Shape::Object(members) => members.shapes.into_iter().unzip(),
            _ => Default::default(),
        };
        let (places, location) = (union.add(&keys), Location { file, line: None });
        shapes.resize_with(union.names().len(), || (Shape::Null, location));
        places.iter().zip(own).for_each(|(&at, own)| shapes[at].0.merge(own, &|| location));
        own_columns.push(keys.into_iter().zip(places));
    }
    let value_type = |((shape, first), name): (&(Shape, Location), &String)| {
        shape.value_type(name, &mut |path, location, text| {
            let Location { file, line } = location.unwrap_or(*first);
            warnings.push(inputs[file].error(text).on_line(line).in_column(path));
        })
    };
    let types: Vec<_> = shapes.iter().zip(union.names()).map(value_type).collect();
    let typed = |(key, place): (String, usize)| (key, types[place].clone());
    own_columns.into_iter().map(|own| own.map(typed).collect()).collect()
}

/// The warning, if any, about the values that `ignore_errors` reads as NULL.
fn count_mismatches(file: &JsonFile, opening: Opening) -> FileResult<Option<FileError>> {
    let shared = Arc::new(file.clone());
    let count = |&part: &usize| {
        let (columns, report) = ((0..file.columns.len()).collect(), Arc::default());
        let wanted = Wanted { columns, file: file.input.open()?, batch_size: COUNTED_ROWS, report };
        let mut decoder = JsonDecoder::new(Arc::clone(&shared), part, wanted)?;
        while decoder.next_batch()?.is_some() {}
        Ok((decoder.mismatches, decoder.first_mismatch))
    };
    let (mut all, mut first) = (Skipped::default(), None);
    let parts: Vec<_> = (0..file.parts.len()).collect();
    let counts: Vec<FileResult<_>> = parallel::map(&parts, opening.threads, count);
    for counted in counts {
        let (count, own_first) = counted?;
        all.count += count;
        first = first.or(own_first);
    }
    Ok(first.map(|mut first| {
        first.cause += &format!("; ignore_errors read {} as NULL", all.describe("value"));
        first
    }))
}
