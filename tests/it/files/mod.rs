//! Files as tables.

mod big;
mod changes;
mod csv_layout;
mod csv_options;
mod csv_rows;
mod csv_schema;
mod csv_types;
#[cfg(feature = "delta")]
mod delta;
#[cfg(feature = "excel")]
mod excel;
mod folders;
mod ipc;
mod json;
mod parquet;
mod parquet_filters;
mod parquet_keys;
mod parquet_types;
mod parts;
mod table_options;
mod text_folders;

use std::fs::File;

use ::parquet::arrow::ArrowWriter;
use ::parquet::file::properties::WriterProperties;
use arrow::array::{ArrayRef, RecordBatch};
use serde_json::Value;
use tallyql::{Engine, Error};

use crate::support::{Folder, engine, error, to_json};

/// All that a query gave.
#[derive(Debug)]
struct Outcome {
    names: Vec<String>,
    types: Vec<String>,
    rows: Value,
    warnings: Vec<String>,
}

impl Outcome {
    #[track_caller]
    fn of(engine: &Engine, sql: &str) -> Self {
        let result = engine.query(sql).run().unwrap_or_else(|error| panic!("{sql}\n{error}"));
        let (schema, handle) = (result.schema(), result.handle());
        Self {
            rows: to_json(&result.batches().unwrap()),
            names: schema.fields().iter().map(|field| field.name().clone()).collect(),
            types: schema.fields().iter().map(|field| field.data_type().to_string()).collect(),
            warnings: handle.take_warnings().iter().map(ToString::to_string).collect(),
        }
    }

    /// Asserts that one warning has all these words.
    #[track_caller]
    fn warns(&self, words: &[&str]) {
        let has_all = |warning: &String| words.iter().all(|word| warning.contains(word));
        assert!(self.warnings.iter().any(has_all), "{words:?} not in {self:?}");
    }
}

/// A query of a file `t.csv` with this content, and the folder that it needs.
fn select(content: impl AsRef<[u8]>, options: &str) -> (String, Folder) {
    let folder = Folder::new();
    let path = folder.write("t.csv", content);
    match options {
        "" => (format!("FROM '{path}'"), folder),
        _ => (format!("FROM read_csv('{path}', {options})"), folder),
    }
}

#[track_caller]
fn read(content: impl AsRef<[u8]>, options: &str) -> Outcome {
    let (sql, _folder) = select(content, options);
    Outcome::of(&engine(), &sql)
}

#[track_caller]
fn refusal(content: impl AsRef<[u8]>, options: &str) -> Error {
    let (sql, _folder) = select(content, options);
    error(&engine(), &sql)
}

#[track_caller]
fn assert_says(error: &Error, words: &[&str]) {
    let message = error.to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} not in: {message}");
}

/// Changing any one byte of a file gives rows, or an error that names the file.
fn assert_survives_damage(whole: &[u8], step: usize) {
    let (folder, engine) = (Folder::new(), engine());
    for at in (8..whole.len()).step_by(step) {
        let mut damaged = whole.to_vec();
        damaged[at] ^= 0x7f;
        let path = folder.write(&at.to_string(), damaged);
        if let Err(error) = engine.query(format!("FROM '{path}'")).run().and_then(|it| it.batches())
        {
            assert_says(&error, &[&path]);
        }
    }
}

/// Writes a Parquet file with row groups of `group_rows`, and returns its path.
fn write_parquet(
    folder: &Folder,
    name: &str,
    columns: &[(&str, ArrayRef)],
    group_rows: usize,
) -> String {
    let (path, batch) =
        (folder.write(name, ""), RecordBatch::try_from_iter(columns.to_vec()).unwrap());
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(group_rows));
    let file = File::create(&path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
    path
}

/// The line of a query's plan that scans.
fn scan_line(sql: &str) -> String {
    let plan = Outcome::of(&engine(), &format!("EXPLAIN {sql}")).rows.to_string();
    plan.split("\\n").find(|line| line.contains("ScanExec")).unwrap().to_owned()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(bytes, flate2::Compression::fast());
    std::io::copy(&mut encoder, &mut packed).unwrap();
    packed
}
