//! `CREATE EXTERNAL TABLE`, and `INSERT` into one.

use serde_json::json;

use super::{refuses, tree, warnings};
use crate::support::{Folder, batches, engine, engines, rows};

#[test]
fn datafusion_s_options_reach_our_reader() {
    let (engine, folder) = (engine(), Folder::new());
    for (content, options, expected) in [
        ("a;b\n007;x,y\n", "'format.delimiter' ';'", json!([["007", "x,y"]])),
        ("a\tb\n1\t2\n", "delimiter '9'", json!([[1, 2]])),
        ("a,b\n", "'format.has_header' 'false'", json!([["a", "b"]])),
        ("a,b\n~x,y~,1\n", "quote '~'", json!([["x,y", 1]])),
        ("a,b\n\"x\\\"y\",1\n", "escape '\\', double_quote false", json!([["x\"y", 1]])),
        ("a,b|1,2|", "terminator '|'", json!([[1, 2]])),
        ("a,b\n%c,d\n1,2\n", "comment '%'", json!([[1, 2]])),
        ("a,b\n1,2\n3\n4,5\n", "truncated_rows true", json!([[1, 2], [3, null], [4, 5]])),
        ("a,b\n-,\\N\n1,2\n", r"null_regex '^(-|\\N)$'", json!([[null, null], [1, 2]])),
        ("a,b\n?,1\n2,3\n", "null_value '?'", json!([[null, 1], [2, 3]])),
        ("a,b\n1,2\n", "schema_infer_max_rec 0", json!([["1", "2"]])),
        ("a,b\n\"x\ny\",2\n", "newlines_in_values true, quote_style always", json!([["x\ny", 2]])),
        ("a,b\n1,2024-04-25\n", "date_format '%d/%m/%Y'", json!([[1, "2024-04-25"]])),
        ("title\na,b\n1,2\n", "skip 1", json!([[1, 2]])),
    ] {
        let location = format!("LOCATION '{}' OPTIONS ({options})", folder.write("t.csv", content));
        let sql = format!("CREATE OR REPLACE EXTERNAL TABLE t STORED AS CSV {location}; FROM t");
        assert_eq!(rows(&engine, &sql), expected, "{options}");
    }
    let create =
        format!("CREATE EXTERNAL TABLE u STORED AS CSV LOCATION '{}'", folder.path("t.csv"));
    refuses(&engine, &format!("{create} OPTIONS (colour red)"), "colour");
    refuses(&engine, &create.replace("CSV", "AVRO"), "AVRO files cannot be read");
    assert!(
        warnings(&engine, &format!("{create} OPTIONS (null_regex 'x+')")).contains("no effect")
    );
}

#[test]
fn declared_columns_are_found_by_position_in_csv_and_by_name_elsewhere() {
    let (engine, folder) = (engine(), Folder::new());
    folder.write("t.csv", "one,two,three\n007,1,\n");
    for name in ["t.json", "t.parquet", "t.arrow"] {
        let row = "SELECT 1 AS n, '007' AS zip, 5 AS unwanted";
        batches(&engine, &format!("COPY ({row}) TO '{}'", folder.path(name)));
    }
    for format in ["csv", "json", "parquet", "arrow"] {
        let location =
            format!("STORED AS {format} LOCATION 'file://{}'", folder.path(&format!("t.{format}")));
        let create =
            format!("CREATE OR REPLACE EXTERNAL TABLE t (zip TEXT, n DOUBLE, day DATE) {location}");
        let read =
            rows(&engine, &format!("{create}; SELECT *, arrow_typeof(day) FROM t WHERE t.n = 1"));
        assert_eq!(read, json!([["007", 1.0, null, "Date32"]]), "{format}");
    }
    assert!(warnings(&engine, "FROM t").contains("no file of 't' has the column 'day'"));
}

#[test]
fn a_header_is_assumed_with_a_warning_if_it_looks_like_data() {
    let (engine, folder) = (engine(), Folder::new());
    let location = format!("STORED AS CSV LOCATION '{}'", folder.write("t.csv", "0,1\n5,6\n"));
    for (columns, options, count, warns) in [
        ("", "", 2, false),
        ("(a INT, b INT)", "", 1, true),
        ("(a INT, b INT)", "OPTIONS (has_header true)", 1, false),
        ("(a INT, b INT)", "OPTIONS (has_header false)", 2, false),
    ] {
        let create = format!("CREATE OR REPLACE EXTERNAL TABLE t {columns} {location} {options}");
        assert_eq!(warnings(&engine, &create).contains("looks like data"), warns, "{create}");
        assert_eq!(rows(&engine, "SELECT count(*) FROM t"), json!([[count]]), "{create}");
    }
}

#[test]
fn a_folder_is_its_own_files_and_partitions() {
    let (engine, folder) = (engine(), Folder::new());
    for (name, content) in [
        ("year=2024/a.csv", "n\n1\n"),
        ("year=2025/a.csv", "n\n2\n"),
        ("year=2025/README.md", "Counts\n"),
        ("year=2025/old/a.csv", "n\n3\n"),
    ] {
        folder.write(name, content);
    }
    let create =
        format!("CREATE OR REPLACE EXTERNAL TABLE t STORED AS CSV LOCATION '{}'", folder.path(""));
    let said = warnings(&engine, &create);
    assert!(said.contains("README.md: skipped") && said.contains("old/a.csv: skipped"), "{said}");
    assert_eq!(rows(&engine, "FROM t"), json!([[1, "2024"], [2, "2025"]]));
    let plan = rows(&engine, "EXPLAIN FROM t WHERE year = '2025'").to_string();
    assert!(plan.contains("pruned=1"), "{plan}");
    batches(&engine, "SET datafusion.execution.listing_table_ignore_subdirectory = false");
    assert_eq!(rows(&engine, &format!("{create}; SELECT sum(n) FROM t")), json!([[6]]));
}

#[test]
fn datafusion_s_functions_name_the_file_and_the_row() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.write("a.csv", "n\n7\n8\n");
    for columns in ["", "(n INT)"] {
        let location = format!("STORED AS CSV LOCATION '{}'", folder.path(""));
        batches(&engine, &format!("CREATE OR REPLACE EXTERNAL TABLE t {columns} {location}"));
        let sql = "SELECT *, input_file_name() FROM t u WHERE file_row_index() = 1";
        assert_eq!(rows(&engine, sql), json!([[8, path]]));
        assert_eq!(crate::support::columns(&engine, sql), ["n", "input_file_name()"]);
    }
}

#[test]
fn inserts_append_in_order() {
    for engine in engines() {
        for (format, options) in [
            ("csv", "OPTIONS (delimiter '|', has_header false, compression gzip)"),
            ("csv", "OPTIONS (date_format '%m/%d/%Y', null_value '?')"),
            ("json", ""),
            ("parquet", "OPTIONS (max_row_group_size 2, pushdown_filters true)"),
            ("arrow", "OPTIONS (has_header true)"),
        ] {
            let folder = Folder::new();
            let columns = "(n INT NOT NULL, day DATE DEFAULT '2024-01-02', note VARCHAR)";
            let location =
                format!("STORED AS {format} LOCATION '{}' {options}", folder.path("new/t/"));
            batches(&engine, &format!("CREATE OR REPLACE EXTERNAL TABLE t {columns} {location}"));
            let count = engine.prepare("SELECT n FROM t").unwrap();
            assert!(count.query().run().unwrap().batches().unwrap().is_empty());
            for first in (0..12).map(|round| round * 5) {
                let insert = format!("INSERT INTO t (n) FROM range({first}, {first} + 5)");
                assert_eq!(engine.query(insert).execute().unwrap(), 5);
            }
            refuses(
                &engine,
                "INSERT INTO t (n) SELECT nullif(value, 1) FROM range(2)",
                "'n' cannot hold NULL",
            );
            let expected = rows(&engine, "SELECT value, '2024-01-02', NULL FROM range(60)");
            assert_eq!(rows(&engine, "FROM t"), expected, "{format} {options}");
            assert!(!count.query().run().unwrap().batches().unwrap().is_empty());
            assert_eq!(tree(&folder.path("")).len(), 12);
        }
    }
}

#[test]
fn inserts_go_to_their_partitions_in_the_declared_order() {
    let (engine, folder) = (engine(), Folder::new());
    let clauses = format!("PARTITIONED BY (k) WITH ORDER (n DESC) LOCATION '{}'", folder.path(""));
    batches(
        &engine,
        &format!("CREATE EXTERNAL TABLE t (k SMALLINT, n INT) STORED AS CSV {clauses}"),
    );
    batches(&engine, "INSERT INTO t VALUES (1, 7), (2, NULL), (3, 7); INSERT INTO t VALUES (4, 7)");
    assert_eq!(folder.read("k=7/part-00000.csv"), "n\n3\n1\n");
    assert_eq!(rows(&engine, "FROM t"), json!([[3, 7], [1, 7], [4, 7], [2, null]]));
    assert_eq!(rows(&engine, "SELECT n FROM t ORDER BY n DESC"), json!([[4], [3], [2], [1]]));
    let plan = rows(&engine, "EXPLAIN FROM t WHERE k = 7").to_string();
    assert!(plan.contains("pruned=1"), "{plan}");
}

#[test]
fn an_inserted_file_is_one_that_the_location_finds() {
    let engine = engine();
    for (format, name, location) in
        [("CSV", "a.csv", "*.csv"), ("CSV", "a.csv", "*"), ("TSV", "a.tsv", ""), ("CSV", "a", "")]
    {
        let folder = Folder::new();
        folder.write(name, "n\n1\n");
        let create = format!(
            "CREATE OR REPLACE EXTERNAL TABLE t STORED AS {format} LOCATION '{}'",
            folder.path(location)
        );
        let read = rows(&engine, &format!("{create}; INSERT INTO t VALUES (2); FROM t"));
        assert_eq!(read, json!([[1], [2]]), "{format} {name} {location}");
    }
}

#[test]
fn an_insert_that_could_not_be_read_back_is_refused() {
    let (engine, folder) = (engine(), Folder::new());
    let file = folder.write("d/a.csv", "n\n1\n");
    folder.write("lake/_delta_log/00000000000000000000.json", "{}");
    let insert = |location: &str, options: &str, verb: &str| {
        let create = "CREATE OR REPLACE EXTERNAL TABLE t (n INT) STORED AS CSV";
        format!("{create} LOCATION '{location}' {options}; {verb} t VALUES (2)")
    };
    refuses(&engine, &insert(&file, "", "INSERT INTO"), "only to a folder");
    refuses(&engine, &insert(&folder.path("d"), "", "INSERT OVERWRITE"), "can only be added");
    refuses(&engine, &insert(&folder.path("d"), "OPTIONS (decimal ',')", "INSERT INTO"), "decimal");
    let append = format!("COPY (SELECT 2) TO '{}' (FORMAT parquet, APPEND)", folder.path("lake/"));
    refuses(&engine, &append, "Delta table");
    assert_eq!(tree(&folder.path("")).len(), 2);
}
