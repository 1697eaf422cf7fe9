//! Warnings for SQL that is legal but nearly always a slip.

use crate::support::{batches, engine};

/// The warnings of a query over `t`, which must run.
fn warnings(sql: &str) -> Vec<String> {
    let engine = engine();
    batches(&engine, "CREATE TABLE t AS SELECT DATE '2024-03-01' AS day, '12' AS code, 5 AS n");
    let query = engine.query(sql);
    let handle = query.handle();
    query.run().unwrap().batches().unwrap();
    handle.take_warnings().iter().map(ToString::to_string).collect()
}

#[test]
fn a_slip_runs_with_one_warning_that_gives_the_likely_spelling() {
    let slips = [
        ("SELECT 2 ^ 3", "power(a, b)"),
        ("FROM t WHERE day > 2024-01-15", "DATE '2024-01-15'"),
        ("FROM t WHERE day BETWEEN 20240115 AND DATE '2025-01-01'", "DATE '2024-01-15'"),
        ("FROM t WHERE code = 12", "write '12'"),
        ("FROM t WHERE code IN (SELECT n FROM t)", "cast code"),
        ("FROM t ORDER BY 'day'", "write \"day\""),
        ("FROM t JOIN t u", "CROSS JOIN"),
        ("SELECT to_char(day, 'YYYY-MM') FROM t", "'%Y-%m'"),
    ];
    for (sql, advice) in slips {
        let warnings = warnings(sql);
        assert!(matches!(&warnings[..], [only] if only.contains(advice)), "{sql}: {warnings:?}");
    }
}

#[test]
fn the_likely_spellings_get_none() {
    let sql = "SELECT power(2, 3), 2 XOR 3, to_char(t.day, '%Y-%m') FROM t CROSS JOIN t u
               WHERE t.day > '2024-01-15' AND t.code = '12' AND t.n > '4'";
    assert_eq!(warnings(sql), Vec::<String>::new());
}
