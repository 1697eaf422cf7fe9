//! The options of `read_csv`, and `sniff_csv`.

use serde_json::json;

use super::{Outcome, assert_says, gzip, read, refusal};
use crate::support::{Folder, engine};

#[test]
fn each_option_overrides_its_guess_and_its_warning() {
    for (content, options, expected) in [
        (&b"a:b\n1:2\n"[..], "delim => ':'", json!([[1, 2]])),
        (b"a,b\n1,x\n", "delim => ''", json!([["1,x"]])),
        (b"a,b\tc\n1,x\ty\n", r"delim => '\t'", json!([["1,x", "y"]])),
        (b"1,2\n3,4\n", "header => true", json!([[3, 4]])),
        (b"a,b\nx,y\n", "header => false", json!([["a", "b"], ["x", "y"]])),
        (b"x,\"y\r\n\r\na,b\n1,2\n", "skip => 2", json!([[1, 2]])),
        (b"a,b\n,\n\n1,2\n", "skip_empty => false", json!([[null, null], [null, null], [1, 2]])),
        (b"a\n\n1\n", "skip_empty => true", json!([[1]])),
        (b"a,b\n'x,y',2\n", "quote => ''''", json!([["x,y", 2]])),
        (b"a,b\n\"x\",2\n", "quote => ''", json!([["\"x\"", 2]])),
        (b"a,b\n\"x~\"y\",2\n", "escape => '~'", json!([["x\"y", 2]])),
        (b"a\n\xe4\n", "encoding => 'cp1251'", json!([["д"]])),
        (b"a;b\n1,234;1.000\n", "decimal => ','", json!([[1.234, 1000]])),
        (b"a;b\n1,234;1,23,456\n", "thousands => ','", json!([[1234, 123_456]])),
        (b"a,b\n-,NA\n1,?\n", "nullstr => ['-', '?']", json!([[null, "NA"], [1, null]])),
        (b"a\n03/04/2024\n", "dateformat => '%m/%d/%Y'", json!([["2024-03-04"]])),
        (b"a\n03/04/24 10:30\n", "dateformat => '%d/%m/%y'", json!([["2024-04-03T10:30:00"]])),
        (b"a\n20240425\n", "dateformat => '%Y%m%d'", json!([["2024-04-25"]])),
        (b"a,B\n1,007\n", "types => {'a': 'varchar', 'b': 'INTEGER'}", json!([["1", 7]])),
        (b"a,b\n1,yes\n", "types => ['DOUBLE', 'BOOLEAN']", json!([[1.0, true]])),
        (
            b"a\n2024-01-31 10:00:00.123456789Z\n",
            "types => ['TIMESTAMPTZ_NS']",
            json!([["2024-01-31T10:00:00.123456789Z"]]),
        ),
        (b"a,b\n1,NA\n", "all_varchar => true", json!([["1", "NA"]])),
    ] {
        let outcome = read(content, options);
        assert_eq!(outcome.rows, expected, "{options}");
        assert!(outcome.warnings.is_empty(), "{options}: {outcome:?}");
    }
}

#[test]
fn a_value_is_never_bent_to_a_chosen_type() {
    for (cell, data_type) in [
        ("0.5", "BIGINT"),
        ("300", "TINYINT"),
        ("1.255", "DECIMAL(5,2)"),
        ("03/04/2024", "DATE"),
        ("1,234", "DOUBLE"),
    ] {
        let error =
            refusal(format!("k;x\na;\nb;{cell}\n"), &format!("types => {{'x': '{data_type}'}}"));
        assert_says(&error, &["t.csv", "line 3", "\"x\"", cell, data_type]);
    }
}

#[test]
fn a_bad_option_is_named() {
    for (options, word) in [
        ("delimeter => ','", "delimeter"),
        ("delim => '||'", "one ASCII character"),
        ("delim => '\"'", "differ"),
        ("header => 'maybe'", "true or false"),
        ("skip => -1", "number of lines"),
        ("skip => 99", "skipped"),
        ("encoding => 'klingon'", "klingon"),
        ("decimal => ',', thousands => ','", "differ"),
        ("dateformat => 'DD/MM/YYYY'", "%d/%m/%Y"),
        ("types => {'c': 'DATE'}", "not a column"),
        ("types => {'a': 'GEOMETRY'}", "GEOMETRY"),
        ("sep => ',', delim => ','", "the same option"),
        ("comment => ',', delim => ','", "differ"),
        ("names => ['p', 'p']", "twice"),
        ("names => ['p', 'q', 'r']", "more than its 2 columns"),
        ("names => ['p'], columns => {'p': 'INT'}", "no others"),
        ("columns => ['INT']", "by name"),
        ("auto_detect => false", "needs the option columns"),
        ("sample_size => 0", "-1"),
        ("timestampformat => 'HH:MM'", "pattern"),
    ] {
        assert_says(&refusal("a,b\n1,2\n", options), &[word]);
    }
}

#[test]
fn sniff_csv_shows_what_was_detected() {
    let folder = Folder::new();
    let path = folder.write("t", gzip(b"Stock\n\nprice;day\n1,5;25/04/2024\n"));
    let columns = json!([
        {"name": "price", "type": "DOUBLE", "spelling": "decimal comma"},
        {"name": "day", "type": "DATE", "spelling": "day first"},
    ]);
    let outcome = Outcome::of(&engine(), &format!("FROM sniff_csv('{path}')"));
    assert_eq!(outcome.rows, json!([[path, "gzip", "UTF-8", ";", "\"", "\"", 2, true, columns]]));
}
