//! Which joins come first, which side is built, and when no sort follows.

use serde_json::json;
use tallyql::Engine;

use super::plan;
use crate::support::{Folder, batches, engine, rows};

/// `sales` refers to `items`, and those to `kinds`.
fn shop(extension: &str) -> (Folder, Engine) {
    let (folder, engine) = (Folder::new(), engine());
    for (name, rows) in [
        (
            "sales",
            "SELECT n, n * 7 % 2000 AS item, 'item ' || n * 7 % 2000 AS label FROM range(150000) r(n)",
        ),
        (
            "items",
            "SELECT item, item % 50 AS kind, 'item ' || item AS label FROM range(2000) r(item)",
        ),
        ("kinds", "SELECT kind, 'kind ' || kind AS title FROM range(50) r(kind)"),
    ] {
        let path = folder.path(&format!("{name}.{extension}"));
        batches(&engine, &format!("COPY ({rows}) TO '{path}'"));
        engine.register_path(name, path).unwrap();
    }
    (folder, engine)
}

/// The tables in the order of the plan, where a join's probe side comes before its build side.
fn tables(plan: &str) -> Vec<&'static str> {
    let table = |line: &str| {
        ["sales", "items", "kinds"].into_iter().find(|it| line.contains(&format!("/{it}.")))
    };
    plan.lines().filter_map(table).collect()
}

#[test]
fn the_largest_table_probes_wherever_it_is_written() {
    for extension in ["parquet", "csv"] {
        let (_folder, engine) = shop(extension);
        for from in ["sales, items, kinds", "kinds, sales, items", "items, kinds, sales"] {
            let sql = format!(
                "SELECT count(*) FROM {from}
                WHERE sales.item = items.item AND items.kind = kinds.kind AND title = 'kind 3'"
            );
            let plan = plan(&engine, &sql);
            assert_eq!(tables(&plan), ["sales", "items", "kinds"], "{plan}");
            assert_eq!(rows(&engine, &sql), json!([[3000]]));
        }
    }
}

#[test]
fn a_semi_join_moves_to_the_table_that_it_tests() {
    let (_folder, engine) = shop("parquet");
    let sql = "SELECT count(*) FROM sales JOIN items USING (item)
        WHERE kind IN (SELECT kind FROM kinds WHERE title = 'kind 3')";
    let plan = plan(&engine, sql);
    assert!(
        plan.find("JoinExec: Inner").unwrap() < plan.find("JoinExec: LeftSemi").unwrap(),
        "{plan}"
    );
    assert_eq!(rows(&engine, sql), json!([[3000]]));
}

#[test]
fn the_smaller_side_of_an_outer_semi_or_anti_join_is_built() {
    let (_folder, engine) = shop("parquet");
    for (rest, kind, count) in [
        ("LEFT JOIN sales ON n = kind * 4000", "Right", 50),
        ("WHERE EXISTS (FROM sales WHERE n = kind * 4000)", "RightSemi", 38),
        ("WHERE NOT EXISTS (FROM sales WHERE n = kind * 4000)", "RightAnti", 12),
    ] {
        let sql = format!("SELECT count(*) FROM kinds {rest}");
        assert!(plan(&engine, &sql).contains(&format!("JoinExec: {kind},")), "{sql}");
        assert_eq!(rows(&engine, &sql), json!([[count]]));
    }
}

#[test]
fn no_sort_follows_joins_that_the_first_table_probes() {
    let (_folder, engine) = shop("parquet");
    for sql in [
        "FROM sales JOIN items USING (item)",
        "FROM sales LEFT JOIN items USING (label)",
        "FROM sales FULL JOIN items USING (item, label)",
        "SELECT n + 1, title FROM sales JOIN items USING (item) JOIN kinds USING (kind) LIMIT 5",
        "FROM sales WHERE item IN (SELECT item FROM items WHERE kind < 40)",
        "FROM items, kinds",
    ] {
        let plan = plan(&engine, sql);
        assert!(plan.contains("in order") && !plan.contains("SortExec"), "{sql}\n{plan}");
    }
}

#[test]
fn a_large_table_is_not_built_to_spare_a_sort() {
    let (_folder, engine) = shop("parquet");
    let sql = "SELECT title, n FROM kinds JOIN sales ON kind = item LIMIT 3";
    assert_eq!(tables(&plan(&engine, sql)), ["sales", "kinds"]);
    assert_eq!(rows(&engine, sql), json!([["kind 0", 0], ["kind 0", 2000], ["kind 0", 4000]]));
}

#[test]
fn more_joins_than_are_searched_or_fit_one_graph() {
    let engine = engine();
    for count in [15, 55] {
        let join =
            |at| format!("JOIN range(1, {}) t{at}(x) ON t{at}.x = t{}.x ", 4 + at % 7, at - 1);
        let sql =
            format!("SELECT t0.x FROM range(9) t0(x) {}", (1..count).map(join).collect::<String>());
        assert_eq!(rows(&engine, &sql), json!([[1], [2], [3]]));
    }
}

/// Trying each pair would take ten billion steps.
#[test]
fn a_semi_join_on_one_common_key_stops_at_the_first_match() {
    let engine = engine();
    for (outer, inner) in [(100_000, 200_000), (200_000, 100_000)] {
        let side = |rows| format!("(SELECT 'k' || n / 1000000 AS k, n FROM range({rows}) r(n))");
        let (a, b) = (side(outer), side(inner));
        let sql = format!(
            "SELECT count(*) FROM {a} a WHERE EXISTS (FROM {b} b WHERE a.k = b.k AND a.n <> b.n)"
        );
        assert_eq!(rows(&engine, &sql), json!([[outer]]));
    }
}

#[test]
fn the_keys_of_the_build_side_reach_the_scans_that_probe() {
    let (_folder, engine) = shop("parquet");
    let few = "(FROM items WHERE kind = 3)";
    for (from, column, count) in [
        (format!("sales JOIN {few} USING (item)"), "item", 3000),
        (format!("sales JOIN {few} USING (label)"), "label", 3000),
        (format!("sales JOIN {few} i ON sales.item = i.item::INT"), "item", 3000),
        (
            format!("(SELECT item, sum(n) FROM sales GROUP BY item) JOIN {few} USING (item)"),
            "item",
            40,
        ),
        (format!("(FROM sales UNION ALL FROM sales) s JOIN {few} i USING (item)"), "item", 6000),
    ] {
        let sql = format!("SELECT count(*) FROM {from}");
        let analyzed = plan(&engine, &format!("ANALYZE {sql}"));
        let mut scans = analyzed.lines().filter(|line| line.contains("/sales.")).peekable();
        assert!(scans.peek().is_some(), "{analyzed}");
        for scan in scans {
            assert!(scan.contains(&format!("dynamic_filters=[{column}]")), "{analyzed}");
            // It has 3,000 rows that match, and a filter on text lets a few others pass.
            let given = scan.split("output_rows=").nth(1).and_then(|it| it.split_once(" K"));
            assert!(given.unwrap().0.parse::<f64>().unwrap() < 10.0, "{analyzed}");
        }
        assert_eq!(rows(&engine, &sql), json!([[count]]), "{sql}");
    }
    assert!(
        !plan(&engine, &format!("FROM sales LEFT JOIN {few} USING (item)"))
            .contains("dynamic_filters")
    );
}

/// A scan may keep a few rows of the other groups, and one row would divide by zero.
#[test]
fn keys_do_not_reach_the_groups_of_a_computation_that_could_fail() {
    let (_folder, engine) = shop("parquet");
    let sql = "SELECT sum(share) FROM (SELECT item, 148 / (count(*) - 1) AS share FROM sales GROUP BY item)
        JOIN (FROM items WHERE kind = 3) USING (item)";
    assert!(!plan(&engine, sql).contains("dynamic_filters"));
    assert_eq!(rows(&engine, sql), json!([[80]]));
}

#[test]
fn a_left_join_whose_padded_rows_a_later_join_drops_is_an_inner_join() {
    let (_folder, engine) = shop("parquet");
    let sql = "SELECT count(*) FROM sales LEFT JOIN items USING (item)
        JOIN kinds ON items.kind = kinds.kind WHERE title = 'kind 3'";
    let plan = plan(&engine, sql);
    assert!(!plan.contains("JoinExec: Left") && plan.contains("dynamic_filters=[item]"), "{plan}");
    assert_eq!(rows(&engine, sql), json!([[3000]]));
}
