//! Tables about files rather than of their rows: `glob`, `parquet_schema` and `parquet_metadata`.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionConfig;

use super::identify::identify;
use super::request::Request;
use crate::error::{FileError, FileResult};
use crate::formats::input_format::Format;
use crate::formats::parquet;
use crate::formats::reader::Opening;
use crate::runtime::Report;
use crate::storage::input::Input;
use crate::storage::listing::{Paths, matching_names};

/// The path of each file that matches. Blocks.
pub(crate) fn glob(request: &Request, _: &SessionConfig) -> Result<Arc<dyn TableProvider>> {
    refuse_options("glob", request)?;
    let names =
        request.paths.iter().map(|it| matching_names(it)).collect::<FileResult<Vec<_>>>()?;
    let names: ArrayRef = Arc::new(StringArray::from(names.concat()));
    table(vec![RecordBatch::try_from_iter([("file", names)])?])
}

/// A row for each element of each file's schema. Blocks.
pub(crate) fn parquet_schema(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    refuse_options("parquet_schema", request)?;
    of_footers(request, config, parquet::schema_rows)
}

/// A row for each column of each row group. Blocks.
pub(crate) fn parquet_metadata(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    refuse_options("parquet_metadata", request)?;
    of_footers(request, config, parquet::metadata_rows)
}

fn refuse_options(function: &str, request: &Request) -> Result<()> {
    match request.options.first() {
        Some((option, _)) => plan_err!("{function} takes no options, but {option} was given"),
        None => Ok(()),
    }
}

fn of_footers(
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
    listing.warnings.into_iter().for_each(|warning| report.warn(warning));
    let (_, inputs) = identify(&listing.files, Some(Format::Parquet), threads)?;
    table(Opening { options: &[], threads, report: &report, thorough: false }.each(&inputs, rows)?)
}

/// There is always a first batch.
fn table(batches: Vec<RecordBatch>) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(MemTable::try_new(batches[0].schema(), vec![batches])?))
}
