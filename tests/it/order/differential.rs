//! Generated queries give plain DataFusion's rows, and one order at any thread count.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use tallyql::Engine;

use super::generator::Generator;
use super::{DataFusion, unordered};
use crate::support::{columns, rows, to_json};

pub fn table(random: &mut StdRng, rows: usize) -> RecordBatch {
    let mut numbers = || -> ArrayRef {
        let number = |_| random.random_bool(0.9).then(|| random.random_range(0..9));
        Arc::new((0..rows).map(number).collect::<Int64Array>())
    };
    let (a, b) = (numbers(), numbers());
    let text = |_| *[Some("p"), Some("q"), Some("r"), None].choose(random).unwrap();
    let s: ArrayRef = Arc::new((0..rows).map(text).collect::<StringArray>());
    RecordBatch::try_from_iter_with_nullable([("a", a, true), ("b", b, true), ("s", s, true)])
        .unwrap()
}

fn compare(seed: u64, queries: usize, order_independent: bool) {
    let mut random = StdRng::seed_from_u64(seed);
    let plain = DataFusion::new(SessionContext::new_with_config(
        SessionConfig::new().with_target_partitions(1),
    ));
    let engine =
        |(threads, rows)| Engine::builder().threads(threads).batch_size(rows).build().unwrap();
    let engines = [(1, 8192), (2, 5), (7, 4)].map(engine);
    for (name, rows) in [("t", 40), ("u", 12)] {
        let batch = table(&mut random, rows);
        plain.context.register_batch(name, batch.clone()).unwrap();
        for engine in &engines {
            engine.register_batches(name, batch.schema(), [batch.clone()]).unwrap();
        }
    }
    let mut generator = Generator { random, order_independent };
    let (mut compared, mut with_visible_order) = (0, 0);
    for _ in 0..queries {
        let sql = generator.query(3);
        let Ok(expected) = order_independent.then(|| plain.run(&sql)).transpose() else { continue };
        let answer = rows(&engines[0], &sql);
        for engine in &engines[1..] {
            assert_eq!(rows(engine, &sql).to_string(), answer.to_string(), "{engine:?}: {sql}");
        }
        if let Some((names, batches)) = expected {
            assert_eq!(unordered(&answer), unordered(&to_json(&batches)), "{sql}");
            assert_eq!(columns(&engines[0], &sql), names, "{sql}");
            compared += 1;
        }
        let sorted = unordered(&answer);
        with_visible_order += usize::from(sorted.first() != sorted.last());
    }
    // An answer with fewer than two different rows is the same in any order, and so shows nothing.
    assert!(with_visible_order * 2 > queries, "only {with_visible_order} answers have an order");
    if order_independent {
        assert!(compared * 10 > queries * 9, "plain DataFusion answered only {compared} queries");
    }
}

/// `TALLYQL_SEED` tries other queries.
pub fn seed() -> u64 {
    std::env::var("TALLYQL_SEED").map_or(1, |seed| seed.parse().unwrap())
}

#[test]
fn rows_are_those_of_plain_datafusion_in_one_order() {
    compare(seed(), 250, true);
}

#[test]
fn rows_that_depend_on_order_are_the_same_at_any_thread_count() {
    compare(seed() + 1000, 150, false);
}

#[test]
fn rewritten_calls_keep_their_column_names() {
    let sql = "SELECT array_agg(x), first_value(x), string_agg(s, ',' ORDER BY s), row_number() OVER (), \
               last_value(x) OVER (ORDER BY x) FROM (VALUES (1, 'a')) t(x, s) GROUP BY x";
    let (names, _) = DataFusion::new(SessionContext::new()).run(sql).unwrap();
    assert_eq!(columns(&crate::support::engine(), sql), names);
}
