//! Finding the files below a folder that a glob matches.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use glob::Pattern;

use super::input::Input;
use super::table_format::TableFormat;
use crate::error::{FileError, FileResult, Warning};

/// What Hadoop, Spark and their kin leave beside the data.
const MARKERS: [&str; 7] = [
    "_SUCCESS",
    "_metadata",
    "_common_metadata",
    "_temporary",
    "_spark_metadata",
    "_symlink_format_manifest",
    "_delta_log",
];
/// The markers of Databricks, which end in the number of a transaction.
const NUMBERED_MARKERS: [&str; 3] = ["_started_", "_committed_", "_committed_vacuum"];
/// Such numbers are random 64-bit ones, or counters. Fewer digits than this are more likely a year
/// or a date in the name of a file with data, which must not be dropped in silence.
const MARKER_DIGITS: usize = 9;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The files with data in a folder.
    Folder,
    /// The files with data that a glob matches, or that are in the folders that it matches.
    Glob,
    /// Every file that a glob matches, hidden and empty ones too.
    Names,
}

pub(super) struct Walk<'a> {
    base: &'a Path,
    root: &'a Path,
    purpose: Purpose,
    /// The real paths of the folders that the walk is in, as a link may lead back to one.
    ancestors: Vec<PathBuf>,
    pub files: Vec<Input>,
    pub warnings: Vec<Warning>,
}

impl<'a> Walk<'a> {
    /// Lists what `patterns`, one for each level, match in `root`, which is relative to `base`. With
    /// no patterns, everything matches. The files are in the order of their paths.
    pub fn run(
        base: &'a Path,
        root: &'a Path,
        patterns: &[&str],
        purpose: Purpose,
    ) -> FileResult<Self> {
        let mut walk =
            Self { base, root, purpose, ancestors: vec![], files: vec![], warnings: vec![] };
        if purpose != Purpose::Names
            && let Ok(real) = base.join(root).canonicalize()
            && let Some((format, table)) = TableFormat::above(&real)
        {
            walk.warn_of_table(table, format);
        }
        walk.folder(root, patterns)?;
        walk.files.sort_by(|a, b| a.name.cmp(&b.name));
        // `**` may reach a file in several ways.
        walk.files.dedup_by(|a, b| a.is_same(b));
        Ok(walk)
    }

    fn folder(&mut self, folder: &Path, patterns: &[&str]) -> FileResult<()> {
        let failure = |error: io::Error| FileError::caused_by(&folder.to_string_lossy(), &error);
        let real = self.base.join(folder).canonicalize().map_err(failure)?;
        if self.ancestors.contains(&real) {
            return Ok(());
        }
        if let ["**", below @ ..] = patterns {
            self.folder(folder, if below.is_empty() { &["*"] } else { below })?;
        }
        let entries = fs::read_dir(&real).map_err(failure)?;
        self.ancestors.push(real);
        for entry in entries {
            let entry = entry.map_err(failure)?;
            let path = folder.join(entry.file_name());
            match (self.purpose, TableFormat::of_log(&entry.path())) {
                (Purpose::Folder, Some(format)) => return Err(refusal(folder, format)),
                (Purpose::Glob, Some(format)) => self.warn_of_table(folder, format),
                _ => {}
            }
            self.entry(&path, patterns)?;
        }
        self.ancestors.pop();
        Ok(())
    }

    fn entry(&mut self, path: &Path, patterns: &[&str]) -> FileResult<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (pattern, below) = match patterns {
            [] | ["**", ..] => ("*", patterns),
            [pattern, below @ ..] => (*pattern, below),
        };
        let (choice, takes_all) =
            (choose(&name, pattern, self.purpose), self.purpose == Purpose::Names);
        if choice == Choice::Skip {
            return Ok(());
        }
        let shown = path.to_string_lossy();
        let metadata = fs::metadata(self.base.join(path))
            .map_err(|error| FileError::caused_by(&shown, &error))?;
        let is_match = metadata.is_file() && below.is_empty() && (takes_all || metadata.len() > 0);
        let is_on_the_way = metadata.is_dir() && !(takes_all && below.is_empty());
        if !is_match && !is_on_the_way {
            return Ok(());
        }
        if choice == Choice::SkipWithWarning {
            self.warnings.push(skipped_warning(&shown));
        } else if is_match {
            self.file(path, &metadata);
        } else {
            self.folder(path, below)?;
        }
        Ok(())
    }

    fn file(&mut self, path: &Path, metadata: &Metadata) {
        let below = path.strip_prefix(self.root).ok().and_then(Path::parent);
        let mut folders = trailing_keys(self.root);
        folders.extend(below.into_iter().flatten().map(|it| it.to_string_lossy().into_owned()));
        let name = path.to_string_lossy().into_owned();
        self.files.push(Input::new(name, self.base.join(path), metadata, folders));
    }

    fn warn_of_table(&mut self, table: &Path, format: TableFormat) {
        let advice = if format == TableFormat::Delta {
            "; name its folder to read it by its log"
        } else {
            ""
        };
        self.warnings.push(table_warning(&shown(table), format, advice));
    }
}

/// What becomes of a file or a folder, from the worst to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Choice {
    Skip,
    SkipWithWarning,
    Take,
}

/// A hidden name is taken only by a pattern that starts as it does.
pub(super) fn choose(name: &str, pattern: &str, purpose: Purpose) -> Choice {
    if name != pattern && !Pattern::new(pattern).is_ok_and(|it| it.matches(name)) {
        Choice::Skip
    } else if purpose == Purpose::Names || name.get(..1) == pattern.get(..1) {
        Choice::Take
    } else if name.starts_with('.') || name.starts_with("~$") || is_marker(name) {
        Choice::Skip
    } else if name.starts_with('_') && !name.contains('=') {
        Choice::SkipWithWarning
    } else {
        Choice::Take
    }
}

pub(super) fn skipped_warning(path: &str) -> Warning {
    Warning::new(format!("{path}: skipped, as its name starts with _; name it to read it"))
}

pub(super) fn table_warning(table: &str, format: TableFormat, advice: &str) -> Warning {
    Warning::new(format!(
        "{table}: this is {format}, whose files may hold rows that were deleted or replaced{advice}"
    ))
}

fn shown(folder: &Path) -> String {
    if folder.as_os_str().is_empty() { ".".into() } else { folder.display().to_string() }
}

fn refusal(table: &Path, format: TableFormat) -> FileError {
    let why = match format {
        TableFormat::Delta if cfg!(feature = "delta") => {
            "which is read only when it is named alone"
        }
        TableFormat::Delta => "and this build has no `delta` feature to read it",
        _ => "which cannot be read; a glob reads its files, with any rows that were deleted",
    };
    FileError::new(shown(table), format_args!("this is {format}, {why}"))
}

fn is_marker(name: &str) -> bool {
    let is_number =
        |it: &str| it.len() >= MARKER_DIGITS && it.bytes().all(|it| it.is_ascii_digit());
    MARKERS.contains(&name)
        || NUMBERED_MARKERS.iter().any(|it| name.strip_prefix(it).is_some_and(is_number))
}

/// The `key=value` folders that `folder` ends in. Any further up are not part of the table.
pub(super) fn trailing_keys(folder: &Path) -> Vec<String> {
    let names = folder.iter().rev().map(|name| name.to_string_lossy().into_owned());
    let mut keys: Vec<_> = names.take_while(|name| name.contains('=')).collect();
    keys.reverse();
    keys
}
