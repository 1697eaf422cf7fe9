//! The commands `scheduler` and `executor`, and the flag `--cluster`.

use std::process::Command;

use super::{Cluster, Node};
use crate::support::Folder;

#[test]
fn relative_paths_are_the_clients() {
    let (cluster, folder) = (Cluster::start(), Folder::new());
    folder.write("t/1.csv", "x\n4\n7\n");
    folder.write("t/2.csv", "x\n4\n3\n");
    let mut client = Command::new(env!("CARGO_BIN_EXE_tallyql"));
    client.args(["--cluster", &cluster.scheduler.address, "t", "-c", "SELECT singles(x) s FROM t"]);
    let output = client.current_dir(folder.path("")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "s\n\"[7,3]\"\n", "{output:?}");
}

#[test]
fn nodes_keep_to_loopback_and_warn_when_told_otherwise() {
    let plain = Node::scheduler();
    // Another address, but still this machine's own.
    let bound = Node::start(&["scheduler", "--port", "0", "--bind", "127.0.0.2"]);
    let joining = ["executor", "--scheduler", &bound.address, "--bind", "127.0.0.2"];
    for node in [&plain, &Node::executor(&plain)] {
        assert!(node.address.starts_with("127.0.0.1:") && node.warnings.is_empty());
    }
    for node in [&bound, &Node::start(&joining)] {
        assert!(node.address.starts_with("127.0.0.2:"));
        assert!(node.warnings.contains("no authentication"), "{}", node.warnings);
    }
}

#[test]
fn sigterm_stops_a_node_with_success_and_nothing_left() {
    let mut cluster = Cluster::start();
    let _unread = cluster.engine().query("FROM range(100000)").run().unwrap();
    for node in cluster.executors.iter_mut().chain([&mut cluster.scheduler]) {
        let signal = format!("kill -TERM {}", node.process.id());
        assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
        assert_eq!(node.process.wait().unwrap().code(), Some(0));
        assert_eq!(node.temp.names(), [""; 0]);
    }
}

#[test]
fn any_file_time_folder_name_and_nesting_is_read() {
    use std::os::unix::ffi::OsStrExt;

    let (cluster, folder) = (Cluster::start(), Folder::new());
    let within =
        std::path::Path::new(&folder.path("")).join(std::ffi::OsStr::from_bytes(b"caf\xe9"));
    std::fs::create_dir(&within).unwrap();
    let deep = format!("{}1{}\n", r#"{"a":"#.repeat(63), "}".repeat(63));
    std::fs::write(within.join("t.jsonl"), &deep).unwrap();
    let before_1970 = std::time::UNIX_EPOCH - std::time::Duration::from_secs(3600);
    std::fs::File::open(within.join("t.jsonl")).unwrap().set_modified(before_1970).unwrap();
    let mut client = Command::new(env!("CARGO_BIN_EXE_tallyql"));
    client.args([
        "--cluster",
        &cluster.scheduler.address,
        "--format",
        "jsonl",
        "-c",
        "FROM 't.jsonl'",
    ]);
    let output = client.current_dir(within).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), deep, "{output:?}");
}

#[cfg(feature = "remote")]
#[test]
fn each_node_reads_s3_with_its_own_credentials() {
    let server = crate::remote::server::Server::start();
    server.put("lake/t/1.csv", "x\n4\n7\n");
    server.put("lake/t/2.csv", "x\n4\n3\n");
    let settings = |id| {
        [
            ("AWS_ENDPOINT_URL", server.url.as_str()),
            ("AWS_ACCESS_KEY_ID", id),
            ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ]
    };
    let scheduler = Node::scheduler();
    let _executor =
        Node::start_with(&["executor", "--scheduler", &scheduler.address], &settings("executor"));
    let mut client = Command::new(env!("CARGO_BIN_EXE_tallyql"));
    client.args(["--cluster", &scheduler.address, "-c", "SELECT singles(x) s FROM 's3://lake/t'"]);
    let output = client.env_clear().envs(settings("client")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "s\n\"[7,3]\"\n", "{output:?}");
    assert!(
        server.state().requests.last().unwrap().headers["authorization"].contains("=executor/")
    );
}
