//! Text files that are long enough for several threads to share, or wide enough to slow planning.

use serde_json::json;

use super::{Outcome, assert_says, gzip, read, scan_line};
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
        "SELECT DISTINCT ON (c1 % 2) * FROM t WHERE c2 > 2 ORDER BY c1 % 2, c3 LIMIT 5",
        "SELECT DISTINCT ON (2) * FROM t",
        "SELECT * FROM t WHERE coalesce(c1, 0) IN (1, 3) ORDER BY c1, c1",
        "SELECT * FROM t WHERE c1 > (SELECT min(c1) FROM t)",
        "SELECT * FROM t QUALIFY row_number() OVER (PARTITION BY c1) = 2",
        "SELECT c7 FROM (SELECT * FROM t WHERE c1 < 3)",
    ] {
        let [found, expected] =
            [query, &query.replace('*', &names)].map(|it| Outcome::of(&engine, it));
        assert_eq!((found.names, &found.rows), (expected.names, &expected.rows), "{query}");
        // A narrow result is planned and optimized in full.
        let narrow = rows(&engine, &query.replace('*', "c0, c1, c2, c3, c4, c5, c6, c7"));
        let starts = found
            .rows
            .as_array()
            .unwrap()
            .iter()
            .map(|row| json!(row.as_array().unwrap().iter().take(8).collect::<Vec<_>>()));
        assert_eq!(json!(starts.collect::<Vec<_>>()), narrow, "{query}");
    }
    let repeated = format!("SELECT {names} FROM t GROUP BY c1, {names} HAVING c1 = 2");
    assert_eq!(rows(&engine, &repeated), rows(&engine, "FROM t WHERE c1 = 2"));
}

/// Rows of 400 bytes, of which about 10,500 make a part. Compressed, they are worth unpacking.
fn csv_rows(odd: &[(usize, &str)]) -> String {
    let row = |at: usize| match odd.iter().find(|odd| odd.0 == at) {
        Some((_, row)) => format!("{row}\n"),
        None => {
            let noise = (at as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            format!("{at},{}.5,2024-01-31,z{noise:x}{}\n", at % 90, "x".repeat(360))
        }
    };
    format!("n,price,day,text\n{}", String::from_iter((0..23_000).map(row)))
}

#[test]
fn a_file_that_is_sniffed_while_it_is_unpacked_reads_as_the_plain_one_does() {
    let quoted = format!("1,1.5,2024-01-31,\"{}\"", "2,2.5,2024-01-31,z\n".repeat(30_000));
    let plain_rows = csv_rows(&[]);
    let files: [(Vec<u8>, &str); 7] = [
        (csv_rows(&[(15_000, "0.5,1,2024-01-31 10:00:00,z"), (22_990, "1,a,,z")]).into(), ""),
        (csv_rows(&[(15_000, "1,2,3,4,5")]).into(), ""),
        (csv_rows(&[(15_000, "1,2,3,4,5")]).into(), ", ignore_errors => true"),
        (csv_rows(&[(10_000, &quoted)]).into(), ""),
        (format!("{plain_rows}End of report\n").into(), ""),
        ([plain_rows.as_bytes(), b"1,2,,caf\xe9 cr\xe8me\n"].concat(), ""),
        (plain_rows.clone().into(), ", header => false, skip => 2"),
    ];
    let folder = Folder::new();
    for (text, options) in files {
        // One name for both, so that the messages are the same.
        let [plain, packed] = [text.clone(), gzip(&text)].map(|bytes| {
            let rows = format!("read_csv('{}'{options})", folder.write("t.csv", bytes));
            let (engine, sql) = (engine(), format!("SELECT count(*), min(COLUMNS(*)) FROM {rows}"));
            match engine.query(&sql).run() {
                Ok(_) => format!("{:?}", Outcome::of(&engine, &sql)),
                Err(error) => error.to_string(),
            }
        });
        assert_eq!(packed, plain);
    }
}

#[test]
fn one_odd_cell_after_many_decimals_or_dates_decides_the_type() {
    let decimals = |mark: &str| String::from_iter((0..400).map(|at| format!("{at}{mark}25;x\n")));
    let dates = "2024-02-29;x\n".repeat(400);
    for (usual, odd, expected) in [
        (decimals("."), "-0.5", "Float64"),
        (decimals(","), "-0,5", "Float64"),
        (decimals("."), "", "Float64"),
        (decimals("."), "1234567890123456.78", "Decimal128(38, 2)"),
        (decimals("."), "007.5", "Utf8View"),
        (decimals("."), "1.2.3", "Utf8View"),
        (decimals(","), "1,2,3", "Utf8View"),
        (dates.clone(), "2000-02-29", "Date32"),
        (dates.clone(), "2100-02-29", "Utf8View"),
        (dates.clone(), "2024-02-29 23:59:59", "Timestamp(µs)"),
        (dates.clone(), "2024-02-29 23:61:00", "Utf8View"),
    ] {
        let found = read(format!("a;b\n{usual}{odd};x\n{usual}"), "");
        assert_eq!(found.types[0], expected, "{odd}");
    }
}

#[test]
fn a_json_row_that_starts_like_those_before_it_is_still_checked() {
    let usual = "{\"id\":1,\"name\":\"a\",\"n\":2}\n".repeat(5);
    let folder = Folder::new();
    let query = |odd: &[u8]| {
        let path =
            folder.write("t.json", [usual.as_bytes(), odd, b"\n", usual.as_bytes()].concat());
        format!("SELECT id, name, n FROM '{path}' LIMIT 2 OFFSET 5")
    };
    for (odd, expected) in [
        (r#"{"id":-7,"name":"sixteen letters.","n":0}"#, json!([-7, "sixteen letters.", 0])),
        (r#"{"id": 7 ,"name": /* , */ "é\"","n":null,}"#, json!([7, "é\"", null])),
        (r#"{"id":1234567890123456789,"n":3}"#, json!([1234567890123456789_i64, null, 3])),
        (r#"{"id":7,"nome":"b","m":3}"#, json!([7, null, null])),
        (r#"{"i\u0064":7,"name":"b","n":3,"n":4}"#, json!([7, "b", 4])),
        ("{}", json!([null, null, null])),
    ] {
        assert_eq!(rows(&engine(), &query(odd.as_bytes())), json!([expected, [1, "a", 2]]));
    }
    for value in ["01", "-", "-01", "1.", "1.2.3", "1x", "nul", "nulls", "\"a\tb\"", "\"\\x\"", ""]
    {
        let odd = format!(r#"{{"id":{value},"name":"a","n":2}}"#);
        let error = error(&engine(), &query(odd.as_bytes()));
        assert_says(&error, &["not valid JSON"]);
        assert_eq!(error.line(), Some(6), "{value}");
    }
    let found = Outcome::of(&engine(), &query(b"{\"id\":1,\"name\":\"caf\xe9 cr\xe8me\",\"n\":2}"));
    found.warns(&["not UTF-8"]);
}
