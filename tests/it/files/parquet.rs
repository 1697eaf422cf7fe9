//! Parquet: pruning, differing schemas and damage.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{Int32Type, Int64Type};
use parquet::data_type::{Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::json;

use super::{Outcome, assert_says, scan_line, write_parquet};
use crate::support::{Folder, engine, engines, error, rows};

fn numbers(range: std::ops::Range<i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(range))
}

/// A query of a folder with one file for each of these columns, all named `x`.
fn folder_of(columns: Vec<ArrayRef>) -> (String, Folder) {
    let folder = Folder::new();
    for (name, column) in ('a'..).zip(columns) {
        write_parquet(&folder, &format!("{name}.parquet"), &[("x", column)], 1);
    }
    (format!("SELECT x FROM '{}'", folder.path("")), folder)
}

#[test]
fn row_groups_are_pruned_and_read_in_order() {
    let folder = Folder::new();
    let path = write_parquet(&folder, "t", &[("x", numbers(0..100)), ("y", numbers(100..200))], 10);
    let sql = format!("SELECT y FROM '{path}' WHERE x BETWEEN 38 AND 41");
    assert!(scan_line(&sql).contains("pruned=8"));
    for engine in engines() {
        assert_eq!(rows(&engine, &sql), json!([[138], [139], [140], [141]]));
        assert_eq!(
            rows(&engine, &format!("SELECT x FROM '{path}' LIMIT 2 OFFSET 9")),
            json!([[9], [10]])
        );
        assert_eq!(
            rows(&engine, &format!("SELECT count(*) FROM '{path}' WHERE x > 500")),
            json!([[0]])
        );
    }
}

#[test]
fn a_long_row_group_is_shared_between_threads() {
    let (folder, count) = (Folder::new(), (1 << 20) + 1);
    let path = write_parquet(&folder, "t", &[("x", numbers(0..count))], 1 << 21);
    let sql = format!("SELECT count(x), sum(x) FROM '{path}'");
    assert!(scan_line(&sql).contains("morsels=2"));
    assert_eq!(rows(&engine(), &sql), json!([[count, count * (count - 1) / 2]]));
}

#[test]
fn pruning_is_not_misled_by_nan_or_by_a_widened_type() {
    let folder = Folder::new();
    let floats = Arc::new(Float64Array::from(vec![1.0, f64::NAN]));
    let path = write_parquet(&folder, "nan", &[("x", floats)], 10);
    assert_eq!(
        rows(&engine(), &format!("SELECT count(*) FROM '{path}' WHERE x > 5")),
        json!([[1]])
    );
    assert_eq!(rows(&engine(), &format!("SELECT isnan(max(x)) FROM '{path}'")), json!([[true]]));

    write_parquet(&folder, "mixed/a", &[("x", numbers(2..11))], 10);
    write_parquet(&folder, "mixed/b", &[("x", Arc::new(StringArray::from(vec!["a"])))], 10);
    let sql = format!("FROM '{}' WHERE x = '9'", folder.path("mixed"));
    assert_eq!(rows(&engine(), &sql), json!([["9"]]));
}

#[test]
fn types_that_differ_are_widened() {
    let record = |name, column| Arc::new(StructArray::try_from(vec![(name, column)]).unwrap());
    let small = ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1)])]);
    let large = ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(1 << 40)])]);
    let coded: DictionaryArray<Int32Type> = ["a"].into_iter().collect();
    let cases: [(ArrayRef, ArrayRef, _); 6] = [
        (numbers(1..2), Arc::new(Float32Array::from(vec![2.5])), json!([[1.0], [2.5]])),
        (numbers(-1..0), Arc::new(UInt64Array::from(vec![u64::MAX])), json!([[-1], [u64::MAX]])),
        (Arc::new(NullArray::new(1)), Arc::new(coded), json!([[null], ["a"]])),
        (
            Arc::new(Date32Array::from(vec![1])),
            Arc::new(TimestampMillisecondArray::from(vec![1000])),
            json!([["1970-01-02T00:00:00"], ["1970-01-01T00:00:01"]]),
        ),
        (Arc::new(small), Arc::new(large), json!([[[1]], [[1_i64 << 40]]])),
        (
            record("p", numbers(1..2)),
            record("q", numbers(2..3)),
            json!([[{"p": 1, "q": null}], [{"p": null, "q": 2}]]),
        ),
    ];
    for (first, second, expected) in cases {
        let (sql, _folder) = folder_of(vec![first, second]);
        assert_eq!(Outcome::of(&engine(), &sql).rows, expected);
    }
}

#[test]
fn a_conflict_names_the_file_and_the_column() {
    let list = ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(1)])]);
    let (sql, _folder) = folder_of(vec![numbers(0..1), Arc::new(list)]);
    assert_says(&error(&engine(), &sql), &["a.parquet", "b.parquet", "\"x\""]);

    let beyond_doubles = numbers((1 << 53) + 1..(1 << 53) + 2);
    let (sql, _folder) = folder_of(vec![beyond_doubles, Arc::new(Float64Array::from(vec![0.5]))]);
    assert_says(&error(&engine(), &sql), &["a.parquet", "\"x\"", "rounded"]);
}

#[test]
fn int96_reaches_far_years() {
    const JULIAN_9000_01_01: u32 = 2_440_588 + 2_567_655;
    let schema = parse_message_type("message m { required int96 t; }").unwrap();
    let mut writer = SerializedFileWriter::new(Vec::new(), schema.into(), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let moment = Int96::from(vec![0, 0, JULIAN_9000_01_01]);
    column.typed::<Int96Type>().write_batch(&[moment], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    assert_eq!(
        super::read(writer.into_inner().unwrap(), "").rows,
        json!([["9000-01-01T00:00:00"]])
    );
}

#[test]
fn a_damaged_file_is_named() {
    let folder = Folder::new();
    let words = Arc::new(StringArray::from_iter_values((0..20).map(|it| format!("w{}", it % 7))));
    let path = write_parquet(&folder, "t", &[("x", numbers(0..20)), ("w", words)], 10);
    let whole = std::fs::read(path).unwrap();
    for length in [4, 100, whole.len() - 1] {
        assert_says(&super::refusal(&whole[..length], ""), &["t.csv", "Parquet", "truncated"]);
    }
    super::assert_survives_damage(&whole, 11);
}
