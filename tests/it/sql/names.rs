//! Names in any letter case, whole rows, and files as tables.

use tallyql::Engine;

use super::{expect_errors, expect_rows};
use crate::support::{Folder, batches, columns, engine};

fn shop() -> Engine {
    let engine = engine();
    batches(
        &engine,
        "
        CREATE TABLE Sales (ItemId INT, UnitPrice INT) AS VALUES (1, 30), (2, 10), (1, 5);
        CREATE TABLE Items (itemID INT, Größe TEXT) AS VALUES (1, 'S'), (3, 'L')",
    );
    engine
}

#[test]
fn an_unquoted_name_matches_in_any_case() {
    expect_rows(
        &shop(),
        &[
            ("SELECT SALES.unitprice FROM PUBLIC.sales WHERE UNITPRICE > 10", "[[30]]"),
            ("SELECT count(*) FROM sales WHERE (itemid, unitprice) IN ((1, 5), (2, 5))", "[[1]]"),
            ("SELECT T AT TIME ZONE 'UTC' IS NULL FROM (SELECT now() t)", "[[false]]"),
            ("SELECT 1 a, 2 b UNION ALL BY NAME SELECT 3 B", "[[1,2],[null,3]]"),
            ("SELECT S.* EXCLUDE (itemid) FROM sales s LIMIT 1", "[[30]]"),
            ("SELECT * REPLACE (unitprice * 2 AS UNITPRICE) FROM sales LIMIT 1", "[[1,60]]"),
            ("SELECT * FROM sales JOIN items USING (ITEMID)", r#"[[1,30,"S"],[1,5,"S"]]"#),
            ("SELECT itemid, GRÖßE FROM sales NATURAL JOIN items", r#"[[1,"S"],[1,"S"]]"#),
            (
                "SELECT itemid AS K, sum(unitprice) Total FROM sales GROUP BY k ORDER BY total",
                "[[2,10],[1,35]]",
            ),
            (
                "SELECT sum(unitprice) UnitPrice FROM sales HAVING sum(UnitPrice) = unitprice",
                "[[45]]",
            ),
            (
                "WITH Cheap(Cost) AS (SELECT min(unitprice) FROM sales) SELECT cheap.COST FROM CHEAP",
                "[[5]]",
            ),
            (
                "SELECT größe FROM items i WHERE EXISTS (FROM sales WHERE itemid = I.ITEMID)",
                r#"[["S"]]"#,
            ),
            ("SELECT r.a.b, l[1].B FROM (SELECT {A: {B: 1}} R, [{b: 2}] L)", "[[1,2]]"),
            ("SELECT ItemId FROM sales UNION SELECT 7 ORDER BY ITEMID DESC", "[[7],[2],[1]]"),
            (
                "INSERT INTO ITEMS (GRÖßE, itemid) VALUES ('M', 4); SELECT max(itemid) FROM items",
                "[[4]]",
            ),
            (
                "UPDATE sales SET unitprice = 0 WHERE itemid = 1; SELECT sum(unitprice) FROM sales",
                "[[10]]",
            ),
            ("DELETE FROM SALES WHERE unitprice = 0; SELECT count(*) FROM sales", "[[1]]"),
            (
                "DROP TABLE sales; SELECT table_name FROM INFORMATION_SCHEMA.TABLES WHERE table_schema = 'public'",
                r#"[["Items"]]"#,
            ),
        ],
    );
}

#[test]
fn a_using_key_is_one_column_from_the_side_that_has_it() {
    let query =
        |select, join| format!("SELECT {select} FROM sales {join} JOIN items USING (itemid)");
    expect_rows(
        &shop(),
        &[
            (&query("*", "LEFT"), r#"[[1,30,"S"],[2,10,null],[1,5,"S"]]"#),
            (&query("itemid", "RIGHT"), "[[1],[1],[3]]"),
            (&query("* EXCLUDE (größe)", "FULL"), "[[1,30],[2,10],[1,5],[3,null]]"),
            (
                &(query("itemid, count(*)", "FULL") + " GROUP BY itemid ORDER BY itemid DESC"),
                "[[3,1],[2,1],[1,2]]",
            ),
            (
                &(query("*", "FULL") + " WHERE itemid > 1 ORDER BY -itemid"),
                r#"[[3,null,"L"],[2,10,null]]"#,
            ),
            (&(query("itemid", "FULL") + " JOIN (SELECT 3 itemid) USING (itemid)"), "[[3]]"),
            ("FROM (SELECT 1 k, 2 a) JOIN (SELECT 1 K, 3 b) USING (k)", "[[1,2,3]]"),
            ("SELECT j.itemid FROM (items LEFT JOIN sales USING (itemid)) j", "[[1],[1],[3]]"),
        ],
    );
}

#[test]
fn a_relation_may_read_the_columns_to_its_left() {
    expect_rows(
        &shop(),
        &[
            (
                "SELECT k, X FROM (VALUES (1, [5, 6]), (2, [])) t(k, l), unnest(L) u(x)",
                "[[1,5],[1,6]]",
            ),
            (
                "SELECT n FROM items i, LATERAL (SELECT count(*) FROM sales WHERE itemid = I.itemid) c(n)",
                "[[2],[0]]",
            ),
        ],
    );
}

#[test]
fn output_keeps_the_spelling_of_the_table_or_the_alias() {
    let sql = "SELECT unitprice, itemid AS MyKey FROM sales";
    assert_eq!(columns(&shop(), sql), ["UnitPrice", "MyKey"]);
    let repeats = columns(&shop(), "SELECT *, itemid, itemid::TEXT FROM sales");
    assert_eq!(repeats, ["ItemId", "UnitPrice", "ItemId_1", "ItemId_2"]);
}

#[test]
fn an_exact_match_comes_first_and_a_quoted_name_must_be_exact() {
    let (engine, twins) = (shop(), r#"FROM (SELECT 1 "ab", 2 "AB")"#);
    expect_rows(&engine, &[(&format!("SELECT ab, AB {twins}"), "[[1,2]]")]);
    expect_errors(
        &engine,
        &[
            (&format!("SELECT Ab {twins}"), r#"could be "ab" or "AB""#),
            (r#"SELECT "unitprice" FROM sales"#, "did you mean 'UnitPrice'?"),
            ("CREATE TABLE SALES (x INT)", "already exists"),
        ],
    );
}

#[test]
fn a_tables_name_is_its_whole_row() {
    let engine = shop();
    expect_rows(
        &engine,
        &[
            ("SELECT min_all(s, unitprice) FROM sales s", r#"[[[{"ItemId":1,"UnitPrice":5}]]]"#),
            ("SELECT max_by(sales, unitprice).itemid FROM sales", "[[1]]"),
            ("SELECT x FROM (VALUES (4)) x(x)", "[[4]]"),
            ("SELECT t, count(*) FROM (VALUES (4), (4)) t(a) GROUP BY t", r#"[[{"a":4},2]]"#),
            ("SELECT cardinality(singles(struct(itemid, unitprice > 0))) FROM sales", "[[1]]"),
        ],
    );
    assert_eq!(columns(&engine, "SELECT s FROM sales s"), ["s"]);
}

#[test]
fn a_path_is_a_table_named_by_its_stem() {
    let folder = Folder::new();
    let old = folder.write("old/Stock.csv", "Item,n\nnut,1\n");
    let new = folder.write("new/Stock.csv", "Item,n\nnut,2\n");
    let glob = folder.path("new/*.csv");
    expect_rows(
        &engine(),
        &[
            (&format!("SELECT stock.item FROM '{old}'"), r#"[["nut"]]"#),
            (
                &format!("SELECT stock.n, stock_1.n FROM '{old}' JOIN '{new}' USING (item)"),
                "[[1,2]]",
            ),
            (&format!("SELECT new.n FROM '{glob}'"), "[[2]]"),
            (&format!("SELECT n FROM \"{old}\""), "[[1]]"),
            (&format!("SELECT n FROM READ_CSV(['{old}', '{new}'])"), "[[1],[2]]"),
        ],
    );
    expect_errors(&engine(), &[("FROM read_csv(1)", "takes a path")]);
}
