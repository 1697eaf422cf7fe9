//! Plain aggregates in our operator, against DataFusion's own, for keys of every shape.

use datafusion::prelude::{SessionConfig, SessionContext};
use serde_json::{Value, json};
use tallyql::Engine;

use super::DataFusion;
use crate::support::{Folder, columns as names, engine, error, rows};

fn engine_with(threads: usize, batch_rows: usize, memory: usize, folder: &Folder) -> Engine {
    let builder = Engine::builder().threads(threads).batch_size(batch_rows);
    builder.memory_limit(memory).temp_dir(folder.path("")).build().unwrap()
}

/// The line of `EXPLAIN ANALYZE` for our innermost operator.
#[track_caller]
fn operator(engine: &Engine, sql: &str) -> String {
    let analysis = rows(engine, &format!("EXPLAIN ANALYZE {sql}")).to_string();
    let ours = analysis.split("\\n").filter(|line| line.contains("BucketedAggregateExec")).last();
    ours.unwrap_or_else(|| panic!("the operator is not ours: {analysis}")).to_owned()
}

/// What DataFusion gives for a query with `GROUP BY` over a column `i` that counts rows.
fn plain(sql: &str) -> Value {
    let config = SessionConfig::new().with_target_partitions(1);
    let context = SessionContext::new_with_config(config);
    DataFusion::new(context).rows(&format!("{sql} ORDER BY min(i)"))
}

#[track_caller]
fn check(keys: &str, calls: &str, count: usize) {
    let input = format!("(SELECT i, i * 7919 % 10007 AS x FROM range({count}) r(i))");
    let sql = format!("SELECT {keys}, {calls} FROM {input} GROUP BY {keys}");
    let (expected, folder) = (plain(&sql), Folder::new());
    for (threads, batch_rows) in [(1, 8192), (3, 97)] {
        let engine = engine_with(threads, batch_rows, 1 << 30, &folder);
        assert_eq!(rows(&engine, &sql), expected, "{sql} on {threads} threads");
    }
    operator(&engine(), &sql);
}

#[test]
fn keys_of_every_type_with_nulls() {
    for key in [
        "x % 7 - 3",
        "(x % 5 - 2) * 4611686018427387903",
        "x % 3 = 0",
        "CAST(x % 9 AS DOUBLE) / 4",
        "CAST(x % 9 - 4 AS DECIMAL(30, 0)) * CAST('100000000000000000000' AS DECIMAL(21, 0))",
        "CAST(x % 900 - 450 AS DECIMAL(9, 2))",
        "CAST(CAST(x % 400 AS INT) AS DATE)",
        "repeat('é', x % 4)",
        "'user' || (x % 700) || '@example.org'",
        "arrow_cast('v' || (x % 50), 'Dictionary(Int32, Utf8)')",
        "make_array(x % 3, x % 4)",
    ] {
        let nullable = format!("CASE WHEN x % 11 > 0 AND i > 200 THEN {key} END");
        check(&format!("{nullable}, x % 2"), "count(*), sum(i)", 1500);
        check(key, "count(*), sum(i)", 1500);
    }
}

#[test]
fn keys_that_outgrow_the_bits_of_the_first_rows() {
    for keys in [
        "i / 3",
        "1000 - i / 3 * 4096, CASE WHEN i > 2000 THEN i % 2 ELSE 1 END",
        "repeat('ab', i / 100), x % 3",
        "repeat('x', x % 3 * (i / 40)), repeat('y', x % 2 * (i / 50)), nullif(i % 700, 600)",
        "'k' || (i * i * i)",
    ] {
        check(keys, "count(*), max(x)", 3000);
    }
}

#[test]
fn many_keys_together() {
    for count in [6, 16, 17] {
        let key = |at: usize| match at % 2 {
            0 => format!("x % {} * 1000000007 + {at}", at % 4 + 2),
            _ => format!("'the text of key {at} is ' || (i % 3)"),
        };
        check(&Vec::from_iter((0..count).map(key)).join(", "), "count(*)", 1000);
    }
}

#[test]
fn calls_of_every_kind_with_filters_and_groups_that_they_leave_empty() {
    let calls = "count(DISTINCT x % 13), count(DISTINCT 'n' || nullif(x % 5, 0)) FILTER (WHERE i % 3 = 0), \
        sum(DISTINCT x % 17) FILTER (WHERE x > 9000), avg(DISTINCT x % 4), sum(x) FILTER (WHERE x < 50), \
        avg(nullif(x % 3, 1)), min('t' || x), median(CAST(x AS DOUBLE)), bool_or(x = 7), count(nullif(x % 2, 1))";
    for keys in ["x % 3", "'g' || (i % 1100), x % 2", "i / 2"] {
        check(keys, calls, 6000);
    }
}

#[test]
fn least_and_greatest_texts_that_are_empty_missing_or_ever_longer() {
    let view = |text| format!("arrow_cast({text}, 'Utf8View')");
    let (short, long) = (view("repeat('é', nullif(x % 4, 1))"), view("repeat('ab', i / 40)"));
    let calls = format!(
        "min({short}), max({short}) FILTER (WHERE nullif(x % 3, 0) = 1), max({long}), \
        min(arrow_cast({long}, 'BinaryView')), count(DISTINCT x % 5)"
    );
    for keys in ["x % 3", "i / 2"] {
        check(keys, &calls, 3000);
    }
}

#[test]
fn groups_spill_and_come_back_in_order() {
    let input = "(SELECT i, i * 7919 % 60013 AS x FROM range(90000) r(i))";
    for (keys, calls) in [
        ("'a longer text ' || x, x % 7", "count(*), sum(i), avg(i)"),
        ("x % 30011", "count(DISTINCT i % 3), sum(DISTINCT x), sum(i) FILTER (WHERE i < 9)"),
        ("x % 3", "count(DISTINCT 'a longer text ' || i), count(DISTINCT x), count(*)"),
    ] {
        let (sql, folder) =
            (format!("SELECT {keys}, {calls} FROM {input} GROUP BY {keys}"), Folder::new());
        let tight = engine_with(2, 8192, 4 << 20, &folder);
        assert_eq!(rows(&tight, &sql), plain(&sql), "{sql}");
        assert!(!operator(&tight, &sql).contains("spilled_bytes=0.0 B"), "{sql}");
    }
}

#[test]
fn quantiles_of_more_values_than_fit_in_memory() {
    let folder = Folder::new();
    let tight = engine_with(2, 8192, 4 << 20, &folder);
    let input = "(SELECT i, i * 7919 % 600000 - 1000 AS x FROM range(600000) r(i))";
    let calls = "median(x), percentile_cont(x, 0.25), percentile_cont(x, 1), median(i / 500000)";
    let whole = format!("SELECT {calls}, count(DISTINCT x), count(*) FROM {input}");
    let expected = json!([[298_999.5, 148_999.75, 598_999.0, 0.0, 600_000, 600_000]]);
    assert_eq!(rows(&tight, &whole), expected);
    assert!(!operator(&tight, &whole).contains("spilled_bytes=0.0 B"));

    let skewed = format!("SELECT median(i), count(*) FROM {input} GROUP BY greatest(i, 599997)");
    assert_eq!(
        rows(&tight, &skewed),
        json!([[299_998.5, 599_998], [599_998.0, 1], [599_999.0, 1]])
    );
}

#[test]
fn a_wide_list_is_planned_as_datafusion_would() {
    let columns = Vec::from_iter((0..70).map(|at| format!("i % {} c{at}", at % 3 + 2))).join(", ");
    let list = |item: &str| {
        Vec::from_iter((0..70).map(|at| item.replace('#', &at.to_string()))).join(", ")
    };
    let (engine, from) = (engine(), format!("FROM (SELECT {columns} FROM range(40) r(i)) t"));
    for (select, rest) in [
        (format!("SELECT {} {from}", list("sum(c#)")), ""),
        (
            format!(
                "SELECT c1 + 1, {} {from} WHERE c0 > 0 GROUP BY 1",
                list("max(c#) - min(t.c#) m#")
            ),
            "",
        ),
        (
            format!("SELECT c2 k, {} {from} GROUP BY c2, c0", list("count(*) + # n#")),
            "ORDER BY k DESC, 2 LIMIT 3",
        ),
        (format!("SELECT *, count(*), avg(c3) {from} GROUP BY ALL"), "OFFSET 1"),
    ] {
        // `HAVING` leaves the query to DataFusion.
        let (ours, theirs) =
            (format!("{select} {rest}"), format!("{select} HAVING count(*) > 0 {rest}"));
        assert_eq!(rows(&engine, &ours), rows(&engine, &theirs), "{ours}");
        assert_eq!(names(&engine, &ours), names(&engine, &theirs));
    }
    for (items, rest) in [
        (list("t.c#"), "ORDER BY c2 DESC, 1 LIMIT 9"),
        (format!("c0 c1, c1 c0, c0, 7, 7, {}", list("c# + #")), "ORDER BY c0, 1 DESC"),
        (list("CAST(c# AS TEXT)"), "OFFSET 3"),
        (list("-c# AS n#"), "ORDER BY c2, n1"),
        ("* EXCLUDE (c4)".to_owned(), "ORDER BY c4"),
    ] {
        // So does a subquery.
        let [ours, theirs] =
            ["0", "(SELECT 0)"].map(|it| format!("SELECT {items} {from} WHERE t.c5 > {it} {rest}"));
        assert_eq!(rows(&engine, &ours), rows(&engine, &theirs), "{ours}");
        assert_eq!(names(&engine, &ours), names(&engine, &theirs));
    }
    let ungrouped = error(&engine, &format!("SELECT c0, {} {from}", list("sum(c#)")));
    assert!(ungrouped.to_string().contains("GROUP BY"), "{ungrouped}");
}

#[test]
fn long_runs_of_equal_keys() {
    let input = "(SELECT i, 'a longer text ' || i / 700 % 3 AS word FROM range(5000) r(i))";
    let counted = |at, count| json!({"value": format!("a longer text {at}"), "count": count});
    for threads in [1, 3] {
        let engine = engine_with(threads, 512, 1 << 30, &Folder::new());
        let expected = json!([[[counted(0, 2100), counted(1, 1500), counted(2, 1400)]]]);
        assert_eq!(rows(&engine, &format!("SELECT frequencies(word) FROM {input}")), expected);
        for (last, kept) in [(5000, 5000), (4000, 900), (4000, 2)] {
            let sql = format!(
                "SELECT group_list(i) FROM {input} WHERE i % {kept} <> 1 GROUP BY i < {last}"
            );
            let all = (0..5000).filter(|i| i % kept != 1);
            let lists = Vec::from_iter(all)
                .chunk_by(|a, b| (*a < last) == (*b < last))
                .map(|it| json!([it]))
                .collect::<Value>();
            assert_eq!(rows(&engine, &sql), lists);
        }
    }
}

#[test]
fn a_summary_is_the_same_for_a_narrow_table_and_a_wide_one() {
    let columns = |copies: usize| {
        let copy = |at| {
            format!(
                "nullif(i * 7 % 10, 3) + {at} n{at}, 't' || i % 3 t{at}, (i / 4)::DECIMAL(5, 1) d{at}, \
                 [i % 2] l{at}, NULL z{at}, arrow_cast('k' || i % 4, 'Dictionary(Int8, Utf8)') k{at}"
            )
        };
        Vec::from_iter((0..copies).map(copy)).join(", ")
    };
    for count in [0, 25] {
        let summary = |copies| {
            rows(
                &engine(),
                &format!("SUMMARIZE SELECT {} FROM range({count}) r(i)", columns(copies)),
            )
        };
        let (narrow, wide) = (summary(3), summary(9));
        assert_eq!(wide.as_array().unwrap().len(), 54);
        assert_eq!(narrow.as_array().unwrap()[..], wide.as_array().unwrap()[..18]);
    }
}

#[test]
fn a_summary_spills() {
    let folder = Folder::new();
    let sql = "SUMMARIZE SELECT i, 'a longer text ' || i % 70000 t FROM range(200001) r(i)";
    let summary = rows(&engine_with(2, 8192, 8 << 20, &folder), sql);
    assert_eq!(
        summary[0].as_array().unwrap()[2..8],
        json!([0, 200_001, "0", "200000", "0", "100000.0"]).as_array().unwrap()[..]
    );
    assert_eq!(summary[0].as_array().unwrap()[9..], ["50000.0", "100000.0", "150000.0"]);
    assert_eq!(summary[1][3], 70_000);
}
