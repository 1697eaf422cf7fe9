//! What an error says, and where it points.

use tallyql::ErrorKind::{self, Execution, File, Plan, Syntax};

use crate::support::{Folder, batches, engine, error};

#[test]
fn an_error_has_a_kind_a_cause_and_a_place() {
    let engine = engine();
    batches(&engine, "CREATE TABLE stock (item TEXT, price INT) AS VALUES ('nut', 0)");
    let cases: &[(&str, ErrorKind, &str, Option<usize>)] = &[
        ("SELECT prise FROM stock", Plan, "no column 'prise'; did you mean 'price'?", Some(8)),
        ("SELECT s.zzz FROM stock s", Plan, "the choices are item, price", Some(8)),
        ("SELECT * FROM stok", Plan, "did you mean 'stock'?", Some(15)),
        ("SELECT singels(item) FROM stock", Plan, "did you mean 'singles'?", Some(8)),
        ("FROM read_cvs('x')", Plan, "did you mean 'read_csv'?", Some(6)),
        ("SELECT 1, singles(1, 2, 3)", Plan, "singles", Some(11)),
        (
            "SELECT 1, sqrt([1])",
            Plan,
            "no sqrt(BIGINT[]): cast an argument, or use sqrt(DOUBLE/FLOAT)",
            Some(11),
        ),
        ("SELECT 1, price + [1] FROM stock", Plan, "INT + BIGINT[]", Some(11)),
        ("SELECT item, count(*) FROM stock", Plan, "GROUP BY", Some(8)),
        ("SELECT rank() FROM stock", Plan, "needs an OVER clause", Some(8)),
        ("FROM stock WHERE row_number() OVER () = 1", Plan, "use QUALIFY", None),
        ("SELECT 'overflow'::INT", Execution, "overflow", None),
        ("COPY stock TO 'x.csv' (FORMAT nope)", Plan, "no format 'nope'", None),
        ("SELECT 1 1", Syntax, "expected the end of the statement, found 1", Some(10)),
        ("SELECT (1", Syntax, "found the end", Some(10)),
        ("SELECT 'open", Syntax, "Unterminated", Some(8)),
        ("FROM 'absent.csv'", File, "absent.csv", None),
        ("SELECT 1 / price FROM stock", Execution, "division by zero", None),
        ("SELECT item::INT FROM stock", Execution, "'nut'", None),
    ];
    for &(sql, kind, cause, column) in cases {
        let error = error(&engine, sql);
        let message = error.to_string();
        assert!(message.contains(cause), "{sql}: {message}");
        assert!(!message.contains("rror: ") || kind == Syntax, "{sql}: {message}");
        assert_eq!((error.kind(), error.sql_place().map(|p| p.column())), (kind, column), "{sql}");
    }
}

/// Those that DataFusion or Arrow words are known by their text, which a new version may change.
#[test]
fn a_refusal_is_in_the_users_terms() {
    let engine = engine();
    batches(&engine, "CREATE TABLE t AS SELECT 1 AS n, 'a' AS s, [1] AS l, now()::TIMESTAMP AS at");
    let recursive = |step| format!("WITH RECURSIVE r AS (SELECT 1 x UNION {step}) FROM r");
    let cases = [
        ("SELECT s + 1 FROM t", "no operator for VARCHAR + BIGINT"),
        ("SELECT t.at + t.at FROM t", "no operator for TIMESTAMP + TIMESTAMP"),
        ("SELECT l = 1 FROM t", "no operator for BIGINT[] = BIGINT"),
        ("SELECT NULL || NULL", "no operator for NULL || NULL"),
        ("SELECT n LIKE '1%' FROM t", "LIKE takes text, not BIGINT"),
        ("SELECT CASE WHEN n > 0 THEN l ELSE 1 END FROM t", "no common type: BIGINT[] and BIGINT"),
        ("SELECT [1, {a: 1}]", "the elements of this list have no common type"),
        ("SELECT coalesce(l, 1) FROM t", "these arguments have no common type"),
        ("SELECT n.x FROM t", "only a struct or a map has fields, and this is BIGINT"),
        ("SELECT 'x'::DECIMAL(4, 1)", "'x' cannot be read as DECIMAL"),
        ("SELECT 300::TINYINT", "300 does not fit in TINYINT"),
        (
            "SELECT 12345.6::DECIMAL(4, 1)",
            "too large for a DECIMAL of 4 digits, which ends at 999.9",
        ),
        ("SELECT l::INT FROM t", "BIGINT[] cannot be cast to INT"),
        ("SELECT lower(1, 2)", "use lower(VARCHAR)"),
        ("SELECT unnest(NULL)", "unnest takes a list or a struct"),
        ("SELECT n OVERLAPS n FROM t", "the operator Overlaps is not supported"),
        ("CREATE VIEW v AS SELECT 1; INSERT INTO v VALUES (2)", "rows cannot be added"),
        ("CALL f()", "this statement is not supported: CALL f()"),
        (&recursive("SELECT a.x FROM r a, r b"), "its own rows only once"),
        (&recursive("SELECT (SELECT x + 1 FROM r) FROM r WHERE x < 3"), "its own rows only once"),
        ("SELECT sum(n) EXPORT_STATE FROM t", "EXPORT_STATE is not supported"),
        ("WITH RECURSIVE r(a) USING KEY (a) AS (SELECT 1) FROM r", "USING KEY is not supported"),
        ("FROM t JOIN BY (TYPE semi) t u ON true", "JOIN BY is not supported"),
        ("FROM t JOIN t u NEAREST 1 BY DISTANCE u.n", "a NEAREST join is not supported"),
        ("DELETE FROM t RETURNING n", "RETURNING is not supported"),
        ("CREATE INDEX i ON t (n)", "CREATE INDEX is not supported"),
        ("CREATE SEQUENCE q", "row_number()"),
        ("CREATE TYPE p AS ENUM ('a')", "keep an enum as VARCHAR"),
        ("PRAGMA table_info('t')", "use DESCRIBE"),
    ];
    let said = cases.map(|(sql, wanted)| (sql, wanted, error(&engine, sql).to_string()));
    let wrong: Vec<_> = said.iter().filter(|(_, wanted, said)| !said.contains(wanted)).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn the_caret_is_under_the_fault_in_a_script() {
    let error = error(&engine(), "SELECT 1;\nSELECT 2; SELECT\t'日本\x1b', nope");
    let expected = "there is no column 'nope'\n  SELECT 2; SELECT '日本 ', nope\n";
    assert_eq!(format!("{error:#}"), format!("{expected}{}^^^^", " ".repeat(28)));
    assert_eq!(error.sql_place().map(|place| (place.line(), place.column())), Some((2, 25)));
}

#[test]
fn a_long_line_is_cut_around_the_fault() {
    let padding = "1, ".repeat(500);
    let shown = format!("{:#}", error(&engine(), &format!("SELECT [{padding}nope, {padding}1]")));
    let lines: Vec<Vec<char>> = shown.lines().map(|line| line.chars().collect()).collect();
    let caret = lines[2].iter().position(|&c| c == '^').unwrap();
    assert_eq!(String::from_iter(&lines[1][caret..caret + 4]), "nope");
    assert!(lines[1].len() < 130, "{shown}");
}

#[test]
fn a_file_error_carries_its_path_and_line() {
    let folder = Folder::new();
    let path = folder.write("t.csv", "k,n\na,1\nb,2\nc,3,extra\nd,4\n");
    let error = error(&engine(), &format!("FROM '{path}'"));
    assert_eq!((error.path(), error.line()), (Some(path.as_ref()), Some(4)));
}
