//! Several files as one table.

use serde_json::json;

use super::{Outcome, assert_says, scan_line};
use crate::support::{Folder, engine, engines, error, rows};

#[test]
fn files_are_read_by_path_or_as_listed() {
    let folder = Folder::new();
    let names = ["d [1]/10%.csv", "d [1]/a b.csv", "d [1]/b[2].csv", "d [1]/sub/c.csv"];
    let paths = [0, 1, 2, 3].map(|at| folder.write(names[at], format!("x\n{at}\n")));
    let root = folder.path("d [1]");
    for engine in engines() {
        let of = |source: String| rows(&engine, &format!("SELECT group_list(x) FROM {source}"));
        assert_eq!(of(format!("'{root}'")), json!([[[0, 1, 2, 3]]]));
        assert_eq!(of(format!("'{root}/*.csv'")), json!([[[0, 1, 2]]]));
        assert_eq!(of(format!("'{root}/**/*.csv'")), json!([[[0, 1, 2, 3]]]));
        assert_eq!(of(format!("read_csv(['{}', '{}'])", paths[2], paths[0])), json!([[[2, 0]]]));
    }
    assert_says(&error(&engine(), &format!("FROM '{root}/*.tsv'")), &["*.tsv", "no file"]);
}

#[test]
fn markers_and_hidden_and_empty_files_are_skipped() {
    let folder = Folder::new();
    for name in ["_SUCCESS", ".a.csv.crc", "_temporary/0.csv", "_old.csv", "a.csv"] {
        folder.write(name, "x\n1\n");
    }
    folder.write("b.csv", "");
    folder.write("c.csv", "\n");
    folder.write("d.csv", "x\n");
    let outcome = Outcome::of(&engine(), &format!("FROM '{}'", folder.path("")));
    assert_eq!((&outcome.rows, outcome.warnings.len()), (&json!([[1]]), 1));
    outcome.warns(&["_old.csv"]);
}

#[test]
fn columns_are_united_by_name_and_typed_by_all_the_files() {
    let folder = Folder::new();
    folder.write("a.csv", "code,n,day\n7,1,03/04/2024\n");
    folder.write("b.csv", "N;extra;day;code\n2,5;x;25/04/2024;007\n");
    let outcome = Outcome::of(&engine(), &format!("FROM '{}'", folder.path("*.csv")));
    assert_eq!(outcome.names, ["code", "n", "day", "extra"]);
    assert_eq!(
        outcome.rows,
        json!([["7", 1.0, "2024-04-03", null], ["007", 2.5, "2024-04-25", "x"]])
    );
}

#[test]
fn key_value_folders_are_columns_and_are_pruned() {
    let folder = Folder::new();
    folder.write("y=2023/city=S%C3%A3o%20Paulo/m=01/a.csv", "x\n1\n");
    folder.write("y=2024/city=100%/m=12/a.csv", "x\n2\n");
    folder.write("y=__HIVE_DEFAULT_PARTITION__/a.csv", "x\n3\n");
    let from = format!("FROM '{}'", folder.path(""));
    let expected =
        json!([[1, 2023, "São Paulo", "01"], [2, 2024, "100%", "12"], [3, null, null, null]]);
    assert_eq!(rows(&engine(), &from), expected);
    for (filter, x) in [("y > 2023", 2), ("y IS NULL", 3), ("m = '01'", 1)] {
        let sql = format!("SELECT x {from} WHERE {filter}");
        assert_eq!(rows(&engine(), &sql), json!([[x]]));
        assert!(scan_line(&sql).contains("pruned=2"), "{}", scan_line(&sql));
    }
}

#[test]
fn a_file_of_another_format_is_named() {
    let folder = Folder::new();
    folder.write("a.csv", "x\n1\n");
    folder.write("b.csv", "{\"x\": 2}\n");
    assert_says(&error(&engine(), &format!("FROM '{}'", folder.path(""))), &["b.csv", "JSON"]);
}

#[cfg(unix)]
#[test]
fn a_link_back_up_is_not_followed_round() {
    let folder = Folder::new();
    folder.write("a.csv", "x\n1\n");
    std::os::unix::fs::symlink(folder.path(""), folder.path("again")).unwrap();
    assert_eq!(rows(&engine(), &format!("FROM '{}'", folder.path(""))), json!([[1]]));
}
