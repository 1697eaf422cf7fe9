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
