//! Our own Parquet encoder writes the values and bounds that the `parquet` crate's does.

use std::fs::File;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Encoding;
use parquet::file::metadata::ParquetMetaData;
use serde_json::json;

use crate::support::{Folder, batches, engine, rows};

/// An option that only the crate's encoder heeds, at its usual value.
const BY_THE_CRATE: &str = "write_batch_size 1024";

/// As the crate reads the file.
fn written(folder: &Folder, query: &str, options: &str) -> (RecordBatch, ParquetMetaData) {
    let path = folder.path("t.parquet");
    batches(&engine(), &format!("COPY ({query}) TO '{path}' ({options})"));
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    let (schema, footer) = (reader.schema().clone(), ParquetMetaData::clone(reader.metadata()));
    let parts: Vec<_> = reader.build().unwrap().map(Result::unwrap).collect();
    (concat_batches(&schema, &parts).unwrap(), footer)
}

#[test]
fn every_kind_of_column_equals_that_of_the_crate() {
    let query = "SELECT x - 9000 AS id, x / 700 AS runs, x * x * 999 AS apart,
        CAST(x % 200 - 100 AS TINYINT) AS tiny,
        arrow_cast(x, 'UInt32') + arrow_cast(2147480000, 'UInt32') AS unsigned,
        arrow_cast(x % 3, 'UInt64') * arrow_cast(9000000000000000000, 'UInt64') AS huge,
        CASE x % 9 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN NULL ELSE -(x % 50) / 8.0 END AS real,
        CAST(x % 77 AS FLOAT) AS single, 'NaN'::DOUBLE AS nan, CAST(NULL AS TEXT) AS nothing,
        CAST(x % 999 - 500 AS DECIMAL(7, 2)) AS small, CAST(-x AS DECIMAL(18, 4)) AS large,
        CAST(CAST(x AS INT) AS DATE) AS day, CASE WHEN x > 9000 THEN 'late ' || x % 3 END AS late,
        repeat('é', x % 23) AS accents, 'a prefix that all of them share ' || x * 7 AS text,
        repeat('z', 200 + x % 2) || x / 3 AS growing, CAST('b' || x % 11 AS BYTEA) AS bytes,
        CASE x % 5 WHEN 0 THEN NULL WHEN 1 THEN [] ELSE [x, NULL, x % 7] END AS numbers,
        ['w' || x % 13] AS words FROM range(20000) t(x)";
    let folder = Folder::new();
    let (expected, theirs) = written(&folder, query, BY_THE_CRATE);
    for codec in ["snappy", "zstd", "uncompressed"] {
        let (found, ours) = written(&folder, query, &format!("COMPRESSION {codec}"));
        assert_eq!(found, expected, "{codec}");
        for (ours, theirs) in ours.row_group(0).columns().iter().zip(theirs.row_group(0).columns())
        {
            let [found, expected] = [ours, theirs].map(|chunk| {
                let it = chunk.statistics().unwrap();
                (it.min_bytes_opt(), it.max_bytes_opt(), it.null_count_opt(), chunk.num_values())
            });
            assert_eq!(found, expected, "{}", ours.column_path());
        }
        // Unlike the crate's, it gives no dictionary to values that do not repeat.
        let has_dictionary =
            |at| ours.row_group(0).column(at).encodings().any(|it| it == Encoding::RLE_DICTIONARY);
        assert_eq!([0, 1].map(has_dictionary), [false, true]);
        let count =
            |filter| format!("SELECT count(*) FROM '{}' WHERE {filter}", folder.path("t.parquet"));
        assert_eq!(rows(&engine(), &count("id BETWEEN -810 AND -801")), json!([[10]]));
        assert_eq!(rows(&engine(), &count("growing = repeat('z', 201) || 6666")), json!([[1]]));
    }
}
