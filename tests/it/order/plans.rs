//! Order costs nothing where nobody can see it, and no sort where rows can stream.

use tallyql::Engine;

use crate::support::{Folder, batches, rows};

fn plan(sql: &str) -> String {
    let (folder, engine) = (Folder::new(), Engine::builder().threads(4).build().unwrap());
    let path = folder.path("t.parquet");
    batches(&engine, &format!("COPY (SELECT x % 7 AS g, x FROM range(100000) t(x)) TO '{path}'"));
    engine.register_path("t", path).unwrap();
    batches(&engine, "CREATE TABLE m AS SELECT * FROM t");
    let explained = rows(&engine, sql);
    explained.as_array().unwrap().last().unwrap()[1].as_str().unwrap().to_owned()
}

#[test]
fn unseen_order_leaves_no_trace() {
    for sql in [
        "EXPLAIN SELECT count(*), sum(x) FROM (SELECT * FROM t ORDER BY x) JOIN m USING (x)",
        "EXPLAIN SELECT g, sum(x) FROM t GROUP BY g ORDER BY g",
        "EXPLAIN SELECT max(r) FROM (SELECT rank() OVER (ORDER BY g) r FROM t)",
        "SET tallyql.preserve_order = false; EXPLAIN SELECT DISTINCT g FROM t",
    ] {
        let plan = plan(sql);
        assert!(plan.contains("ScanExec") && !plan.contains("__order"), "{sql}\n{plan}");
    }
}

#[test]
fn rows_stream_in_order_without_a_sort() {
    for sql in [
        "EXPLAIN SELECT x + 1 FROM t WHERE g > 2",
        "EXPLAIN SELECT x + 1 FROM m WHERE g > 2 LIMIT 5",
        "EXPLAIN SELECT x + 1 FROM range(1000000) t(x) WHERE x % 3 = 0",
        "EXPLAIN SELECT x FROM t UNION ALL SELECT g FROM m",
        "EXPLAIN SELECT x, row_number() OVER () FROM m",
        "EXPLAIN SELECT singles(x), group_list(g), array_agg(x) FROM m",
    ] {
        let plan = plan(sql);
        assert!(plan.contains("ScanExec") && !plan.contains("SortExec"), "{sql}\n{plan}");
    }
}

#[test]
fn the_first_rows_come_before_the_rest_are_read() {
    let engine = Engine::builder().threads(4).build().unwrap();
    let endless = "SELECT x * 2 FROM range(1000000000000000) t(x) WHERE x % 3 = 1";
    let first = engine.query(endless).run().unwrap().next().unwrap().unwrap();
    assert_eq!(crate::support::to_json(&[first.slice(0, 2)]), serde_json::json!([[2], [8]]));
}
