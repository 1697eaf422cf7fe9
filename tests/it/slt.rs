//! Runs each file in tests/slt at several thread counts and batch sizes. Cells are written as JSON.

use std::path::PathBuf;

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

#[test]
fn every_file_passes_however_the_work_is_split() {
    let mut failures = vec![];
    for file in files() {
        for engine in engines() {
            let mut runner = Runner::new(|| async { Ok(Database(engine.clone())) });
            if let Err(failure) = runner.run_file(&file) {
                failures.push(format!("{engine:?}: {failure}"));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
