//! JSON and Arrow IPC files.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use serde_json::json;

use super::{assert_says, gzip, read, refusal};
use crate::support::{Folder, engines, rows};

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
fn arrow_files_and_streams_are_read_in_order() {
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(0..5));
    let words = Arc::new(StringArray::from_iter_values(["a", "b", "c", "d", "e"]));
    let batch = RecordBatch::try_from_iter([("n", numbers), ("w", words)]).unwrap();
    let mut file = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    for part in [batch.slice(0, 4), batch.slice(4, 1)] {
        file.write(&part).unwrap();
        stream.write(&part).unwrap();
    }
    let folder = Folder::new();
    for bytes in [file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        let path = folder.write("t", &bytes);
        for engine in engines() {
            let sql = format!("SELECT group_list(w), sum(n) FROM '{path}'");
            assert_eq!(rows(&engine, &sql), json!([[["a", "b", "c", "d", "e"], 10]]));
            assert_eq!(rows(&engine, &format!("SELECT count(*) FROM '{path}'")), json!([[5]]));
        }
        assert_says(&refusal(&bytes[..bytes.len() - 30], ""), &["t.csv", "truncated"]);
        super::assert_survives_damage(&bytes, 5);
    }
}

#[test]
fn a_key_that_an_object_repeats_is_warned_of() {
    let outcome = read(r#"{"a": [{"b": 1}, {"b": 2}]}"#, "");
    assert_eq!(outcome.warnings, [""; 0]);
    let outcome = read("{\"a\": 0}\n{\"a\": 1, \"a\": 2}", "");
    assert_eq!(outcome.rows, json!([[0], [2]]));
    outcome.warns(&["line 2", "repeats the key \"a\""]);
}
