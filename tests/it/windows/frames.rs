//! `EXCLUDE` and offsets that vary, against the subquery that says the same.

use super::engine;
use crate::support::{Folder, rows};

#[test]
fn each_frame_has_the_rows_that_its_definition_gives() {
    let folder = Folder::new();
    let engine = engine(2, 1 << 30, 150, &folder);
    let numbered =
        "WITH n AS (SELECT *, row_number() OVER w AS place, dense_rank() OVER w AS peers FROM t
        WINDOW w AS (PARTITION BY flag ORDER BY rising + many % 9))";
    let frames = [
        ("ROWS BETWEEN 20 PRECEDING AND 2 FOLLOWING", "b.place - a.place BETWEEN -20 AND 2"),
        (
            "ROWS BETWEEN many % 30 PRECEDING AND i % 3 PRECEDING",
            "a.place - b.place BETWEEN a.i % 3 AND a.many % 30",
        ),
        (
            "GROUPS BETWEEN CURRENT ROW AND i % 4 FOLLOWING",
            "b.peers - a.peers BETWEEN 0 AND a.i % 4",
        ),
        (
            "RANGE i % 5 / 2.0 PRECEDING",
            "a.rising + a.many % 9 - b.rising - b.many % 9 BETWEEN 0 AND a.i % 5 / 2.0",
        ),
    ];
    let exclusions = [
        ("NO OTHERS", "true"),
        ("CURRENT ROW", "a.i <> b.i"),
        ("GROUP", "a.peers <> b.peers"),
        ("TIES", "(a.peers <> b.peers OR a.i = b.i)"),
    ];
    let calls = [
        "count(*)",
        "sum(few)",
        "avg(quarters)",
        "min(words)",
        "count(DISTINCT few)",
        "median(quarters)",
        "max(day)",
    ];
    for ((frame, within), (exclusion, kept)) in
        frames.iter().flat_map(|frame| exclusions.map(|it| (frame, it)))
    {
        let windows = calls.map(|call| format!("{call} OVER w")).join(", ");
        let found = format!(
            "SELECT {windows}, group_list(i) OVER w, nth_value(i, 2) OVER w FROM t
             WINDOW w AS (PARTITION BY flag ORDER BY rising + many % 9 {frame} EXCLUDE {exclusion})"
        );
        let list = "group_list(b.i ORDER BY b.place) FILTER (WHERE b.i IS NOT NULL)";
        let aggregates = calls.map(|call| {
            call.replace('*', "i").replace('(', "(b.").replace("b.DISTINCT ", "DISTINCT b.")
        });
        let expected = format!(
            "{numbered} SELECT {}, {list}, ({list})[2] FROM n a LEFT JOIN n b
             ON a.flag IS NOT DISTINCT FROM b.flag AND {within} AND {kept} GROUP BY a.i ORDER BY a.i",
            aggregates.join(", ")
        );
        assert_eq!(rows(&engine, &found), rows(&engine, &expected), "{found}");
    }
}
