//! Helpers that every integration test shares.

use std::path::PathBuf;

use arrow::array::RecordBatch;
use serde_json::Value;
use tallyql::{Engine, Error, Format, WriteOptions, Writer};
use tempfile::TempDir;

/// An engine with two threads, whatever the machine has.
pub fn engine() -> Engine {
    Engine::builder().threads(2).build().unwrap()
}

/// Engines that split work in different ways, all of which must give the same answers.
pub fn engines() -> Vec<Engine> {
    let build = |(threads, rows)| Engine::builder().threads(threads).batch_size(rows).build();
    [(1, 8192), (2, 3), (7, 64)].map(|mode| build(mode).unwrap()).into()
}

/// The result of the last statement of `sql`.
#[track_caller]
pub fn batches(engine: &Engine, sql: &str) -> Vec<RecordBatch> {
    match engine.query(sql).run().and_then(|result| result.batches()) {
        Ok(batches) => batches,
        Err(error) => panic!("{sql}\nfailed with {error:?}"),
    }
}

/// The result as a JSON array of rows, each an array, to compare with `serde_json::json!`.
#[track_caller]
pub fn rows(engine: &Engine, sql: &str) -> Value {
    to_json(&batches(engine, sql))
}

/// Batches as a JSON array of rows, each an array.
pub fn to_json(batches: &[RecordBatch]) -> Value {
    let mut rows = Vec::new();
    for batch in batches {
        let first = rows.len();
        rows.resize(first + batch.num_rows(), Vec::new());
        for column in batch.columns() {
            let cells = RecordBatch::try_from_iter([("cell", column.clone())]).unwrap();
            let options = WriteOptions::new(Format::Json);
            let mut writer = Writer::new(Vec::new(), &cells.schema(), &options).unwrap();
            writer.write(&cells).unwrap();
            let cells: Vec<Value> = serde_json::from_slice(&writer.finish().unwrap()).unwrap();
            for (row, mut cell) in rows[first..].iter_mut().zip(cells) {
                row.push(cell["cell"].take());
            }
        }
    }
    rows.into()
}

/// The names of the result's columns.
#[track_caller]
pub fn columns(engine: &Engine, sql: &str) -> Vec<String> {
    let schema = engine.query(sql).run().unwrap().schema();
    schema.fields().iter().map(|field| field.name().clone()).collect()
}

/// The error that `sql` must end in.
#[track_caller]
pub fn error(engine: &Engine, sql: &str) -> Error {
    match engine.query(sql).run().and_then(|result| result.batches()) {
        Ok(batches) => panic!("{sql}\nshould have failed, but gave {}", to_json(&batches)),
        Err(error) => error,
    }
}

/// A folder of test files, removed on drop.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// The full path of `name`, as text to put in SQL. An empty name gives the folder's own.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    /// Writes a file, and any folders that it is in, and returns its [`path`](Self::path).
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = PathBuf::from(self.path(name));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names of what is directly in the folder, hidden files included, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let name = |entry: std::io::Result<std::fs::DirEntry>| entry.unwrap().file_name();
        let mut names: Vec<_> = entries.map(|e| name(e).into_string().unwrap()).collect();
        names.sort();
        names
    }
}
