//! A table's files as they were at one moment, opened and with their schemas merged.

use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::prelude::SessionConfig;

use super::identify::{first_with_data, identify};
use super::merge::{Merged, merge};
use super::open_file::{OpenFile, Origin};
use super::options::{FILE_ROW_NUMBER, TableOptions};
use super::request::Request;
use super::unpack::unpack;
use crate::formats::input_format::Format;
use crate::formats::reader::{Opening, Reader};
use crate::formats::{csv, ipc, json, parquet};
use crate::runtime::Report;
use crate::storage::input::Input;
use crate::storage::listing::Listing;

#[derive(Debug, Clone)]
pub(crate) struct Snapshot {
    pub format: Format,
    /// The files' own columns, any that options add, and then those of `key=value` folders.
    pub schema: SchemaRef,
    /// How many columns are the files' own.
    pub own_columns: usize,
    /// Only a Delta table or an external one may have none.
    pub files: Vec<OpenFile>,
    /// Every file that was listed, the empty ones too.
    pub listed: Vec<Input>,
}

impl Snapshot {
    /// `thorough` is as in [`Opening`].
    pub fn open(
        listing: Listing,
        request: &Request,
        config: &SessionConfig,
        thorough: bool,
    ) -> Result<Self> {
        listing.fetch_for_opening()?;
        let (threads, report) = (config.target_partitions(), &*Report::of(config));
        listing.warnings.into_iter().for_each(|warning| report.warn(warning));
        let options = TableOptions::parse(&request.options)?;
        let opening = Opening { options: &options.of_format, threads, report, thorough };
        let (format, Merged { fields, own, files }) = match &listing.delta_table {
            #[cfg(feature = "delta")]
            Some(folder) => {
                let name = &request.paths[0];
                if let Some(asked) = request.format.filter(|&it| it != Format::Parquet) {
                    let cause = format!("this is a Delta table, not {asked}");
                    return Err(crate::error::FileError::new(name, cause).into());
                }
                let (fields, files) = super::delta::open(name, folder, opening)?;
                (Format::Parquet, Merged { own: fields.len(), fields, files })
            }
            _ if let Some(format) = request.format.filter(|_| listing.may_be_empty)
                && first_with_data(&listing.files, request.format)?.is_none() =>
            {
                (format, Merged { fields: vec![], own: 0, files: vec![] })
            }
            _ => {
                let (format, mut inputs) = identify(&listing.files, request.format, threads)?;
                let unpacked = unpack(format, &mut inputs, opening, config);
                // A copy is read whole if its file would have been.
                let thorough = unpacked.is_some() || thorough;
                let readers = open_readers(
                    format,
                    &mut inputs,
                    &unpacked.unwrap_or_default(),
                    Opening { thorough, ..opening },
                    &listing.temp_folder,
                )?;
                readers.iter().filter_map(|reader| reader.warning()).for_each(|it| report.warn(it));
                (format, merge(inputs, readers, &options, report)?)
            }
        };
        if let Some(first) = files.first().filter(|_| fields.is_empty()) {
            return Err(first.input.error("the file has no columns").into());
        }
        let schema = Arc::new(Schema::new(fields));
        Self { format, schema, own_columns: own, files, listed: listing.files }
            .with_file_columns(&options, threads)
    }

    /// Adds the columns that `file_row_number` and `filename` ask for.
    pub(super) fn with_file_columns(
        mut self,
        options: &TableOptions,
        threads: usize,
    ) -> Result<Self> {
        if options.file_row_number {
            let field = Field::new(FILE_ROW_NUMBER, DataType::Int64, false);
            self.insert(self.own_columns, field, "", |file| Ok(file.row_numbers(threads)?))?;
            self.own_columns += 1;
        }
        if let Some(name) = &options.filename {
            let field = Field::new(name, DataType::Utf8View, false);
            let path = |file: &OpenFile| {
                Ok(Origin::constant(ScalarValue::Utf8View(Some(file.input.name.clone()))))
            };
            self.insert(
                self.own_columns,
                field,
                "; filename => 'name' gives it another name",
                path,
            )?;
        }
        Ok(self)
    }

    fn insert(
        &mut self,
        at: usize,
        field: Field,
        advice: &str,
        origin: impl Fn(&OpenFile) -> Result<Origin>,
    ) -> Result<()> {
        let (mut fields, name) = (self.schema.fields().to_vec(), field.name());
        if self.has_column(name) {
            return plan_err!(
                "an option adds the column {name}, which the files have already{advice}"
            );
        }
        for file in &mut self.files {
            let origin = origin(file)?;
            file.origins.insert(at, origin);
        }
        fields.insert(at, Arc::new(field));
        self.schema = Arc::new(Schema::new(fields));
        Ok(())
    }

    /// In any letter case.
    pub fn has_column(&self, name: &str) -> bool {
        self.schema.fields().iter().any(|field| field.name().eq_ignore_ascii_case(name))
    }

    pub fn is_of(&self, listed: &[Input]) -> bool {
        self.listed.len() == listed.len()
            && self.listed.iter().zip(listed).all(|(a, b)| a.is_same(b))
    }
}

/// One reader for each of `inputs`, from which files without rows may be dropped.
fn open_readers(
    format: Format,
    inputs: &mut Vec<Input>,
    head_starts: &[Option<csv::HeadStart>],
    opening: Opening,
    #[cfg_attr(not(feature = "excel"), expect(unused_variables))] temp_folder: &Path,
) -> Result<Vec<Arc<dyn Reader>>> {
    fn shared<R: Reader + 'static>(readers: Vec<R>) -> Vec<Arc<dyn Reader>> {
        readers.into_iter().map(|reader| Arc::new(reader) as _).collect()
    }
    Ok(match (format, opening.options.first()) {
        (Format::Csv, _) => shared(csv::open_from(inputs, head_starts, opening)?),
        (Format::Json, _) => shared(json::open(inputs, opening)?),
        (Format::Parquet, _) => shared(parquet::open(inputs, opening)?),
        #[cfg(feature = "excel")]
        (Format::Excel, _) => shared(crate::formats::excel::open(inputs, opening, temp_folder)?),
        #[cfg(not(feature = "excel"))]
        (Format::Excel, _) => {
            let cause =
                "this is a zip archive or a workbook, and this build has no `excel` feature";
            return Err(inputs[0].error(cause).into());
        }
        (Format::Arrow, None) => shared(opening.each(inputs, ipc::open)?),
        (Format::Arrow, Some((option, _))) => {
            return plan_err!("{option} is no option for Arrow files");
        }
    })
}
