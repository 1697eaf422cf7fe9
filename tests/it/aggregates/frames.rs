//! Every aggregate over random frames, against the same aggregate of each frame's rows alone.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::Value;
use tallyql::Engine;

use crate::support::{batches, rows};

/// Enough for a long frame to span several levels of a segment tree.
const ROWS: usize = 150;

/// Each column, its type and its values. No sum of `x` cancels, so any order of adding will do.
const COLUMNS: &[(&str, &str, &[&str])] = &[
    ("x", "DOUBLE", &["NULL", "'-0.0'", "0", "0.5", "1", "2", "3", "7", "1e20"]),
    ("odd", "DOUBLE", &["NULL", "'NaN'", "-('NaN'::DOUBLE)", "'inf'", "'-inf'", "0", "-1", "2"]),
    ("n", "BIGINT", &["NULL", "NULL", "-3", "0", "1", "2", "5", "12", "40"]),
    ("d", "DECIMAL(9, 2)", &["NULL", "-1.25", "0.01", "2.50", "7"]),
    ("s", "TEXT", &["NULL", "''", "'a'", "'b'", "'more than twelve bytes'"]),
];

const CALLS: &[&str] = &[
    "sum(x)",
    "sum(odd)",
    "sum(n)",
    "sum(DISTINCT x)",
    "avg(x)",
    "avg(odd)",
    "avg(d)",
    "avg(DISTINCT d)",
    "count(s)",
    "count(DISTINCT odd)",
    "min(odd)",
    "max(odd)",
    "max(s)",
    "min([odd])",
    "stddev(x)",
    "var_pop(n)",
    "stddev(DISTINCT n)",
    "covar_samp(n, n * n)",
    "corr(n, n * n)",
    "regr_slope(n * n, n)",
    "regr_r2(n * n, n)",
    "regr_count(x, n)",
    "median(odd)",
    "median(d)",
    "median(DISTINCT n)",
    "percentile_cont(x, 0.3)",
    "bool_and(n > -3)",
    "bool_or(n > 12)",
    "bit_and(n)",
    "bit_or(n)",
    "bit_xor(n)",
    "approx_distinct(s)",
    "any_value(s)",
    "string_agg(s, ',')",
    "string_agg(DISTINCT s, ',')",
    "array_agg(n)",
    "array_agg(DISTINCT n)",
    "first_value(n IGNORE NULLS)",
    "last_value(s IGNORE NULLS)",
    "product(1 + x / 1e20)",
    "mode(odd)",
    "mode(DISTINCT n)",
    "modes(n)",
    "most_common(s, 2)",
    "singles(struct(n, s))",
    "duplicates(odd)",
    "odd_count(s)",
    "frequencies(d)",
    "distinct_by(n, s)",
    "min_by(s, odd)",
    "max_by(n, x, 3)",
    "max_all(n, d)",
    "group_list(s)",
    "run_lengths(n > 1)",
];

fn create_table(engine: &Engine, random: &mut StdRng) {
    let row = |id| {
        // Rare values leave a frame again, which is when a subtraction would show.
        let mut cell = |(_, of, values): &(&str, &str, &[&str])| {
            let values = if random.random_bool(0.9) { &values[values.len() - 3..] } else { values };
            format!("CAST({} AS {of})", values.choose(random).unwrap())
        };
        format!("({id}, {})", COLUMNS.iter().map(&mut cell).collect::<Vec<_>>().join(", "))
    };
    let all = (0..ROWS).map(row).collect::<Vec<_>>().join(", ");
    let names = COLUMNS.iter().map(|(name, ..)| *name).collect::<Vec<_>>().join(", ");
    batches(engine, &format!("CREATE TABLE t AS FROM (VALUES {all}) v(id, {names})"));
}

/// A frame's bound, this many rows after the current one.
fn bound(offset: i64) -> String {
    let side = if offset < 0 { "PRECEDING" } else { "FOLLOWING" };
    match offset.unsigned_abs() as usize {
        ROWS => format!("UNBOUNDED {side}"),
        rows => format!("{rows} {side}"),
    }
}

fn is_close(left: &Value, right: &Value) -> bool {
    match left.as_f64().zip(right.as_f64()) {
        Some((left, right)) => (left - right).abs() <= 1e-9 * left.abs().max(1.0),
        None => left == right,
    }
}

#[test]
fn a_frame_gives_what_its_rows_alone_give() {
    const ALL: i64 = ROWS as i64;
    let random = &mut StdRng::seed_from_u64(1);
    let engine = Engine::builder().threads(2).batch_size(50).build().unwrap();
    create_table(&engine, random);
    let (short, long) = (random.random_range(1..5), random.random_range(70..100));
    let frames = [
        ("ROWS", -short, 0, "true"),
        ("ROWS", -long, short, "id % 7 > 0"),
        ("RANGE", short, 20, "id % 40 < 15"),
        ("GROUPS", -ALL, -short, "true"),
        ("ROWS", 0, ALL, "true"),
    ];
    for (units, start, end, filter) in frames {
        let window = format!("ORDER BY id {units} BETWEEN {} AND {}", bound(start), bound(end));
        // A window function that picks a value takes no FILTER.
        let calls = CALLS.iter().filter(|call| filter == "true" || !call.contains("IGNORE"));
        let list = |suffix: &str| {
            let item = |(at, call)| format!("{call} {suffix} AS c{at}");
            calls.clone().enumerate().map(item).collect::<Vec<_>>().join(", ")
        };
        let over = if filter == "true" {
            "OVER w".into()
        } else {
            format!("FILTER (WHERE {filter}) OVER w")
        };
        let ours = rows(&engine, &format!("SELECT {} FROM t WINDOW w AS ({window})", list(&over)));
        let alone = format!(
            "SELECT {} FROM (SELECT id AS at FROM t) LEFT JOIN t ON id - at BETWEEN {start} AND {end}
             GROUP BY at",
            list(&format!("FILTER (WHERE id IS NOT NULL AND {filter})"))
        );
        let alone = rows(&engine, &alone);
        assert_eq!(ours.as_array().unwrap().len(), ROWS);
        for (row, (at, call)) in
            (0..ROWS).flat_map(|row| calls.clone().enumerate().map(move |it| (row, it)))
        {
            let (ours, alone) = (&ours[row][at], &alone[row][at]);
            assert!(
                is_close(ours, alone),
                "{call} OVER ({window}), row {row}: {ours}, not {alone}"
            );
        }
    }
}
