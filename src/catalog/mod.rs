//! Files as tables.
//!
//! [`open`] has storage list the paths of a [`Request`], tells the files' format from their first
//! bytes (`identify`), opens a reader for each and merges their columns by name (`merge`). The
//! result is a `snapshot`, which a `table` replaces when its files change. A Delta table gets its
//! files and columns from its log instead (`delta`).
//!
//! A scan reads the files' parts in order, less those that a filter rules out (`prune`). The scan,
//! and with it a table's `TableProvider` implementation, is in `exec::scan`.

#[cfg(feature = "delta")]
mod delta;
pub(crate) mod header_check;
mod identify;
pub(crate) mod inspect;
mod merge;
mod monotone;
pub(crate) mod open_file;
mod options;
pub(crate) mod partition_names;
mod partition_types;
mod partitions;
pub(crate) mod prune;
mod request;
pub(crate) mod snapshot;
mod sniff_csv;
pub(crate) mod table;
mod unpack;
mod unrelated;

use std::io::Read;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::prelude::SessionConfig;

use crate::formats::input_format::Format;
use crate::storage::listing::{Listing, Paths};
use crate::storage::spool::spool;
pub(crate) use options::{FILE_ROW_NUMBER, FILENAME};
pub(crate) use request::Request;
use table::FileTable;

/// Opens a table, reading as much as it takes to know its columns. Blocks.
pub(crate) fn open(request: &Request, config: &SessionConfig) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(FileTable::open(request, Paths::new(&request.paths, config)?, config)?))
}

/// The format of a table's files and the keys of their folders, without opening it. `None` if the
/// files hold nothing. Blocks.
pub(crate) fn peek(
    listing: &Listing,
    asked: Option<Format>,
) -> Result<Option<(Format, Vec<String>)>> {
    if listing.delta_table.is_some() {
        return Ok(Some((asked.unwrap_or(Format::Parquet), Vec::new())));
    }
    Ok(identify::first_with_data(&listing.files, asked)?.map(|(first, format)| {
        let keys = first.folders.iter().filter_map(|it| partition_names::key_and_value(it));
        (asked.unwrap_or(format), keys.map(|(key, _)| key).collect())
    }))
}

/// Opens what can be read only once. Errors and warnings call it `name`. Blocks.
pub(crate) fn open_reader(
    name: &str,
    reader: &mut dyn Read,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    let paths = Paths::of_pipe(spool(name, reader, config)?, config);
    Ok(Arc::new(FileTable::open(&Request::of_path(name), paths, config)?))
}

/// A table of what was detected, one row for each CSV file. Blocks.
pub(crate) fn sniff_csv(
    request: &Request,
    config: &SessionConfig,
) -> Result<Arc<dyn TableProvider>> {
    sniff_csv::describe(request, config)
}

/// Catches up with files that have changed since `table` was opened, so that a statement is
/// planned on their present columns. Other kinds of table are left alone. Blocks.
pub(crate) fn refresh(table: &dyn TableProvider, config: &SessionConfig) -> Result<()> {
    match table.downcast_ref::<FileTable>() {
        Some(table) => table.refresh(config).map(drop),
        None => Ok(()),
    }
}

/// The names of all the sheets, if `table` is read from workbooks: those of the first.
pub(crate) fn sheets(table: &dyn TableProvider) -> Vec<String> {
    let of_first = |it: &FileTable| Some(it.snapshot().files.first()?.reader.sheets().to_vec());
    table.downcast_ref().and_then(of_first).unwrap_or_default()
}
