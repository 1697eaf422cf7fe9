//! The bucketed window operator.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::json;
use tallyql::{Engine, ErrorKind};

use super::{KEYS, assert_same_rows, engine, operators, order_by, plain_engine};
use crate::support::{Folder, error, rows};

const OPERATOR: &str = "BucketedWindowExec";

/// The calls that have a kernel.
const COMMON: [&str; 25] = [
    "row_number()",
    "rank()",
    "dense_rank()",
    "percent_rank()",
    "cume_dist()",
    "lag(words)",
    "lag(many, 3, -1)",
    "lead(list, 2)",
    "lead(words, -1, 'none')",
    "first_value(words)",
    "last_value(few)",
    "last_value(few IGNORE NULLS)",
    "nth_value(pair, 2)",
    "nth_value(few, -2 IGNORE NULLS)",
    "count(*)",
    "count(few) FILTER (WHERE flag)",
    "sum(few)",
    "sum(money) FILTER (WHERE many > 99)",
    "avg(few)",
    "sum(quarters)",
    "avg(quarters)",
    "min(floats)",
    "max(floats)",
    "min(words)",
    "max(day) FILTER (WHERE flag)",
];

const OTHERS: [&str; 7] = [
    "ntile(3)",
    "lag(few IGNORE NULLS)",
    "lead(many, few)",
    "count(DISTINCT few)",
    "median(quarters) FILTER (WHERE flag)",
    "avg(money)",
    "mode(few)",
];

const FRAMES: [&str; 11] = [
    "",
    "ROWS UNBOUNDED PRECEDING",
    "ROWS 2 PRECEDING",
    "ROWS BETWEEN 20 PRECEDING AND 3 FOLLOWING",
    "ROWS BETWEEN 5 PRECEDING AND 2 PRECEDING",
    "ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
    "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
    "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "RANGE CURRENT ROW",
    "GROUPS BETWEEN 1 PRECEDING AND 2 FOLLOWING",
    "GROUPS BETWEEN 3 PRECEDING AND 1 PRECEDING",
];

fn query<'a>(calls: impl IntoIterator<Item = &'a &'a str>, window: &str) -> String {
    let calls = calls.into_iter().enumerate().map(|(at, call)| format!("{call} OVER w AS c{at}"));
    format!("SELECT i, {} FROM t WINDOW w AS ({window})", calls.collect::<Vec<_>>().join(", "))
}

fn partition_by(rng: &mut StdRng) -> String {
    let count = rng.random_range(0..3);
    let keys: Vec<_> = KEYS.choose_multiple(rng, count).copied().collect();
    if keys.is_empty() { String::new() } else { format!("PARTITION BY {}", keys.join(", ")) }
}

#[test]
fn random_windows_equal_the_plain_plan_in_memory_and_on_disk() {
    let (folder, mut rng) = (Folder::new(), StdRng::seed_from_u64(1));
    let plain = plain_engine(700, &folder);
    let (roomy, tight) = (engine(3, 1 << 30, 700, &folder), engine(2, 1 << 16, 700, &folder));
    for frame in FRAMES.iter().cycle().take(33) {
        let count = rng.random_range(1..3);
        let window =
            format!("{} ORDER BY {} {frame}", partition_by(&mut rng), order_by(&mut rng, count));
        let calls = COMMON.choose_multiple(&mut rng, 6).chain(OTHERS.choose(&mut rng));
        let sql = query(calls, &window);
        assert_same_rows(&roomy, &plain, &sql);
        assert_same_rows(&tight, &plain, &sql);
    }
}

#[test]
fn ranges_of_values_equal_the_plain_plan() {
    let folder = Folder::new();
    let (plain, ours) = (plain_engine(700, &folder), engine(3, 1 << 30, 700, &folder));
    for window in [
        "ORDER BY few RANGE BETWEEN 2 PRECEDING AND 1 PRECEDING",
        "ORDER BY few DESC RANGE BETWEEN 1 FOLLOWING AND 3 FOLLOWING",
        "ORDER BY floats NULLS FIRST RANGE BETWEEN 9.5 PRECEDING AND 1 FOLLOWING",
        "ORDER BY money RANGE 2.5 PRECEDING",
        "ORDER BY day DESC RANGE INTERVAL '1 month' PRECEDING",
        "ORDER BY day::TIMESTAMP RANGE INTERVAL '36 hours' PRECEDING",
        "ORDER BY huge RANGE BETWEEN 900000000000000000 PRECEDING AND 900000000000000000 FOLLOWING",
    ] {
        assert_same_rows(
            &ours,
            &plain,
            &query(&COMMON[9..], &format!("PARTITION BY flag {window}")),
        );
    }
}

#[test]
fn totals_equal_the_plain_plan_for_every_kind_of_key() {
    let folder = Folder::new();
    let plain = plain_engine(1500, &folder);
    let (roomy, tight) = (engine(3, 1 << 30, 1500, &folder), engine(2, 1 << 16, 1500, &folder));
    let keys = KEYS.iter().chain(&["words, few"]).map(|key| format!("PARTITION BY {key}"));
    for window in keys.chain([String::new()]) {
        let sql = query(&COMMON[14..], &window);
        assert_same_rows(&roomy, &plain, &sql);
        assert_same_rows(&tight, &plain, &sql);
        let found = operators(&roomy, &format!("EXPLAIN {sql}"), OPERATOR).concat();
        assert_eq!(found.matches(": total").count(), COMMON[14..].len(), "{found}");
    }
}

#[test]
fn the_common_calls_have_kernels_and_no_sort_follows() {
    let folder = Folder::new();
    let sql = format!("EXPLAIN {}", query(&COMMON, "PARTITION BY words ORDER BY day"));
    let ours = engine(3, 1 << 30, 700, &folder);
    let found = operators(&ours, &sql, OPERATOR).concat();
    assert!(found.matches(": kernel").count() >= COMMON.len(), "{found}");
    assert!(!found.contains("by partition"), "{found}");
    assert_eq!(operators(&ours, &sql, "SortExec"), [""; 0]);
    assert_eq!(operators(&plain_engine(700, &folder), &sql, OPERATOR), [""; 0]);
}

#[test]
fn a_partition_larger_than_memory_is_streamed() {
    let folder = Folder::new();
    let (plain, tight) = (plain_engine(9000, &folder), engine(2, 1 << 18, 9000, &folder));
    let calls = ["rank()", "lag(words)", "sum(few) FILTER (WHERE flag)", "last_value(i)"];
    for window in ["ORDER BY many", "PARTITION BY skewed ORDER BY words DESC ROWS 3 PRECEDING"] {
        let sql = query(&calls, window);
        assert_same_rows(&tight, &plain, &sql);
        for operator in operators(&tight, &format!("EXPLAIN ANALYZE {sql}"), OPERATOR) {
            assert!(operator.contains("streamed_buckets=1"), "{operator}");
            assert!(!operator.contains("spilled_bytes=0.0 B"), "{operator}");
        }
    }
}

/// Holds the calls to the plain plan under a tight limit, and tells whether any held its partition.
fn holds_partition(tight: &Engine, plain: &Engine, calls: &[&str], window: &str) -> bool {
    let sql = query(calls, window);
    assert_same_rows(tight, plain, &sql);
    let found = operators(tight, &format!("EXPLAIN ANALYZE {sql}"), OPERATOR);
    assert!(found.iter().any(|it| !it.contains("streamed_buckets=0")), "{sql}: {found:?}");
    !found.iter().all(|it| it.contains("held_partitions=0"))
}

#[test]
fn calls_that_need_the_end_of_a_large_partition_do_not_hold_it() {
    let folder = Folder::new();
    let (plain, tight) = (plain_engine(2000, &folder), engine(2, 1 << 17, 2000, &folder));
    let frameless = [
        "ntile(7)",
        "ntile(few + 1)",
        "percent_rank()",
        "cume_dist()",
        "dense_rank()",
        "lag(CASE WHEN i % 700 = 9 THEN words END IGNORE NULLS)",
        "lead(few, 3, -1 IGNORE NULLS)",
        "lag(words, many - 200)",
    ];
    let to_the_end = [
        "count(few) FILTER (WHERE flag)",
        "sum(few)",
        "sum(money) FILTER (WHERE many > 99)",
        "avg(few)",
        "avg(money)",
        "avg(quarters)",
        "min(floats)",
        "max(words)",
        "first_value(few IGNORE NULLS)",
        "last_value(pair)",
    ];
    let whole = ["nth_value(i, 700)", "nth_value(i, -2)", "nth_value(i, 9999)", "mode(few)"];
    let mut keys = ["ORDER BY day DESC, flag", "PARTITION BY skewed ORDER BY few"].iter().cycle();
    for (calls, frame) in [
        (&frameless[..], ""),
        (&frameless, ""),
        (&to_the_end, "ROWS BETWEEN 2 FOLLOWING AND UNBOUNDED FOLLOWING"),
        (&to_the_end, "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING"),
        (&to_the_end, "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"),
        (&whole, "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"),
        (&to_the_end[..4], "ROWS BETWEEN 400 PRECEDING AND 2 FOLLOWING EXCLUDE CURRENT ROW"),
        (&to_the_end[6..], "ROWS BETWEEN many PRECEDING AND CURRENT ROW EXCLUDE TIES"),
    ] {
        let window = format!("{} {frame}", keys.next().unwrap());
        assert!(!holds_partition(&tight, &plain, calls, &window), "{window}");
    }
    assert!(!holds_partition(&tight, &plain, &["count(DISTINCT few)", "max(words)"], ""));
    let earlier = |key| format!("ORDER BY {key} RANGE BETWEEN 9 PRECEDING AND 1 PRECEDING");
    assert!(!holds_partition(&tight, &plain, &to_the_end[..2], &earlier("many")));
    assert!(holds_partition(&tight, &plain, &to_the_end[..2], &earlier("few")));
}

#[test]
fn a_sum_that_overflows_only_when_its_frame_is_cut_short_is_no_error() {
    let folder = Folder::new();
    let (plain, tight) = (plain_engine(2000, &folder), engine(2, 1 << 17, 2000, &folder));
    // Two great values in a row, which no whole frame has without a negative one.
    let sum = "sum(CASE WHEN i NOT BETWEEN 9 AND 1989 THEN 0
        WHEN i % 3 = 0 THEN -5000000000000000000 ELSE 5000000000000000000 END)";
    let window = "ORDER BY -i ROWS BETWEEN 1 PRECEDING AND 1 + i % 1 FOLLOWING";
    assert_same_rows(&tight, &plain, &query(&[sum], window));
}

#[test]
fn more_rows_than_a_chunk_come_back_to_their_places() {
    let folder = Folder::new();
    let sql = "SELECT count(*) FROM (SELECT i, count(*) OVER (PARTITION BY i % 290000) AS n,
        lag(i) OVER (PARTITION BY i % 1000 ORDER BY i DESC) AS later FROM range(300000) r(i))
        WHERE n = 1 + (i % 290000 < 10000)::INT AND coalesce(later = i + 1000, i >= 299000)";
    assert_eq!(rows(&engine(2, 1 << 30, 1, &folder), sql), json!([[300_000]]));
}

#[test]
fn a_sum_fails_only_if_that_of_a_frame_overflows() {
    let folder = Folder::new();
    let engine = engine(2, 1 << 30, 1, &folder);
    let values = "(VALUES (1, 9223372036854775807), (2, -1), (3, 9223372036854775807)) v(k, x)";
    let sums = |frame: &str| format!("SELECT sum(x) OVER (ORDER BY k {frame}) FROM {values}");
    assert_eq!(
        rows(&engine, &sums("ROWS 1 PRECEDING")),
        json!([[i64::MAX], [i64::MAX - 1], [i64::MAX - 1]])
    );
    assert_eq!(error(&engine, &sums("")).kind(), ErrorKind::Overflow);
}

#[test]
fn a_window_over_endless_rows_can_be_cancelled() {
    let folder = Folder::new();
    let engine = engine(1, 1 << 30, 1, &folder);
    let query = engine.query(
        "SELECT rank() OVER (PARTITION BY i % 9 ORDER BY -i) FROM range(1000000000000) r(i)",
    );
    let handle = query.handle();
    let running = std::thread::spawn(|| query.run().and_then(|result| result.batches()));
    std::thread::sleep(std::time::Duration::from_millis(100));
    handle.cancel();
    assert_eq!(running.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn rows_that_are_in_order_stream_through_the_kernels() {
    let folder = Folder::new();
    let (plain, ours) = (plain_engine(700, &folder), engine(3, 1 << 30, 700, &folder));
    let tight = engine(1, 1 << 16, 700, &folder);
    let calls = ["row_number()", "lag(words, 130)", "lead(few, 2)"].iter().chain(&COMMON[14..17]);
    let calls =
        calls.chain(&COMMON[19..]).chain(&["first_value(few IGNORE NULLS)", "last_value(words)"]);
    for frame in [
        "ROWS UNBOUNDED PRECEDING",
        "ROWS BETWEEN UNBOUNDED PRECEDING AND 3 PRECEDING",
        "ROWS BETWEEN 150 PRECEDING AND 2 FOLLOWING",
    ] {
        let sql = query(calls.clone(), frame);
        assert_same_rows(&ours, &plain, &sql);
        assert_eq!(
            operators(&ours, &format!("EXPLAIN {sql}"), "StreamingWindowExec").len(),
            1,
            "{sql}"
        );
    }
    // The same kernels serve a sorted partition that does not fit in memory.
    for frame in [
        "",
        "RANGE CURRENT ROW",
        "GROUPS BETWEEN 2 PRECEDING AND 1 FOLLOWING",
        "GROUPS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING",
    ] {
        let sql = query(
            calls.clone().chain(&COMMON[1..3]),
            &format!("ORDER BY skewed DESC, flag {frame}"),
        );
        assert_same_rows(&tight, &plain, &sql);
    }
    let endless = "SELECT sum(i) OVER (ROWS UNBOUNDED PRECEDING) FROM range(1000000000000000) r(i) LIMIT 2 OFFSET 1000";
    assert_eq!(rows(&ours, endless), json!([[500_500], [501_501]]));
    let sums = "SELECT sum(4000000000000000000 + i) OVER (ROWS UNBOUNDED PRECEDING) FROM t";
    assert_eq!(error(&ours, sums).kind(), ErrorKind::Overflow);
}
