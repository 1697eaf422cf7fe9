//! Windows, sorts and `ASOF` joins give what a plainer plan does, in the same order.

mod asof;
mod filter;
mod frames;
mod operator;
mod sort;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use tallyql::Engine;

use crate::support::{Folder, batches, rows};

/// Columns of every kind of key, from a row number `i` and a scrambled one `r`. Floats are whole
/// quarters, whose sums do not depend on their order.
const COLUMNS: &str = "i, i / 50 AS rising, nullif(r % 7, 3) AS few, r % 401 AS many,
    CASE WHEN r % 10 < 8 THEN 1 ELSE r % 97 END AS skewed,
    CASE r % 9 WHEN 0 THEN NULL WHEN 1 THEN '' WHEN 2 THEN 'seven b' WHEN 3 THEN 'seven by' WHEN 4 THEN 'é' || r % 5
      ELSE 'a long prefix that they share ' || r % 53 END AS words,
    nullif(r % 41 - 20, 5) / 4.0 AS quarters,
    CASE r % 13 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN -0.0 WHEN 2 THEN 0.0 WHEN 3 THEN '-inf'::DOUBLE
      WHEN 4 THEN NULL ELSE (r % 1009 - 500) / 3.0 END AS floats,
    (nullif(r % 201, 7) - 100)::DECIMAL(30, 2) AS money, DATE '2024-01-01' + (r % 90)::INT AS day,
    nullif(r % 3, 2) = 1 AS flag, (r % 251 - 125) * 70000000000000000 AS huge,
    CASE WHEN r % 11 > 0 THEN [nullif(r % 3, 0), r % 2] END AS list,
    struct(nullif(r % 4, 1), 'the same long text ' || r % 2) AS pair,
    arrow_cast('label ' || nullif(r % 5, 0), 'Dictionary(Int32, Utf8)') AS label";

const KEYS: [&str; 15] = [
    "i", "rising", "few", "many", "skewed", "words", "quarters", "floats", "money", "day", "flag",
    "huge", "list", "pair", "label",
];

/// An engine with the table `t`.
fn engine(threads: usize, memory: usize, count: usize, folder: &Folder) -> Engine {
    let builder = Engine::builder().threads(threads).batch_size(300).temp_dir(folder.path(""));
    let engine = builder.memory_limit(memory).build().unwrap();
    let numbers =
        format!("SELECT i, i * i % 1000003 * 7919 % 100003 AS r FROM range({count}) n(i)");
    let table = batches(&crate::support::engine(), &format!("SELECT {COLUMNS} FROM ({numbers})"));
    let parts = table.iter().flat_map(|batch| {
        let starts = (0..batch.num_rows()).step_by(100);
        starts.map(|start| batch.slice(start, 100.min(batch.num_rows() - start)))
    });
    engine.register_batches("t", table[0].schema(), parts.collect::<Vec<_>>()).unwrap();
    engine
}

/// As [`engine`], with DataFusion's windows and sorts.
fn plain_engine(count: usize, folder: &Folder) -> Engine {
    let engine = engine(1, 1 << 30, count, folder);
    batches(&engine, "SET datafusion.optimizer.repartition_windows = false");
    batches(&engine, "SET datafusion.optimizer.repartition_sorts = false");
    engine
}

/// The lines of a plan that name `operator`.
fn operators(engine: &Engine, explain: &str, operator: &str) -> Vec<String> {
    let plan = rows(engine, explain).to_string();
    plan.split("\\n").filter(|line| line.contains(operator)).map(str::to_owned).collect()
}

fn order_by(rng: &mut StdRng, count: usize) -> String {
    let directions = ["", " DESC", " NULLS FIRST", " DESC NULLS LAST"];
    let keys: Vec<_> = KEYS.choose_multiple(rng, count).collect();
    let keys = keys.into_iter().map(|key| format!("{key}{}", directions.choose(rng).unwrap()));
    keys.collect::<Vec<_>>().join(", ")
}

#[track_caller]
fn assert_same_rows(ours: &Engine, plain: &Engine, sql: &str) {
    let (found, expected) = (rows(ours, sql), rows(plain, sql));
    let (found, expected) = (found.as_array().unwrap(), expected.as_array().unwrap());
    assert_eq!(found.len(), expected.len(), "{sql}");
    found.iter().zip(expected).for_each(|(found, expected)| assert_eq!(found, expected, "{sql}"));
}
