//! `DISTINCT ON`, `LIMIT BY`, `FETCH`, bare `FROM`, lambdas, pipes and named windows.

use serde_json::json;
use tallyql::Engine;

use super::{expect_errors, expect_rows};
use crate::support::{batches, columns, engine, engines, rows};

fn with_scores(engine: Engine) -> Engine {
    let values = "('z', 'b', 7), ('a', 'a', 1), ('m', 'b', 9), ('b', NULL, 7), ('c', 'a', 7)";
    batches(&engine, &format!("CREATE TABLE t (n TEXT, k TEXT, s INT) AS VALUES {values}"));
    engine
}

#[test]
fn distinct_on_keeps_the_first_row() {
    for engine in engines().into_iter().map(with_scores) {
        expect_rows(
            &engine,
            &[
                ("SELECT DISTINCT ON (k) * FROM t", r#"[["z","b",7],["a","a",1],["b",null,7]]"#),
                ("SELECT DISTINCT ON (s % 2) n FROM t", r#"[["z"]]"#),
                ("SELECT DISTINCT ON (k) n FROM t ORDER BY k, s DESC", r#"[["c"],["m"],["b"]]"#),
                ("SELECT DISTINCT ON (k) n FROM t ORDER BY s DESC", r#"[["m"],["b"],["c"]]"#),
                ("SELECT DISTINCT ON (2) n, s FROM t LIMIT 1 OFFSET 1", r#"[["a",1]]"#),
                ("SELECT DISTINCT ON (c) count(*) c, k FROM t GROUP BY k", r#"[[2,"b"],[1,null]]"#),
                ("SELECT DISTINCT ON (s) s FROM t UNION ALL SELECT 0", "[[7],[1],[9],[0]]"),
            ],
        );
    }
}

#[test]
fn limit_by_keeps_the_first_rows_of_each_key() {
    for engine in engines().into_iter().map(with_scores) {
        expect_rows(
            &engine,
            &[
                ("SELECT n FROM t LIMIT 1 BY k", r#"[["z"],["a"],["b"]]"#),
                ("SELECT n FROM t ORDER BY s DESC LIMIT 2 BY s", r#"[["m"],["z"],["b"],["a"]]"#),
                ("SELECT n FROM t OFFSET 1 LIMIT 1 BY s", r#"[["b"]]"#),
                ("SELECT n FROM t ORDER BY n LIMIT 1 BY k LIMIT 2", r#"[["a"],["b"]]"#),
                ("SELECT s + 1 AS u FROM t LIMIT 1 BY u", "[[8],[2],[10]]"),
                ("SELECT n FROM t LIMIT 0 BY k", "[]"),
                ("SELECT s FROM t UNION ALL SELECT 3 LIMIT 1 BY s", "[[7],[1],[9],[3]]"),
                (
                    "SELECT group_list(n) FROM (FROM t LIMIT 1 BY k, s > 7)",
                    r#"[[["z","a","m","b"]]]"#,
                ),
            ],
        );
    }
}

#[test]
fn fetch_takes_ties_when_asked() {
    let engine = with_scores(engine());
    let best = |clause| format!("SELECT n FROM t ORDER BY s DESC {clause}");
    expect_rows(
        &engine,
        &[
            (&best("FETCH FIRST 2 ROWS ONLY"), r#"[["m"],["z"]]"#),
            (&best("FETCH FIRST ROW ONLY"), r#"[["m"]]"#),
            (&best("FETCH FIRST 2 ROWS WITH TIES"), r#"[["m"],["z"],["b"],["c"]]"#),
            (&best("OFFSET 2 ROWS FETCH NEXT 1 ROW WITH TIES"), r#"[["b"],["c"]]"#),
            (&best("OFFSET 2 ROWS FETCH NEXT 0 ROWS WITH TIES"), "[]"),
            (
                "SELECT k FROM t GROUP BY k ORDER BY count(*) DESC FETCH FIRST 1 ROW WITH TIES",
                r#"[["b"],["a"]]"#,
            ),
        ],
    );
    assert_eq!(columns(&engine, &best("FETCH FIRST 1 ROW WITH TIES")), ["n"]);
    expect_errors(
        &engine,
        &[
            ("FROM t FETCH FIRST 1 ROW WITH TIES", "needs an ORDER BY"),
            (&best("FETCH FIRST 5 PERCENT ROWS ONLY"), "PERCENT"),
            (&best("LIMIT 1 FETCH FIRST 1 ROW ONLY"), "both LIMIT and FETCH"),
            (&best("LIMIT -1 BY k"), "whole number"),
            (&best("LIMIT 1.5"), "whole number"),
        ],
    );
}

#[test]
fn a_query_may_begin_with_from() {
    expect_rows(
        &with_scores(engine()),
        &[
            ("FROM t WHERE s = 9", r#"[["m","b",9]]"#),
            ("FROM t SELECT n WHERE s = 1", r#"[["a"]]"#),
            ("WITH w AS (FROM range(2)) FROM w UNION ALL FROM w ORDER BY 1", "[[0],[0],[1],[1]]"),
            ("CREATE TABLE copy AS FROM range(1); WITH show AS (FROM copy) FROM show", "[[0]]"),
            ("CREATE TABLE u AS FROM range(1); INSERT INTO u FROM u; FROM u", "[[0],[0]]"),
            ("FROM t |> WHERE S > 7 |> EXTEND s * 2 AS Twice |> SELECT twice", "[[18]]"),
            ("SELECT trim(BOTH 'x' FROM 'xax'), 1 IS DISTINCT FROM 2", r#"[["a",true]]"#),
            ("SELECT * EXCEPT (n, k) FROM t LIMIT 1", "[[7]]"),
        ],
    );
}

#[test]
fn lambdas_see_their_parameters_and_the_row() {
    expect_rows(
        &with_scores(engine()),
        &[
            ("SELECT array_transform([1, 2], X -> x * s) FROM t LIMIT 1", "[[[7,14]]]"),
            ("SELECT array_transform([1, 2], x -> [x, x])", "[[[[1,1],[2,2]]]]"),
            ("SELECT array_transform(frequencies(s), f -> f.Count) FROM t", "[[[3,1,1]]]"),
        ],
    );
}

#[test]
fn a_named_window_can_be_extended_and_used_anywhere() {
    let window = "WINDOW w AS (PARTITION BY k)";
    expect_rows(
        &with_scores(engine()),
        &[
            (
                &format!("SELECT sum(s) OVER (W ORDER BY s) FROM t {window}"),
                "[[7],[1],[16],[7],[8]]",
            ),
            (&format!("SELECT n FROM t {window} QUALIFY count(*) OVER w = 1"), r#"[["b"]]"#),
        ],
    );
}

#[test]
fn clauses_that_would_be_ignored_are_refused() {
    expect_errors(
        &with_scores(engine()),
        &[
            ("FROM t SAMPLE 0.1", "TABLESAMPLE"),
            ("SELECT n FROM t PREWHERE s > 1", "syntax error"),
            ("SELECT k FROM t GROUP BY k WITH ROLLUP", "syntax error"),
            ("SELECT abs(s) FILTER (WHERE s > 1) FROM t", "not an aggregate"),
        ],
    );
}

#[test]
fn recursive_ctes_run() {
    let counting = "WITH RECURSIVE Up(N) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 4)";
    expect_rows(
        &engine(),
        &[
            (&format!("{counting} SELECT sum(n) FROM UP"), "[[10]]"),
            ("WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT 2) FROM r", "[[1],[2]]"),
        ],
    );
}

#[test]
fn a_scalar_subquery_with_no_row_is_null() {
    let none = "(SELECT x FROM range(3) t(x) WHERE x < 0)";
    let sql = format!(
        "SELECT {none} a, {none} IS NULL b, coalesce({none}, 9) c, \
         (SELECT count(*) FROM range(3) HAVING count(*) > 5) IS NULL d"
    );
    assert_eq!(rows(&engine(), &sql), json!([[null, true, 9, true]]));
    let count = "SELECT count(*) FROM range(3) t(x) WHERE x = y";
    let sql = format!(
        "SELECT ({count}) a, ({count} GROUP BY x) IS NULL b, ({count} HAVING count(*) > 0) c \
         FROM range(2, 4) r(y)"
    );
    assert_eq!(rows(&engine(), &sql), json!([[1, false, 1], [0, true, null]]));
}

#[test]
fn a_sort_key_may_be_computed_from_a_function() {
    let table = "(SELECT x, x::TEXT s FROM range(8, 12) r(x))";
    for key in ["length(s) < 2", "abs(length(s) - 2)", "sqrt(CASE WHEN x < 10 THEN 4 ELSE 1 END)"] {
        for engine in engines() {
            let sorted = format!("SELECT x FROM {table} ORDER BY {key}");
            assert_eq!(rows(&engine, &sorted), json!([[10], [11], [8], [9]]), "{key}");
            let ranks = format!(
                "SELECT rank() OVER (ORDER BY {key}), count(*) OVER (PARTITION BY {key}) FROM {table}"
            );
            assert_eq!(rows(&engine, &ranks), json!([[3, 2], [3, 2], [1, 2], [1, 2]]), "{key}");
            let second = format!("SELECT nth_value(x, 2 ORDER BY {key}, x) FROM {table}");
            assert_eq!(rows(&engine, &second), json!([[11]]), "{key}");
        }
    }
}

#[test]
fn distinct_rows_sort_by_their_computed_key() {
    expect_rows(
        &with_scores(engine()),
        &[
            ("SELECT DISTINCT s % 4 FROM t ORDER BY s % 4 DESC", "[[3], [1]]"),
            ("SELECT DISTINCT 0, s > 5 AS high FROM t ORDER BY s > 5", "[[0, false], [0, true]]"),
            ("SELECT DISTINCT ON (s % 4) n FROM t ORDER BY s % 4, n DESC", r#"[["m"], ["z"]]"#),
            ("SELECT n FROM t ORDER BY s % 4, n LIMIT 1 BY s % 4", r#"[["a"], ["b"]]"#),
        ],
    );
}
