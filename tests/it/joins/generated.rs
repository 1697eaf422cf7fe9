//! Random joins give the same rows, in the same order, as DataFusion's joins in the order written.

use rand::prelude::*;
use tallyql::Engine;

use super::plan;
use crate::support::{Folder, batches, engines, rows};

const SIZES: [usize; 5] = [0, 3, 12, 40, 90];

/// Keys that are dense, far apart, skewed, text both short and long, floats and decimals.
const KEYS: [&str; 8] = ["id", "near", "far", "skewed", "name", "real", "cents", "day"];

fn write_tables(engine: &Engine, folder: &Folder) {
    for (table, size) in SIZES.iter().enumerate() {
        let sql = format!(
            "COPY (SELECT id, nullif(n, 3) AS near, nullif(n - 9, 2) * 1000000000000000007 % 9000000000000000000 AS far,
                CASE WHEN id % 3 = 0 THEN 1 ELSE id END AS skewed,
                CASE WHEN n <> 5 THEN repeat('k', n::INT * 2) END AS name,
                CASE n WHEN 0 THEN -0.0 WHEN 1 THEN 0.0 WHEN 2 THEN 'NaN'::DOUBLE ELSE n END AS real,
                n::DECIMAL(30, 2) AS cents, DATE '2024-01-01' + n::INT AS day
            FROM (SELECT id, (id * 7 + {table}) % 17 AS n FROM range({size}) r(id))) TO '{}'",
            folder.path(&format!("t{table}.parquet"))
        );
        batches(engine, &sql);
    }
}

/// Every other table is in memory, where it has many batches and no bounds.
fn register_tables(engine: &Engine, folder: &Folder) {
    for table in 0..SIZES.len() {
        let kind = if table % 2 == 0 { "TABLE" } else { "VIEW" };
        let path = folder.path(&format!("t{table}.parquet"));
        batches(engine, &format!("CREATE {kind} t{table} AS FROM '{path}'"));
    }
}

fn table(random: &mut StdRng) -> String {
    let name = format!("t{}", [0, 1, 2, 2, 2, 3, 3, 3, 4, 4].choose(random).unwrap());
    match random.random_range(0..8) {
        0 => format!("(FROM {name} WHERE id % 3 > 0)"),
        1 => format!("(FROM {name} ORDER BY near DESC)"),
        2 => format!("(SELECT near, {} FROM {name} GROUP BY near)", {
            let others = KEYS.iter().filter(|&&key| key != "near");
            others.map(|key| format!("max({key}) AS {key}")).collect::<Vec<_>>().join(", ")
        }),
        _ => name,
    }
}

/// A condition between the table `own` and some of those before it.
fn condition(random: &mut StdRng, own: &str, earlier: usize) -> String {
    let part = |number| {
        let (key, other) = (KEYS.choose(random).unwrap(), random.random_range(0..earlier));
        match random.random_range(0..12) {
            0 => format!("{own}.id + 1 = a{other}.near"),
            1 => format!("{own}.{key} IS NOT DISTINCT FROM a{other}.{key}"),
            2 => format!("{own}.id BETWEEN a{other}.id AND a{other}.id + 1"),
            3 => format!("{own}.near = a{other}.id"),
            4..=7 if number > 0 => format!("{own}.id % 3 <> a{other}.id % 2"),
            _ => format!("{own}.{key} = a{other}.{key}"),
        }
    };
    (0..[1, 1, 2, 2, 3][earlier % 5]).map(part).collect::<Vec<_>>().join(" AND ")
}

fn query(random: &mut StdRng) -> String {
    let count = random.random_range(2..=4);
    let mut from = format!("{} a0", table(random));
    for at in 1..count {
        let kind = ["", "", "", "", "LEFT", "LEFT", "RIGHT", "FULL"].choose(random).unwrap();
        let (table, on) = (table(random), condition(random, &format!("a{at}"), at));
        from += &format!(" {kind} JOIN {table} a{at} ON {on}");
    }
    let exists = format!(
        "EXISTS (SELECT 1 FROM {} s WHERE {})",
        table(random),
        condition(random, "s", count)
    );
    let last = count - 1;
    let filter = match random.random_range(0..8) {
        0 | 1 => exists,
        2 => format!("NOT {exists}"),
        3 => format!("a0.id < 2 OR {exists}"),
        4 => format!("a{last}.near IS NULL OR a0.id > a{last}.id"),
        5 => format!("a{last}.id BETWEEN 2 AND 6"),
        _ => "true".into(),
    };
    let columns: Vec<_> = (0..count).map(|at| format!("a{at}.id AS id{at}")).collect();
    let limit = ["", "", "", "LIMIT 7"].choose(random).unwrap();
    format!("SELECT {}, a{last}.name FROM {from} WHERE {filter} {limit}", columns.join(", "))
}

#[test]
fn any_order_of_joins_gives_the_rows_of_the_query_as_written() {
    let (folder, mut engines) = (Folder::new(), engines());
    let [plain, merging] =
        [1, 2].map(|threads| Engine::builder().threads(threads).build().unwrap());
    write_tables(&plain, &folder);
    batches(&plain, "SET datafusion.optimizer.join_reordering = false");
    batches(&merging, "SET datafusion.optimizer.prefer_hash_join = false");
    engines.push(merging);
    engines.iter().chain([&plain]).for_each(|engine| register_tables(engine, &folder));
    let seed = std::env::var("TALLYQL_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut random, mut in_order, mut with_rows) = (StdRng::seed_from_u64(seed), 0, 0);
    for turn in 0..60 {
        let (sql, engine) = (query(&mut random), &engines[turn % engines.len()]);
        let expected = rows(&plain, &sql);
        assert_eq!(rows(engine, &sql), expected, "{sql}\n{}", plan(engine, &sql));
        with_rows += usize::from(expected.as_array().unwrap().len() > 1);
        in_order += usize::from(turn < 40 && plan(engine, &sql).contains("in order"));
    }
    assert!(with_rows > 20 && in_order > 5, "{with_rows} had rows, and {in_order} kept order");
    assert!(!plan(&plain, "FROM t1 JOIN t2 USING (id)").contains(" JoinExec"));
}
