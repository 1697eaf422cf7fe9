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
