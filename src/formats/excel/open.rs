//! Opening a table's workbooks: choosing a sheet of each, parsing it, and finding its columns.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use calamine::DataRef;
use datafusion::common::Result;

use super::cell::{Cell, reference};
use super::columns::Profile;
use super::layout::{Layout, SAMPLED_ROWS};
use super::options::{MAX_COLUMNS, MAX_ROWS, SheetOptions};
use super::reader::{SheetFile, SheetPart};
use super::store::{self, Block, BlockWriter, Store};
use super::workbook::{MAX_UNPACKED_BYTES, Sheet, Workbook};
use crate::error::{FileError, FileResult, Warning, did_you_mean};
use crate::formats::csv::EMPTY_ROWS;
use crate::formats::names;
use crate::formats::reader::Opening;
use crate::storage::input::Input;

/// Cells that do not fit in memory go to a file in `temp_folder`.
pub(crate) fn open(
    inputs: &[Input],
    opening: Opening,
    temp_folder: &Path,
) -> Result<Vec<SheetFile>> {
    let (options, store) =
        (SheetOptions::parse(opening.options)?, Arc::new(Store::new(temp_folder)));
    let opened = opening.each(inputs, |input| {
        let mut opener = Opener { input, options: &options, store: &store, warnings: Vec::new() };
        Ok((opener.open(inputs.len() > 1)?, opener.warnings))
    })?;
    let (files, warnings): (Vec<_>, Vec<_>) = opened.into_iter().unzip();
    let mut said = std::collections::HashSet::new();
    // What holds for many files is said once.
    for warning in warnings
        .concat()
        .into_iter()
        .filter(|it| said.insert((it.cause.clone(), it.column.clone())))
    {
        opening.report.warn(Warning::new(warning.to_string()));
    }
    Ok(files)
}

struct Opener<'a> {
    input: &'a Input,
    options: &'a SheetOptions,
    store: &'a Arc<Store>,
    warnings: Vec<FileError>,
}

impl Opener<'_> {
    fn open(&mut self, is_one_of_many: bool) -> FileResult<SheetFile> {
        let mut workbook = Workbook::open(self.input)?;
        let sheet = self.choose_sheet(&mut workbook)?;
        let blocks = self.parse(&mut workbook, &sheet)?;
        let sheets = workbook.sheets().into_iter().map(|it| it.name).collect();
        drop(workbook);
        if blocks.is_empty() {
            let place = if self.options.range.is_some() { " in that range" } else { "" };
            return Err(self.input.error(format_args!("the sheet '{sheet}' has no data{place}")));
        }
        let layout = self.layout(&blocks)?;
        let (parts, mut profiles) = self.profile(blocks, &layout)?;

        let named = layout.header.iter().map(|(column, _)| *column as usize);
        let mut used: Vec<_> =
            (0..profiles.len()).filter(|&it| !profiles[it].is_empty()).chain(named).collect();
        let asked = self
            .options
            .range
            .iter()
            .map(|area| &area.columns)
            .filter(|it| *it.end() < MAX_COLUMNS - 1);
        used.extend(asked.flat_map(|it| [*it.start() as usize, *it.end() as usize]));
        let (left, right) =
            (used.iter().min().copied().unwrap_or(0), used.iter().max().copied().unwrap_or(0));
        profiles.resize(right + 1, Profile::default());
        let mut names = vec![""; right + 1];
        layout.header.iter().for_each(|(column, name)| names[*column as usize] = name);
        let names = names::unique(&names[left..]);

        let mut given_types = vec![None; names.len()];
        for (name, given) in &self.options.types {
            let place = names.iter().position(|it| it == name);
            let Some(place) =
                place.or_else(|| names.iter().position(|it| it.eq_ignore_ascii_case(name)))
            else {
                let hint = did_you_mean(name, names.iter().map(String::as_str));
                return Err(self
                    .input
                    .error(format_args!("types names '{name}', which is no column{hint}")));
            };
            given_types[place] = Some(given.clone());
        }
        let mut fields = Vec::new();
        for ((name, profile), given) in names.iter().zip(&profiles[left..]).zip(&given_types) {
            let (data_type, remark) = match given {
                Some(given) => (given.data_type(), None),
                // It then takes the type that the column has in other files.
                None if profile.is_empty() && is_one_of_many => (DataType::Null, None),
                None => profile.decide(self.options),
            };
            self.warnings.extend(
                remark.map(|(text, row)| at_row(self.input.error(text), Some(row)).in_column(name)),
            );
            fields.push(Field::new(name, data_type, true));
        }
        Ok(SheetFile {
            input: self.input.clone(),
            sheets,
            store: Arc::clone(self.store),
            parts,
            left: left as u32,
            schema: Arc::new(Schema::new(fields)),
            given_types,
            options: self.options.clone(),
        })
    }

    fn warn(&mut self, text: impl std::fmt::Display, row: Option<u32>) {
        self.warnings.push(at_row(self.input.error(text), row));
    }

    fn choose_sheet(&mut self, workbook: &mut Workbook) -> FileResult<String> {
        let mut sheets = workbook.sheets();
        if let Some(asked) = &self.options.sheet {
            let folded = |name: &str| name.trim().to_lowercase();
            let exact = sheets.iter().find(|sheet| sheet.name == *asked);
            let found =
                exact.or_else(|| sheets.iter().find(|it| folded(&it.name) == folded(asked)));
            return found.map(|sheet| sheet.name.clone()).ok_or_else(|| {
                self.input
                    .error(format_args!("there is no sheet '{asked}'; it has {}", listed(&sheets)))
            });
        }
        // One that cannot be read is not passed over in silence.
        sheets.retain(|sheet| workbook.has_data(&sheet.name).unwrap_or(true));
        let Some(first) = sheets.iter().position(|sheet| !sheet.is_hidden) else {
            return Err(match sheets.is_empty() {
                true => self.input.error("no sheet has any data"),
                false => self.input.error(format_args!(
                    "no visible sheet has data; set sheet to read {}",
                    listed(&sheets)
                )),
            });
        };
        let name = sheets.remove(first).name;
        if !sheets.is_empty() {
            let others = listed(&sheets);
            self.warn(
                format_args!("read the sheet '{name}'; read_xlsx(path, sheet => …) reads {others}"),
                None,
            );
        }
        Ok(name)
    }

    fn parse(&mut self, workbook: &mut Workbook, sheet: &str) -> FileResult<Vec<Block>> {
        let (input, options) = (self.input, self.options);
        let unstored = |error| {
            input.error(format_args!(
                "cannot keep its cells in the temporary folder: {}",
                input.failure(error).cause
            ))
        };
        let (mut writer, mut scratch) = (BlockWriter::new(self.store), String::new());
        let (mut last, mut unsaved, mut failure) = (None, None, None);
        let bottom = options.range.as_ref().map_or(u32::MAX, |area| *area.rows.end());
        workbook.each_cell(sheet, &mut |stored| {
            let (row, column) = (stored.row, stored.column);
            if row > bottom {
                return ControlFlow::Break(());
            } else if !options.includes(row, column) {
                return ControlFlow::Continue(());
            } else if stored.is_formula && *stored.value == DataRef::Empty {
                unsaved.get_or_insert((row, column));
            }
            let Some(cell) = Cell::of(stored.value, &mut scratch) else {
                return ControlFlow::Continue(());
            };
            failure = if last.replace((row, column)) >= Some((row, column))
                || row >= MAX_ROWS
                || column >= MAX_COLUMNS
            {
                Some(input.error(format_args!(
                    "the sheet is damaged: the cell {} is out of place",
                    reference(row, column)
                )))
            } else if writer.stored_bytes > MAX_UNPACKED_BYTES {
                Some(input.error(format_args!(
                    "its cells are past the limit of {} GB for a workbook",
                    MAX_UNPACKED_BYTES >> 30
                )))
            } else {
                writer.push(row, column, cell).err().map(unstored)
            };
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if let Some((row, column)) = unsaved {
            let first = reference(row, column);
            self.warn(format_args!("formulas with no saved value, such as {first}, are NULL; open and save the workbook in a spreadsheet to compute them"), None);
        }
        failure.map_or_else(|| writer.finish().map_err(unstored), Err)
    }

    fn read(&self, block: &Block) -> FileResult<Vec<u8>> {
        self.store.read(block).map_err(|error| self.input.failure(error))
    }

    fn layout(&mut self, blocks: &[Block]) -> FileResult<Layout> {
        // The last block may have only a row or two.
        let tail = blocks.len().saturating_sub(2).max(1);
        let ends = blocks[..1].iter().chain(&blocks[tail..]).map(|block| self.read(block));
        let ends = ends.collect::<FileResult<Vec<_>>>()?;
        let mut rows: Vec<_> = ends.iter().flat_map(|block| store::rows(block)).collect();
        let mut gaps: Vec<_> =
            (0..rows.len()).map(|at| at > 0 && rows[at].0 > rows[at - 1].0 + 1).collect();
        if rows.len() > 2 * SAMPLED_ROWS {
            let middle = SAMPLED_ROWS..rows.len() - SAMPLED_ROWS;
            rows.drain(middle.clone());
            gaps.drain(middle);
        }
        let mut layout = Layout::of(&rows, &gaps, self.options);
        std::mem::take(&mut layout.warnings)
            .into_iter()
            .for_each(|(text, row)| self.warn(text, row));
        Ok(layout)
    }

    /// The parts, and a profile for each of the sheet's columns up to the last with a value.
    fn profile(
        &mut self,
        blocks: Vec<Block>,
        layout: &Layout,
    ) -> FileResult<(Vec<SheetPart>, Vec<Profile>)> {
        let (mut parts, mut profiles) = (Vec::new(), Vec::<Profile>::new());
        let (mut next_row, mut first_empty) = (layout.body.start, None);
        for block in blocks {
            let (rows, mut filled) = (next_row..block.rows.end.min(layout.body.end), 0);
            let bytes = self.read(&block)?;
            for (row, column, cell) in store::cells(&bytes).filter(|(row, ..)| rows.contains(row)) {
                if row >= next_row {
                    first_empty = first_empty.or((row > next_row).then_some(next_row));
                    (next_row, filled) = (row + 1, filled + 1);
                }
                if profiles.len() <= column as usize {
                    profiles.resize(column as usize + 1, Profile::default());
                }
                if !self.options.is_null(cell) {
                    profiles[column as usize].observe(row, cell, self.options);
                }
            }
            let rows = rows.start..next_row;
            let count = if self.options.skip_empty == Some(false) { rows.len() } else { filled };
            parts.extend((count > 0).then_some(SheetPart { block, rows, count }));
        }
        if first_empty.is_some() && self.options.skip_empty.is_none() {
            self.warn(EMPTY_ROWS, first_empty);
        }
        Ok((parts, profiles))
    }
}

/// A row's number in the sheet stands where a line's does.
fn at_row(error: FileError, row: Option<u32>) -> FileError {
    error.on_line(row.map(|row| u64::from(row) + 1))
}

fn listed(sheets: &[Sheet]) -> String {
    let shown =
        |it: &Sheet| format!("'{}'{}", it.name, if it.is_hidden { " (hidden)" } else { "" });
    sheets.iter().map(shown).collect::<Vec<_>>().join(", ")
}
