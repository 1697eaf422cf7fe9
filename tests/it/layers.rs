//! The layers of docs/architecture.md: a folder imports only from those below it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top down.
const LAYERS: [&str; 11] = [
    "shell",
    "cluster",
    "engine",
    "sql",
    "optimizer",
    "exec",
    "catalog",
    "formats",
    "storage",
    "runtime",
    "error",
];

fn source_root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// What follows each `crate::` outside comments, or each name in the braces that follow it.
fn imports(code: &str) -> Vec<String> {
    let code: String = code.lines().filter_map(|line| line.split("//").next()).collect();
    let first_word = |path: &str| {
        path.trim().split(|c: char| !c.is_alphanumeric() && c != '_').next().map(str::to_owned)
    };
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap_or(group).split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(first_word).filter(|word| !word.is_empty()).collect()
}

#[test]
fn every_folder_is_a_layer() {
    for entry in fs::read_dir(source_root()).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(name == "lib.rs" || LAYERS.contains(&&*name), "src/{name} is in no layer");
    }
}

#[test]
fn no_folder_imports_from_one_above_it() {
    // The shell is a crate of its own, so the compiler holds it to the public API.
    for (level, layer) in LAYERS.iter().enumerate().skip(1) {
        let root = glob::Pattern::escape(&source_root().to_string_lossy());
        for file in glob::glob(&format!("{root}/{layer}/**/*.rs")).unwrap().map(Result::unwrap) {
            let code = fs::read_to_string(&file).unwrap();
            for import in imports(&code) {
                // A name at the crate's root could come from any layer, so it is refused too.
                assert!(LAYERS[level..].contains(&&*import), "{file:?} imports crate::{import}");
            }
            let depth = file.strip_prefix(source_root()).unwrap().iter().count();
            let to_root = "super::".repeat(depth - usize::from(file.ends_with("mod.rs")));
            let leaves_folder =
                code.lines().any(|line| line.starts_with(&format!("use {to_root}")));
            assert!(!leaves_folder, "{file:?} reaches another layer through super");
        }
    }
}

/// The runtime is below storage and has its spill files, and the shell has its history and scripts.
#[test]
fn no_layer_above_storage_opens_or_lists_a_file() {
    const CALLS: [&str; 7] = [
        "std::fs",
        "tokio::fs",
        ".read_dir(",
        ".canonicalize(",
        ".exists()",
        ".is_file()",
        ".is_dir()",
    ];
    let root = glob::Pattern::escape(&source_root().to_string_lossy());
    for layer in LAYERS[1..].iter().take_while(|layer| **layer != "storage") {
        let files = glob::glob(&format!("{root}/{layer}/**/*.rs")).unwrap().map(Result::unwrap);
        for file in files.filter(|file| !file.ends_with("tests.rs")) {
            let code = fs::read_to_string(&file).unwrap();
            let code = code.split("mod tests {").next().unwrap();
            let found = CALLS.iter().find(|call| code.contains(**call));
            assert_eq!(found, None, "{file:?} should ask storage");
        }
    }
}

#[test]
fn the_engine_reaches_files_only_through_storage() {
    const CALLS: [&str; 6] =
        ["std::fs", "tempfile::Builder", "tempfile::temp", ".is_file()", ".is_dir()", ".exists()"];
    let root = glob::Pattern::escape(&source_root().to_string_lossy());
    for layer in LAYERS.iter().skip_while(|&&it| it != "engine").take_while(|&&it| it != "storage")
    {
        let files = glob::glob(&format!("{root}/{layer}/**/*.rs")).unwrap().map(Result::unwrap);
        for file in files.filter(|file| !file.ends_with("tests.rs")) {
            let code = fs::read_to_string(&file).unwrap();
            let lines = code.lines().take_while(|&line| line != "#[cfg(test)]");
            for line in lines.filter(|line| !line.trim_start().starts_with("//")) {
                assert!(!CALLS.iter().any(|call| line.contains(call)), "{file:?}: {line}");
            }
        }
    }
}

#[test]
fn imports_are_found_in_each_form() {
    let code = "use crate::{a, b::C};\n// crate::no\nfn f() { crate::d::e() }";
    assert_eq!(imports(code), ["a", "b", "d"]);
}
