//! Files too big to be read whole when they are opened.

use serde_json::json;
use tallyql::Engine;

use super::{Outcome, assert_says, refusal};
use crate::support::{Folder, engine, error, rows};

const ROWS: usize = 17_000;
/// No sample comes near this row.
const LATE: usize = 16_100;

/// Just over 64 MiB, in long rows, with `late` in place of one.
fn big_file(late: &[u8]) -> Vec<u8> {
    let row = format!("1,a,{}\n", "x".repeat(4000));
    let (above, below) = (row.repeat(LATE), row.repeat(ROWS - LATE - 1));
    [b"n,word,filler\n", above.as_bytes(), late, below.as_bytes()].concat()
}

#[test]
fn a_late_value_widens_its_column_unless_rows_have_gone_out() {
    let (folder, engine) = (Folder::new(), engine());
    let path = folder.write("t.csv", big_file(b"0.5,b,\n"));
    let many_threads = Engine::builder().threads(32).build().unwrap();
    assert_eq!(rows(&many_threads, &format!("SELECT n FROM '{path}' LIMIT 1")), json!([[1]]));

    engine.register_path("t", &path).unwrap();
    assert_eq!(rows(&engine, "SELECT n FROM t LIMIT 1"), json!([[1]]));

    let failure = error(&engine, "SELECT n FROM t");
    assert_eq!((failure.line(), failure.column()), (Some(LATE as u64 + 2), Some("n")));
    assert_says(&failure, &["0.5", "types"]);
    assert_eq!(rows(&engine, "SELECT n FROM t LIMIT 1"), json!([[1.0]]));

    assert_eq!(
        rows(&engine, &format!("SELECT sum(n) FROM '{path}'")),
        json!([[ROWS as f64 - 0.5]])
    );
}

#[test]
fn a_late_accent_changes_the_encoding_even_after_rows_have_gone_out() {
    let folder = Folder::new();
    let path = folder.write("t.csv", big_file(b"2,K\xf6ln,\n"));
    let outcome = Outcome::of(&engine(), &format!("SELECT n, word FROM '{path}'"));
    assert_eq!(outcome.rows.as_array().unwrap().len(), ROWS);
    assert_eq!(outcome.rows[LATE], json!([2, "Köln"]));
    outcome.warns(&["windows-1252"]);
}

#[test]
fn the_footer_of_a_compressed_file_is_skipped_even_after_rows_have_gone_out() {
    let text = [big_file(b"2,b,\n"), b"\nEnd of report\n".to_vec()].concat();
    let mut stored = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(&text[..], flate2::Compression::none());
    std::io::copy(&mut encoder, &mut stored).unwrap();
    let folder = Folder::new();
    let sql = format!("SELECT n FROM '{}'", folder.write("t.csv.gz", stored));
    let outcome = Outcome::of(&engine(), &sql);
    assert_eq!((outcome.rows.as_array().unwrap().len(), outcome.warnings.len()), (ROWS, 1));
    outcome.warns(&["footer"]);
}

#[test]
fn a_row_over_the_limit_is_refused() {
    let content = format!("k,n\n{}b,\"{}", "a,1\n".repeat(10), "x".repeat(65 << 20));
    assert_says(&refusal(content, ""), &["t.csv", "line 12", "64 MiB"]);
}
