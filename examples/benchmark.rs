//! The library's side of benches/library.py. It prints a name and a time in seconds on each line.
//!
//!     cargo run --release --example benchmark -- [NUMBERS]

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::error::Error;
use std::sync::Arc;
use std::time::Instant;

use tallyql::Engine;
use tallyql::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use tallyql::datafusion::datasource::MemTable;
use tallyql::datafusion::prelude::{SessionConfig, SessionContext, col};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const TABLE_ROWS: i64 = 10_000;
const POINT_QUERY: &str = "SELECT name, price FROM t WHERE id = $id";

fn main() -> Result<()> {
    let numbers = std::env::args().nth(1).map_or(Ok(10_000_000), |it| it.parse())?;
    point_queries()?;
    for (name, keys) in [("few", 1000), ("some", numbers / 10), ("many", numbers)] {
        singles(name, numbers, keys)?;
    }
    keyed_inserts(numbers / 10_000)?;
    partly_sorted_groups(numbers / 5)
}

/// Prints the median time of `runs` runs, and gives the last one's result.
fn timed<T>(name: &str, runs: usize, mut run: impl FnMut() -> Result<T>) -> Result<T> {
    let (mut times, mut result) = (Vec::new(), None);
    for _ in 0..runs {
        let start = Instant::now();
        let this = run()?;
        times.push(start.elapsed());
        result = Some(this);
    }
    times.sort();
    println!("{name} {}", times[runs / 2].as_secs_f64());
    Ok(result.ok_or("no runs")?)
}

fn point_queries() -> Result<()> {
    let engine = Engine::new()?;
    let table = "CREATE TABLE t AS SELECT i AS id, 'item ' || i AS name, i / 4.0 AS price \
                 FROM range($rows) r(i)";
    engine.query(table).param("rows", TABLE_ROWS).execute()?;
    let prepared = engine.prepare(POINT_QUERY)?;
    for name in ["prepared", "unprepared"] {
        let mut id = 0;
        timed(name, 1000, || {
            id = (id + 7919) % TABLE_ROWS;
            let query =
                if name == "prepared" { prepared.query() } else { engine.query(POINT_QUERY) };
            let found: (String, f64) = query.param("id", id).run()?.one()?;
            assert_eq!(found.1, id as f64 / 4.0);
            Ok(())
        })?;
    }
    Ok(())
}

/// `count` numbers, drawn from `keys` values that are spread over all 64 bits.
fn singles(name: &str, count: u64, keys: u64) -> Result<()> {
    let scatter = |n: u64| {
        let n = n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (n ^ (n >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93)
    };
    let numbers: Vec<_> = (0..count).map(|n| scatter((scatter(n) >> 24) % keys) as i64).collect();
    let expected = timed(&format!("hash_map_{name}"), 3, || Ok(singles_by_hand(&numbers)))?;
    let engine = Engine::new()?;
    timed(&format!("register_{name}"), 3, || Ok(engine.register_rows("t", &numbers)?))?;
    let found: Vec<i64> = timed(&format!("singles_{name}"), 5, || {
        engine.register_rows("t", &numbers)?;
        Ok(engine.query("SELECT singles(value) FROM t").run()?.one()?)
    })?;
    assert!(found == expected);
    Ok(())
}

/// One lookup for each number: the map holds its place among those seen so far.
fn singles_by_hand(numbers: &[i64]) -> Vec<i64> {
    let (mut places, mut seen) = (HashMap::new(), Vec::new());
    for &number in numbers {
        match places.entry(number) {
            Entry::Vacant(place) => {
                place.insert(seen.len());
                seen.push((number, true));
            }
            Entry::Occupied(place) => seen[*place.get()].1 = false,
        }
    }
    seen.into_iter().filter_map(|(number, is_single)| is_single.then_some(number)).collect()
}

fn keyed_inserts(few: u64) -> Result<()> {
    for (name, inserts) in [("inserts_few", few), ("inserts_many", 10 * few)] {
        let engine = Engine::new()?;
        engine.query("CREATE TABLE t (a BIGINT PRIMARY KEY, b TEXT)").execute()?;
        let script: String =
            (0..inserts).map(|i| format!("INSERT INTO t VALUES ({i}, 'x');")).collect();
        assert_eq!(timed(name, 1, || Ok(engine.query(&*script).execute()?))?, inserts);
    }
    Ok(())
}

/// DataFusion's own operator, which emits such groups a batch at a time.
fn partly_sorted_groups(groups: u64) -> Result<()> {
    let groups = i64::try_from(groups)?;
    let column = |value: &dyn Fn(i64) -> i64| {
        Arc::new(Int64Array::from_iter_values((0..groups).map(value))) as ArrayRef
    };
    let (sorted, unsorted) = (column(&|i| i * 2 / groups), column(&|i| i * 7919 % groups));
    let rows = RecordBatch::try_from_iter([("a", sorted), ("b", unsorted)])?;
    let table = MemTable::try_new(rows.schema(), vec![vec![rows]])?;
    let mut context =
        SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    tallyql_udfs::register(&mut context)?;
    context.register_table(
        "t",
        Arc::new(table.with_sort_order(vec![vec![col("a").sort(true, false)]])),
    )?;
    let runtime = tokio::runtime::Runtime::new()?;
    for function in ["sum", "singles"] {
        let sql = format!("SELECT {function}(b) FROM t GROUP BY a, b");
        let run = async || context.sql(&sql).await?.collect().await;
        timed(&format!("grouped_{function}"), 1, || Ok(runtime.block_on(run())?))?;
    }
    Ok(())
}
