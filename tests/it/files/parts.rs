//! Text files that are long enough for several threads to share, or wide enough to slow planning.

use serde_json::json;

use super::{Outcome, assert_says, gzip, scan_line};
use crate::support::{Folder, columns, engine, error, rows};

/// So many rows of 4 kB make six parts.
const ROWS: usize = 5500;

fn json_rows(odd: &[(usize, &str)]) -> Vec<String> {
    let filler = "x".repeat(4000);
    let row = |at| match odd.iter().find(|odd| odd.0 == at) {
        Some((_, row)) => row.to_string(),
        None => format!(r#"{{"n":{at},"inner":[{{"a":1}},{{"a":2}}],"filler":"{filler}"}}"#),
    };
    (0..ROWS).map(row).collect()
}

#[test]
fn json_has_the_columns_of_all_its_parts_however_it_is_laid_out() {
    let odd = [(2500, r#"{"n":0.5,"middle":true}"#), (ROWS - 1, r#"{"last":"é"}"#)];
    let (folder, lines) = (Folder::new(), json_rows(&odd));
    // In the last, inner objects look like the starts of rows.
    let spread = lines.join(",\n").replace("},{", "},\n{");
    for text in [lines.join("\n"), format!("[{}]", lines.join(",")), format!("[\n{spread}\n]")] {
        let path = folder.write("t.json", text);
        let sql = format!("SELECT count(*), count(n), count(middle), max(last) FROM '{path}'");
        let engine = engine();
        engine.register_path("t", &path).unwrap();
        assert_eq!(columns(&engine, "FROM t LIMIT 0"), ["n", "inner", "filler", "middle", "last"]);
        assert_eq!(rows(&engine, &sql), json!([[ROWS, ROWS - 1, 1, "é"]]));
        assert_eq!(
            rows(&engine, "SELECT n FROM t LIMIT 3 OFFSET 2499"),
            json!([[2499.0], [0.5], [2501.0]])
        );
    }
}

#[test]
fn a_json_warning_or_error_names_its_line_in_any_part() {
    let folder = Folder::new();
    let query = |odd| {
        format!("SELECT count(n) FROM '{}'", folder.write("t.json", json_rows(odd).join("\n")))
    };
    let outcome =
        Outcome::of(&engine(), &query(&[(2400, r#"{"n":"a"}"#), (4500, r#"{"n":1,"n":2}"#)]));
    outcome.warns(&["line 2401", "mixes"]);
    outcome.warns(&["line 4501", "repeats"]);
    assert_eq!(error(&engine(), &query(&[(3600, r#"{"n":01}"#)])).line(), Some(3601));
}

#[test]
fn a_compressed_file_is_unpacked_once_and_read_in_parts() {
    let noise = |at: u64| format!("{:x}", at.wrapping_mul(0x9e37_79b9_7f4a_7c15)).repeat(12);
    let lines: String = (1..30_000).map(|at| format!("{at},z{}\n", noise(at))).collect();
    let (folder, packed) = (Folder::new(), gzip(format!("n,text\n{lines}0.5,z\n").as_bytes()));
    folder.write("t/year=2024/t.csv.gz", &packed);
    let sql = format!("SELECT count(*), min(n), max(year) FROM '{}'", folder.path("t"));
    assert_eq!(rows(&engine(), &sql), json!([[30_000, 0.5, 2024]]));
    assert!(scan_line(&sql).contains("morsels=2"), "{}", scan_line(&sql));

    let path = folder.write("cut.csv.gz", &packed[..packed.len() - 1000]);
    assert_says(&error(&engine(), &format!("FROM '{path}'")), &["cut.csv.gz", "truncated"]);
}

#[test]
fn a_wildcard_on_a_wide_table_means_the_same_as_its_columns() {
    let line = |cell: &dyn Fn(usize) -> String| Vec::from_iter((0..210).map(cell)).join(",");
    let names = line(&|column| format!("c{column}"));
    let lines =
        [3, 1, 3, 2].map(|row: usize| line(&|column| (row * column).to_string())).join("\n");
    let (folder, engine) = (Folder::new(), engine());
    engine.register_path("t", folder.write("t.csv", format!("{names}\n{lines}\n"))).unwrap();
    for query in [
        "SELECT * FROM t",
        "SELECT * FROM t AS u LIMIT 2 OFFSET 1",
        "SELECT * FROM t AS u WHERE u.c1 > 1 LIMIT 2 OFFSET 1",
        "SELECT * FROM t ORDER BY -c2, c5 DESC LIMIT 3",
        "SELECT * FROM t ORDER BY 2",
        "SELECT DISTINCT * FROM t",
        "SELECT DISTINCT * FROM t ORDER BY c1",
        "SELECT DISTINCT ON (c1) * FROM t",
        "SELECT * FROM t QUALIFY row_number() OVER (PARTITION BY c1) = 2",
        "SELECT c7 FROM (SELECT * FROM t WHERE c1 < 3)",
    ] {
        let [found, expected] =
            [query, &query.replace('*', &names)].map(|it| Outcome::of(&engine, it));
        assert_eq!((found.names, found.rows), (expected.names, expected.rows), "{query}");
    }
}
