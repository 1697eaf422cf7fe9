//! Results on standard output and in `--output` files.

use super::Home;

/// Fails after several batches have gone out.
const FAILS_LATE: &str = "SELECT 1 / (50000 - x) FROM range(60000) t(x)";

#[test]
fn every_file_format_reads_back_the_same() {
    let queries = [
        r#"FROM (VALUES (1, 'a,"b"', 0.5), (2, ' c ', NULL), (NULL, NULL, NULL), (4, NULL, -1e30),
            (5, 'é' || chr(13) || chr(10) || chr(9), 'Infinity'::DOUBLE)) t(n, s, f)"#,
        "FROM (VALUES (NULL), (1), (NULL), (2), (NULL)) t(lone)",
        "FROM (VALUES ('a'), (NULL), (chr(9)), (' '), ('b')) t(lone)",
    ];
    let home = Home::new();
    let as_json = |sql: &str| home.run(&["--format", "jsonl", "-c", sql]).success();
    for query in queries {
        let expected = as_json(query);
        for name in ["t.csv", "t.tsv.gz", "t.csv.zst", "t.parquet"] {
            assert_eq!(home.run(&["-o", name, "-c", query]).success(), "");
            assert_eq!(as_json(&format!("FROM '{name}'")), expected, "{name}");
        }
    }
}

#[test]
fn a_query_may_replace_its_own_input() {
    let home = Home::new().with("t.csv", "x\n1\n2\n");
    home.run(&["t.csv", "-o", "t.csv", "-c", "SELECT x * 2 AS x FROM t"]).success();
    assert_eq!(home.read("t.csv"), "x\n2\n4\n");
}

#[test]
fn the_old_file_stays_unless_all_went_well() {
    let home = Home::new().with("out.csv", "old").with("out.json", "old");
    home.run(&["-o", "out.csv", "-c", FAILS_LATE]).fails(1, "zero");
    home.run(&["-o", "out.csv", "-c", "SELECT 1; SELECT nope"]).fails(1, "nope");
    home.run(&["-o", "out.csv", "-c", "CREATE TABLE t (x INT)"]).fails(0, "out.csv is untouched");
    home.run(&["-o", "out.json", "-c", "SELECT 1; SELECT 2"]).fails(1, "only one json result");
    home.sh("ulimit -f 4; $TALLYQL -o out.csv -c 'FROM range(9000)'")
        .fails(1, "cannot write out.csv");
    assert_eq!([home.read("out.csv"), home.read("out.json")], ["old", "old"]);
    assert_eq!(home.entries(), ["out.csv", "out.json"]);
}

#[test]
fn a_format_flag_outranks_the_extension() {
    let home = Home::new();
    home.run(&["-o", "out.csv", "--format", "tsv", "-c", "SELECT 1 AS a, 2 AS b"]).success();
    assert_eq!(home.read("out.csv"), "a\tb\n1\t2\n");
}

#[test]
fn the_file_behind_dev_stdout_is_not_replaced() {
    let home = Home::new().with("log", "before\n");
    home.sh("$TALLYQL -o /dev/stdout -c 'SELECT 1 AS a' >> log").success();
    assert_eq!(home.read("log"), "before\na\n1\n");
}

#[test]
fn rows_stream_and_a_closed_pipe_is_no_error() {
    let script = "($TALLYQL -c 'FROM range(1000000000000000) t(x)'; echo $? > status) | head -2";
    let home = Home::new();
    assert_eq!(home.sh(script).success(), "x\n0\n");
    assert_eq!(home.read("status"), "0\n");
}

#[test]
fn a_table_is_cut_to_max_rows_but_a_description_is_not() {
    let table =
        |sql| Home::new().run(&["--format", "table", "--max-rows", "2", "-c", sql]).success();
    assert!(table("FROM range(20000)").ends_with("│  19999 │\n└────────┘\n20000 rows (2 shown)\n"));
    assert!(table("DESCRIBE SELECT 1 AS a, 2 AS middle, 3 AS z").contains("middle"));
    let plan = table("EXPLAIN SELECT max(value) FROM range(9)");
    assert!(plan.lines().count() > 4 && !plan.contains("\\n"), "{plan}");
}

#[test]
fn a_warning_goes_to_standard_error_once() {
    let home = Home::new().with("t.csv", "d,n\n03/04/2024,1\n");
    let outcome = home.run(&["t.csv", "--no-header", "-c", "SELECT d FROM t; SELECT d FROM t"]);
    assert_eq!(outcome.stdout, "03/04/2024\n03/04/2024\n");
    assert_eq!(outcome.stderr.matches("Warning: ").count(), 1, "{outcome:?}");
}

#[test]
fn a_copy_to_standard_output_adds_to_its_file_and_ends_with_its_reader() {
    let home = Home::new().with("log", "earlier\n");
    let copy = |rows| {
        format!(
            r#""$TALLYQL" -c "COPY (FROM range({rows})) TO '/dev/stdout' (FORMAT csv, NULL '-')""#
        )
    };
    home.sh(&format!("{} >> log", copy(1))).success();
    assert_eq!(home.read("log"), "earlier\nvalue\n0\n");
    assert_eq!(home.sh(&format!("{} | head -1", copy(1_000_000_000))).success(), "value\n");
}

#[test]
fn there_may_be_more_partitions_than_open_files() {
    let copy =
        "COPY (SELECT x, x % 300 AS k FROM range(900) t(x)) TO 'd' (FORMAT csv, PARTITION_BY k)";
    let count = "SELECT count(*), count(DISTINCT k) FROM 'd'";
    let script =
        format!(r#"ulimit -n 64; "$TALLYQL" --threads 2 --no-header -c "{copy}; {count}""#);
    assert_eq!(Home::new().sh(&script).success(), "900,300\n");
}
