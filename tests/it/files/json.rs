//! JSON as programs and people write it, and the options of `read_json`.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::{Outcome, assert_says, assert_survives_damage, gzip, read, refusal};
use crate::support::{Folder, engine, engines, error, rows};

fn select(folder: &Folder, content: &str, options: &str) -> String {
    format!("FROM read_json('{}', {options})", folder.write("t.json", content))
}

#[track_caller]
fn read_json(content: &str, options: &str) -> Outcome {
    Outcome::of(&engine(), &select(&Folder::new(), content, options))
}

#[test]
fn json_is_read_as_lines_or_as_an_array() {
    let (first, second) =
        (r#"{"z": 1, "a\"": [1], "o": {"p": "}"}}"#, r#"{"o": {"q": true}, "z": 0.5}"#);
    let lines = format!("{first}\r\n\n{second}");
    let wide: Vec<u8> =
        format!("\u{feff}{lines}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let array = format!("\u{feff}[\n{first},\n{second}\n]\n");
    for content in [lines.as_bytes(), array.as_bytes(), &wide, &gzip(lines.as_bytes())] {
        let outcome = read(content, "");
        assert_eq!(outcome.names, ["z", "a\"", "o"]);
        assert_eq!(
            outcome.rows,
            json!([[1.0, [1], {"p": "}", "q": null}], [0.5, null, {"p": null, "q": true}]])
        );
    }
}

#[test]
fn json_values_keep_their_digits() {
    let outcome =
        read(r#"{"id": 70000000000000000001, "v": 1.50, "e": {}} {"id": 1, "v": "x"}"#, "");
    assert_eq!(outcome.types[..2], ["Decimal128(38, 0)", "Utf8View"]);
    assert_eq!([&outcome.rows[0][1], &outcome.rows[1][1]], ["1.50", "x"]);
}

#[test]
fn a_long_json_file_is_read_in_parts_and_in_order() {
    let folder = Folder::new();
    let line = |at| format!("{{\"n\": -{at}.5, \"filler\": \"{}\"}}\n", "x".repeat(5000));
    let path = folder.write("t", (0..1000).map(line).collect::<String>() + "{\"late\": 7}");
    let sql = format!("SELECT count(*), max(late), group_list(n)[1000] FROM '{path}'");
    assert_eq!(rows(&engines()[2], &sql), json!([[1001, 7, -999.5]]));
}

#[test]
fn faulty_json_is_named_by_line() {
    let deep = format!("{{\"a\": 1}}\n{{\"b\": {}{}}}", "[".repeat(9999), "]".repeat(9999));
    for (content, word) in [
        ("{\"a\": 1}\n{\"a\": oops}\n", "not valid JSON"),
        ("{\"a\": 1}\n{\"a\": 2", "ends within"),
        ("[{\"a\": 1},\n", "ends before"),
        ("[\n{a: 1}\n]", "double quotes"),
        ("[{\"a\": 1}]\n]", "closes no array"),
        ("{\"a\": 1}\n]{\"a\": 2}", "closes no array"),
        ("{\"a\": 1}\n{\"a\": \"\\ud83d\"}", "half of a surrogate pair"),
        ("{\"a\": 1}\n[[2]]\n", "must be an object"),
        (&deep, "nesting"),
    ] {
        assert_says(&refusal(content, ""), &["t.csv", "line 2", word]);
    }
}

#[test]
fn a_brace_does_not_make_csv_json() {
    assert_eq!(read("{id},{name}\n1,a\n", "").names, ["{id}", "{name}"]);
}

#[test]
fn a_key_that_an_object_repeats_is_warned_of() {
    let outcome = read(r#"{"a": [{"b": 1}, {"b": 2}]}"#, "");
    assert_eq!(outcome.warnings, [""; 0]);
    let outcome = read("{\"a\": 0}\n{\"a\": 1, \"a\": 2}", "");
    assert_eq!(outcome.rows, json!([[0], [2]]));
    outcome.warns(&["line 2", "repeats the key \"a\""]);
}

#[test]
fn surrogate_pairs_of_every_plane_are_read_in_keys_and_values() {
    let text: String = (1..=16).filter_map(|plane| char::from_u32(plane << 16 | 0xbb7)).collect();
    let escaped: String = text.encode_utf16().map(|unit| format!("\\u{unit:04X}")).collect();
    let outcome = read(format!(r#"{{"{escaped}": ["{escaped}"]}}"#), "");
    assert_eq!((&outcome.names[0], &outcome.rows), (&text, &json!([[[text]]])));
}

#[test]
fn nan_and_infinity_are_read_as_python_writes_them() {
    let folder = Folder::new();
    let content = r#"{"x": NaN, "s": "NaN"} {"x": 1, "l": [Infinity, -Infinity]}"#;
    let path = folder.write("t", content);
    let sql = format!("SELECT isnan(x), s, l[1] > 1e308, l[2] < -1e308 FROM '{path}'");
    let expected = json!([[true, "NaN", null, null], [false, null, true, true]]);
    assert_eq!(rows(&engine(), &sql), expected);
}

#[test]
fn rows_that_are_no_objects_make_one_column() {
    for (content, expected) in [
        ("[[1, 2], [3], []]", json!([[[1, 2]], [[3]], [[]]])),
        ("[1, 2]\n[3]\n", json!([[[1, 2]], [[3]]])),
        (r#"[["oak", 3]]"#, json!([[["oak", "3"]]])),
        ("[1, null, 3]", json!([[1], [null], [3]])),
        ("[]", json!([])),
    ] {
        let outcome = read(content, "");
        assert_eq!((outcome.names, outcome.rows), (vec!["json".to_owned()], expected));
    }
}

#[test]
fn a_field_of_two_shapes_is_json_text() {
    let content = "{\"n\": 2, \"o\": {\"by\": \"dock\"}}\n\
                   {\"n\": 5, \"o\": {\"by\": { \"name\": [1.10, \"a b\"] }}}\n";
    let outcome = read(content, "");
    let by = ["\"dock\"", r#"{"name":[1.10,"a b"]}"#];
    assert_eq!(outcome.rows, json!([[2, {"by": by[0]}], [5, {"by": by[1]}]]));
    outcome.warns(&["line 2", "o.by", "JSON text"]);
}

#[test]
fn json_is_read_as_people_edit_and_join_it() {
    for content in [
        "// stock\n[{\"a\": 1, /* ] */ \"b\": \"é\",}, {\"a\": 2},\n]",
        "```json\n[{\"a\": 1, \"b\": \"é\"}, {\"a\": 2}]\n```\n",
        "\u{feff}{\"a\": 1, \"b\": \"é\"}\r\n\u{feff}{\"a\": 2}\r\n\x1a",
        "[{\"a\": 1, \"b\": \"é\"}]\n[{\"a\": 2}]\n",
        "\x1e{\"a\": 1, \"b\": \"é\"}\n\x1e{\"a\": 2}\n",
    ] {
        let outcome = read(content, "");
        assert_eq!((outcome.rows, outcome.warnings), (json!([[1, "é"], [2, null]]), vec![]));
    }
    let legacy = read(b"{\"city\": \"K\xf6ln\"}", "");
    assert_eq!(legacy.rows, json!([["Köln"]]));
    legacy.warns(&["windows-1252"]);
}

#[test]
fn a_bracket_does_not_make_csv_json() {
    assert_eq!(read("[id],[name]\n1,a\n", "").names, ["[id]", "[name]"]);
    assert_eq!(read("[1],x\n[2],y\n", "").rows, json!([["[2]", "y"]]));
}

#[test]
fn a_long_array_is_read_in_parts() {
    let folder = Folder::new();
    let row = |at| format!("[{at}, \"{}\"]", "],[".repeat(1700));
    let path = folder.write("t", format!("[{}]", (0..1000).map(row).collect::<Vec<_>>().join(",")));
    let sql = format!("SELECT count(*), group_list(json[1])[1000] FROM '{path}'");
    assert_eq!(rows(&engines()[2], &sql), json!([[1000, "999"]]));
}

#[test]
fn columns_chooses_keys_and_their_types() {
    let content = r#"{"day": "2024-01-31", "n": "7", "o": {"a": [1], "b": 2}, "other": 1}"#;
    let columns = "{'n': 'INT', 'day': 'DATE', 'o': 'STRUCT(a JSON)', 'absent': 'TEXT'}";
    let outcome = read_json(content, &format!("columns => {columns}, auto_detect => false"));
    assert_eq!(outcome.rows, json!([[7, "2024-01-31", {"a": "[1]"}, null]]));

    for value in ["1.5", "\"\"", "\"NA\"", "[1]"] {
        let content = format!("{{\"n\": 1}}\n{{\"n\": {value}}}\n");
        let folder = Folder::new();
        let failure = error(&engine(), &select(&folder, &content, "columns => {'n': 'INT'}"));
        assert_eq!((failure.line(), failure.column()), (Some(2), Some("n")));
        let lenient = read_json(&content, "columns => {'n': 'INT'}, ignore_errors => true");
        assert_eq!(lenient.rows, json!([[1], [null]]));
        lenient.warns(&["line 2", "1 value"]);
    }
}

#[test]
fn each_option_overrides_its_guess() {
    for (content, options, expected) in [
        ("[1, 2]", "format => 'newline_delimited'", json!([[[1, 2]]])),
        ("[1] [2]", "format => 'array'", json!([[1], [2]])),
        (r#"{"a": 1}"#, "records => false, sample_size => 1", json!([[{"a": 1}]])),
        (r#"{"a": "03/04/2024"}"#, "dateformat => '%d/%m/%Y'", json!([["2024-04-03"]])),
        (
            r#"{"a": ["03/04/2024 10h"]}"#,
            "timestampformat => '%d/%m/%Y %Hh'",
            json!([[["2024-04-03T10:00:00"]]]),
        ),
    ] {
        assert_eq!(read_json(content, options).rows, expected, "{options}");
    }
    let unknown = error(&engine(), &select(&Folder::new(), "{}", "delim => ','"));
    assert_says(&unknown, &["delim", "JSON"]);
}

#[test]
fn ignore_errors_reads_a_malformed_line_as_nulls() {
    let outcome = read_json("{\"a\": 1}\n{\"a\": \n{\"a\": 3}\noops\n", "ignore_errors => true");
    assert_eq!(outcome.rows, json!([[1], [null], [3], [null]]));
    outcome.warns(&["line 2", "2 rows"]);
}

#[test]
fn damaged_json_gives_rows_or_an_error() {
    let row = r#"{"a": [1.5e3, {"b": "\ud83d\ude00\n"}], /* c */ "d": null, "e": NaN}"#;
    assert_survives_damage(format!("[{row},\n{row}]").as_bytes(), 2);
}

fn any_json() -> impl Strategy<Value = Value> {
    let text = r#"[a\[\]{}"'\\,:=/#\n é😀]{0,6}"#;
    let plain = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        text.prop_map(Value::from),
    ];
    plain.prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            vec((text, inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 16, failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_value_comes_back_as_json_text(values in vec(any_json(), 0..40), is_pretty: bool) {
        // The first two make the field one of two shapes.
        let values = [vec![json!(1), json!([])], values].concat();
        let rows: Value = values.iter().enumerate().map(|(n, x)| json!({"x": x, "z": n})).collect();
        let outcome = read(if is_pretty { format!("{rows:#}") } else { rows.to_string() }, "");
        let row = |(n, x): (usize, &Value)| json!([(!x.is_null()).then(|| x.to_string()), n]);
        prop_assert_eq!(outcome.rows, values.iter().enumerate().map(row).collect::<Value>());
    }
}
