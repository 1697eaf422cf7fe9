//! Random tables of every type go through every route and option, and come back the same.
//!
//! Parquet and Arrow are read back with no help. Text is read back given the types, and in CSV empty
//! text may come back as NULL. `TALLYQL_SEED` chooses other tables.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::{Array, RecordBatch};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::ScalarValue;
use rand::SeedableRng;
use rand::rngs::StdRng;
use tallyql::{Engine, Format, OutputFile, WriteOptions, Writer};

use super::tables::{Generator, plain_types};
use crate::support::{Folder, batches, engines};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Route {
    /// What `--output` does.
    Writer,
    File,
    Folder,
    Partitions,
    /// `INSERT` into an external table, which needs a first file to tell its columns.
    Insert,
}

/// The options that a format's writer has. Its reader is given the same.
fn options(format: Format) -> &'static [&'static str] {
    match format {
        Format::Csv => &[
            "HEADER false",
            "DELIMITER ';'",
            "DELIMITER '.'",
            "FORMAT tsv",
            "NULL '\\N'",
            "QUOTE '~'",
            "ESCAPE '\\'",
            "QUOTE_STYLE always",
            "QUOTE_STYLE non_numeric",
            "NEW_LINE '\\r\\n'",
            "COMMENT '#'",
            "COMPRESSION gzip",
            "COMPRESSION zstd",
            "COMPRESSION bzip2",
            "COMPRESSION 'xz(1)'",
        ],
        Format::Json | Format::Jsonl => &["ARRAY true", "ARRAY false", "COMPRESSION 'gzip(9)'"],
        Format::Parquet => &[
            "COMPRESSION uncompressed",
            "COMPRESSION 'zstd(5)'",
            "COMPRESSION gzip",
            "COMPRESSION brotli",
            "COMPRESSION lz4",
            "ROW_GROUP_SIZE 4",
            "MAX_ROW_GROUP_BYTES 100",
            "DATA_PAGE_ROW_COUNT_LIMIT 2, WRITE_BATCH_SIZE 1",
            "WRITER_VERSION '2.0'",
            "DICTIONARY_ENABLED false",
            "DICTIONARY_ENABLED false, ENCODING byte_stream_split",
            "DICTIONARY_ENABLED false, ENCODING delta_binary_packed",
            "STATISTICS_ENABLED none",
            "BLOOM_FILTER_ON_WRITE, BLOOM_FILTER_NDV 100",
            "'content_defined_chunking.enabled' true",
        ],
        _ => &["COMPRESSION zstd", "COMPRESSION uncompressed", "COMPRESSION lz4"],
    }
}

struct Case<'a> {
    engine: &'a Engine,
    table: RecordBatch,
    format: Format,
    route: Route,
    option: &'static str,
}

impl Case<'_> {
    fn write(&self, path: &str) {
        let Self { engine, table, format, option, .. } = self;
        let (half, rows) = (table.num_rows() / 2, table.num_rows());
        let parts = [table.slice(0, half), table.slice(half, rows - half)];
        engine.register_batches("t", table.schema(), parts.clone()).unwrap();
        let options = format!("FORMAT {format}, {option}");
        let key = table.schema().field(1).name().replace('"', "\"\"");
        let sql = match self.route {
            Route::Writer => {
                let mut file = OutputFile::create(path).unwrap();
                let options = WriteOptions::new(*format).threads(2).for_file(&mut file);
                let mut writer = Writer::new(file, &table.schema(), &options).unwrap();
                parts.iter().for_each(|part| writer.write(part).unwrap());
                return writer.finish().unwrap().commit().unwrap();
            }
            Route::File => format!("COPY t TO '{path}' ({options})"),
            Route::Folder => format!("COPY t TO '{path}/' ({options})"),
            Route::Partitions => {
                format!("COPY t TO '{path}' ({options}, PARTITION_BY (\"{key}\"))")
            }
            Route::Insert => format!(
                "COPY (FROM t WHERE id < {half}) TO '{path}/' ({options});
                 CREATE OR REPLACE EXTERNAL TABLE e STORED AS {format} LOCATION '{path}';
                 INSERT INTO e FROM t WHERE id >= {half}"
            ),
        };
        batches(engine, &sql);
    }

    fn read(&self, path: &str) -> RecordBatch {
        let order = if self.route == Route::Partitions { "ORDER BY id" } else { "" };
        let sql = if is_binary(self.format) {
            format!("FROM '{path}' {order}")
        } else {
            self.engine.register_batches("back", self.table.schema(), []).unwrap();
            let option = self.option;
            format!("COPY back FROM '{path}' (FORMAT {}, {option}); FROM back {order}", self.format)
        };
        let result = self.engine.query(sql).run().unwrap();
        concat_batches(&result.schema(), &result.batches().unwrap()).unwrap()
    }

    fn check(&self) {
        let folder = Folder::new();
        let path = folder.path("out");
        self.write(&path);
        if self.route == Route::Partitions && self.table.num_rows() == 0 {
            return assert!(super::tree(&path).is_empty());
        }
        let (back, schema) = (self.read(&path), self.table.schema());
        assert_eq!(
            (back.num_rows(), back.num_columns()),
            (self.table.num_rows(), schema.fields().len())
        );
        for (field, written) in schema.fields().iter().zip(self.table.columns()) {
            let read = back.column_by_name(field.name()).expect("the column keeps its name");
            assert_eq!(kind(read.data_type()), kind(written.data_type()), "{field}");
            let written = cast(written, read.data_type()).unwrap();
            for row in 0..written.len() {
                let [written, read] =
                    [&written, read].map(|it| ScalarValue::try_from_array(it, row).unwrap());
                let is_csv = self.format == Format::Csv;
                let is_excused = is_csv && read.is_null() && written.to_string().is_empty();
                assert!(
                    written == read || is_excused,
                    "{field}, row {row}: {written:?} became {read:?}"
                );
            }
        }
    }
}

fn is_binary(format: Format) -> bool {
    matches!(format, Format::Parquet | Format::Arrow)
}

/// What must be kept of a type. Its layout in memory may change, and Parquet lacks some units.
fn kind(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        Utf8 | LargeUtf8 | Utf8View | Dictionary(..) => "text".into(),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "bytes".into(),
        Date64 => kind(&Date32),
        Time32(TimeUnit::Second) => kind(&Time32(TimeUnit::Millisecond)),
        Timestamp(TimeUnit::Second, zone) => kind(&Timestamp(TimeUnit::Millisecond, zone.clone())),
        Interval(IntervalUnit::YearMonth | IntervalUnit::DayTime | IntervalUnit::MonthDayNano) => {
            "interval".into()
        }
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            format!("decimal({}, {})", *digits as i8 - scale.min(&0), scale.max(&0))
        }
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            format!("[{}]", kind(item.data_type()))
        }
        Struct(fields) => {
            fields.iter().map(|it| format!("{}: {}, ", it.name(), kind(it.data_type()))).collect()
        }
        other => other.to_string(),
    }
}

/// Sends each plain type through partitions as their key, and down one of the other routes. Routes
/// and options are taken in turn.
fn check_all(format: Format) {
    let seed = std::env::var("TALLYQL_SEED").map_or(1, |seed| seed.parse().unwrap());
    let random = StdRng::seed_from_u64(seed);
    let mut generator = Generator { random, is_for_parquet: format == Format::Parquet };
    let (engines, mut options) =
        (engines(), options(format).iter().cycle().skip(seed as usize % 100));
    for engine in &engines {
        batches(engine, "SET datafusion.execution.soft_max_rows_per_output_file = 10");
    }
    let routes = [Route::Writer, Route::File, Route::Folder, Route::Insert];
    let routes = routes.into_iter().filter(|&it| it != Route::Insert || is_binary(format));
    let mut failures = Vec::new();
    for (data_type, other) in plain_types().iter().zip(routes.cycle().skip(seed as usize % 100)) {
        for route in [other, Route::Partitions] {
            let engine = generator.pick(&engines.iter().collect::<Vec<_>>());
            let (table, option) = (
                generator.table(data_type),
                if route == Route::Writer { "COMPRESSION auto" } else { *options.next().unwrap() },
            );
            let case = Case { engine, table, format, route, option };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| case.check())) {
                let cause = panic.downcast_ref::<String>().cloned().unwrap_or_default();
                failures
                    .push(format!("{route:?} with {option}, starting with {data_type}: {cause}"));
            }
        }
    }
    assert!(failures.is_empty(), "{format}, seed {seed}:\n{}", failures.join("\n"));
}

#[test]
fn parquet() {
    check_all(Format::Parquet);
}

#[test]
fn arrow() {
    check_all(Format::Arrow);
}

#[test]
fn csv() {
    check_all(Format::Csv);
}

#[test]
fn json() {
    check_all(Format::Json);
}
