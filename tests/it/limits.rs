//! Memory, cancelling, and statements of great size.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use serde_json::json;
use tallyql::{Engine, ErrorKind};

use crate::support::{Folder, batches, engine, error, rows};

fn small_engine(folder: &Folder) -> Engine {
    Engine::builder().threads(2).memory_limit(8 << 20).temp_dir(folder.path("")).build().unwrap()
}

fn repeated(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

#[test]
fn sorts_groups_and_joins_spill_and_leave_nothing_behind() {
    let folder = Folder::new();
    let engine = small_engine(&folder);
    batches(
        &engine,
        "CREATE VIEW t AS SELECT x, repeat('-', 200) || x AS s FROM range(60000) r(x)",
    );
    let queries = [
        ("SELECT x FROM t ORDER BY s DESC OFFSET 59999", 0),
        ("SELECT count(*) FROM (SELECT s FROM t GROUP BY s HAVING sum(x) >= 0)", 60000),
        ("SELECT x FROM range(300000) r(x) ORDER BY lpad(x::TEXT, 32, '0') DESC OFFSET 299999", 0),
        ("SELECT count(*) FROM t a JOIN t b USING (s)", 60000),
        ("SELECT cardinality(duplicates(s)) FROM t", 0),
    ];
    for (sql, expected) in queries {
        assert_eq!(rows(&engine, sql), json!([[expected]]), "{sql}");
    }
    #[cfg(target_os = "linux")]
    {
        let mut unfinished = engine.query("SELECT s FROM t ORDER BY s").run().unwrap();
        unfinished.next().unwrap().unwrap();
        assert!(open_files(&folder) > 0);
        assert_eq!(folder.names(), [""; 0], "a spill file has no name, even while it is in use");
        drop(unfinished);
        // A query's tasks end a moment after its result is dropped.
        let all_are_closed = |_| {
            std::thread::sleep(Duration::from_millis(10));
            open_files(&folder) == 0
        };
        assert!((0..6000).any(all_are_closed));
    }

    // Each query fails without the folder, which shows that it did spill.
    drop(folder);
    for (sql, _) in queries {
        let failed = error(&engine, sql);
        assert_eq!(failed.kind(), ErrorKind::File, "{sql}");
        assert!(failed.to_string().starts_with("cannot spill to the temporary folder"), "{failed}");
    }
}

/// How many files this process has open in the folder. A file with no name shows only here.
#[cfg(target_os = "linux")]
fn open_files(folder: &Folder) -> usize {
    let folder = std::fs::canonicalize(folder.path("")).unwrap();
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
    let targets = descriptors.filter_map(|descriptor| std::fs::read_link(descriptor.path()).ok());
    targets.filter(|target| target.starts_with(&folder)).count()
}

#[test]
fn what_cannot_fit_names_the_limit_and_the_flag() {
    let folder = Folder::new();
    let engine = small_engine(&folder);
    for sql in
        ["CREATE TABLE t AS FROM range(9000000)", "SELECT group_list(x) FROM range(9000000) t(x)"]
    {
        let error = error(&engine, sql);
        assert_eq!(error.kind(), ErrorKind::Memory);
        assert!(error.to_string().contains("limit of 8.0 MB"), "{error}");
        assert!(error.to_string().contains("--memory-limit"), "{error}");
    }
    assert_eq!(rows(&engine, "SELECT median(x) FROM range(3) t(x)"), json!([[1.0]]));
}

const ENDLESS: &[&str] = &[
    "SELECT singles(x % 10) FROM range(1000000000000000) t(x)",
    "SELECT sum(a.x % b.x) FROM range(1, 300000) a(x), range(1, 1000000000000) b(x)",
    "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r",
];

#[test]
fn cancelling_stops_a_query_and_the_next_one_runs() {
    let engine = Engine::builder().threads(1).build().unwrap();
    for sql in ENDLESS {
        let query = engine.query(*sql);
        let handle = query.handle();
        let running = std::thread::spawn(|| query.run());
        std::thread::sleep(Duration::from_millis(100));
        handle.cancel();
        assert_eq!(running.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
        assert_eq!(rows(&engine, "SELECT 1"), json!([[1]]));
    }
}

#[test]
fn a_query_cancelled_beforehand_does_nothing() {
    let engine = engine();
    let query = engine.query("CREATE TABLE t (x INT)");
    query.handle().cancel();
    assert_eq!(query.run().unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(engine.tables().is_empty());
}

#[test]
fn a_query_that_is_dropped_or_cancelled_lets_go_of_its_tables() {
    for cancel in [false, true] {
        let engine = Engine::builder().threads(2).build().unwrap();
        let column = Int64Array::from(vec![1]);
        let values = column.values().inner().clone();
        let table = RecordBatch::try_from_iter([("y", Arc::new(column) as ArrayRef)]).unwrap();
        engine.register_batches("t", table.schema(), [table]).unwrap();
        batches(&engine, "SET tallyql.preserve_order = false");
        let query = engine.query("FROM t, range(1000000000000000) r(x)");
        let (handle, mut result) = (query.handle(), query.run().unwrap());
        assert!(result.next().is_some());
        batches(&engine, "DROP TABLE t");
        assert!(values.strong_count() > 1);
        if cancel {
            handle.cancel();
            assert!(result.any(|batch| batch.is_err()));
        } else {
            drop(result);
        }
        let is_free = |_| {
            std::thread::sleep(Duration::from_millis(10));
            values.strong_count() == 1
        };
        assert!((0..6000).any(is_free));
    }
}

#[test]
fn a_statement_past_a_limit_is_refused() {
    let engine = engine();
    let doubling = repeated(40, ", ", |n| format!("t{} AS (FROM t{n} UNION ALL FROM t{n})", n + 1));
    for (sql, limit) in [
        (format!("SELECT {}1{}", "(".repeat(100_000), ")".repeat(100_000)), "nested brackets"),
        (format!("SELECT 1{}", " + 1".repeat(200_000)), "tokens in a row"),
        (format!("SELECT 1{}", " + 1".repeat(24_000)), "levels of operators"),
        (format!("SELECT 1{}", "::INT".repeat(24_000)), "levels of operators"),
        (format!("SELECT {}1", "- ".repeat(24_000)), "nested too deeply"),
        (format!("SELECT 1::INT{}", "[]".repeat(24_000)), "nested brackets"),
        (format!("SELECT 1::{}INT", "ARRAY<".repeat(24_000)), "nested brackets"),
        (format!("SELECT 1, 2{}", " UNION SELECT 1, 2".repeat(20_000)), "set operations"),
        (format!("FROM {}", repeated(200, ", ", |n| format!("range(1) t{n}"))), "tables"),
        (format!("{}SELECT 1{}", "SELECT (".repeat(60), ")".repeat(60)), "levels of subqueries"),
        (format!("WITH t0 AS (SELECT 1), {doubling} FROM t40"), "steps in its plan"),
        (format!("SELECT '{}'", "x".repeat(17 << 20)), "bytes"),
    ] {
        let error = error(&engine, &sql);
        assert!(error.to_string().contains(limit), "{limit}: {error}");
        assert_eq!(error.kind(), ErrorKind::Limit);
    }
}

#[test]
fn a_syntax_error_in_nested_calls_is_not_tried_in_every_way() {
    let sql = format!("SELECT {}1 1{}", "CAST(".repeat(60), ")".repeat(60));
    assert!(matches!(error(&engine(), &sql).kind(), ErrorKind::Syntax | ErrorKind::Limit));
}

#[test]
fn generated_statements_of_real_size_run() {
    let engine = engine();
    let count = |condition| format!("SELECT count(*) FROM range(100) t(x) WHERE {condition}");
    let union = repeated(200, " UNION ALL ", |n| format!("SELECT {n} AS x"));
    for (sql, expected) in [
        (count(format!("x IN ({})", repeated(50_000, ", ", |n| (2 * n).to_string()))), 50),
        (count(repeated(1_000, " OR ", |n| format!("x % 1000 = {}", 2 * n))), 50),
        (count(format!("{}x{} = 7", "(".repeat(120), ")".repeat(120))), 1),
        (
            format!(
                "SELECT sum(x) FROM (VALUES {}) t(x)",
                repeated(10_000, ", ", |_| "(1)".into())
            ),
            10_000,
        ),
        (format!("SELECT group_list(x)[151] FROM ({union})"), 150),
    ] {
        assert_eq!(rows(&engine, &sql), json!([[expected]]));
    }
}
