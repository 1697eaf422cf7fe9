//! The options of `read_csv` that give the columns' names and types.

use serde_json::json;

use super::{assert_says, read, refusal};

#[test]
fn columns_gives_names_and_types_with_or_without_a_header() {
    for content in ["a;b\n007;007\n", "007;007\n", "Stock\n\nn;code\n007;007\n"] {
        let outcome = read(content, "columns => {'n': 'INTEGER', 'code': 'VARCHAR'}");
        assert_eq!(outcome.names, ["n", "code"]);
        assert_eq!(outcome.types, ["Int32", "Utf8View"]);
        assert_eq!(outcome.rows, json!([[7, "007"]]), "{content}");
    }
    let flags = "columns => {'flag': 'BOOLEAN', 'word': 'VARCHAR'}";
    let outcome = read("yes,a\nno,b\n", flags);
    assert_eq!((outcome.rows, outcome.warnings), (json!([[true, "a"], [false, "b"]]), vec![]));
    assert_eq!(read("flag,word\n", flags).rows, json!([]));
    assert_says(&refusal("yes,a,1\nno,b,2\n", flags), &["t.csv", "3 fields"]);
}

#[test]
fn names_replace_the_first_of_the_header() {
    assert_eq!(read("a,b\n1,2\n", "names => ['p']").names, ["p", "b"]);
    assert_eq!(read("1,2\n3,4\n", "names => ['p']").names, ["p", "column1"]);
    let typed = read("1,2\n", "names => ['p', 'q'], types => {'q': 'VARCHAR'}");
    assert_eq!(typed.rows, json!([[1, "2"]]));
}

#[test]
fn a_row_of_words_is_not_replaced_by_names_in_silence() {
    let outcome = read("Ann,Oslo\nBo,Rome\n", "names => ['name', 'city']");
    assert_eq!(outcome.rows, json!([["Bo", "Rome"]]));
    outcome.warns(&["first row", "header"]);
    assert_eq!(read("Name,City\nBo,Rome\n", "names => ['name', 'city']").warnings, [""; 0]);
}

#[test]
fn without_auto_detect_nothing_about_the_layout_is_guessed() {
    let options = "auto_detect => false, columns => {'x': 'VARCHAR'}";
    let outcome = read("sep=;\n# note\na;b\n(1 row)\n", options);
    assert_eq!(outcome.rows, json!([["sep=;"], ["# note"], ["a;b"], ["(1 row)"]]));
    let options =
        "auto_detect => false, columns => {'x': 'INT', 'y': 'TEXT'}, delim => ';', header => true";
    assert_eq!(read("a; b\n1; z\n", options).rows, json!([[1, " z"]]));
}

#[test]
fn timestampformat_is_read_beside_dateformat() {
    let options = "dateformat => '%m/%d/%Y', timestampformat => '%d.%m.%Y %Hh%M'";
    let outcome = read("day,at\n01/02/2024,01.02.2024 10h30\n", options);
    assert_eq!(outcome.rows, json!([["2024-01-02", "2024-02-01T10:30:00"]]));
    for (cell, pattern, expected) in [
        ("1/2/2024 3:04:05,25", "%d/%m/%Y %H:%M:%S,%f", "2024-02-01T03:04:05.250"),
        ("20240201030405250", "%Y%m%d%H%M%S%g", "2024-02-01T03:04:05.250"),
        ("3h04+01 1/2/2024", "%Hh%M%z %d/%m/%Y", "2024-02-01T02:04:00Z"),
        ("1/2/2024 3h04 UTC", "%d/%m/%Y %Hh%M %Z", "2024-02-01T03:04:00Z"),
        ("1/2/2024 3h04 CET", "%d/%m/%Y %Hh%M %Z", "1/2/2024 3h04 CET"),
    ] {
        let outcome = read(format!("k;at\na;{cell}\n"), &format!("timestampformat => '{pattern}'"));
        assert_eq!(outcome.rows, json!([["a", expected]]));
    }
    let zoned = read("at\n20240201 103000.25 +0100\n", "timestampformat => '%Y%m%d %H%M%S.%f %z'");
    assert_eq!(zoned.rows, json!([["2024-02-01T09:30:00.250Z"]]));
}

#[test]
fn a_small_sample_size_never_changes_a_value() {
    for size in [1, -1] {
        let outcome = read("n\n1\n2\n2.5\n", &format!("sample_size => {size}"));
        assert_eq!(outcome.rows, json!([[1.0], [2.0], [2.5]]));
    }
}

/// The one cell of a file, read as this type.
fn of_type(cell: &str, name: &str) -> (String, String) {
    let options = format!("columns => {{'x': '{name}'}}, header => true, delim => '|'");
    (format!("x\n{cell}\n"), options)
}

#[test]
fn any_type_can_be_given() {
    for (cell, name, expected) in [
        ("255", "UTINYINT", json!(255)),
        ("18446744073709551615", "UBIGINT", json!(u64::MAX)),
        ("2024-01-31 10:00:00", "TIMESTAMP_S", json!("2024-01-31T10:00:00")),
        ("[1, NULL, 3]", "INT[]", json!([1, null, 3])),
        ("{1,2}", "INT[]", json!([1, 2])),
        ("[a, 'b,c', it's]", "VARCHAR[]", json!(["a", "b,c", "it's"])),
        (r#"[["x\ny"],[]]"#, "TEXT[][]", json!([["x\ny"], []])),
        ("{'a': 1, 'b': [x]}", "STRUCT(a INT, b TEXT[])", json!({"a": 1, "b": ["x"]})),
        ("{k=1, l=2}", "MAP(TEXT, INT)", json!({"k": 1, "l": 2})),
    ] {
        let (content, options) = of_type(cell, name);
        assert_eq!(read(content, &options).rows, json!([[expected]]), "{cell}");
    }
    for (name, cells) in [
        ("INTERVAL", "1 month 2 days 03:00:00\nP1M2DT3H\n1 mon 2 days 3 hours"),
        ("BLOB", "00ff41\n\\x00ff41\n\\x00\\xFFA"),
    ] {
        let (content, options) = of_type(cells, name);
        let rows = read(content, &options).rows;
        assert!(!rows[0][0].is_null() && rows[0] == rows[1] && rows[0] == rows[2], "{rows}");
    }
}

#[test]
fn a_cell_that_the_given_type_would_change_is_an_error() {
    for (cell, name) in [
        ("256", "UTINYINT"),
        ("-1", "UBIGINT"),
        ("2024-01-31 10:00:00.5", "TIMESTAMP_S"),
        ("1.234", "DECIMAL(50,2)"),
        ("[1, x]", "INT[]"),
        ("[1, 2", "INT[]"),
        ("{'a': 1, 'other': 2}", "STRUCT(a INT)"),
        ("{k=1, k=2}", "MAP(TEXT, INT)"),
        ("soon", "INTERVAL"),
    ] {
        let (content, options) = of_type(cell, name);
        let error = refusal(content, &options);
        assert_eq!((error.line(), error.column()), (Some(2), Some("x")), "{error}");
    }
}
