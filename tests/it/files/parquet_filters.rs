//! A filter that runs within a Parquet scan gives the rows that one above the scan does.

use tallyql::Engine;

use super::scan_line;
use crate::support::{Folder, batches, engine, rows};

const PLAIN_PATH: &str = "SET datafusion.optimizer.enable_dynamic_filter_pushdown = false;";

/// Columns for each decoder: sorted, skewed, with NULLs, nested, and with too many values for a
/// dictionary.
const TABLE: &str = "SELECT x AS id, x * 7919 % 101 AS few, CAST(x % 100 - 50 AS TINYINT) AS tiny,
    CASE WHEN x * 31 % 10 < 3 THEN 'note number ' || x % 5 END AS note,
    CASE WHEN x % 13 > 0 AND x NOT BETWEEN 900 AND 1900 THEN 'é' || x * x END AS text,
    CAST(x % 17 - 8 AS DOUBLE) / (x % 5) AS real, CAST(x * 37 % 999 - 500 AS DECIMAL(30, 2)) AS wide,
    x % 3 = 0 AS flag, [x, x % 4] AS list, CAST(NULL AS INT) AS nothing FROM range(4000) t(x)";

const FILTERS: [&str; 19] = [
    "text IS NOT NULL AND id IS NOT NULL",
    "id = 2345",
    "id BETWEEN 1490 AND 1510 OR id > 3990",
    "few > 3",
    "few = 7 AND note IS NOT NULL",
    "few IN (1, 2, 3, 50) AND tiny < 0 AND id > 100",
    "note IS NULL AND few < 9",
    "note = 'note number 3' OR few = 1",
    "coalesce(note, 'x') <> 'note number 0' AND few < 20",
    "text LIKE '%44%' AND wide < 0",
    "text = 'é49' OR text IS NULL AND flag",
    "real > 7",
    "real = 0 AND flag",
    "list[2] = 1 AND few = 3",
    "few <> 0 AND 200 / few > 60",
    "few > 0 AND id > 100 AND 100 / (id - 7) = 0 AND tiny = 1",
    "nothing IS NULL AND few = 5",
    "few = (SELECT 4) AND file_row_number % 2 = 0",
    "few = 1000",
];

fn write(folder: &Folder, query: &str, options: &str) -> String {
    let path = folder.path("t.parquet");
    batches(&engine(), &format!("COPY ({query}) TO '{path}' ({options})"));
    path
}

#[test]
fn any_filter_gives_the_rows_of_the_plain_path() {
    let (folder, plain) = (Folder::new(), engine());
    let pages = "ROW_GROUP_SIZE 1500, data_page_row_count_limit 170, write_batch_size 10";
    for (options, threads, batch_size) in [
        ("ROW_GROUP_SIZE 1500".into(), 3, 700),
        (format!("{pages}, dictionary_page_size_limit 600"), 2, 8192),
        (format!("{pages}, dictionary_enabled false"), 1, 97),
        (format!("{pages}, writer_version '2.0', bloom_filter_on_write true"), 4, 256),
    ] {
        let path = write(&folder, TABLE, &options);
        let fast = Engine::builder().threads(threads).batch_size(batch_size).build().unwrap();
        for (filter, columns) in FILTERS.iter().flat_map(|it| [(it, "*"), (it, "count(*)")]) {
            let table = format!("read_parquet('{path}', file_row_number => true)");
            let sql = format!("SELECT {columns} FROM {table} WHERE {filter}");
            let expected = rows(&plain, &format!("{PLAIN_PATH} {sql}"));
            assert_eq!(rows(&fast, &sql), expected, "{options}: {sql}");
        }
    }
}

/// A figure that `EXPLAIN ANALYZE` gives for the scan.
fn metric(sql: &str, name: &str) -> f64 {
    let line = scan_line(&format!("ANALYZE {sql}"));
    let (_, rest) = line.split_once(&format!("{name}=")).unwrap_or_else(|| panic!("{line}"));
    let figure = rest.split([',', ']']).next().unwrap();
    match figure.strip_suffix(" K") {
        Some(thousands) => thousands.parse::<f64>().unwrap() * 1000.0,
        None => figure.parse().unwrap(),
    }
}

#[test]
fn dictionaries_page_indexes_and_bloom_filters_are_used() {
    let folder = Folder::new();
    let table = "SELECT x * 2 AS id, 'kind ' || x % 7 AS kind FROM range(100000) t(x)";
    let options = "ROW_GROUP_SIZE 50000, bloom_filter_on_write true, bloom_filter_fpp 0.001";
    let path = write(&folder, table, options);
    let sql = |filter| format!("FROM '{path}' WHERE {filter}");
    assert!(scan_line(&sql("id IN (2, 100002)")).contains("filter=id"));
    assert_eq!(metric(&sql("upper(kind) = 'KIND 3'"), "dictionary_tests"), 100_000.0);
    assert_eq!(metric(&sql("id IN (1001, 100001)"), "skipped_rows"), 100_000.0);
    assert!(metric(&sql("id IN (2, 100002)"), "skipped_rows") > 50_000.0);
    assert_eq!(rows(&engine(), &sql("id = 100002")), serde_json::json!([[100_002, "kind 0"]]));
}

#[test]
fn a_volatile_filter_stays_above_the_scan() {
    let folder = Folder::new();
    let path = write(&folder, "SELECT x % 2 AS x FROM range(100) t(x)", "ROW_GROUP_SIZE 50");
    assert!(!scan_line(&format!("FROM '{path}' WHERE x + random() > 0.5")).contains("filter="));
}

#[test]
fn partitions_are_merged_by_runs_and_up_to_a_limit() {
    let folder = Folder::new();
    let path = write(&folder, "FROM range(5000) t(x)", "ROW_GROUP_SIZE 70");
    let engine = Engine::builder().threads(5).batch_size(32).build().unwrap();
    for (limit, count) in [("", 1667), ("LIMIT 300", 300)] {
        let sql = format!("SELECT x / 3 FROM '{path}' WHERE x % 3 = 0 {limit}");
        let plan = rows(&engine, &format!("EXPLAIN {sql}")).to_string();
        assert!(plan.contains("PositionMergeExec"), "{plan}");
        assert_eq!(rows(&engine, &sql), serde_json::json!(Vec::from_iter((0..count).map(|x| [x]))));
    }
}
