//! The rule for NaN and zero where tests/slt cannot reach: in files, and in changes to tables.

use serde_json::json;

use crate::support::{Folder, batches, engine, rows};

const TABLE: &str = "CREATE TABLE t(id INT, x DOUBLE) AS VALUES
    (1, 1.0), (2, -('NaN'::DOUBLE)), (3, -0.0), (4, -2.0), (5, 'NaN'::DOUBLE), (6, 0.0)";

#[test]
fn no_row_group_is_skipped_for_bounds_that_leave_out_nan() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.path("t.parquet");
    batches(&engine, &format!("{TABLE}; COPY t TO '{path}' (ROW_GROUP_SIZE 2)"));
    let ids =
        |condition| rows(&engine, &format!("SELECT list(id) FROM '{path}' WHERE {condition}"));
    assert_eq!(ids("x > 100"), json!([[[2, 5]]]));
    assert_eq!(ids("x = 0"), json!([[[3, 6]]]));
    assert_eq!(ids("x < 0"), json!([[[4]]]));
    assert_eq!(ids("x <> 1 AND id < 3"), json!([[[2]]]));
    let extremes = format!("SELECT min(x), max(x) FROM '{path}'");
    assert_eq!(rows(&engine, &extremes), json!([[-2.0, "NaN"]]));
}

#[test]
fn update_and_delete_find_the_rows_that_a_filter_does() {
    let engine = engine();
    let changes = "DELETE FROM t WHERE x > 100; UPDATE t SET id = 0 WHERE x < 0";
    batches(&engine, &format!("{TABLE}; {changes}"));
    assert_eq!(rows(&engine, "SELECT list(id) FROM t"), json!([[[1, 3, 0, 6]]]));
}
