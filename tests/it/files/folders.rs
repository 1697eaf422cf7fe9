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

#[test]
fn markers_are_matched_whole() {
    let folder = Folder::new();
    let near = ["_started_jobs.csv", "_metadata_2024.csv", "_SUCCESSFUL", "_committed_2024"];
    for name in near.iter().chain(&["a.csv", "_started_8125470942125", "_common_metadata"]) {
        folder.write(name, "x\n1\n");
    }
    let outcome = Outcome::of(&engine(), &format!("FROM '{}'", folder.path("")));
    assert_eq!((&outcome.rows, outcome.warnings.len()), (&json!([[1]]), near.len()));
    near.iter().for_each(|name| outcome.warns(&[name]));
}

#[test]
fn a_file_that_shares_no_column_with_the_rest_is_named() {
    let folder = Folder::new();
    folder.write("a.csv", "item,n\nrope,2\n");
    folder.write("b.csv", "n,price\n3,4\n");
    folder.write("c.csv", "price,tax\n5,6\n");
    let from = format!("FROM '{}'", folder.path(""));
    assert!(Outcome::of(&engine(), &from).warnings.is_empty());
    folder.write("README", "Stock counts\nOne file for each month\n");
    folder.write("part1.csv", "7,8\n");
    folder.write("part2.csv", "9,10\n");
    let outcome = Outcome::of(&engine(), &from);
    for stray in ["README", "part1.csv", "part2.csv"] {
        outcome.warns(&[&format!("{stray}: it shares no column"), "a.csv"]);
    }
}

#[test]
fn a_key_leaves_a_column_of_the_same_name_alone() {
    let folder = Folder::new();
    folder.write("rate=2.5/a.csv", "id,rate\n1,2.75\n");
    folder.write("rate=10.50/a.csv", "id\n2\n");
    let outcome = Outcome::of(&engine(), &format!("FROM '{}' ORDER BY rate", folder.path("")));
    assert_eq!(outcome.rows, json!([[1, 2.75], [2, 10.5]]));
}

#[test]
fn an_empty_value_is_text_among_texts_and_null_among_numbers() {
    let folder = Folder::new();
    folder.write("t=/n=/a.csv", "x\n1\n");
    folder.write("t=NULL/n=NULL/a.csv", "x\n3\n");
    folder.write("t=b/n=7/a.csv", "x\n2\n");
    assert_eq!(
        rows(&engine(), &format!("FROM '{}'", folder.path(""))),
        json!([[1, "", null], [3, "NULL", null], [2, "b", 7]])
    );
}

#[test]
fn a_lakehouse_table_is_never_taken_for_a_folder_in_silence() {
    let logs = [
        ("Iceberg", "metadata/v1.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Delta", "_delta_log/0.json"),
    ];
    for (format, log) in logs {
        let folder = Folder::new();
        folder.write(&format!("t/{log}"), "{}");
        folder.write("t/data/a.csv", "x\n1\n");
        let from = |path| format!("FROM '{}'", folder.path(path));
        for refused in ["", "t"] {
            assert_says(&error(&engine(), &from(refused)), &[format]);
        }
        for read in ["t/**/*.csv", "*/*/*.csv", "t/data/*", "t/data"] {
            let outcome = Outcome::of(&engine(), &from(read));
            assert_eq!((&outcome.rows, outcome.warnings.len()), (&json!([[1]]), 1), "{read}");
            outcome.warns(&[format, "deleted"]);
        }
    }
    let folder = Folder::new();
    folder.write("metadata/a.csv", "x\n1\n");
    assert_eq!(rows(&engine(), &format!("FROM '{}'", folder.path(""))), json!([[1]]));
}
