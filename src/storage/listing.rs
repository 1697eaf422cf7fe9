//! From paths, folders and globs to files.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use datafusion::prelude::SessionConfig;

use super::input::Input;
use super::selection::Selection;
use super::spool::spool_if_pipe;
use super::table_format::{DELTA_LOG, TableFormat};
use super::walk::{Purpose, Walk, trailing_keys};
use crate::error::{FileError, FileResult, Warning};

/// A table's paths. They can be listed again, to see whether anything has changed.
#[derive(Debug, Clone)]
pub(crate) struct Paths {
    pub paths: Vec<String>,
    /// What relative paths were relative to when the table was opened.
    pub base: PathBuf,
    pub pipes: HashMap<String, Input>,
    pub selection: Selection,
}

#[derive(Debug, Default)]
pub(crate) struct Listing {
    /// Of a Delta table, these are the files of its log, which change whenever its rows do.
    pub files: Vec<Input>,
    pub warnings: Vec<Warning>,
    /// The folder, if it is a Delta table.
    pub delta_table: Option<PathBuf>,
    /// As in [`Selection`].
    pub may_be_empty: bool,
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
        let base = std::env::current_dir().unwrap_or_default();
        Ok(Self { paths: paths.to_vec(), base, pipes, selection: Selection::default() })
    }

    pub fn of_pipe(pipe: Input) -> Self {
        let name = pipe.name.clone();
        let (base, selection) = Default::default();
        Self { paths: vec![name.clone()], base, pipes: [(name, pipe)].into(), selection }
    }

    /// The folder in which the first path would find a new file whose name ends in `suffix`. It may
    /// not exist yet.
    pub fn folder_for(&self, suffix: &str) -> Option<PathBuf> {
        let written = self.paths.first()?.as_str();
        let before_glob = written.strip_suffix(suffix).unwrap_or(written).strip_suffix('*');
        let written =
            before_glob.filter(|it| it.ends_with(std::path::is_separator)).unwrap_or(written);
        let path = self.base.join(local_path(written).ok()?);
        let is_new = !path.exists() && written.ends_with(std::path::is_separator);
        (path.is_dir() || is_new && !written.contains(['*', '?', '['])).then_some(path)
    }

    pub fn list(&self) -> FileResult<Listing> {
        let mut listing =
            Listing { may_be_empty: self.selection.may_be_empty, ..Listing::default() };
        for path in &self.paths {
            match self.pipes.get(path) {
                Some(pipe) => listing.files.push(pipe.clone()),
                None => self.expand(path, &mut listing)?,
            }
        }
        Ok(listing)
    }

    fn expand(&self, written: &str, listing: &mut Listing) -> FileResult<()> {
        let path = local_path(written)?;
        let (root, patterns) = split_glob(&self.base, &path);
        let patterns: Vec<&str> = patterns.iter().map(String::as_str).collect();
        let is_glob = patterns.iter().any(|pattern| pattern.contains(['*', '?', '[']));
        if !is_glob {
            let absolute = self.base.join(&path);
            if listing.may_be_empty
                && !written.contains("://")
                && matches!(absolute.try_exists(), Ok(false))
            {
                // A folder is expected to be made by the first INSERT.
                let is_file = !written.ends_with(std::path::is_separator);
                let remark = format!("{written}: there is no such file, so it gives no rows");
                listing.warnings.extend(is_file.then(|| Warning::new(remark)));
                return Ok(());
            }
            let metadata =
                fs::metadata(&absolute).map_err(|error| match written.contains("://") {
                    true => FileError::new(written, "only local files can be read, not URLs"),
                    false => FileError::caused_by(written, &error),
                })?;
            if !metadata.is_dir() {
                let folder = path.parent().filter(|_| self.paths.len() > 1);
                let keys = folder.map(trailing_keys).unwrap_or_default();
                listing.files.push(Input::new(written.into(), absolute, &metadata, keys));
                return Ok(());
            }
            let can_read_log = cfg!(feature = "delta") && self.paths.len() == 1;
            if can_read_log && TableFormat::of(&absolute) == Some(TableFormat::Delta) {
                listing.files =
                    Walk::run(&self.base, &path.join(DELTA_LOG), &["*"], Purpose::Names)?.files;
                listing.delta_table = Some(absolute);
                return Ok(());
            }
        }
        let purpose = if is_glob { Purpose::Glob } else { Purpose::Folder };
        let mut walk = Walk::run(&self.base, root, &patterns, purpose)?;
        if !is_glob {
            walk.warnings.extend(self.selection.apply(written, &mut walk.files));
        }
        match (walk.files.is_empty() && !listing.may_be_empty, is_glob) {
            (true, true) => Err(FileError::new(written, "no file with data matches this pattern")),
            (true, false) => Err(FileError::new(written, "the folder has no file with data")),
            (false, _) => {
                listing.files.extend(walk.files);
                listing.warnings.extend(walk.warnings);
                Ok(())
            }
        }
    }
}

/// The path of every file that a glob matches, whatever it holds. There may be none.
pub(crate) fn matching_names(written: &str) -> FileResult<Vec<String>> {
    let (base, path) = (std::env::current_dir().unwrap_or_default(), local_path(written)?);
    let (root, patterns) = split_glob(&base, &path);
    let patterns: Vec<&str> = patterns.iter().map(String::as_str).collect();
    Ok(match (base.join(root).is_dir(), patterns.is_empty()) {
        (true, false) => {
            let files = Walk::run(&base, root, &patterns, Purpose::Names)?.files;
            files.into_iter().map(|file| file.name).collect()
        }
        (false, true) => vec![written.to_owned()],
        _ => vec![],
    })
}

fn local_path(written: &str) -> FileResult<PathBuf> {
    match (written.strip_prefix("~/"), std::env::home_dir()) {
        _ if written.is_empty() => Err(FileError::new("''", "the path is empty")),
        (Some(rest), Some(home)) => Ok(home.join(rest)),
        _ => Ok(PathBuf::from(written)),
    }
}

/// As much of `path` as exists, and each name after that. What exists is taken literally, so that
/// brackets in a name are not a pattern.
fn split_glob<'a>(base: &Path, path: &'a Path) -> (&'a Path, Vec<String>) {
    let root = path.ancestors().find(|it| base.join(it).exists()).unwrap_or(Path::new(""));
    let rest = path.strip_prefix(root).unwrap_or(path);
    (root, rest.iter().map(|name| name.to_string_lossy().into_owned()).collect())
}
