//! Runs each file in tests/slt at several thread counts and batch sizes. Cells are written as JSON.

use std::path::{Path, PathBuf};

use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};
use tallyql::{Engine, Error};

use crate::support::{engines, to_json};

pub struct Database(pub Engine);

impl DB for Database {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let result = self.0.query(sql).run()?;
        let types = vec![DefaultColumnType::Any; result.schema().fields().len()];
        let returns_rows = result.returns_rows();
        let rows: Vec<Vec<serde_json::Value>> =
            serde_json::from_value(to_json(&result.batches()?)).unwrap();
        let rows = rows.iter().map(|row| row.iter().map(ToString::to_string).collect()).collect();
        Ok(if returns_rows {
            DBOutput::Rows { types, rows }
        } else {
            DBOutput::StatementComplete(0)
        })
    }
}

pub fn files() -> Vec<PathBuf> {
    let files = glob::glob(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/slt/*.slt")).unwrap();
    let files: Vec<_> = files.map(Result::unwrap).collect();
    assert!(!files.is_empty());
    files
}

/// Runs every record of `file`, and describes each that fails.
pub fn failures<D: DB + Send>(file: &Path, open: impl Fn() -> D) -> Vec<String> {
    let mut runner = Runner::new(|| std::future::ready(Ok::<_, D::Error>(open())));
    let records = sqllogictest::parse_file(file).unwrap();
    records.into_iter().filter_map(|record| Some(runner.run(record).err()?.to_string())).collect()
}

#[test]
fn every_file_passes_however_the_work_is_split() {
    let of_file = |file: PathBuf| {
        let mut each = engines().into_iter().map(|it| failures(&file, || Database(it.clone())));
        each.find(|failed| !failed.is_empty())
    };
    let failed: Vec<_> = files().into_iter().filter_map(of_file).flatten().collect();
    assert!(failed.is_empty(), "{}", failed.join("\n"));
}
