//! Each group's best rows, when there are enough rows for the top-n prefilter to drop most of them.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use tallyql::Engine;

use crate::support::{Folder, rows};

const ROWS: usize = 12_000;

/// The greatest `n` that the prefilter serves.
const MAX_PREFILTERED_N: usize = 16;

fn prefilter_drops_rows(engine: &Engine, sql: &str) -> bool {
    let analysis = rows(engine, &format!("EXPLAIN ANALYZE {sql}")).to_string();
    let (_, count) = analysis.split_once("prefiltered_rows=").expect("the operator is ours");
    !count.starts_with('0')
}

/// A group and a key.
type Row = (Option<i64>, Option<i64>);

/// Some groups and keys are NULL, and some are far from all others.
fn table(key: impl Fn(i64, &mut StdRng) -> i64) -> Vec<Row> {
    let mut random = StdRng::seed_from_u64(1);
    let blur = |usual: i64, random: &mut StdRng| match random.random_range(0..300) {
        0..6 => None,
        6 => Some(random.random_range(-3..3) << 40),
        _ => Some(usual),
    };
    let row = |at| {
        let (group, key) = (random.random_range(-60..60 + at / 200), key(at, &mut random));
        (blur(group, &mut random), blur(key, &mut random))
    };
    (0..ROWS as i64).map(row).collect()
}

/// For each group in order, the numbers of its rows that tie for the best key, and of its best `n`.
fn naive(table: &[Row], sign: i64, n: usize) -> Value {
    let mut groups: Vec<(_, Vec<_>)> = vec![];
    for (row, &(group, key)) in table.iter().enumerate() {
        let at = groups.iter().position(|it| it.0 == group).unwrap_or(groups.len());
        groups.extend((at == groups.len()).then_some((group, vec![])));
        groups[at].1.extend(key.map(|key| (key * sign, row)));
    }
    let answer = |(group, mut rows): (_, Vec<(i64, usize)>)| {
        rows.sort();
        let ties: Vec<_> = rows.iter().filter(|it| it.0 == rows[0].0).map(|it| it.1).collect();
        json!([group, ties, rows.iter().take(n).map(|it| it.1).collect::<Vec<_>>()])
    };
    groups.into_iter().map(answer).collect()
}

/// `key` is SQL that sorts as `k` does.
#[track_caller]
fn check(table: &[Row], key: &str, limits: &[usize]) {
    let column = |it: Int64Array| Arc::new(it) as ArrayRef;
    let batch = RecordBatch::try_from_iter([
        ("i", column((0..ROWS as i64).collect())),
        ("g", column(table.iter().map(|row| row.0).collect())),
        ("k", column(table.iter().map(|row| row.1).collect())),
    ])
    .unwrap();
    for threads in [1, 3] {
        let engine = Engine::builder().threads(threads).batch_size(500).build().unwrap();
        let batches = (0..ROWS).step_by(500).map(|start| batch.slice(start, 500));
        engine.register_batches("t", batch.schema(), batches).unwrap();
        for (&n, (best, sign)) in limits.iter().flat_map(|n| [(n, ("min", 1)), (n, ("max", -1))]) {
            let sql = format!(
                "SELECT g, {best}_all(i, {key}), {best}_by(i, {key}, {n}) FROM t GROUP BY g"
            );
            assert_eq!(rows(&engine, &sql), naive(table, sign, n), "{sql} on {threads} threads");
            assert_eq!(prefilter_drops_rows(&engine, &sql), n <= MAX_PREFILTERED_N, "{sql}");
        }
    }
}

#[test]
fn ties_keep_their_order_for_any_n() {
    check(&table(|_, random| random.random_range(-20..20)), "k", &[1, 2, 4, 5, 16, 17]);
}

#[test]
fn keys_that_differ_only_in_their_last_bits_are_told_apart() {
    let key =
        |_, random: &mut StdRng| (random.random_range(-2..2) << 50) + random.random_range(0..9);
    check(&table(key), "k", &[1, 3]);
}

#[test]
fn keys_may_leave_the_range_of_the_first_rows() {
    check(&table(|row, random| row + random.random_range(0..300)), "k", &[1, 3]);
}

#[test]
fn keys_may_be_floats_or_times() {
    let table = table(|_, random| random.random_range(-500..500));
    check(&table, "k::DOUBLE / 8", &[3]);
    check(&table, "to_timestamp_micros(k)", &[3]);
}

#[test]
fn groups_may_be_text_or_composite_or_far_apart() {
    let input =
        "(SELECT i, nullif(i * 31 % 53, 7) g, nullif(i * 7919 % 1009, 3) k FROM range(12000) r(i))";
    for threads in [1, 3] {
        let engine = Engine::builder().threads(threads).batch_size(500).build().unwrap();
        for keys in ["'customer number ' || g", "g % 5, 'c' || g / 5", "g * 1000000007"] {
            let sql = |having: &str| {
                format!(
                    "SELECT min_all(i, k), min_by(i, k, 3) FROM {input} GROUP BY {keys} {having}"
                )
            };
            let (filtered, plain) = (sql(""), sql("HAVING count(*) > 0"));
            assert_eq!(rows(&engine, &filtered), rows(&engine, &plain), "{filtered}");
            assert!(prefilter_drops_rows(&engine, &filtered), "{filtered}");
            assert!(!prefilter_drops_rows(&engine, &plain), "{plain}");
        }
    }
}

#[test]
fn other_aggregates_of_the_query_see_every_row() {
    let engine = Engine::builder().threads(2).batch_size(500).build().unwrap();
    let of = |calls: &str| {
        let input = "(SELECT i, i % 50 g, i * 7919 % 1009 k FROM range(12000) r(i))";
        rows(&engine, &format!("SELECT {calls} FROM {input} GROUP BY g"))
    };
    let others = [
        "count(*)",
        "min(k * 31 % 997)",
        "min(arrow_cast(k * 31 % 997, 'UInt64'))",
        "max_by(i, k)",
        "min_by(i, -i)",
        "min_by(i, k) FILTER (WHERE k > 900)",
        "min_by(DISTINCT k, k, 3)",
    ];
    let seconds =
        |rows: Value| Vec::from_iter(rows.as_array().unwrap().iter().map(|it| it[1].clone()));
    for other in others {
        let beside = |first| seconds(of(&format!("{first}, {other}")));
        assert_eq!(beside("min_all(i, k)"), beside("sum(i)"), "{other}");
    }
}

#[test]
fn batches_may_have_more_values_in_their_dictionaries_than_one_could_hold() {
    let engine = Engine::builder().threads(2).batch_size(500).build().unwrap();
    let text = "'v' || (i / 500 * 100 + i % 97)";
    for groups in ["i % 50", "i"] {
        let of = |value: &str| {
            let best = format!("min_by({value}, i * 7919 % 10007 - i) best FROM range(80000) r(i)");
            rows(
                &engine,
                &format!("SELECT frequencies(best) FROM (SELECT {best} GROUP BY {groups})"),
            )
        };
        assert_eq!(of(&format!("arrow_cast({text}, 'Dictionary(Int8, Utf8)')")), of(text));
    }
}

#[test]
fn a_long_text_that_rows_share_is_not_copied_for_each_new_best_row() {
    let folder = Folder::new();
    let engine = Engine::builder().threads(1).memory_limit(16 << 20).temp_dir(folder.path(""));
    let text = "CASE WHEN i % 7 > 0 THEN arrow_cast(repeat('x', 10000), 'Utf8View') END";
    let groups = format!("SELECT max_by({text}, i) best FROM range(2000) r(i) GROUP BY i % 5");
    let sql = format!("EXPLAIN ANALYZE SELECT sum(length(best)) FROM ({groups})");
    let analysis = rows(&engine.build().unwrap(), &sql).to_string();
    let operator = analysis.split("\\n").find(|line| line.contains("BucketedAggregateExec"));
    assert!(operator.unwrap().contains("spilled_bytes=0.0 B"), "{analysis}");
}
