//! What the formats for the eye show in place of the names that programs get.

use super::Home;

fn first_line(format: &str, sql: &str) -> String {
    let home = Home::new().with("t.csv", "a,B c\n1,2\n");
    let printed = home.run(&["t.csv", "--format", format, "-c", sql]).success();
    printed.lines().next().unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_column_with_no_alias_is_headed_as_typed() {
    let cases = [
        ("SELECT a+1, 'x', A, a * 2 AS d, a - 1 e FROM t", "a+1 | 'x' | a | d | e"),
        ("SELECT -a, *, a::TEXT || '!' FROM t", "-a | a | B c | a::TEXT \\|\\| '!'"),
        ("WITH w AS (SELECT 1 AS n) SELECT DISTINCT ON (n) n /* ! */ %\n 2 FROM w", "n % 2"),
        (
            "FROM t SELECT a IS DISTINCT FROM 2, greatest(a, 2)",
            "a IS DISTINCT FROM 2 | greatest(a, 2)",
        ),
        ("SELECT 1 + 1 UNION ALL SELECT 3", "1 + 1"),
    ];
    for (sql, headings) in cases {
        assert_eq!(first_line("markdown", sql), format!("| {headings} |"), "{sql}");
    }
    assert_eq!(first_line("line", "SELECT a+1 FROM t"), "a+1 = 2");
    assert_eq!(first_line("csv", "SELECT a+1 FROM t"), "t.a + Int64(1)");
}

#[test]
fn describe_names_types_in_sql_for_the_eye_alone() {
    let described =
        |format| Home::new().run(&["--format", format, "-c", "DESCRIBE SELECT [1] AS l"]);
    assert!(described("table").success().contains("BIGINT[]"));
    assert!(described("csv").success().contains("List(Int64)"));
}

#[test]
fn once_and_expanded_change_one_result_and_come_back() {
    let home = Home::new();
    let script = ".once o.json\nSELECT 1 AS n;\n\\x\nSELECT 2 AS n;\n\\x\nSELECT 3 AS n;";
    assert_eq!(home.pipe(script, &[]).success(), "n = 2\nn\n3\n");
    assert!(home.read("o.json").contains(r#"{"n":1}"#));
}

#[test]
fn show_tables_lists_only_the_users_in_order() {
    let sql = "CREATE VIEW b AS SELECT 1; CREATE TABLE a (x INT); SHOW TABLES";
    let listed = Home::new().run(&["--no-header", "-c", sql]).success();
    assert_eq!(listed, "datafusion,public,a,BASE TABLE\ndatafusion,public,b,VIEW\n");
}
