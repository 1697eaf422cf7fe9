//! A workbook of any kind: its sheets, and each one's cells in order.

use std::io::{BufReader, Read};
use std::ops::ControlFlow;

use calamine::{Data, DataRef, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsb, Xlsx};
use datafusion::common::human_readable_size;
use zip::ZipArchive;

use crate::error::{FileError, FileResult, guarded};
use crate::formats::input_format::Format;
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// The most that a workbook may unpack to. A full sheet of 100 columns takes about this much.
pub(super) const MAX_UNPACKED_BYTES: u64 = 4 << 30;

/// Real sheets unpack to at most about a hundred times their size. Past `SMALL_BYTES`, one that
/// unpacks to this many times is made to exhaust memory.
const MAX_RATIO: u64 = 200;
const SMALL_BYTES: u64 = 128 << 20;

const ENCRYPTED: &str = "this workbook is encrypted; save it again without a password";

pub(crate) struct Sheet {
    pub name: String,
    pub is_hidden: bool,
}

pub(super) struct Workbook<'a> {
    input: &'a Input,
    contents: Sheets<BufReader<RangeReader>>,
}

/// A cell as the workbook has it.
pub(super) struct StoredCell<'a> {
    pub row: u32,
    pub column: u32,
    pub value: &'a DataRef<'a>,
    pub is_formula: bool,
}

/// The worksheets of a workbook, in order.
pub(crate) fn sheets(input: &Input) -> FileResult<Vec<Sheet>> {
    guarded(&input.name, || Ok(Workbook::open(input)?.sheets()))
}

impl<'a> Workbook<'a> {
    pub fn open(input: &'a Input) -> FileResult<Self> {
        let file = input.open()?;
        if let Some(outer) = file.compression() {
            let outer = outer.name();
            return Err(input.error(format_args!(
                "this is an Excel file packed with {outer}; unpack it first"
            )));
        }
        let reader = || BufReader::new(file.clone());
        let mut mark = [0; 2];
        file.clone().read_exact(&mut mark).map_err(|error| input.failure(error))?;
        let contents = if mark == *b"PK" {
            let mut archive =
                ZipArchive::new(reader()).map_err(|it| Format::Excel.damaged(input, it))?;
            check_size(input, &mut archive)?;
            let has = |end: &str| {
                let mut names = archive.file_names().flatten();
                names.any(|name| name.to_ascii_lowercase().ends_with(end))
            };
            if has("workbook.bin") {
                Xlsb::new(reader()).map(Sheets::Xlsb).map_err(Into::into)
            } else if has("[content_types].xml") && !has("word/document.xml") {
                Xlsx::new(reader()).map(Sheets::Xlsx).map_err(Into::into)
            } else if has("mimetype") || has("meta-inf/manifest.xml") {
                Ods::new(reader()).map(Sheets::Ods).map_err(Into::into)
            } else {
                return Err(input
                    .error("this is a zip archive, but not an Excel workbook; unpack it first"));
            }
        } else {
            // An encrypted .xlsx is wrapped in the container of the older format.
            match Xlsx::new(reader()) {
                Err(error @ calamine::XlsxError::Password) => Err(error.into()),
                _ => Xls::new(reader()).map(Sheets::Xls).map_err(Into::into),
            }
        };
        Ok(Self { input, contents: contents.map_err(|error| unreadable(input, error))? })
    }

    pub fn sheets(&self) -> Vec<Sheet> {
        let all = self.contents.sheets_metadata().iter();
        all.filter(|sheet| sheet.typ == SheetType::WorkSheet)
            .map(|it| Sheet {
                name: it.name.clone(),
                is_hidden: it.visible != SheetVisible::Visible,
            })
            .collect()
    }

    /// Calls `visit` with each cell of a sheet, row by row, until it breaks. Tells whether it did.
    pub fn each_cell(
        &mut self,
        sheet: &str,
        visit: &mut dyn FnMut(StoredCell) -> ControlFlow<()>,
    ) -> FileResult<bool> {
        let mut stops_at = |(row, column), value: &DataRef, is_formula| {
            visit(StoredCell { row, column, value, is_formula }).is_break()
        };
        let mut walk = || -> Result<bool, calamine::Error> {
            match &mut self.contents {
                Sheets::Xlsx(book) => {
                    let mut cells = book.worksheet_cells_reader(sheet)?;
                    while let Some(cell) = cells.next_cell_with_formula_metadata()? {
                        if stops_at(cell.pos, &cell.value, cell.formula.is_some()) {
                            return Ok(true);
                        }
                    }
                }
                Sheets::Xlsb(book) => {
                    let mut cells = book.worksheet_cells_reader(sheet)?;
                    while let Some(cell) = cells.next_cell()? {
                        if stops_at(cell.get_position(), cell.get_value(), false) {
                            return Ok(true);
                        }
                    }
                }
                whole => {
                    let range = whole.worksheet_range(sheet)?;
                    let (top, left) = range.start().unwrap_or_default();
                    return Ok(range.used_cells().any(|(row, column, value)| {
                        stops_at((top + row as u32, left + column as u32), &borrowed(value), false)
                    }));
                }
            }
            Ok(false)
        };
        walk().map_err(|error| unreadable(self.input, error))
    }

    pub fn has_data(&mut self, sheet: &str) -> FileResult<bool> {
        self.each_cell(sheet, &mut |cell| match cell.value {
            DataRef::Empty => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        })
    }
}

/// The `zip` crate fails on an entry that is longer than the archive says, so this can be trusted.
fn check_size(input: &Input, archive: &mut ZipArchive<BufReader<RangeReader>>) -> FileResult<()> {
    let sizes = (0..archive.len()).filter_map(|at| Some(archive.by_index_raw(at).ok()?.size()));
    let unpacked = sizes.fold(0, u64::saturating_add);
    let limit = input.size().saturating_mul(MAX_RATIO).clamp(SMALL_BYTES, MAX_UNPACKED_BYTES);
    if unpacked > limit {
        let [unpacked, limit] = [unpacked, limit].map(|it| human_readable_size(it as usize));
        let cause = format!(
            "it unpacks to {unpacked}, past the limit of {limit} for a workbook of its size"
        );
        return Err(input.error(cause));
    }
    Ok(())
}

fn borrowed(value: &Data) -> DataRef<'_> {
    match value {
        Data::Int(number) => DataRef::Int(*number),
        Data::Float(number) => DataRef::Float(*number),
        Data::String(text) => DataRef::SharedString(text),
        Data::Bool(flag) => DataRef::Bool(*flag),
        Data::DateTime(serial) => DataRef::DateTime(*serial),
        Data::DateTimeIso(text) => DataRef::DateTimeIso(text.clone()),
        Data::DurationIso(text) => DataRef::DurationIso(text.clone()),
        Data::Error(error) => DataRef::Error(error.clone()),
        Data::Empty => DataRef::Empty,
    }
}

fn unreadable(input: &Input, error: calamine::Error) -> FileError {
    use calamine::{Error, OdsError, XlsError, XlsbError, XlsxError};
    match error {
        Error::Xlsx(XlsxError::Password)
        | Error::Xlsb(XlsbError::Password)
        | Error::Xls(XlsError::Password)
        | Error::Ods(OdsError::Password) => input.error(ENCRYPTED),
        other => Format::Excel.damaged(input, other),
    }
}
