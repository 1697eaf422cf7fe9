//! `COPY`, external tables, and what is written being read back.

#[cfg(target_os = "linux")]
mod access;
mod encoder;
mod external;
mod files;
mod folders;
mod from;
mod options;
mod round_trip;
mod tables;
mod text;

use std::path::Path;

use tallyql::Engine;

use crate::support::error;

/// Checks that `sql` fails with a message that holds `words`.
#[track_caller]
fn refuses(engine: &Engine, sql: &str, words: &str) {
    let message = error(engine, sql).to_string();
    assert!(message.contains(words), "{sql}\nfailed with: {message}\nnot: {words}");
}

/// Runs `sql`, and gives its warnings, one on each line.
#[track_caller]
fn warnings(engine: &Engine, sql: &str) -> String {
    let query = engine.query(sql);
    let handle = query.handle();
    query.execute().unwrap_or_else(|error| panic!("{sql}\n{error}"));
    handle.take_warnings().iter().map(|warning| format!("{warning}\n")).collect()
}

/// The files below `root`, hidden ones too, by their paths from there.
fn tree(root: &str) -> Vec<String> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(root).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        match Path::new(root).join(&name) {
            path if path.is_dir() => {
                files.extend(tree(path.to_str().unwrap()).iter().map(|it| format!("{name}/{it}")));
            }
            _ => files.push(name),
        }
    }
    files.sort();
    files
}
