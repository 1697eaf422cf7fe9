//! A CTE that is read several times is computed once.

use serde_json::json;
use tallyql::Engine;

use super::plan;
use crate::support::{batches, engine, engines, rows};

const TOTALS: &str = "(SELECT n % 7 AS g, n % 3 AS h, sum(n) AS total, max(n) AS most FROM range(500) r(n) GROUP BY 1, 2)";

#[test]
fn shared_rows_are_those_of_separate_copies() {
    for engine in engines() {
        for rest in [
            "FROM t a JOIN t b ON a.g = b.h",
            "SELECT a.total, b.most FROM t a, t b WHERE a.g = b.g AND a.h = 1 AND b.h = 2 AND b.g > 1",
            "FROM t WHERE total = (SELECT max(total) FROM t)",
            "SELECT g FROM t a WHERE total > (SELECT avg(total) FROM t b WHERE a.g = b.g)",
            "SELECT most FROM t WHERE g = 1 UNION ALL SELECT most FROM t WHERE h = 2",
            "SELECT count(*) FROM t, t u",
            ", u AS (SELECT g, group_list(h) AS l FROM t GROUP BY g) FROM u, u v, t WHERE u.g = t.h AND v.g = t.g",
        ] {
            let [shared, kept, copied] = ["", "MATERIALIZED", "NOT MATERIALIZED"]
                .map(|it| format!("WITH t AS {it} {TOTALS} {rest}"));
            assert!(plan(&engine, &shared).contains("the shared rows of t"), "{shared}");
            assert!(!plan(&engine, &copied).contains("the shared rows of t"), "{copied}");
            assert_eq!(rows(&engine, &shared), rows(&engine, &copied), "{shared}");
            assert_eq!(rows(&engine, &kept), rows(&engine, &copied), "{kept}");
        }
    }
}

#[test]
fn only_the_rows_and_columns_that_some_reader_wants_are_computed() {
    let sql = format!(
        "WITH t AS {TOTALS} SELECT a.total FROM t a JOIN t b USING (g) WHERE a.h = 1 AND b.h = 2"
    );
    let plan = plan(&engine(), &sql);
    let body: String = plan.lines().filter(|line| line.trim_start().starts_with('|')).collect();
    assert!(body.contains("= 1 OR") && !body.contains("max("), "{plan}");
}

#[test]
fn a_plain_scan_is_copied_unless_it_is_materialized() {
    let sql = |hint| format!("WITH t AS {hint} (FROM range(9) r(n)) FROM t JOIN t u USING (n)");
    assert!(!plan(&engine(), &sql("")).contains("shared rows"));
    assert!(plan(&engine(), &sql("MATERIALIZED")).contains("shared rows"));
}

#[test]
fn each_reader_sees_the_same_random_values() {
    let twice = "WITH t AS (SELECT n, random() AS r FROM range($1) r(n)) SELECT count(*) FROM t JOIN t u USING (n, r)";
    for engine in engines() {
        assert_eq!(rows(&engine, &twice.replace("$1", "300")), json!([[300]]));
        batches(&engine, &format!("CREATE VIEW v AS {}", twice.replace("$1", "20")));
        assert_eq!(rows(&engine, "FROM v, v w"), json!([[20, 20]]));
    }
}

#[test]
fn rows_that_exceed_the_memory_limit_spill() {
    let engine = Engine::builder().threads(2).memory_limit(16 << 20).build().unwrap();
    let sql = "WITH t AS (SELECT repeat('x', 200) || n AS s, random() AS r FROM range(200000) r(n))
        SELECT count(DISTINCT least), min(chars) FROM (
            SELECT min(r) AS least, sum(length(s)) AS chars FROM t UNION ALL SELECT min(r), sum(length(s)) FROM t)";
    assert_eq!(rows(&engine, sql), json!([[1, 41_088_890]]));
}

#[test]
fn an_endless_recursion_that_is_read_twice_stops_at_each_limit() {
    let sql = "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r)
        (FROM r LIMIT 2) UNION ALL (FROM r LIMIT 1)";
    assert_eq!(rows(&engine(), sql), json!([[1], [2], [1]]));
}

#[test]
fn a_materialized_cte_stops_at_a_limit_and_takes_no_condition_of_its_reader() {
    let endless = "WITH t AS MATERIALIZED (FROM range(1000000000000000) r(n)) FROM t LIMIT 2";
    assert_eq!(rows(&engine(), endless), json!([[0], [1]]));
    let plan = plan(&engine(), &format!("WITH t AS MATERIALIZED {TOTALS} FROM t WHERE g = 1"));
    let body: String = plan.lines().filter(|line| line.trim_start().starts_with('|')).collect();
    assert!(body.contains("max(") && !body.contains("= 1"), "{plan}");
}
