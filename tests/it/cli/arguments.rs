//! Tables, scripts, flags and exit statuses.

use std::io::{BufRead, BufReader, Write};

use super::{Home, Outcome};

#[test]
fn paths_become_tables_named_by_stem_folder_or_choice() {
    let home = Home::new()
        .with("my.data.csv", "x\n1\n")
        .with("parts/a.csv", "x\n2\n")
        .with("year=2024/b.csv", "x\n3\n");
    let paths = ["my.data.csv", "parts/*.csv", "year=2024/b.csv", "Named=parts/", "-"];
    let sql =
        r#"SELECT m.x + p.x + b.x + n.x + s.x FROM "my.data" m, parts p, b, named n, stdin s"#;
    let arguments = [&paths[..], &["--no-header", "-c", sql]].concat();
    assert_eq!(home.pipe("x\n100\n", &arguments).success(), "108\n");
    assert_eq!(home.entries(), ["my.data.csv", "parts", "year=2024"]);
}

#[test]
fn a_pipe_given_by_path_can_be_read_twice() {
    let arguments = ["t=/dev/stdin", "-c", "SELECT count(*) AS n FROM t a, t b"];
    assert_eq!(Home::new().pipe("x\n1\n2\n", &arguments).success(), "n\n4\n");
}

#[test]
fn scripts_run_in_the_order_given_up_to_the_first_error() {
    let home = Home::new().with("s.sql", "-- two\nINSERT INTO t VALUES (2);\nFROM t");
    let create = "-- one\nCREATE TABLE t AS SELECT 1 AS x";
    let outcome = home.run(&["-c", create, "-f", "s.sql", "-c", "SELECT nope", "-c", "SELECT 3"]);
    outcome.fails(1, "nope");
    assert_eq!(outcome.stdout, "x\n1\n2\n");
}

#[test]
fn an_error_gives_the_script_s_line_and_a_caret() {
    let home = Home::new().with("s.sql", "SELECT 1;\n\nSELECT 1,\n  nope;\n");
    let outcome = home.run(&["-f", "s.sql"]);
    outcome.fails(1, "Error: s.sql:4: ");
    outcome.fails(1, "\n    nope\n    ^^^^\n");
}

#[test]
fn a_script_on_standard_input_is_answered_as_it_arrives() {
    let home = Home::new();
    let mut child = home.spawn(&["--no-header"]);
    let mut answers = BufReader::new(child.stdout.as_mut().unwrap()).lines();
    for number in ["1", "2"] {
        writeln!(child.stdin.as_ref().unwrap(), "SELECT {number};").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), number);
    }
    assert_eq!(Outcome::of(child).success(), "");
}

#[test]
fn parameters_are_values_or_null() {
    let sql = "SELECT $a AS a, $b IS NULL AS b, $c AS c";
    let arguments = ["--param", "a=x' OR 1=1", "--param", "b", "--param", "c=", "-c", sql];
    assert_eq!(Home::new().run(&arguments).success(), "a,b,c\nx' OR 1=1,true,\"\"\n");
}

#[test]
fn bad_usage_is_status_2_and_names_the_cause() {
    let cases: [(&[&str], &str); 9] = [
        (&["--nope"], "--nope"),
        (&["--format", "xml"], "markdown"),
        (&["--threads", "0"], "--threads"),
        (&["--memory-limit", "lots"], "512M"),
        (&["--param", "=1"], "name"),
        (&["a/t.csv", "b/t.csv"], "two tables would be named 't'"),
        (&["t="], "NAME=PATH"),
        (&["-"], "both a table and the script"),
        (&["-o", "t.xls", "-c", "SELECT 1"], ".xls file"),
    ];
    for (arguments, cause) in cases {
        Home::new().run(arguments).fails(2, cause);
    }
}

#[test]
fn an_unreadable_file_is_status_1_and_named() {
    let home = Home::new().with("latin.sql", b"SELECT 1;\nSELECT '\xe9';");
    home.run(&["absent.csv", "-c", "SELECT 1"]).fails(1, "absent.csv");
    home.run(&["-f", "absent.sql"]).fails(1, "cannot read absent.sql");
    home.run(&["-f", "latin.sql"]).fails(1, "latin.sql: line 2 is not UTF-8");
}

#[test]
fn messages_carry_no_control_characters() {
    let cases: [&[&str]; 4] = [
        &["a\u{9b}\u{202e}\x1b[2J.csv"],
        &["--threads", "\u{9b}\u{202e}\x1b[2J"],
        &["-c", "SELECT \"\u{9b}\u{202e}\x1b[2J\""],
        &["-c", ".\u{9b}\u{202e}\x1b[2J"],
    ];
    for arguments in cases {
        let message = Home::new().run(arguments).stderr;
        assert!(message.contains(r"\u{202e}"), "{message:?}");
        assert!(!message.contains(['\x1b', '\u{9b}', '\u{202e}']), "{message:?}");
    }
}

#[test]
fn help_has_examples_and_completions_have_the_flags() {
    assert!(Home::new().run(&["--help"]).success().contains("Examples:"));
    assert!(Home::new().run(&["--completions", "bash"]).success().contains("--memory-limit"));
}

#[test]
#[cfg(not(feature = "cluster"))]
fn a_build_without_the_cluster_says_how_to_get_it() {
    for arguments in [
        &["--cluster", "127.0.0.1:0", "-c", "SELECT 1"][..],
        &["scheduler", "--port", "0"],
        &["executor", "--scheduler", "127.0.0.1:0"],
    ] {
        Home::new().run(arguments).fails(2, "--features cluster");
    }
}
