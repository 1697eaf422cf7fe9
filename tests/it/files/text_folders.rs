//! A column of several CSV or JSON files: one type, and each file's own spelling.

use serde_json::json;

use super::Outcome;
use crate::support::{Folder, engine};

#[track_caller]
fn folder_of(contents: &[&str]) -> Outcome {
    let folder = Folder::new();
    for (name, content) in ('a'..).zip(contents) {
        folder.write(&format!("{name}.txt"), content);
    }
    Outcome::of(&engine(), &format!("SELECT x FROM '{}'", folder.path("")))
}

#[test]
fn each_file_has_its_own_spelling() {
    for (contents, expected) in [
        (["k;x\na;2,5\n", "k,x\nb,3.375\n"], json!([[2.5], [3.375]])),
        (["k;x\na;1.234,5\n", "k,x\nb,\"1,234.5\"\n"], json!([[1234.5], [1234.5]])),
        (["k;x\na;1.000.000\n", "k;x\nb;0.5\n"], json!([[1_000_000.0], [0.5]])),
        (["x\n25/04/2024\n", "x\n04/26/2024\n"], json!([["2024-04-25"], ["2024-04-26"]])),
        (["k;x\na;2,5\n", "k;x\nb;007\n"], json!([["2,5"], ["007"]])),
    ] {
        let outcome = folder_of(&contents);
        assert_eq!((outcome.rows, outcome.warnings), (expected, vec![]));
    }
}

#[test]
fn a_file_that_leaves_its_spelling_open_is_named() {
    for (contents, expected) in [
        (["k;x\na;2,5\n", "k;x\nb;1,250\n"], json!([[2.5], [1.25]])),
        (["k;x\na;2,5\n", "k,x\nb,\"1,250\"\n"], json!([["2,5"], ["1,250"]])),
        (["x\n25/04/2024\n", "x\n03/04/2024\n"], json!([["2024-04-25"], ["2024-04-03"]])),
        (["x\n25\n", "x\n-\n"], json!([["25"], ["-"]])),
    ] {
        let outcome = folder_of(&contents);
        assert_eq!(outcome.rows, expected);
        outcome.warns(&["b.txt", "line 2", "column \"x\""]);
    }
    let torn = folder_of(&["x\n25/04/2024\n", "x\n03/04/2024\n", "x\n04/25/2024\n"]);
    assert_eq!(torn.rows[1], json!(["03/04/2024"]));
    torn.warns(&["b.txt", "dateformat"]);
}

#[test]
fn json_files_are_typed_together_at_any_depth() {
    for (values, expected) in [
        (["1.10", r#""beta""#], json!([["1.10"], ["beta"]])),
        (["[1.10]", r#"["beta"]"#], json!([[["1.10"]], [["beta"]]])),
        (["{}", r#"{"a": 1}"#], json!([[{"a": null}], [{"a": 1}]])),
        (["[]", r#"[{"a": 1}]"#], json!([[[]], [[{"a": 1}]]])),
        (["1", r#"{"a": 1}"#], json!([["1"], [r#"{"a":1}"#]])),
    ] {
        let [a, b] = values.map(|value| format!(r#"{{"x": {value}}}"#));
        assert_eq!(folder_of(&[&a, "[]", &b]).rows, expected);
    }
    let digits = folder_of(&[r#"{"x": [9007199254740993]}"#, r#"{"x": [0.5]}"#]);
    assert!(digits.types[0].contains("Decimal128(38, 1)"), "{digits:?}");
}
