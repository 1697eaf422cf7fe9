//! A real scheduler and executors, as processes on loopback, against a local engine.

mod answers;
mod failures;
mod nodes;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use parquet::arrow::ArrowWriter;
use tallyql::Engine;

use crate::support::{Folder, batches, engine};

/// A scheduler or an executor, which is killed on drop.
struct Node {
    process: Child,
    address: String,
    /// What it said before it was ready.
    warnings: String,
    temp: Folder,
}

impl Node {
    fn start(arguments: &[&str]) -> Self {
        Self::start_with(arguments, &[])
    }

    fn start_with(arguments: &[&str], environment: &[(&str, &str)]) -> Self {
        let temp = Folder::new();
        let mut command = Command::new(env!("CARGO_BIN_EXE_tallyql"));
        command.env_clear().envs(environment.iter().copied());
        command.args(arguments).env("TMPDIR", temp.path("")).stderr(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut warnings = String::new();
        let mut lines =
            BufReader::new(process.stderr.as_mut().unwrap()).lines().map(Result::unwrap);
        let address = lines.find_map(|line| {
            let ready = line.split_once(" listening on ").filter(|(who, _)| !who.contains(':'));
            ready.map(|(_, address)| address.to_owned()).or_else(|| {
                warnings += &line;
                None
            })
        });
        let node = Self { process, address: address.unwrap_or_default(), warnings, temp };
        assert!(!node.address.is_empty(), "{arguments:?} did not start: {}", node.warnings);
        node
    }

    fn scheduler() -> Self {
        Self::start(&["scheduler", "--port", "0"])
    }

    fn executor(scheduler: &Self) -> Self {
        Self::start(&["executor", "--scheduler", &scheduler.address, "--threads", "2"])
    }

    /// Whether a task has written anything that is still there.
    fn has_shuffle_files(&self) -> bool {
        glob::glob(&self.temp.path("**/*.arrow")).unwrap().next().is_some()
    }

    fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

struct Cluster {
    scheduler: Node,
    executors: [Node; 2],
}

impl Cluster {
    fn start() -> Self {
        let scheduler = Node::scheduler();
        Self { executors: [(); 2].map(|()| Node::executor(&scheduler)), scheduler }
    }

    fn engine(&self) -> Engine {
        client_of(&self.scheduler.address)
    }
}

fn client_of(scheduler: &str) -> Engine {
    Engine::builder().threads(2).cluster(scheduler).build().unwrap()
}

/// Writes `rows` as three Parquet files, or fewer if the rows are, and gives their folder.
fn scatter(folder: &Folder, name: &str, rows: &RecordBatch) -> String {
    fs::remove_dir_all(folder.path(name)).ok();
    let step = rows.num_rows().div_ceil(3).max(1);
    for start in (0..rows.num_rows().max(1)).step_by(step) {
        let file = File::create(folder.write(&format!("{name}/{start:09}"), "")).unwrap();
        let mut file = ArrowWriter::try_new(file, rows.schema(), None).unwrap();
        file.write(&rows.slice(start, step.min(rows.num_rows() - start))).unwrap();
        file.close().unwrap();
    }
    folder.path(name)
}

/// The result of a local query, as one batch.
fn whole(engine: &Engine, sql: &str) -> RecordBatch {
    let schema = engine.query(sql).run().unwrap().schema();
    arrow::compute::concat_batches(&schema, &batches(engine, sql)).unwrap()
}

/// A folder of several files of sales, in which some customers come once and some often.
fn sales(folder: &Folder, rows: usize) -> String {
    let sql = format!(
        "SELECT i AS id, i * i % 977 % 7 AS shop, nullif(i * 31 % 50, 7) AS amount,
            'customer number ' || CASE WHEN i % 50 = 3 THEN i ELSE i * i % 211 END AS customer
         FROM range({rows}) t(i)"
    );
    scatter(folder, "sales", &whole(&engine(), &sql))
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
