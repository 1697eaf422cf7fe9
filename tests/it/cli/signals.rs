//! A signal ends the process whatever it is doing, and leaves no file behind.

use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::thread::sleep;
use std::time::Duration;

use super::{ENDLESS, Home, Outcome, piped};

fn send(signal: &str, child: &Child) {
    let script = format!("kill -{signal} {}", child.id());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

/// Its pipes stay open and unread, so nothing but the signal can end it.
fn stop(signal: &str, mut child: Child) -> ExitStatus {
    let _input = child.stdin.take();
    send(signal, &child);
    child.wait().unwrap()
}

fn wait_for_entry(home: &Home, prefix: &str) {
    for _ in 0..6000 {
        if home.entries().iter().any(|name| name.starts_with(prefix)) {
            return;
        }
        sleep(Duration::from_millis(10));
    }
    panic!("no {prefix} among {:?}", home.entries());
}

#[test]
fn a_signal_keeps_the_old_output_and_removes_the_draft() {
    let copy = "COPY (FROM range(1000000000000000) t(x) WHERE x % 999 = 0) TO 'out.csv'";
    for arguments in [&["-o", "out.csv", "-c", ENDLESS][..], &["-c", copy]] {
        for (signal, ending) in [("INT", (Some(130), None)), ("TERM", (None, Some(15)))] {
            let home = Home::new().with("out.csv", "old");
            let child = home.spawn(arguments);
            wait_for_entry(&home, ".tallyql-");
            let status = stop(signal, child);
            assert_eq!((status.code(), status.signal()), ending);
            assert_eq!(home.entries(), ["out.csv"]);
            assert_eq!(home.read("out.csv"), "old");
        }
    }
}

#[test]
fn an_interrupt_ends_a_wait_for_input_and_removes_its_copy() {
    let home = Home::new();
    let child = home.spawn(&["-", "-c", "FROM stdin"]);
    // More than a pipe holds, so the copy has begun.
    child.stdin.as_ref().unwrap().write_all("1\n".repeat(100_000).as_bytes()).unwrap();
    assert_eq!(stop("INT", child).code(), Some(130));
    assert_eq!(home.entries(), [""; 0]);
}

#[test]
fn an_interrupt_ends_a_wait_for_a_full_pipe() {
    let home = Home::new();
    let mut child = home.spawn(&["--no-header", "-c", "SELECT repeat('x', 1000000)"]);
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert_eq!(stop("INT", child).code(), Some(130));
}

#[test]
fn every_signal_that_can_be_caught_leaves_no_temporary_file() {
    for signal in ["HUP", "USR1", "USR2", "ALRM", "PROF"] {
        let home = Home::new();
        let child = home.spawn(&["-o", "out.csv", "-c", ENDLESS]);
        wait_for_entry(&home, ".tallyql-");
        assert!(stop(signal, child).signal().is_some(), "{signal}");
        assert_eq!(home.entries(), [""; 0], "{signal}");
    }
}

#[test]
fn a_signal_that_the_parent_ignores_stays_ignored() {
    let home = Home::new();
    let child = piped(home.program("sh", &["-c", "trap '' INT TERM; exec $TALLYQL"]));
    wait_for_entry(&home, "tallyql-");
    send("INT", &child);
    send("TERM", &child);
    child.stdin.as_ref().unwrap().write_all(b"SELECT 1 AS a").unwrap();
    assert_eq!(Outcome::of(child).success(), "a\n1\n");
}

#[cfg(target_os = "linux")]
#[test]
fn threads_that_the_system_refuses_are_an_error() {
    let outcome = Home::new().sh("ulimit -v 3000000; $TALLYQL --threads 200 -c 'SELECT 1'");
    outcome.fails(1, "cannot start 200 threads");
}

#[test]
fn nohup_still_protects_from_a_hangup() {
    let home = Home::new();
    let child = piped(home.program("nohup", &[env!("CARGO_BIN_EXE_tallyql")]));
    wait_for_entry(&home, "tallyql-");
    send("HUP", &child);
    child.stdin.as_ref().unwrap().write_all(b"SELECT 1 AS a").unwrap();
    assert_eq!(Outcome::of(child).success(), "a\n1\n");
}
