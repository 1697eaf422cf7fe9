//! Keys that come from a Parquet dictionary give the groups that their values do.

use tallyql::Engine;

use super::scan_line;
use crate::support::{Folder, batches, engine, rows};

/// Keys that are few, long, partly NULL, sorted, all NULL, and too many for a dictionary.
const TABLE: &str = "SELECT x AS id, 'k' || x * 7919 % 101 AS few, x % 7 AS number,
    CASE WHEN x * 31 % 10 < 7 THEN repeat('é', x * x % 40) END AS note, 'day ' || x / 300 AS day,
    'customer ' || x * x % 9973 AS many, CAST(NULL AS TEXT) AS nothing FROM range(12000) t(x)";

fn queries(key: &str) -> [String; 5] {
    [
        format!("SELECT {key}, count(*), sum(id), max(few || '!') FROM t GROUP BY {key}"),
        format!("SELECT {key}, singles(number), group_list(id) FROM t GROUP BY {key}"),
        format!("SELECT {key}, min(id) FROM t WHERE id % 50 = 1 GROUP BY {key}"),
        format!("FROM t QUALIFY rank() OVER (PARTITION BY {key} ORDER BY number) = 1"),
        format!("SELECT *, sum(id) OVER (PARTITION BY {key}) FROM t"),
    ]
}

fn write(folder: &Folder, options: &str) -> String {
    let path = folder.path("t.parquet");
    batches(&engine(), &format!("COPY ({TABLE}) TO '{path}' ({options})"));
    path
}

#[test]
fn any_keys_give_the_groups_of_a_table_in_memory() {
    let (folder, plain) = (Folder::new(), engine());
    batches(&plain, &format!("CREATE TABLE t AS {TABLE}"));
    let keys = ["few", "note", "day", "many", "nothing", "note, number, day", "few, upper(few)"];
    let queries = keys.into_iter().flat_map(queries);
    let sum_of =
        |sql| format!("SELECT md5(string_agg(CAST(to_json(q) AS TEXT), '')) FROM ({sql}) q");
    let cases: Vec<_> = queries.map(sum_of).map(|sql| (rows(&plain, &sql), sql)).collect();
    let pages =
        "data_page_row_count_limit 170, write_batch_size 10, dictionary_page_size_limit 900";
    for (options, threads, batch_size) in [
        ("ROW_GROUP_SIZE 5000".into(), 3, 700),
        (format!("{pages}, writer_version '2.0'"), 1, 8192),
    ] {
        let fast = Engine::builder().threads(threads).batch_size(batch_size).build().unwrap();
        fast.register_path("t", write(&folder, &options)).unwrap();
        for (expected, sql) in &cases {
            assert_eq!(&rows(&fast, sql), expected, "{options}: {sql}");
        }
    }
}

#[test]
fn groups_and_totals_take_their_keys_encoded() {
    let folder = Folder::new();
    let table = format!("FROM '{}'", write(&folder, "ROW_GROUP_SIZE 5000"));
    for sql in queries("note") {
        let line = scan_line(&format!("ANALYZE {}", sql.replace("FROM t", &table)));
        assert!(line.contains("encoded_columns=1"), "{sql}: {line}");
    }
}
