//! Opening a table's CSV files: sniffing each, inferring types, and warning of what was guessed.

use std::collections::BTreeMap;

use datafusion::common::Result;

use super::delimited::{self, CsvLayout, Sniffed};
use super::file::{CsvFile, EMPTY_ROWS, guessed_encoding, located};
use super::options::CsvOptions;
use crate::error::{FileError, Warning, guarded};
use crate::formats::names;
use crate::formats::reader::Opening;
use crate::formats::text::inference::infer_types;
use crate::formats::text::profile::ColumnProfile;
use crate::runtime::parallel;
use crate::storage::input::Input;

/// Opens `inputs`, and drops those without rows. A column's type is decided by its cells in all
/// the files, so `7` in one is text if another has `007`.
pub(crate) fn open(inputs: &mut Vec<Input>, opening: Opening) -> Result<Vec<CsvFile>> {
    let settings = CsvOptions::parse(opening.options)?;
    let across = opening.threads.min(inputs.len());
    let found = parallel::map(inputs, across, |input| {
        let (content, threads) = (input.open()?, opening.threads.div_ceil(across));
        let sniff = || delimited::sniff(&content, &settings.options, opening.thorough, threads);
        guarded(&input.name, || sniff().map_err(|error| located(input, error)))
    });

    let first = inputs[0].clone();
    let (mut union, mut profile, mut files) = (names::Union::default(), Vec::new(), Vec::new());
    for (input, found) in std::mem::take(inputs).into_iter().zip(found) {
        let (sniffed, own) = found?;
        if sniffed.layout.names.is_empty() {
            continue;
        }
        let places = union.add(&sniffed.layout.names);
        profile.resize_with(union.names().len(), ColumnProfile::default);
        for (&place, mut own) in places.iter().zip(own) {
            own.place(|miss| miss.file = inputs.len());
            profile[place].merge(own);
        }
        inputs.push(input);
        files.push((sniffed, places));
    }
    let Some((Sniffed { layout, .. }, _)) = files.first() else {
        return Err(first.error("the file is empty, or all its lines were skipped").into());
    };

    let forced = settings.forced_kinds(union.names()).map_err(|cause| first.error(cause))?;
    let inferences = infer_types(&profile, &forced, &layout.spellings, layout.dialect.delimiter);
    let file = |(input, (sniffed, places)): (&Input, (Sniffed, Vec<usize>))| {
        let columns = places.iter().map(|&place| inferences[place].column.clone()).collect();
        CsvFile::new(input.clone(), sniffed, columns, &settings)
    };
    let files: Vec<_> = inputs.iter().zip(files).map(file).collect();

    let type_warnings = inferences.iter().zip(union.names()).filter_map(|(inference, name)| {
        let warning = inference.warning.as_ref()?;
        Some(
            inputs[warning.cell.file]
                .error(&warning.text)
                .on_line(warning.cell.line)
                .in_column(name),
        )
    });
    for warning in layout_warnings(&files, &settings).chain(type_warnings) {
        opening.report.warn(Warning::new(warning.to_string()));
    }
    Ok(files)
}

/// What was guessed or skipped in each file. What holds for many is said once.
fn layout_warnings(files: &[CsvFile], settings: &CsvOptions) -> impl Iterator<Item = FileError> {
    let mut warnings: BTreeMap<String, (FileError, usize)> = BTreeMap::new();
    for CsvFile { input, sniffed, .. } in files {
        let CsvLayout { charset, dialect, skip, has_title, .. } = &*sniffed.layout;
        let mut warning = |text: String, line| {
            let first = input.error(&text).on_line(line);
            warnings.entry(text).and_modify(|(_, others)| *others += 1).or_insert((first, 0));
        };
        if sniffed.is_charset_guessed && !charset.is_utf8() {
            warning(guessed_encoding(*charset), None);
        }
        if *has_title {
            let lines = if *skip == 1 { "line was".into() } else { format!("{skip} lines were") };
            warning(format!("the first {lines} skipped as a title; set skip to change that"), None);
        }
        if dialect.quote.is_none() && settings.options.quote.is_none() {
            warning(
                "its quotes do not pair up, so they were kept; set quote to change that".into(),
                None,
            );
        }
        if let Some(total) = &sniffed.total {
            let text = format!("the last row, {}, may be a total; it was kept", total.excerpt);
            warning(text, total.line);
        }
        if sniffed.first_skipped.is_some() && settings.options.skip_empty.is_none() {
            warning(EMPTY_ROWS.into(), sniffed.first_skipped);
        }
    }
    warnings.into_values().map(|(mut first, others)| {
        if others > 0 {
            first.cause += &format!(" (likewise in {others} more of the files)");
        }
        first
    })
}
