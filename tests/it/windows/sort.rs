//! The parallel sort.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

use super::{KEYS, assert_same_rows, engine, operators, order_by, plain_engine};
use crate::support::{Folder, batches, rows};

#[test]
fn any_keys_sort_as_in_the_plain_plan_in_memory_and_on_disk() {
    let (folder, mut rng) = (Folder::new(), StdRng::seed_from_u64(1));
    let plain = plain_engine(4000, &folder);
    let (roomy, tight) = (engine(3, 1 << 30, 4000, &folder), engine(2, 1 << 18, 4000, &folder));
    let several = (0..12).map(|_| {
        let count = rng.random_range(1..4);
        order_by(&mut rng, count)
    });
    for keys in KEYS.map(str::to_owned).into_iter().chain(several) {
        let sql = format!("SELECT i, words, list, label FROM t ORDER BY {keys}");
        assert_same_rows(&roomy, &plain, &sql);
        assert_same_rows(&tight, &plain, &sql);
    }
    let sql = "EXPLAIN ANALYZE SELECT i, words, list, label FROM t ORDER BY floats";
    assert!(operators(&plain, sql, "ParallelSortExec").is_empty());
    assert!(operators(&roomy, sql, "ParallelSortExec")[0].contains("spilled_bytes=0.0 B"));
    assert!(!operators(&tight, sql, "ParallelSortExec")[0].contains("spilled_bytes=0.0 B"));
}

#[test]
fn many_runs_on_disk_are_merged_in_steps() {
    let folder = Folder::new();
    let engine = engine(1, 1 << 16, 1, &folder);
    let sorted = rows(&engine, "SELECT i FROM range(50000) r(i) ORDER BY i % 3 DESC");
    let expected = (0..3).rev().flat_map(|rest| (rest..50_000).step_by(3).map(|i| [i]));
    assert!(sorted == json!(expected.collect::<Vec<_>>()));
}

#[test]
fn one_key_for_all_rows_needs_no_position_to_be_cut_into_ranges() {
    let folder = Folder::new();
    let engine = engine(1, 1 << 20, 1, &folder);
    batches(&engine, "SET tallyql.preserve_order = false");
    let sorted = rows(&engine, "SELECT i FROM range(100000) r(i) ORDER BY i % 1");
    assert!(sorted == json!((0..100_000).map(|i| [i]).collect::<Vec<_>>()));
}
