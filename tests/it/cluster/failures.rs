//! What goes wrong gives the right answer all the same, or a clear error.

use std::net::TcpListener;
use std::thread;

use tallyql::{Engine, Error, ErrorKind};

use super::{Cluster, Node, client_of, eventually, sales};
use crate::support::{Folder, engine, error, rows, to_json};

/// A query that would run for hours.
const ENDLESS: &str = "SELECT max(x % 7) FROM range(1000000000000000) t(x)";

#[track_caller]
fn assert_says(error: &Error, kind: ErrorKind, text: &str) {
    assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
}

#[test]
fn a_function_of_the_programs_own_is_refused() {
    let scheduler = Node::scheduler();
    let refusal = client_of(&scheduler.address).register_function("own", |x: i64| Ok(x));
    assert_eq!(refusal.unwrap_err().kind(), ErrorKind::Cluster);
}

#[test]
fn a_scheduler_that_is_absent_silent_or_alone_is_an_error() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let lonely = Node::scheduler();
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    thread::scope(|scope| {
        for (address, text) in [
            (closed.to_string(), "cannot reach the scheduler at 127.0.0.1:"),
            (silent.local_addr().unwrap().to_string(), "does not answer"),
            (lonely.address.clone(), "has no executors"),
        ] {
            let client = client_of(&address);
            scope.spawn(move || assert_says(&error(&client, "SELECT 1"), ErrorKind::Cluster, text));
        }
    });
    let no_port = Engine::builder().cluster("localhost").build().unwrap_err();
    assert_says(&no_port, ErrorKind::Usage, "HOST:PORT");
}

#[test]
fn what_cannot_run_there_is_refused_by_name() {
    let cluster = Cluster::start();
    let remote = cluster.engine();
    let piped = remote.register_reader("stdin", &b"a\n1\n"[..]).unwrap_err();
    assert_says(&piped, ErrorKind::File, "'stdin' cannot be read on a cluster");
    let big = super::whole(&engine(), "FROM range(2200000)");
    remote.register_batches("big", big.schema(), [big]).unwrap();
    assert_says(&error(&remote, "FROM big"), ErrorKind::Plan, "16 MB of a table in memory");
}

#[test]
fn an_executor_killed_in_mid_query_changes_no_answer() {
    let mut cluster = Cluster::start();
    let folder = Folder::new();
    // Each stage takes long enough for the kill to come before the last.
    let sql = format!(
        "SELECT shop, singles(customer), max(md5(repeat(customer, 300))), sum(amount)
         FROM (SELECT DISTINCT ON (id) * FROM '{}') GROUP BY shop",
        sales(&folder, 6000)
    );
    let query = cluster.engine().query(&sql);
    let running = thread::spawn(move || query.run()?.batches());
    eventually("the victim has done some work", || cluster.executors[0].has_shuffle_files());
    cluster.executors[0].kill();
    assert!(!running.is_finished());
    assert_eq!(to_json(&running.join().unwrap().unwrap()), rows(&engine(), &sql));
}

#[test]
fn a_result_that_is_lost_half_way_ends_in_an_error() {
    let mut cluster = Cluster::start();
    let sql = "SELECT x, x * 2654435761 % 4294967291 FROM range(4000000) t(x)";
    let result = cluster.engine().query(sql).run().unwrap();
    cluster.executors.iter_mut().for_each(Node::kill);
    assert_says(&result.batches().unwrap_err(), ErrorKind::Cluster, "lost the executor");
}

#[test]
fn losing_the_scheduler_in_mid_query_is_an_error() {
    let mut cluster = Cluster::start();
    let remote = cluster.engine();
    let running = thread::spawn(move || error(&remote, ENDLESS));
    eventually("the query runs", || cluster.executors.iter().any(Node::has_shuffle_files));
    cluster.scheduler.kill();
    assert_says(&running.join().unwrap(), ErrorKind::Cluster, "cannot reach the scheduler");
}

#[test]
fn a_cancelled_query_frees_its_executor_and_leaves_no_files() {
    let scheduler = Node::scheduler();
    let executor = Node::start(&["executor", "--scheduler", &scheduler.address, "--threads", "1"]);
    let remote = client_of(&scheduler.address);
    let query = remote.query(ENDLESS);
    let handle = query.handle();
    let running = thread::spawn(move || query.run().unwrap_err());
    eventually("the query runs", || executor.has_shuffle_files());
    handle.cancel();
    assert_eq!(running.join().unwrap().kind(), ErrorKind::Cancelled);
    assert_eq!(rows(&remote, "SELECT 1"), serde_json::json!([[1]]));
    eventually("the files are gone", || !executor.has_shuffle_files());
}
