//! Tables about files rather than of their rows: `glob`, `parquet_schema`, `parquet_metadata`
//! and `xlsx_sheets`.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionConfig;

use super::identify::identify;
use super::request::Request;
use crate::error::{FileError, FileResult};
use crate::formats::parquet;
use crate::formats::reader::Opening;
use crate::runtime::Report;
use crate::storage::input::Input;
use crate::storage::listing::Paths;

/// The path of each file that matches. Blocks.
pub(crate) fn glob(request: &Request, config: &SessionConfig) -> Result<Arc<dyn TableProvider>> {
    refuse_options("glob", request)?;
    let paths = Paths::from_base(
        std::env::current_dir().unwrap_or_default(),
        request.paths.clone(),
        config,
    );
    let names: ArrayRef = Arc::new(StringArray::from(paths.matching_names()?));
    table(vec![RecordBatch::try_from_iter([("file", names)])?])
}

/// A row for each element of each file's schema. Blocks.
pub(crate) fn parquet_schema(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    refuse_options("parquet_schema", request)?;
    of_each_file(request, config, parquet::schema_rows)
}

/// A row for each column of each row group. Blocks.
pub(crate) fn parquet_metadata(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    refuse_options("parquet_metadata", request)?;
    of_each_file(request, config, parquet::metadata_rows)
}

/// A row for each sheet of each workbook. Blocks.
#[cfg(feature = "excel")]
pub(crate) fn xlsx_sheets(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    refuse_options("xlsx_sheets", request)?;
    of_each_file(request, config, |input| {
        let sheets = crate::formats::excel::sheets(input)?;
        let files = StringArray::from(vec![input.name.as_str(); sheets.len()]);
        let names = StringArray::from_iter_values(sheets.iter().map(|it| &it.name));
        let hidden = arrow::array::BooleanArray::from_iter(sheets.iter().map(|it| it.is_hidden));
        let columns: [(_, ArrayRef); 3] =
            [("file", Arc::new(files)), ("name", Arc::new(names)), ("is_hidden", Arc::new(hidden))];
        RecordBatch::try_from_iter(columns).map_err(|error| input.failure(error))
    })
}

fn refuse_options(function: &str, request: &Request) -> Result<()> {
    match request.options.first() {
        Some((option, _)) => plan_err!("{function} takes no options, but {option} was given"),
        None => Ok(()),
    }
}

fn of_each_file(
    request: &Request,
    config: &SessionConfig,
    rows: fn(&Input) -> FileResult<RecordBatch>,
) -> Result<Arc<dyn TableProvider>> {
    let (report, threads) = (Report::of(config), config.target_partitions());
    let listing = Paths::new(&request.paths, config)?.list()?;
    if listing.delta_table.is_some() {
        let cause = "this is a Delta table; name its Parquet files with a glob";
        return Err(FileError::new(&request.paths[0], cause).into());
    }
    listing.fetch_for_opening()?;
    listing.warnings.into_iter().for_each(|warning| report.warn(warning));
    let (_, inputs) = identify(&listing.files, request.format, threads)?;
    table(Opening { options: &[], threads, report: &report, thorough: false }.each(&inputs, rows)?)
}

/// There is always a first batch.
fn table(batches: Vec<RecordBatch>) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(MemTable::try_new(batches[0].schema(), vec![batches])?))
}
