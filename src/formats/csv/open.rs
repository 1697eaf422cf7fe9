//! Opening a table's CSV files: sniffing each, and giving each column one type in all of them.

use std::sync::Arc;

use datafusion::common::Result;

use super::decoder::CsvDecoder;
use super::delimited::{self, CsvLayout, HeadStart, SniffOptions, Sniffed};
use super::file::{CsvFile, located};
use super::options::CsvOptions;
use super::warnings::layout_warnings;
use crate::error::{FileError, FileResult, Warning, guarded};
use crate::formats::names;
use crate::formats::reader::{Decoder, Opening, Wanted};
use crate::formats::text::convert::Converter;
use crate::formats::text::inference::infer_types;
use crate::formats::text::merge::{FileColumn, merge};
use crate::formats::text::profile::ColumnProfile;
use crate::formats::text::scalar_type::ScalarType;
use crate::formats::text::skipped::COUNTED_ROWS;
use crate::formats::text::value_type::ValueType;
use crate::runtime::parallel;
use crate::storage::input::Input;
use crate::storage::spool::Spool;

/// A file that has rows, and where its columns are among the table's.
struct SniffedFile {
    input: Input,
    sniffed: Sniffed,
    profiles: Vec<ColumnProfile>,
    places: Vec<usize>,
}

/// Sniffs as much as can be of a file that is still being copied.
pub(crate) fn head_start(copy: &Spool, opening: Opening) -> Option<HeadStart> {
    let options = CsvOptions::parse(opening.options).ok()?;
    delimited::head_start(&|length| copy.start(length), &options.sniff, opening.threads)
}

/// Opens `inputs`, and drops those without rows.
pub(crate) fn open(inputs: &mut Vec<Input>, opening: Opening) -> Result<Vec<CsvFile>> {
    open_from(inputs, &[], opening)
}

/// The same, with the [`head_start`] of each input that has one.
pub(crate) fn open_from(
    inputs: &mut Vec<Input>,
    head_starts: &[Option<HeadStart>],
    opening: Opening,
) -> Result<Vec<CsvFile>> {
    let options = CsvOptions::parse(opening.options)?;
    let across = opening.threads.min(inputs.len());
    let each = Opening { threads: opening.threads.div_ceil(across), ..opening };
    let sniff = |&(at, input): &(usize, &Input)| {
        let head_start = head_starts.get(at).and_then(Option::as_ref);
        guarded(&input.name, || sniff(input, head_start, &options, each))
    };
    let found = parallel::map(&Vec::from_iter(inputs.iter().enumerate()), across, sniff);
    let found = found.into_iter().collect::<FileResult<Vec<_>>>()?;

    let first = inputs[0].clone();
    let (mut union, mut files) = (names::Union::default(), Vec::new());
    for (input, (sniffed, mut profiles)) in std::mem::take(inputs).into_iter().zip(found) {
        if !sniffed.layout.names.is_empty() {
            profiles.iter_mut().for_each(|it| it.place(|example| example.file = files.len()));
            let places = union.add(&sniffed.layout.names);
            inputs.push(input.clone());
            files.push(SniffedFile { input, sniffed, profiles, places });
        }
    }
    if files.is_empty() {
        return Err(first.error("the file is empty, or all its lines were skipped").into());
    }
    let forced = options.forced_types(union.names()).map_err(|cause| first.error(cause))?;
    let mut warnings = Vec::new();
    let mut files = with_types(files, union.names(), &forced, &options, &mut warnings);
    for file in files.iter_mut().filter(|file| file.checked_columns().next().is_some()) {
        count_dropped(file, &options, opening.threads)?;
    }
    for warning in layout_warnings(&files, &options).into_iter().chain(warnings) {
        opening.report.warn(Warning::new(warning.to_string()));
    }
    Ok(files)
}

fn sniff(
    input: &Input,
    head_start: Option<&HeadStart>,
    options: &CsvOptions,
    opening: Opening,
) -> FileResult<(Sniffed, Vec<ColumnProfile>)> {
    let (content, thorough) = (input.open()?, opening.thorough || options.reads_whole);
    let sniff = |options: &SniffOptions| {
        let found = delimited::sniff_from(&content, head_start, options, thorough, opening.threads);
        found.map_err(|error| located(input, error))
    };
    let found = sniff(&options.sniff)?;
    match &options.columns {
        Some(columns) if options.sniff.header.is_none() && is_data(&found.0.layout, columns) => {
            sniff(&SniffOptions { header: Some(false), ..options.sniff.clone() })
        }
        _ => Ok(found),
    }
}

/// Whether what was taken for a header fits the given types, as `yes`, `1 day` or `[1]` may.
fn is_data(layout: &CsvLayout, columns: &[(String, ValueType)]) -> bool {
    let converter = Converter { spellings: &layout.spellings, is_json: false };
    let fits = |(cell, (_, target)): (&String, &(String, ValueType))| {
        let takes_any_text = matches!(*target, ValueType::TEXT | ValueType::Json | ValueType::Blob);
        let mut mismatches = Vec::new();
        let converted = converter.convert(&[Some(cell.as_bytes())], target, &mut mismatches);
        (!takes_any_text && !cell.is_empty()).then(|| converted.is_ok() && mismatches.is_empty())
    };
    let has_the_names =
        layout.header.iter().zip(columns).all(|(cell, (name, _))| cell.eq_ignore_ascii_case(name));
    !has_the_names && layout.header.iter().zip(columns).filter_map(fits).min() == Some(true)
}

/// Infers the types that are not `forced`: in each file on its own, and then across the files.
fn with_types(
    mut files: Vec<SniffedFile>,
    names: &[String],
    forced: &[Option<ValueType>],
    options: &CsvOptions,
    warnings: &mut Vec<FileError>,
) -> Vec<CsvFile> {
    let parsed_as = |&place: &usize| match forced[place].as_ref()? {
        ValueType::Scalar(scalar) => Some(*scalar),
        _ => Some(ScalarType::Text),
    };
    let mut columns: Vec<Vec<FileColumn>> = names.iter().map(|_| vec![]).collect();
    for SniffedFile { sniffed, profiles, places, .. } in &mut files {
        let (layout, forced) = (&sniffed.layout, places.iter().map(parsed_as).collect::<Vec<_>>());
        let delimiter = layout.dialect.delimiter;
        let inferred = infer_types(profiles, &forced, &layout.spellings, delimiter);
        for ((&place, profile), own) in places.iter().zip(profiles.drain(..)).zip(inferred) {
            columns[place].push(FileColumn { profile, own, delimiter });
        }
    }
    let mut parsers = Vec::new();
    for ((of_files, warning), name) in columns.into_iter().map(merge).zip(names) {
        parsers.push(of_files.into_iter());
        warnings.extend(warning.map(|it| {
            files[it.cell.file].input.error(it.text).on_line(it.cell.line).in_column(name)
        }));
    }
    let typed = |SniffedFile { input, sniffed, places, .. }| {
        let column = |&place: &usize| {
            let parser = parsers[place].next()?;
            let value_type = forced[place].clone().unwrap_or(ValueType::Scalar(parser.kind));
            Some((parser, value_type))
        };
        CsvFile::new(input, sniffed, places.iter().filter_map(column).unzip(), options)
    };
    files.into_iter().map(typed).collect()
}

/// Takes the rows that `ignore_errors` drops for their types out of the file's counts.
fn count_dropped(file: &mut CsvFile, options: &CsvOptions, threads: usize) -> FileResult<()> {
    let columns = (file.parsers.clone(), file.types.clone());
    let shared = Arc::new(CsvFile::new(file.input.clone(), file.sniffed.clone(), columns, options));
    let count = |&part: &usize| {
        guarded(&shared.input.name, || {
            let (file, report) = (shared.input.open()?, Arc::default());
            let wanted = Wanted { columns: vec![], file, batch_size: COUNTED_ROWS, report };
            let mut decoder = CsvDecoder::new(Arc::clone(&shared), part, wanted)?;
            while decoder.next_batch()?.is_some() {}
            Ok((decoder.dropped, decoder.lines()))
        })
    };
    let Sniffed { counts: Some(counts), skipped, .. } = &mut file.sniffed else { return Ok(()) };
    let (parts, mut lines_above) = ((0..counts.len()).collect::<Vec<_>>(), 1);
    for (rows, counted) in counts.iter_mut().zip(parallel::map(&parts, threads, count)) {
        let (dropped, lines) = counted?;
        *rows -= dropped.count;
        skipped.malformed.merge(dropped.below(Some(lines_above)));
        lines_above += lines;
    }
    Ok(())
}
