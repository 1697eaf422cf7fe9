//! From paths, folders and globs to files.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use datafusion::prelude::SessionConfig;
use glob::Pattern;

use super::input::Input;
use super::spool::spool_if_pipe;
use crate::error::Warning;
use crate::error::{FileError, FileResult};

/// How the names of what Hadoop, Spark and their kin leave beside the data begin.
const MARKERS: [&str; 8] = [
    "_SUCCESS",
    "_metadata",
    "_common_metadata",
    "_temporary",
    "_started",
    "_committed",
    "_spark_metadata",
    "_symlink_format_manifest",
];

/// A table's paths. They can be listed again, to see whether anything has changed.
#[derive(Debug)]
pub(crate) struct Paths {
    pub paths: Vec<String>,
    /// What relative paths were relative to when the table was opened.
    pub base: PathBuf,
    pub pipes: HashMap<String, Input>,
}

#[derive(Debug, Default)]
pub(crate) struct Listing {
    pub files: Vec<Input>,
    pub warnings: Vec<Warning>,
}

impl Paths {
    /// Reads any pipe among `paths` to its end.
    pub fn new(paths: &[String], config: &SessionConfig) -> FileResult<Self> {
        let mut pipes = HashMap::new();
        for path in paths {
            if !pipes.contains_key(path) {
                pipes.extend(spool_if_pipe(path, config)?.map(|pipe| (path.clone(), pipe)));
            }
        }
        Ok(Self { paths: paths.to_vec(), base: std::env::current_dir().unwrap_or_default(), pipes })
    }

    pub fn of_pipe(pipe: Input) -> Self {
        let name = pipe.name.clone();
        Self { paths: vec![name.clone()], base: PathBuf::new(), pipes: [(name, pipe)].into() }
    }

    pub fn list(&self) -> FileResult<Listing> {
        let mut listing = Listing::default();
        for path in &self.paths {
            match self.pipes.get(path) {
                Some(pipe) => listing.files.push(pipe.clone()),
                None => self.expand(path, &mut listing)?,
            }
        }
        Ok(listing)
    }

    fn expand(&self, written: &str, listing: &mut Listing) -> FileResult<()> {
        if written.is_empty() {
            return Err(FileError::new("''", "the path is empty"));
        }
        let path = match (written.strip_prefix("~/"), std::env::home_dir()) {
            (Some(rest), Some(home)) => home.join(rest),
            _ => PathBuf::from(written),
        };
        // What exists is taken literally, so that brackets in a name are not a pattern.
        let root = path.ancestors().find(|it| self.base.join(it).exists()).unwrap_or(Path::new(""));
        let rest = path.strip_prefix(root).unwrap_or(&path);
        let patterns: Vec<_> = rest.iter().map(OsStr::to_string_lossy).collect();
        let patterns: Vec<&str> = patterns.iter().map(AsRef::as_ref).collect();
        let is_glob = patterns.iter().any(|pattern| pattern.contains(['*', '?', '[']));
        if !is_glob {
            let metadata = fs::metadata(self.base.join(&path)).map_err(|error| {
                match written.contains("://") {
                    true => FileError::new(written, "only local files can be read, not URLs"),
                    false => FileError::caused_by(written, &error),
                }
            })?;
            if !metadata.is_dir() {
                let folder = path.parent().filter(|_| self.paths.len() > 1);
                let keys = folder.map(trailing_keys).unwrap_or_default();
                listing.files.push(Input::new(
                    written.into(),
                    self.base.join(path),
                    &metadata,
                    keys,
                ));
                return Ok(());
            }
        }
        let first = listing.files.len();
        let mut walk = Walk { base: &self.base, root, listing, ancestors: vec![] };
        walk.folder(root, &patterns)?;
        listing.files[first..].sort_by(|a, b| a.name.cmp(&b.name));
        listing.files.dedup_by(|a, b| patterns.contains(&"**") && a.name == b.name);
        match (listing.files.len() > first, is_glob) {
            (true, _) => Ok(()),
            (false, true) => Err(FileError::new(written, "no file with data matches this pattern")),
            (false, false) => Err(FileError::new(written, "the folder has no file with data")),
        }
    }
}

/// The `key=value` folders that `folder` ends in. Any further up are not part of the table.
fn trailing_keys(folder: &Path) -> Vec<String> {
    let names = folder.iter().rev().map(|name| name.to_string_lossy().into_owned());
    let mut keys: Vec<_> = names.take_while(|name| name.contains('=')).collect();
    keys.reverse();
    keys
}

struct Walk<'a> {
    base: &'a Path,
    root: &'a Path,
    listing: &'a mut Listing,
    /// The real paths of the folders that the walk is in, as a link may lead back to one.
    ancestors: Vec<PathBuf>,
}

impl Walk<'_> {
    /// Lists what `patterns`, one for each level, match in `folder`. None match everything.
    fn folder(&mut self, folder: &Path, patterns: &[&str]) -> FileResult<()> {
        let failure = |error: io::Error| FileError::caused_by(&folder.to_string_lossy(), &error);
        let real = self.base.join(folder).canonicalize().map_err(failure)?;
        if self.ancestors.contains(&real) {
            return Ok(());
        }
        if let ["**", below @ ..] = patterns {
            self.folder(folder, below)?;
        }
        let entries = fs::read_dir(&real).map_err(failure)?;
        self.ancestors.push(real);
        for entry in entries {
            self.entry(&folder.join(entry.map_err(failure)?.file_name()), patterns)?;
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
        if name != pattern && !Pattern::new(pattern).is_ok_and(|it| it.matches(&name)) {
            return Ok(());
        }
        let is_asked_for = name.get(..1) == pattern.get(..1);
        let is_hidden = name.starts_with('.') || name.starts_with("~$");
        if !is_asked_for && (is_hidden || MARKERS.iter().any(|it| name.starts_with(it))) {
            return Ok(());
        }
        let shown = path.to_string_lossy();
        let metadata = fs::metadata(self.base.join(path))
            .map_err(|error| FileError::caused_by(&shown, &error))?;
        let is_data = metadata.is_file() && metadata.len() > 0 && below.is_empty();
        if !is_data && !metadata.is_dir() {
            return Ok(());
        }
        if !is_asked_for && name.starts_with('_') && !name.contains('=') {
            let message =
                format!("{shown}: skipped, as its name starts with _; name it to read it");
            self.listing.warnings.push(Warning::new(message));
        } else if is_data {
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
        self.listing.files.push(Input::new(name, self.base.join(path), metadata, folders));
    }
}
