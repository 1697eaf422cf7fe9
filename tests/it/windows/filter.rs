//! The operator that picks rows by their rank or their group's size.

use std::sync::Arc;

use arrow::datatypes::DataType::Int64;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::json;
use tallyql::Engine;

use super::{KEYS, assert_same_rows, engine, operators, order_by, plain_engine};
use crate::support::{Folder, batches, error, rows};

const OPERATOR: &str = "WindowFilterExec";

/// Inputs with the columns of `t`, and whether they can be read twice. The last two have no
/// positions of their own.
const INPUTS: [(&str, bool); 7] = [
    ("parquet", true),
    ("(SELECT * REPLACE (many % 50 AS many) FROM parquet WHERE i % 7 <> 2)", true),
    ("t", true),
    ("(FROM t ORDER BY day DESC)", true),
    ("(FROM parquet WHERE random() < 2)", false),
    ("(FROM t WHERE i % 2 = 0 UNION ALL FROM t WHERE i % 3 = 0)", false),
    ("(SELECT t.* FROM t JOIN (VALUES (0), (1), (1), (2)) v(few) USING (few))", false),
];

/// Gives the engine a copy of `t` in a Parquet file of many row groups.
fn with_parquet(engine: Engine, folder: &Folder) -> Engine {
    let path = folder.path("t.parquet");
    if !std::fs::exists(&path).unwrap() {
        batches(&engine, &format!("COPY t TO '{path}' (ROW_GROUP_SIZE 250)"));
    }
    engine.register_path("parquet", path).unwrap();
    engine
}

fn plan(engine: &Engine, sql: &str) -> String {
    operators(engine, &format!("EXPLAIN {sql}"), "Exec").join("\n")
}

fn keys(rng: &mut StdRng, least: usize) -> Vec<&'static str> {
    let count = rng.random_range(least..=2);
    KEYS.choose_multiple(rng, count).copied().collect()
}

fn partition_by(keys: &[&str]) -> String {
    if keys.is_empty() { String::new() } else { format!("PARTITION BY {}", keys.join(", ")) }
}

/// Holds random queries to the plain plan, and checks that the operator ran each.
fn check(seed: u64, count: usize, query: impl Fn(&mut StdRng, &str) -> String) {
    let (folder, mut rng) = (Folder::new(), StdRng::seed_from_u64(seed));
    let plain = with_parquet(plain_engine(900, &folder), &folder);
    let ours = with_parquet(engine(3, 1 << 30, 900, &folder), &folder);
    for (input, can_be_reread) in INPUTS.into_iter().cycle().take(count) {
        let sql = query(&mut rng, input);
        assert_same_rows(&ours, &plain, &sql);
        let plan = plan(&ours, &sql);
        let operator = plan.lines().find(|line| line.contains(OPERATOR));
        let operator = operator.unwrap_or_else(|| panic!("{sql}\n{plan}"));
        assert_eq!(operator.ends_with('2'), can_be_reread, "{sql}\n{plan}");
    }
}

#[test]
fn a_filter_on_a_rank_keeps_what_the_window_would() {
    const CONDITIONS: [&str; 8] = [
        "n = 1",
        "n <= 1",
        "n < 4",
        "3 >= n",
        "n = 2",
        "n BETWEEN 2 AND 9",
        "n IN (1, 3)",
        "n <= 2 AND i % 2 = 0",
    ];
    check(1, 70, |rng, input| {
        let call = ["row_number", "rank", "dense_rank"].choose(rng).unwrap();
        let (partition, count) = (partition_by(&keys(rng, 0)), rng.random_range(1..=3));
        let window = format!("{call}() OVER ({partition} ORDER BY {})", order_by(rng, count));
        let condition = CONDITIONS.choose(rng).unwrap();
        match rng.random_range(0..3) {
            0 => format!("SELECT i, words, {window} AS n FROM {input} QUALIFY {condition}"),
            1 => format!(
                "SELECT i, pair FROM (SELECT *, {window} AS n FROM {input}) WHERE {condition}"
            ),
            _ => format!(
                "SELECT i + n, twice FROM (SELECT i, many * 2 AS twice, {window} n FROM {input}) WHERE {condition}"
            ),
        }
    });
}

#[test]
fn all_but_the_first_rows_may_be_kept() {
    check(2, 14, |rng, input| {
        let call = ["row_number", "rank", "dense_rank"].choose(rng).unwrap();
        let order = ["day DESC", "floats", "few NULLS FIRST", "flag"].choose(rng).unwrap();
        let condition = ["> 1", "<> 1", ">= 4"].choose(rng).unwrap();
        let key = ["words", "skewed", "list", "rising"].choose(rng).unwrap();
        format!(
            "SELECT i, words FROM {input} QUALIFY {call}() OVER (PARTITION BY {key} ORDER BY {order}) {condition}"
        )
    });
}

#[test]
fn a_filter_on_a_count_keeps_what_the_window_would() {
    check(3, 28, |rng, input| {
        let window = format!("count(*) OVER ({})", partition_by(&keys(rng, 1)));
        match *["= 1", "> 1", "= 2", ">= 10", "< 4", "BETWEEN 3 AND 30"].choose(rng).unwrap() {
            shown @ ("= 1" | "> 1" | "= 2" | ">= 10") if rng.random() => {
                format!("SELECT i, {window} AS n FROM {input} QUALIFY n {shown}")
            }
            condition => format!("SELECT i, label FROM {input} QUALIFY {window} {condition}"),
        }
    });
}

#[test]
fn clauses_and_calls_reach_the_operator() {
    check(4, 77, |rng, input| {
        let (key, n) = (keys(rng, 1).join(", "), rng.random_range(1..4));
        let (order, best) = (order_by(rng, n), KEYS.choose(rng).unwrap());
        match rng.random_range(0..12) {
            0 => format!("SELECT DISTINCT {key} FROM {input}"),
            1 => format!("SELECT DISTINCT ON ({key}) i, label, list FROM {input}"),
            2 => format!("SELECT DISTINCT ON ({key}) * FROM {input} ORDER BY {order}"),
            3 => format!("SELECT i FROM {input} ORDER BY {order} LIMIT {n} BY {key}"),
            4 => format!("SELECT i FROM {input} ORDER BY {order} LIMIT {n} BY {key} WITH TIES"),
            5 => format!("SELECT i FROM {input} ORDER BY {order} FETCH FIRST {n} ROWS WITH TIES"),
            6 => format!("SELECT i FROM singles({input}, {key})"),
            7 => format!("SELECT i, words FROM duplicates({input}, {key})"),
            8 => format!("SELECT i, words FROM odd_count({input}, {key})"),
            9 => format!("SELECT i, words FROM distinct_by({input}, {best}, per => ({key}))"),
            10 => format!("SELECT i, words FROM min_all({input}, {best}, per => ({key}))"),
            _ => format!("SELECT i, words FROM max_by({input}, {best}, {n}, per => ({key}))"),
        }
    });
}

#[test]
fn a_top_n_of_wide_rows_reads_its_keys_first() {
    let (folder, mut rng) = (Folder::new(), StdRng::seed_from_u64(5));
    let plain = with_parquet(plain_engine(900, &folder), &folder);
    let ours = with_parquet(engine(3, 1 << 30, 900, &folder), &folder);
    for count in [1, 2, 3].repeat(5) {
        let sql =
            format!("FROM parquet ORDER BY {} LIMIT 7 OFFSET {count}", order_by(&mut rng, count));
        assert_same_rows(&ours, &plain, &sql);
        assert!(plan(&ours, &sql).contains("passes=2"), "{sql}");
    }
}

#[test]
fn rows_come_in_input_order_with_no_sort_and_no_window() {
    let folder = Folder::new();
    let engine = with_parquet(engine(3, 1 << 30, 900, &folder), &folder);
    for sql in [
        "SELECT DISTINCT * FROM parquet",
        "SELECT DISTINCT ON (words) * FROM t",
        "FROM parquet QUALIFY row_number() OVER (PARTITION BY words ORDER BY day DESC, floats) <= 3",
        "SELECT *, rank() OVER (PARTITION BY words ORDER BY floats) AS n FROM t QUALIFY n = 1",
        "FROM parquet LIMIT 2 BY few, words",
        "FROM duplicates(parquet, many)",
        "FROM odd_count(parquet, upper(words))",
        "FROM max_by(t, huge, 2, per => words)",
    ] {
        let plan = plan(&engine, sql);
        let others = ["SortExec", "WindowExec", "WindowAggExec", "AggregateExec"];
        assert!(
            plan.contains(OPERATOR) && !others.iter().any(|it| plan.contains(it)),
            "{sql}\n{plan}"
        );
    }
}

#[test]
fn a_second_pass_reads_only_what_is_shown() {
    let folder = Folder::new();
    let plain = with_parquet(plain_engine(900, &folder), &folder);
    let ours = with_parquet(engine(3, 1 << 30, 900, &folder), &folder);
    for sql in [
        "SELECT words FROM max_by(parquet, day, per => many)",
        "SELECT max(words) FROM (SELECT DISTINCT ON (many) * FROM parquet)",
    ] {
        assert_same_rows(&ours, &plain, sql);
        let scans = operators(&ours, &format!("EXPLAIN {sql}"), "ScanExec");
        let reads_key: Vec<_> = scans.iter().map(|scan| scan.contains("many")).collect();
        assert_eq!(reads_key, [false, true], "{scans:?}");
    }
}

#[test]
fn what_needs_the_other_rows_still_sees_them() {
    let folder = Folder::new();
    let (plain, ours) = (plain_engine(300, &folder), engine(3, 1 << 30, 300, &folder));
    let first = "row_number() OVER (PARTITION BY few ORDER BY i)";
    for sql in [
        format!("SELECT i, lead(i) OVER (PARTITION BY few ORDER BY i) FROM t QUALIFY {first} = 1"),
        format!("SELECT i, count(*) OVER () FROM t QUALIFY {first} = 1"),
        format!("SELECT i, sum(i) OVER (PARTITION BY few ORDER BY i, day, many) FROM t QUALIFY {first} = 2"),
        format!("SELECT i FROM t QUALIFY {first} = 1 OR i = 200"),
        format!("SELECT i, {first} AS n FROM t QUALIFY n > 30"),
        "SELECT i FROM t QUALIFY count(few) OVER (PARTITION BY many) > 1".into(),
        "SELECT i FROM t QUALIFY count(*) FILTER (WHERE flag) OVER (PARTITION BY many) > 1".into(),
        "SELECT i FROM t QUALIFY count(*) OVER (PARTITION BY many ORDER BY day) > 1".into(),
        "SELECT few, first_value(i), last_value(i) FROM t GROUP BY few".into(),
        "SELECT few, first_value(i ORDER BY day), first_value(flag IGNORE NULLS) FROM t GROUP BY few".into(),
    ] {
        assert_same_rows(&ours, &plain, &sql);
    }
}

/// Each query's count of rows and sum of `i`, among the numbers below 200,000.
#[test]
fn many_groups_and_many_ties_fit_in_little_memory() {
    let folder = Folder::new();
    let engine = Engine::builder().threads(2).memory_limit(16 << 20).temp_dir(folder.path(""));
    let engine = engine.build().unwrap();
    let columns = "i, i % 199990 AS k, 'a key that is long ' || i % 199990 AS text, 0 AS zero";
    let (csv, parquet) = (folder.path("t.csv"), folder.path("t.parquet"));
    for path in [&csv, &parquet] {
        batches(&engine, &format!("COPY (SELECT {columns} FROM range(200000) r(i)) TO '{path}'"));
    }
    let sum = |rows: std::ops::Range<u64>| json!([[rows.end - rows.start, rows.sum::<u64>()]]);
    for (call, expected, spills) in [
        ("singles(t, text)", sum(10..199_990), true),
        ("distinct_by(t, text, zero)", sum(0..199_990), false),
        ("max_by(t, i, per => k)", sum(10..200_000), false),
        ("max_by(t, i, 2, per => i % 1000)", sum(198_000..200_000), false),
        ("min_all(t, zero)", sum(0..200_000), false),
    ] {
        for path in [&csv, &parquet] {
            engine.register_path("t", path).unwrap();
            let sql = format!("SELECT count(*), sum(i) FROM {call}");
            assert_eq!(rows(&engine, &sql), expected, "{sql} of {path}");
            if spills {
                let operator = operators(&engine, &format!("EXPLAIN ANALYZE {sql}"), OPERATOR);
                assert!(!operator[0].contains("spilled_bytes=0.0 B"), "{operator:?}");
            }
        }
    }
}

#[test]
fn rows_that_one_key_shows_to_be_alone_are_not_compared_in_full() {
    let folder = Folder::new();
    let engine = Engine::builder().threads(1).memory_limit(16 << 20).temp_dir(folder.path(""));
    let (engine, path) = (engine.build().unwrap(), folder.path("t.parquet"));
    // The last 20 rows repeat an earlier `id`, and half of them the whole row.
    let columns =
        "i % 80000 AS id, 'note ' || (i + i / 80010) % 8 AS note, nullif(i % 2, 0) / 2.0 AS half";
    batches(&engine, &format!("COPY (SELECT {columns} FROM range(80020) r(i)) TO '{path}'"));
    engine.register_path("t", path).unwrap();
    for (rows_of, count) in [
        ("SELECT DISTINCT * FROM t", 80_010),
        ("FROM duplicates(t)", 20),
        ("FROM singles(t, id::TEXT, note)", 80_000),
        ("FROM odd_count(t, id % 200, id / 200, note)", 80_000),
        ("FROM t OFFSET 1 LIMIT 1 BY id, note", 10),
    ] {
        let found = batches(&engine, rows_of).iter().map(|batch| batch.num_rows()).sum::<usize>();
        assert_eq!(found, count, "{rows_of}");
        let operator = operators(&engine, &format!("EXPLAIN ANALYZE {rows_of}"), OPERATOR);
        assert!(operator[0].contains("screened_rows=79.98 K"), "{operator:?}");
    }
}

#[test]
fn two_passes_never_read_two_versions_of_a_file() {
    let (folder, engine) = (Folder::new(), Engine::builder().threads(1).build().unwrap());
    let (path, next) = (folder.path("t.parquet"), folder.path("next.parquet"));
    for (path, key) in [(&path, "i % 3"), (&next, "i / 3")] {
        let rows = format!("SELECT {key} AS k, i, 'text' AS text FROM range(9) r(i)");
        batches(&engine, &format!("COPY ({rows}) TO '{path}'"));
    }
    // Each of these is a key, which changes the file as the first pass computes it.
    let register = |name: &str, change: Box<dyn Fn() -> std::io::Result<()> + Send + Sync>| {
        let key = move |args: &[ColumnarValue]| {
            change().ok();
            Ok(args[0].clone())
        };
        let key = create_udf(name, vec![Int64], Int64, Volatility::Immutable, Arc::new(key));
        engine.register_udf(key).unwrap();
    };
    let (replaced, removed) = (path.clone(), path.clone());
    register("replacing", Box::new(move || std::fs::rename(&next, &replaced)));
    register("removing", Box::new(move || std::fs::remove_file(&removed)));

    // No row has gone out, so the statement is run again on the new file.
    let sql = format!("SELECT i, text FROM distinct_by('{path}', replacing(k))");
    assert!(plan(&engine, &sql).contains("passes=2"));
    assert_eq!(rows(&engine, &sql), json!([[0, "text"], [3, "text"], [6, "text"]]));
    let failure = error(&engine, &format!("FROM distinct_by('{path}', removing(k))"));
    assert!(failure.to_string().contains("t.parquet"), "{failure}");
}
