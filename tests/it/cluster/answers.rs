//! The cluster answers as a local engine does.

use std::collections::BTreeSet;
use std::fs;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde::Deserialize;
use serde_json::json;
use sqllogictest::{DB, DBOutput, DefaultColumnType};
use tallyql::{Engine, Error};

use super::{Cluster, sales, scatter, whole};
use crate::cookbook;
use crate::order::differential::{seed, table};
use crate::order::generator::Generator;
use crate::slt::{self, Database};
use crate::support::{Folder, batches, columns, engine, error, rows};

/// A local engine and a cluster's, with the same tables.
struct Pair {
    local: Engine,
    remote: Engine,
    folder: Folder,
}

impl Pair {
    fn of(cluster: &Cluster) -> Self {
        Self { local: engine(), remote: cluster.engine(), folder: Folder::new() }
    }

    fn register(&self, name: &str, path: &str) {
        for engine in [&self.local, &self.remote] {
            engine.register_path(name, path).unwrap();
        }
    }

    #[track_caller]
    fn agree_on(&self, sql: &str) {
        assert_eq!(
            rows(&self.remote, sql).to_string(),
            rows(&self.local, sql).to_string(),
            "{sql}"
        );
    }
}

/// Makes each table locally, and gives the cluster its rows as several files.
impl DB for Pair {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        if sql.starts_with("CREATE VIEW") {
            Database(self.local.clone()).run(sql)?;
        }
        if !sql.starts_with("CREATE TABLE") && !sql.starts_with("INSERT") {
            return Database(self.remote.clone()).run(sql);
        }
        let done = Database(self.local.clone()).run(sql)?;
        for table in self.local.tables().into_iter().filter(|table| !table.is_view) {
            let rows = whole(&self.local, &format!("FROM {}", table.name));
            self.remote.register_path(&table.name, scatter(&self.folder, &table.name, &rows))?;
        }
        Ok(done)
    }
}

#[test]
fn the_functions_tests_pass_on_tables_of_several_files() {
    let cluster = Cluster::start();
    let of_file = |file: std::path::PathBuf| {
        // Only a table in memory can be changed.
        let text = fs::read_to_string(&file).unwrap();
        match ["\nUPDATE", "\nALTER"].iter().any(|verb| text.contains(verb)) {
            true => slt::failures(&file, || Database(cluster.engine())),
            false => slt::failures(&file, || Pair::of(&cluster)),
        }
    };
    let failed: Vec<_> = slt::files().into_iter().flat_map(of_file).collect();
    assert!(failed.is_empty(), "{}", failed.join("\n"));
}

#[test]
fn the_cookbook_gives_its_answers_with_each_row_in_a_file_of_its_own() {
    let (cluster, folder) = (Cluster::start(), Folder::new());
    for file in fs::read_dir("queries/data").unwrap().map(Result::unwrap) {
        let (name, text) = (file.file_name(), fs::read_to_string(file.path()).unwrap());
        let (header, rows) = text.split_once('\n').unwrap();
        for (number, row) in rows.lines().enumerate() {
            folder.write(&format!("{}/{number:03}", name.display()), format!("{header}\n{row}\n"));
        }
    }
    let remote = cluster.engine();
    for (script, pinned) in cookbook::recipes() {
        let script = script.replace("queries/data/", &folder.path(""));
        assert_eq!(cookbook::answers(&remote, &script), pinned, "{script}");
    }
}

#[test]
fn generated_queries_give_the_local_rows_in_the_local_order() {
    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    let mut random = StdRng::seed_from_u64(seed());
    for (name, rows) in [("t", 40), ("u", 12)] {
        pair.register(name, &scatter(&pair.folder, name, &table(&mut random, rows)));
    }
    let mut generator = Generator { random, order_independent: false };
    (0..40).for_each(|_| pair.agree_on(&generator.query(2)));
}

#[test]
fn what_a_plans_encoding_would_lose_is_kept() {
    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    pair.register("t", &sales(&pair.folder, 300));
    for sql in [
        "SELECT singles(customer), modes(amount), odd_count(shop), count(*), sum(amount),
            group_list(DISTINCT shop), max_by(id, amount, 3), avg(shop),
            duplicates(amount ORDER BY id DESC) FILTER (WHERE shop = 1) FROM t",
        "SELECT singles(customer), mode(amount), count(*), min(id) FROM t WHERE amount < 0",
        "SELECT shop, min_all(t, amount), frequencies([customer]) FROM t GROUP BY shop",
        "SELECT sum(amount) FILTER (WHERE shop > 2) OVER (ORDER BY id ROWS 3 PRECEDING),
            count(*) FILTER (WHERE amount > 9) OVER (PARTITION BY shop),
            singles(DISTINCT shop) FILTER (WHERE amount > 9) OVER (ORDER BY id ROWS 3 PRECEDING) FROM t",
        "SELECT lag(amount) IGNORE NULLS OVER w, last_value(amount) IGNORE NULLS OVER w
            FROM t WINDOW w AS (ORDER BY id)",
        "SELECT lag(amount) OVER (ORDER BY id), lag(amount) OVER (ORDER BY id DESC),
            nth_value(amount, 2) OVER (ORDER BY id DESC) FROM t",
        "SELECT array_transform([id, amount], x -> x * shop), -amount FROM t LIMIT 5 OFFSET 150",
        "SELECT x FROM range(60) r(x) WHERE x NOT IN (SELECT amount FROM t WHERE amount > 3)",
        "SELECT x FROM range(60) r(x) WHERE x NOT IN (SELECT amount FROM t)",
        "SELECT x, id FROM range(4) r(x) LEFT JOIN t ON id > 297 + x",
        "SELECT count(*) FROM t a, t b WHERE a.id < 9",
        "SELECT id FROM t ORDER BY abs(amount - (SELECT mode(amount) FROM t)) LIMIT 3",
        "SELECT (SELECT amount FROM t WHERE id < 0), (SELECT max(id) FROM t WHERE id < (SELECT 7))",
        "SELECT * FROM t ORDER BY amount FETCH FIRST 2 ROWS WITH TIES",
        "SELECT * FROM t LIMIT 2 BY shop",
        "SELECT x, count(*), singles(x) FROM (SELECT CASE shop WHEN 0 THEN 0e0 WHEN 1 THEN -0e0
            WHEN 2 THEN 'NaN'::DOUBLE ELSE -'NaN'::DOUBLE END AS x FROM t) GROUP BY x",
        "CREATE TABLE m AS FROM t WHERE shop = 2; INSERT INTO m FROM t LIMIT 2;
            DELETE FROM m WHERE amount < 20; SELECT * FROM m",
        "SET datafusion.optimizer.hash_join_single_partition_threshold = 0;
            SELECT a.id, b.id FROM t a FULL JOIN t b ON a.customer || 'x' = b.customer || 'x'
            AND a.id < b.id - 200",
        "WITH RECURSIVE r(step, n) AS (SELECT 'first', 1 UNION SELECT 'next', id * 2 + x
            FROM r JOIN t ON id = n, range(2) c(x) WHERE id < 9) SELECT n, count(*) FROM r GROUP BY n ORDER BY n",
        "SELECT count(*), group_list(1) FROM range(3) a, range(0, 9, 4) b",
        "SELECT table_name FROM information_schema.tables ORDER BY 1",
        "DESCRIBE t",
    ] {
        pair.agree_on(sql);
    }
    assert_eq!(
        columns(&pair.remote, "SELECT (SELECT 1), 2"),
        columns(&pair.local, "SELECT (SELECT 1), 2")
    );
}

#[test]
fn files_are_read_as_the_client_detected_them_and_copied_alike() {
    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    let folder = &pair.folder;
    folder.write("csv/year=2023/a.csv", b"Prices\n\nName;Price\nCaf\xe9;1,5\n;\nTea;2,25\n");
    folder.write("csv/year=2024/b.csv", "Price\tName\tCode\n7\t\"Ice\ntea\"\t007\n");
    let csv = folder.path("csv");
    pair.agree_on(&format!("FROM '{csv}'"));
    pair.agree_on(&format!("SELECT name FROM '{csv}' WHERE year = 2024"));
    pair.agree_on(&format!("FROM read_csv('{csv}', types => {{'Price': 'TEXT'}})"));
    let warnings = |engine: &Engine| {
        engine.query(format!("FROM '{csv}'")).run().unwrap().handle().take_warnings()
    };
    assert_eq!(warnings(&pair.remote), warnings(&pair.local));

    pair.register("t", &sales(folder, 300));
    for (engine, name) in [(&pair.local, "local.csv"), (&pair.remote, "remote.csv")] {
        let query = "SELECT DISTINCT ON (customer) * FROM t";
        batches(engine, &format!("COPY ({query}) TO '{}'", folder.path(name)));
    }
    assert_eq!(folder.read("remote.csv"), folder.read("local.csv"));

    for (engine, name) in [(&pair.local, "local/"), (&pair.remote, "remote/")] {
        let clauses = format!("STORED AS CSV PARTITIONED BY (k) LOCATION '{}'", folder.path(name));
        batches(engine, &format!("CREATE EXTERNAL TABLE e (x VARCHAR, k SMALLINT) {clauses}"));
        assert!(batches(engine, "FROM e").is_empty());
        batches(engine, "INSERT INTO e SELECT '0' || x, x % 3 FROM range(50) t(x)");
        folder.write(&format!("{name}old/skipped.csv"), "x\n1\n");
        batches(engine, &format!("COPY e FROM '{}'", folder.write("more.csv", "07,1\n")));
    }
    pair.agree_on("FROM e WHERE k > 0");
}

#[test]
fn file_columns_and_delta_tables_are_the_local_ones() {
    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    let (folder, lake) = (&pair.folder, pair.folder.path("lake"));
    let schema = json!({"type": "struct", "fields": [{"name": "x", "type": "long", "nullable": true, "metadata": {}}]});
    let mut log = vec![
        json!({"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}),
        json!({"metaData": {"id": "t", "format": {"provider": "parquet", "options": {}}, "schemaString": schema.to_string(), "partitionColumns": [], "configuration": {}}}),
    ];
    for (name, is_live) in [("a", true), ("b", false), ("c", true)] {
        let path = folder.write(&format!("lake/{name}.parquet"), "");
        rows(&pair.local, &format!("COPY (FROM range(3) t(x)) TO '{path}'"));
        let file = json!({"path": format!("{name}.parquet"), "partitionValues": {}, "size": 1, "modificationTime": 0, "dataChange": true});
        log.extend(is_live.then(|| json!({"add": file})));
    }
    let log: String = log.iter().map(|action| format!("{action}\n")).collect();
    folder.write(&format!("lake/_delta_log/{:020}.json", 0), log);
    pair.agree_on(&format!("SELECT filename, file_row_number FROM '{lake}/*.parquet' WHERE x > 0"));
    pair.agree_on(&format!("FROM glob('{lake}/*'), parquet_schema('{lake}/a.parquet')"));
    if cfg!(feature = "delta") {
        let sql = format!("SELECT group_list(x) FROM '{lake}'");
        assert_eq!(rows(&pair.remote, &sql), json!([[[0, 1, 2, 0, 1, 2]]]));
    }
}

#[test]
fn what_executors_find_late_in_a_big_file_reaches_the_client() {
    let cluster = Cluster::start();
    let (remote, folder) = (cluster.engine(), Folder::new());
    // Over 64 MB, so that its types come from a sample.
    let half = format!("1,{}\n", "x".repeat(997)).repeat(17_000);
    let path =
        folder.write("big.csv", ["a,b\n", &half, ",\n", &half, "0.5,y\n", &half, &half].concat());
    let result = remote.query(format!("SELECT count(*) FROM '{path}' WHERE b > ''")).run().unwrap();
    let warnings = result.handle().take_warnings();
    assert!(warnings.iter().any(|it| it.message().contains("empty rows")), "{warnings:?}");
    assert_eq!(rows(&remote, &format!("SELECT sum(a) FROM '{path}'")), json!([[68000.5]]));
}

#[test]
fn errors_are_the_local_ones() {
    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    pair.register("t", &sales(&pair.folder, 300));
    for sql in [
        "SELECT 9223372036854775807 + id FROM t WHERE id = 200",
        "SELECT sum(9223372036854775807 - id) FROM t",
        "SELECT product(id + 2) FROM t",
        "SELECT CAST(customer || ' <é> \"+' AS INT) FROM t WHERE id = 200",
        "SELECT (SELECT id FROM t)",
    ] {
        let (remote, local) = (error(&pair.remote, sql), error(&pair.local, sql));
        assert_eq!((remote.kind(), remote.to_string()), (local.kind(), local.to_string()));
    }
}

#[test]
fn both_executors_scan_and_both_settle_a_tally() {
    #[derive(Debug, Deserialize)]
    struct Share {
        executor: String,
        rows: u64,
        plan: String,
    }

    let cluster = Cluster::start();
    let pair = Pair::of(&cluster);
    pair.register("t", &sales(&pair.folder, 3000));
    let sql = "SELECT cardinality(singles(customer)) FROM t";
    let shares = pair.remote.query(format!("EXPLAIN ANALYZE {sql}")).run().unwrap();
    let shares: Vec<Share> = shares.rows().unwrap();
    let busy_with = |operator: &'static str| {
        shares.iter().filter(move |share| share.plan.contains(operator) && share.rows > 0)
    };
    let both: BTreeSet<_> = cluster.executors.iter().map(|node| &node.address).collect();
    for operator in ["ScanExec", "phase=Merge"] {
        let busy: BTreeSet<_> = busy_with(operator).map(|share| &share.executor).collect();
        assert_eq!(busy, both, "{operator} in {shares:#?}");
    }
    // Only the values in the answer reach the last task.
    let gathered: u64 = busy_with("phase=Merge").map(|share| share.rows).sum();
    assert_eq!(rows(&pair.local, sql), json!([[gathered]]));
}
