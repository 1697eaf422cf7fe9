//! `s3://` through the binary, as its settings come from the environment.

use std::process::Command;

use super::server::{Ending, Response, Server};
use crate::cli::{Home, Outcome, piped};

struct Lake {
    server: Server,
    home: Home,
}

impl Lake {
    fn new() -> Self {
        Self { server: Server::start(), home: Home::new() }
    }

    fn command(&self, sql: &str) -> Command {
        let mut command = self.home.command(&["--no-header", "-c", sql]);
        command.env("AWS_ENDPOINT_URL", &self.server.url);
        command.envs([("AWS_ACCESS_KEY_ID", "dummy-id"), ("AWS_SECRET_ACCESS_KEY", "dummy-key")]);
        command
    }

    fn run(&self, sql: &str) -> Outcome {
        Outcome::of(piped(self.command(sql)))
    }

    fn keys(&self) -> Vec<String> {
        self.server.state().files.keys().cloned().collect()
    }
}

#[test]
fn a_folder_or_a_glob_is_listed_by_the_rules_for_a_local_one() {
    let lake = Lake::new();
    let keys = ["k=a b/1.csv", "k=b//2.csv", "k=c+d/é%20?#.csv", "k=e/4.csv", "k=e/5.txt"];
    for (key, n) in keys.into_iter().zip(1..) {
        lake.server.put(&format!("lake/t/{key}"), format!("n\n{n}\n"));
    }
    for (skipped, content) in
        [("t/", ""), ("t/k=f/", ""), ("t/_SUCCESS", "x"), ("t/.a.csv", "x"), ("t2/a.csv", "x")]
    {
        lake.server.put(&format!("lake/{skipped}"), content);
    }
    assert_eq!(lake.run("FROM 's3://lake/t'").success(), "1,a b\n2,b\n3,c+d\n4,e\n5,e\n");
    for (path, expected) in [
        ("t/*/[14].csv", "1 4"),
        ("t/**/*.txt", "5"),
        ("t/k=[be]", "2 4 5"),
        ("t/k=c+d/é%20?#.csv", "3"),
    ] {
        let read = lake.run(&format!("SELECT string_agg(n::TEXT, ' ') FROM 's3://lake/{path}'"));
        assert_eq!(read.success().trim(), expected, "{path}");
    }
    assert_eq!(
        lake.run("FROM glob('s3://lake/t/*')").success(),
        "s3://lake/t/.a.csv\ns3://lake/t/_SUCCESS\n"
    );
    lake.server.put("lake/t/_delta_log/0.json", "{}");
    lake.run("FROM 's3://lake/t/'").fails(1, "this is a Delta table");
}

#[test]
fn keys_come_from_a_profile_and_without_any_a_request_is_unsigned() {
    let lake = Lake::new();
    lake.server.put("lake/a.csv", "n\n1\n");
    let authorization = |lake: &Lake| {
        let mut command = lake.command("FROM 's3://lake/a.csv'");
        command.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY");
        assert_eq!(Outcome::of(piped(command)).success(), "1\n");
        lake.server.state().requests.pop().unwrap().headers.remove("authorization")
    };
    assert_eq!(authorization(&lake), None);
    let home = (lake
        .home
        .with(".aws/config", "[profile other]\nregion = no\n[default]\nregion = eu-north-1"))
    .with(".aws/credentials", "[default]\naws_access_key_id = dummy\naws_secret_access_key = x");
    let signed = authorization(&Lake { home, server: lake.server }).unwrap();
    assert!(signed.contains("Credential=dummy/") && signed.contains("/eu-north-1/s3/"), "{signed}");
}

#[test]
fn each_refusal_says_what_to_do_and_an_unset_region_is_found() {
    let lake = Lake::new();
    lake.run("FROM 's3://lake/a.csv'")
        .fails(1, "404 Not Found (NoSuchKey): there is no such object");
    lake.server.put("lake/a.csv", "n\n1\n");
    lake.server.tamper(|_, response, _| *response = Response::error(403, "AccessDenied"));
    lake.run("FROM 's3://lake/a.csv'")
        .fails(1, "403 Forbidden (AccessDenied): access is denied; check");
    lake.server.tamper(|request, response, _| {
        if !request.headers["authorization"].contains("/eu-west-2/") {
            *response =
                Response::error(301, "PermanentRedirect").with("x-amz-bucket-region", "eu-west-2");
        }
    });
    assert_eq!(lake.run("FROM 's3://lake/a.csv'").success(), "1\n");
    let mut elsewhere = lake.command("FROM 's3://lake/a.csv'");
    elsewhere.env("AWS_REGION", "us-west-1");
    Outcome::of(piped(elsewhere)).fails(1, "set AWS_REGION=eu-west-2");

    lake.server.tamper(|_, response, _| response.ending = Ending::Stalled);
    let mut stalled = lake.command("FROM 's3://lake/a.csv'");
    stalled.env("TALLYQL_NETWORK_TIMEOUT", "0.05");
    Outcome::of(piped(stalled)).fails(1, "timed out");
}

const LONG: &str = "SELECT x, repeat('-', 1000) AS s FROM range(12000) t(x)";

#[test]
fn a_long_file_goes_up_in_parts() {
    let lake = Lake::new();
    let sql = format!(
        "COPY ({LONG}) TO 's3://lake/a.csv'; SELECT count(*), last_value(x) FROM 's3://lake/a.csv'"
    );
    assert_eq!(lake.run(&sql).success(), "12000,11999\n");
    assert_eq!(lake.server.state().requests.iter().filter(|it| it.method == "PUT").count(), 3);
}

#[test]
fn a_failed_write_aborts_its_uploads_and_leaves_what_was_there() {
    let lake = Lake::new();
    lake.server.put("lake/a.csv", "old");
    lake.server.tamper(|request, response, _| {
        if request.query.get("partNumber").is_some_and(|number| number == "2") {
            *response = Response::error(403, "AccessDenied");
        }
    });
    lake.run(&format!("COPY ({LONG}) TO 's3://lake/a.csv'"))
        .fails(1, "cannot write s3://lake/a.csv");
    lake.run(&format!("COPY ({LONG}) TO 's3://lake/t/' (FORMAT csv)")).fails(1, "access is denied");
    let state = lake.server.state();
    assert_eq!(state.files, [("lake/a.csv".to_owned(), b"old".to_vec())].into());
    assert_eq!(state.uploads.len(), 0);
}

#[test]
fn a_folder_is_overwritten_or_added_to_only_when_asked() {
    let lake = Lake::new();
    let copy = |keys: &str, options: &str| {
        lake.run(&format!("COPY (SELECT k, 7 AS n FROM (VALUES {keys}) t(k)) TO 's3://lake/t' (FORMAT csv, PARTITION_BY (k){options})"))
    };
    copy("(1), (2)", "").success();
    copy("(3)", "").fails(1, "is not empty");
    copy("(2), (3)", ", OVERWRITE").success();
    copy("(3)", ", APPEND").success();
    assert_eq!(
        lake.keys(),
        ["lake/t/k=2/part-00000.csv", "lake/t/k=3/part-00000.csv", "lake/t/k=3/part-00001.csv"]
    );
    lake.server.put("lake/t/notes.txt", "mine");
    copy("(4)", ", OVERWRITE").fails(1, "holds other files, such as notes.txt");

    let table = "CREATE EXTERNAL TABLE e (n INT) STORED AS PARQUET LOCATION 's3://lake/e/'";
    let sql = format!("{table}; INSERT INTO e VALUES (1); INSERT INTO e VALUES (2); FROM e");
    assert_eq!(lake.run(&sql).success(), "1\n2\n");
}
