//! Aggregates give the same answer, in the same order, when they go through buckets and the disk.

use serde_json::json;
use tallyql::{Engine, ErrorKind};

use crate::support::{Folder, batches, error, rows};

/// 150,000 rows in which most values of `x` occur twice, far apart.
const ROWS: &str = "(SELECT i, i * 7919 % 75011 AS x FROM range(150000) r(i))";

fn engine(threads: usize, memory: usize, folder: &Folder) -> Engine {
    Engine::builder()
        .threads(threads)
        .memory_limit(memory)
        .temp_dir(folder.path(""))
        .build()
        .unwrap()
}

#[track_caller]
fn assert_spills_to_the_same_answer(sql: &str) {
    let (sql, folder) = (sql.replace("{}", ROWS), Folder::new());
    let expected = rows(&engine(1, 1 << 30, &folder), &sql);
    assert_eq!(rows(&engine(3, 1 << 30, &folder), &sql), expected);
    let tight = engine(2, 4 << 20, &folder);
    assert_eq!(rows(&tight, &sql), expected);
    let analysis = rows(&tight, &format!("EXPLAIN ANALYZE {sql}")).to_string();
    let is_ours = |line: &&str| {
        ["BucketedAggregateExec", "WindowFilterExec"].iter().any(|it| line.contains(it))
    };
    let operator = analysis.split("\\n").filter(is_ours).last();
    assert!(!operator.unwrap().contains("spilled_bytes=0.0 B"), "{analysis}");
}

#[test]
fn a_tally_with_no_groups() {
    let (sql, folder) = (format!("SELECT singles(x) FROM {ROWS}"), Folder::new());
    let singles: Vec<_> = (150_000 - 75_011..75_011).map(|i| i * 7919 % 75_011).collect();
    assert_eq!(rows(&engine(2, 4 << 20, &folder), &sql), json!([[singles]]));
    assert_spills_to_the_same_answer(
        "SELECT odd_count('a longer text ' || x), mode(x), count(*) FROM {}",
    );
}

#[test]
fn tallies_of_a_few_large_groups() {
    assert_spills_to_the_same_answer(
        "SELECT x % 2, singles(x), mode('a longer text ' || i), sum(x) FROM {} GROUP BY 1",
    );
}

#[test]
fn many_small_groups() {
    assert_spills_to_the_same_answer(
        "SELECT sum(l[1] * n), sum(l[-1] * k), sum(m) FROM (SELECT x AS k, group_list(i) l, max_by(i, x) m, \
         count(DISTINCT i) n FROM {} WHERE x < 40000 GROUP BY x)",
    );
}

#[test]
fn the_first_row_for_each_composite_key() {
    assert_spills_to_the_same_answer(
        "SELECT count(*), sum(i) FROM (SELECT DISTINCT ON (nullif(x, 5), x % 2 = 0) i FROM {})",
    );
}

#[test]
fn keys_that_drift_out_of_a_narrow_range_stay_apart() {
    let engine = Engine::builder().threads(1).batch_size(100).build().unwrap();
    let key = "CASE WHEN i % 50 = 7 THEN NULL WHEN i < 900 THEN i / 2 - 200 ELSE (i % 3 - 1) * 9223372036854775807 END";
    let counts = |count: &str| {
        rows(&engine, &format!("SELECT {key}, {count} FROM range(1000) r(i) GROUP BY 1"))
    };
    assert_eq!(counts("cardinality(group_list(i))"), counts("count(*)"));
}

#[test]
fn only_a_single_result_that_cannot_fit_is_an_error() {
    let folder = Folder::new();
    let engine = engine(2, 4 << 20, &folder);
    for sql in [
        "SELECT singles(i) FROM range(400000) r(i)",
        "SELECT group_list(i) FROM range(400000) r(i) GROUP BY i / 400000",
    ] {
        assert_eq!(error(&engine, sql).kind(), ErrorKind::Memory);
    }
    assert_eq!(batches(&engine, "SELECT singles(i) FROM range(4) r(i)").len(), 1);
}

#[test]
fn a_long_list_that_is_finished_in_ranges_keeps_its_order() {
    let values = || (0..400_000_i64).map(|i| i * 7919 % 300_007);
    let singles: Vec<_> = values().take(300_007).skip(400_000 - 300_007).collect();
    let sql = "SELECT singles(i * 7919 % 300007) FROM range(400000) r(i)";
    assert_eq!(rows(&engine(3, 1 << 30, &Folder::new()), sql), json!([[singles]]));
}

#[test]
fn common_keys_are_counted_beside_rare_ones() {
    let key = "CASE WHEN i % 2 = 0 THEN 'a common key, number ' || (i % 6) ELSE i::TEXT END";
    let sql = format!("SELECT most_common({key}, 3), singles({key})[-1] FROM range(120000) r(i)");
    let counted = |key| json!({"value": format!("a common key, number {key}"), "count": 20_000});
    let expected = json!([[[counted(0), counted(2), counted(4)], "119999"]]);
    assert_eq!(rows(&engine(1, 24 << 20, &Folder::new()), &sql), expected);
}

#[test]
fn sorted_keys_that_come_back_later_are_counted_together() {
    let rows_of = "(SELECT i, i / 4 % 50000 AS x FROM range(240000) r(i))";
    let sql = format!(
        "SELECT count(*), sum(n), sum(l[-1] - l[1]), sum(m[2]) FROM (SELECT count(*) n, \
         min_all(i, i % 2) l, max_by(i, i, 2) m FROM {rows_of} GROUP BY x)"
    );
    let second_highest = |x: i64| 4 * x + 2 + if x < 10_000 { 200_000 } else { 0 };
    let (spans, seconds) =
        (10_000 * 200_000 + 50_000 * 2, (0..50_000).map(second_highest).sum::<i64>());
    for threads in [1, 3] {
        let engine = engine(threads, 1 << 30, &Folder::new());
        assert_eq!(rows(&engine, &sql), json!([[50_000, 240_000, spans, seconds]]));
    }
}
