//! Noticing that a CSV file lacks the header that a table assumes, and so loses its first row.

use datafusion::prelude::SessionConfig;

use super::options::TableOptions;
use super::table::FileTable;
use crate::formats::csv;
use crate::formats::reader::Opening;
use crate::runtime::Report;

/// The name of the table's first file, if detection finds no header there. Blocks.
pub(crate) fn first_without_header(table: &FileTable, config: &SessionConfig) -> Option<String> {
    let mut first = vec![table.snapshot().files.first()?.input.clone()];
    let mut options = TableOptions::parse(&table.request().options).ok()?.of_format;
    options.retain(|(name, _)| name != "header");
    // Opening the table has given the warnings already.
    let (threads, report) = (config.target_partitions(), &Report::default());
    let opening = Opening { options: &options, threads, report, thorough: false };
    let file = csv::open(&mut first, opening).ok()?.pop()?;
    (!file.sniffed.layout.has_header).then(|| file.input.name.clone())
}
