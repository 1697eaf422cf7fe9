//! Parquet: pruning, differing schemas and damage.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Field, Int32Type, Int64Type};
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

#[test]
fn a_filter_gives_the_same_rows_with_pruning_as_without() {
    const HOUR: i64 = 3_600_000_000;
    let (folder, engine) = (Folder::new(), engine());
    let moments =
        TimestampMicrosecondArray::from_iter_values([8, 15, 33, 40, 50, 70].map(|it| it * HOUR));
    let decimals = Decimal128Array::from(vec![-250, 5, 199, 12_800, 25_500, 25_600]);
    let columns: [(_, ArrayRef); 7] = [
        ("i", Arc::new(Int64Array::from(vec![-1, 0, 1, 100, 127, 1000]))),
        ("u", Arc::new(UInt64Array::from(vec![1, 2, u64::MAX, 3, 1 << 63, 4]))),
        ("f", Arc::new(Float64Array::from(vec![f64::NAN, 5.0, 1.0, -0.0, f64::NAN, 5.0]))),
        ("d", Arc::new(decimals.with_precision_and_scale(30, 2).unwrap())),
        (
            "s",
            Arc::new(StringArray::from_iter_values(
                ["1", "10", "9", "é", "z", "2"].map(|it| it.repeat(70)),
            )),
        ),
        ("z", Arc::new(moments.clone().with_timezone("Asia/Tokyo"))),
        ("t", Arc::new(moments)),
    ];
    let path = write_parquet(&folder, "t", &columns, 3);
    rows(&engine, &format!("CREATE TABLE whole AS FROM '{path}'"));
    for (filter, is_pruned) in [
        ("CAST(t AS TIME) > TIME '12:00:00'", false),
        ("CAST(z AS TIME) BETWEEN TIME '00:00:00' AND TIME '02:30:00'", false),
        ("CAST(i AS BOOLEAN) = false", false),
        ("TRY_CAST(i AS TINYINT) IS DISTINCT FROM 100", false),
        ("f >= 5.0", false),
        ("f > 6.0", false),
        ("f = 0.0", false),
        ("i > 50 AND CAST(t AS TIME) < TIME '03:00:00'", true),
        ("u > 9223372036854775808", true),
        ("d < 0", true),
        ("t >= DATE '1970-01-03'", true),
        ("s = repeat('é', 70)", true),
    ] {
        let sql = |table: &str| format!("SELECT i, f FROM {table} WHERE {filter} ORDER BY f");
        let (found, expected) = (sql(&format!("'{path}'")), rows(&engine, &sql("whole")));
        assert_ne!(expected, json!([]), "{filter}");
        assert_eq!(rows(&engine, &found), expected, "{filter}");
        assert_eq!(scan_line(&found).contains("pruned"), is_pruned, "{filter}");
    }
}

#[test]
fn both_decoders_give_the_same_rows() {
    let folder = Folder::new();
    let words =
        StringArray::from_iter((0..500).map(|it| (it % 9 > 0).then(|| "é".repeat(it % 20))));
    let path = write_parquet(&folder, "t", &[("x", numbers(0..500)), ("w", Arc::new(words))], 200);
    for engine in engines() {
        let read =
            |ours| rows(&engine, &format!("FROM read_parquet('{path}', flat_decoder => {ours})"));
        assert_eq!(read(true), read(false));
    }
}

/// A value alone, and within each kind of container.
fn at_every_depth(value: ArrayRef) -> [ArrayRef; 4] {
    let item = Arc::new(Field::new("item", value.data_type().clone(), true));
    let list = ListArray::new(item, OffsetBuffer::from_lengths([1]), Arc::clone(&value), None);
    let record = StructArray::try_from(vec![("l", Arc::new(list.clone()) as ArrayRef)]).unwrap();
    let map = MapArray::new_from_strings(["k"].into_iter(), &value, &[0, 1]).unwrap();
    [value, Arc::new(list), Arc::new(record), Arc::new(map)]
}

/// For each depth, a query of two files with these values.
fn pairs(a: ArrayRef, b: ArrayRef) -> impl Iterator<Item = (String, Folder)> {
    at_every_depth(a).into_iter().zip(at_every_depth(b)).map(|(a, b)| folder_of(vec![a, b]))
}

#[test]
fn widening_changes_no_value_at_any_depth() {
    let half = || Arc::new(Float64Array::from(vec![0.5]));
    let decimal = |unscaled| {
        Arc::new(Decimal128Array::from(vec![unscaled]).with_precision_and_scale(38, 18).unwrap())
    };
    for (sql, _folder) in pairs(decimal(19_990_000_000_000_000_000), half()) {
        let found = rows(&engine(), &sql)[0].to_string();
        assert_eq!(found.trim_matches(|c: char| !c.is_ascii_digit()), "19.99");
    }
    let nanoseconds = || Arc::new(TimestampNanosecondArray::from(vec![0]));
    let unfit: [(ArrayRef, ArrayRef); 4] = [
        (numbers((1 << 53) + 1..(1 << 53) + 2), half()),
        (decimal(19_990_000_000_000_000_001), half()),
        (Arc::new(Date32Array::from(vec![2_000_000])), nanoseconds()),
        (Arc::new(Date64Array::from(vec![2_000_000 * 86_400_000])), nanoseconds()),
    ];
    for (sql, _folder) in unfit.into_iter().flat_map(|(a, b)| pairs(a, b)) {
        assert_says(&error(&engine(), &sql), &["a.parquet", "\"x\"", "does not fit"]);
    }
}

#[test]
fn a_local_time_gets_a_zone_only_with_a_warning() {
    let local = TimestampMicrosecondArray::from(vec![0]);
    for (sql, _folder) in
        pairs(Arc::new(local.clone().with_timezone("Asia/Tokyo")), Arc::new(local))
    {
        Outcome::of(&engine(), &sql).warns(&["b.parquet", "\"x\"", "no time zone"]);
    }
}
