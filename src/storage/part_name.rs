//! The names of the files in a folder that we write. A folder is read in the order of its names,
//! so each new name sorts after all that are there.

use std::fs;
use std::io;
use std::path::Path;

const PART: &str = "part-";

/// The name of a new folder's file, counting from 0.
pub(super) fn numbered(number: u64, extension: &str) -> String {
    format!("{PART}{number:05}.{extension}")
}

/// The name for one more file in `folder`.
pub(super) fn next_in(folder: &Path, extension: &str) -> io::Result<String> {
    let mut last = None;
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') {
            last = last.max(Some(name));
        }
    }
    Ok(after(&last.unwrap_or_default(), extension))
}

/// The name for one more file, where `last` is the one that sorts last.
pub(super) fn after(last: &str, extension: &str) -> String {
    let stem = last.split('.').next().unwrap_or_default();
    let successor = stem.rsplit_once(PART).and_then(|(prefix, number)| {
        let next = number.parse::<u64>().ok()?.checked_add(1)?;
        Some(format!("{prefix}{}", numbered(next, extension)))
    });
    let first = numbered(0, extension);
    // The last resort works because `_` sorts after the `.` that ends the stem.
    let extended = || format!("{stem}_{}", numbered(1, extension));
    successor.into_iter().chain([first]).find(|name| **name > *last).unwrap_or_else(extended)
}

#[cfg(test)]
mod tests {
    use super::after;

    #[test]
    fn each_name_sorts_after_the_last() {
        for (last, next) in [
            ("", "part-00000.csv"),
            ("a.csv", "part-00000.csv"),
            ("part-00009.csv.gz", "part-00010.csv"),
            ("part-7.csv", "part-7_part-00001.csv"),
            ("part-99999.csv", "part-99999_part-00001.csv"),
            ("zebra.2024.csv", "zebra_part-00001.csv"),
            ("zebra_part-00001.csv", "zebra_part-00002.csv"),
        ] {
            assert_eq!(after(last, "csv"), next);
            assert!(next > last);
        }
    }
}
