//! `http://` through the library.

use serde_json::json;
use tallyql::{Engine, ErrorKind};

use super::server::{Ending, Response, Server};
use crate::support::{Folder, batches, engine, error, rows};

/// The bytes of a file that `COPY` writes under this name.
fn file(name: &str, query: &str, options: &str) -> Vec<u8> {
    let folder = Folder::new();
    batches(&engine(), &format!("COPY ({query}) TO '{}' {options}", folder.path(name)));
    std::fs::read(folder.path(name)).unwrap()
}

const ROWS: &str = "SELECT x, md5(x::TEXT) AS s FROM range(6000) t(x)";

fn assert_reads(url: &str) {
    let sql = format!("SELECT count(s), sum(x), last_value(x) FROM '{url}'");
    assert_eq!(rows(&engine(), &sql), json!([[6000, 17_997_000, 5999]]), "{url}");
}

#[test]
fn every_format_is_read_whether_or_not_the_server_takes_ranges_or_gives_lengths() {
    let names = ["a.csv", "a.csv.gz", "a.jsonl", "a.parquet", "a.arrow", "a.xlsx"];
    let names = names.into_iter().filter(|name| cfg!(feature = "excel") || *name != "a.xlsx");
    let server = Server::start();
    let urls: Vec<_> = names.map(|name| server.put(name, file(name, ROWS, ""))).collect();
    urls.iter().for_each(|url| assert_reads(&format!("{url}?signature=a/b")));
    server.state().ignores_ranges = true;
    server.tamper(|_, response, _| {
        response.ending = Ending::NoLength;
        response.headers.clear();
    });
    urls.iter().for_each(|url| assert_reads(url));
    assert!(server.state().requests.iter().all(|request| request.method == "GET"));
}

#[test]
fn parquet_is_fetched_only_for_the_columns_and_row_groups_that_are_needed() {
    let columns: Vec<_> =
        (0..10).map(|it| format!("md5((x * 10 + {it})::TEXT) AS c{it}")).collect();
    let query = format!("SELECT x, {} FROM range(20000) t(x)", columns.join(", "));
    let (server, whole) = (Server::start(), file("a.parquet", &query, "(ROW_GROUP_SIZE 5000)"));
    let url = server.put("a.parquet", &whole[..]);
    let share_fetched = |sql: String, expected| {
        server.state().bytes_sent.clear();
        assert_eq!(rows(&engine(), &sql), json!([[expected]]));
        server.state().bytes_sent.values().sum::<usize>() as f64 / whole.len() as f64
    };
    assert!(share_fetched(format!("SELECT count(c2 || c7) FROM '{url}'"), 20000) < 0.22);
    assert!(share_fetched(format!("SELECT count(c2 || c7) FROM '{url}' WHERE x < 10"), 10) < 0.07);
}

#[test]
fn a_redirect_is_followed_without_passing_on_the_query() {
    let server = Server::start();
    let target = server.put("a.csv", file("a.csv", ROWS, ""));
    server.tamper(move |request, response, _| {
        if request.path == "moved" {
            *response = Response::new(302, "").with("location", &target);
        }
    });
    assert_reads(&format!("{}/moved?token=secret", server.url));
    assert!(server.state().requests.iter().all(|it| !it.headers.contains_key("referer")));
}

#[test]
fn passing_faults_are_retried_and_lasting_ones_are_errors() {
    let server = Server::start();
    let url = server.put("a.parquet", file("a.parquet", ROWS, ""));
    let mut attempts = std::collections::HashMap::new();
    server.tamper(move |request, response, _| {
        let attempt = attempts.entry(request.headers["range"].clone()).or_insert(0);
        *attempt += 1;
        match attempt {
            1 => *response = Response::new(503, ""),
            2 => *response = Response::new(429, "").with("retry-after", 0),
            3 => response.ending = Ending::CutShort,
            _ => {}
        }
    });
    assert_reads(&url);

    server.state().ignores_ranges = true;
    server.tamper(|_, response, _| response.ending = Ending::CutShort);
    let failed = error(&engine(), &format!("FROM '{url}'")).to_string();
    assert!(failed.contains("cut short") && failed.contains("tried 6 times"), "{failed}");
}

#[test]
fn a_file_that_changes_is_an_error_within_a_query_and_is_seen_by_the_next() {
    let (server, engine) = (Server::start(), engine());
    let url = server.put("a.csv", "n\n1\n");
    engine.register_path("t", &url).unwrap();
    server.put("a.csv", "n\n2\n");
    assert_eq!(rows(&engine, "FROM t"), json!([[2]]));

    let url = server.put("a.parquet", file("a.parquet", ROWS, ""));
    server.tamper(|_, _, files| files.get_mut("a.parquet").unwrap()[100] += 1);
    let failed = error(&engine, &format!("FROM '{url}'")).to_string();
    assert!(failed.contains("changed while it was being read"), "{failed}");
}

#[test]
fn no_message_or_plan_shows_a_query_string_or_a_password() {
    let (server, engine) = (Server::start(), engine());
    let url =
        server.put("a.csv", "n\n1\n").replace("://", "://user:secret@") + "?sig=secret/secret";
    let plan = rows(&engine, &format!("EXPLAIN VERBOSE FROM read_csv('{url}', filename => true)"));
    assert!(!plan.to_string().contains("secret"), "{plan}");
    assert_eq!(server.state().requests[0].headers["authorization"], "Basic dXNlcjpzZWNyZXQ=");
    for (sql, says) in [
        (format!("FROM '{}'", url.replace("a.csv", "b.csv")), "404"),
        (format!("SELECT nope FROM '{url}'"), "no column"),
        (format!("FROM read_parquet('{url}')"), "not valid Parquet"),
        (format!("COPY (SELECT 1) TO '{url}'"), "can only be read"),
    ] {
        let shown = format!("{:#}", error(&engine, &sql));
        assert!(shown.contains(says) && !shown.contains("secret"), "{shown}");
    }
}

#[test]
fn a_stalled_request_can_be_cancelled() {
    let server = Server::start();
    let url = server.put("a.csv", "n\n1\n");
    let query = engine().query(format!("FROM '{url}'"));
    let handle = query.handle();
    server.tamper(move |_, response, _| {
        response.ending = Ending::Stalled;
        handle.cancel();
    });
    assert_eq!(query.run().unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn file_access_off_shuts_out_the_network() {
    let (server, engine) = (Server::start(), Engine::builder().file_access(false).build().unwrap());
    // No bucket can have this name, so not even a fault of the guard would send a request for it.
    for url in [server.put("a.csv", "n\n1\n"), "s3://-/a.csv".to_owned()] {
        for sql in [
            "FROM '{}'",
            "FROM read_xlsx('{}')",
            "FROM glob('{}')",
            "COPY (SELECT 1) TO '{}'",
            "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{}'",
        ] {
            assert_eq!(error(&engine, &sql.replace("{}", &url)).kind(), ErrorKind::Denied, "{sql}");
        }
    }
    assert_eq!(server.state().requests.len(), 0);
}
