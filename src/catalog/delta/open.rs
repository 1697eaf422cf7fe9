//! Opening the files that a Delta table's log names.

use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::{DataFusionError, Result};

use super::columns::{self, Column};
use super::file::DeltaFile;
use crate::catalog::open_file::{OpenFile, Origin};
use crate::error::FileError;
use crate::formats::parquet;
use crate::formats::reader::Opening;
use crate::storage::delta::DeltaLog;

/// The columns and the files of the table in `folder`, which the user calls `name`.
pub(crate) fn open(
    name: &str,
    folder: &Path,
    opening: Opening,
) -> Result<(Vec<Field>, Vec<OpenFile>)> {
    let refusal = |error: DataFusionError| {
        FileError::new(name, format_args!("this Delta table cannot be read: {}", error.message()))
    };
    let log = DeltaLog::read(name, folder)?;
    let columns = columns::of(&log).map_err(refusal)?;
    let inputs: Vec<_> = log.files.iter().map(|file| file.input.clone()).collect();
    let mut files = Vec::new();
    for (file, parquet) in log.files.iter().zip(parquet::open(&inputs, opening)?) {
        let (reader, places) = DeltaFile::new(file, Arc::new(parquet), &columns)?;
        let origin = |(column, place): (&Column, Option<usize>)| match place {
            Some(at) => Ok(Origin::Column(at)),
            None => {
                column.parse(file.partition_values.get(column.stored.name())).map(Origin::constant)
            }
        };
        let origins = columns.iter().zip(places).map(origin).collect::<Result<_>>();
        files.push(OpenFile::new(file.input.clone(), Arc::new(reader), origins.map_err(refusal)?));
    }
    Ok((columns.into_iter().map(|column| column.shown).collect(), files))
}
