//! From paths, folders and globs to files.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use datafusion::prelude::SessionConfig;

use super::address::is_remote;
use super::input::Input;
#[cfg(feature = "remote")]
use super::remote_listing::{Expansion, RemoteFiles};
use super::selection::Selection;
use super::spool::spool_if_pipe;
use super::table_format::{DELTA_LOG, TableFormat};
use super::walk::{Purpose, Walk, trailing_keys};
use crate::error::{FileError, FileResult, Warning};
use crate::runtime::TempFolder;

/// A table's paths. They can be listed again, to see whether anything has changed.
#[derive(Debug, Clone)]
pub(crate) struct Paths {
    pub paths: Vec<String>,
    /// What relative paths were relative to when the table was opened.
    pub base: PathBuf,
    pub pipes: HashMap<String, Input>,
    pub selection: Selection,
    temp_folder: PathBuf,
    #[cfg(feature = "remote")]
    remote: std::sync::Arc<RemoteFiles>,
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
    /// Where a reader may keep what does not fit in memory.
    pub temp_folder: PathBuf,
}

impl Listing {
    /// Fetches, many at once, what opening the remote files will read. Blocks.
    pub fn fetch_for_opening(&self) -> FileResult<()> {
        #[cfg(feature = "remote")]
        super::remote_listing::fetch_for_opening(&self.files)?;
        Ok(())
    }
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
        Ok(Self { pipes, ..Self::from_base(base, paths.to_vec(), config) })
    }

    /// Paths that are relative to `base`, and of which none is a pipe.
    pub fn from_base(base: PathBuf, paths: Vec<String>, config: &SessionConfig) -> Self {
        let temp_folder = TempFolder::of(config).unwrap_or_else(std::env::temp_dir);
        Self {
            paths,
            base,
            pipes: HashMap::new(),
            selection: Selection::default(),
            #[cfg(feature = "remote")]
            remote: RemoteFiles::new(temp_folder.clone()).into(),
            temp_folder,
        }
    }

    pub fn of_pipe(pipe: Input, config: &SessionConfig) -> Self {
        let paths = Self::from_base(PathBuf::new(), vec![pipe.name.clone()], config);
        Self { pipes: [(pipe.name.clone(), pipe)].into(), ..paths }
    }

    /// The folder in which the first path would find a new file whose name ends in `suffix`. It may
    /// not exist yet.
    pub fn folder_for(&self, suffix: &str) -> Option<PathBuf> {
        let written = self.paths.first()?.as_str();
        let before_glob = written.strip_suffix(suffix).unwrap_or(written).strip_suffix('*');
        let written =
            before_glob.filter(|it| it.ends_with(std::path::is_separator)).unwrap_or(written);
        if is_remote(written) {
            return (written.ends_with('/') && !written.contains('*')).then(|| written.into());
        }
        let path = self.base.join(local_path(written).ok()?);
        let is_new = !path.exists() && written.ends_with(std::path::is_separator);
        (path.is_dir() || is_new && !written.contains(['*', '?', '['])).then_some(path)
    }

    pub fn list(&self) -> FileResult<Listing> {
        let (may_be_empty, temp_folder) = (self.selection.may_be_empty, self.temp_folder.clone());
        let mut listing = Listing { may_be_empty, temp_folder, ..Listing::default() };
        for path in &self.paths {
            match self.pipes.get(path) {
                Some(pipe) => listing.files.push(pipe.clone()),
                None if is_remote(path) => self.expand_url(path, &mut listing)?,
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
                    true => FileError::new(
                        written,
                        "the only URLs that can be read are s3://, http:// and https://",
                    ),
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
        let Walk { files, warnings, .. } = Walk::run(&self.base, root, &patterns, purpose)?;
        self.add(written, purpose, files, warnings, listing)
    }

    /// Adds what was found in a folder or by a glob.
    fn add(
        &self,
        written: &str,
        purpose: Purpose,
        mut files: Vec<Input>,
        mut warnings: Vec<Warning>,
        listing: &mut Listing,
    ) -> FileResult<()> {
        if purpose == Purpose::Folder {
            warnings.extend(self.selection.apply(written, &mut files));
        }
        match (files.is_empty() && !listing.may_be_empty, purpose) {
            (true, Purpose::Folder) => {
                Err(FileError::new(written, "the folder has no file with data"))
            }
            (true, _) => Err(FileError::new(written, "no file with data matches this pattern")),
            (false, _) => {
                listing.files.extend(files);
                listing.warnings.extend(warnings);
                Ok(())
            }
        }
    }

    #[cfg(feature = "remote")]
    fn expand_url(&self, url: &str, listing: &mut Listing) -> FileResult<()> {
        let Expansion { files, warnings, purpose } =
            self.remote.expand(url, false, listing.may_be_empty)?;
        if let Some(purpose) = purpose {
            return self.add(url, purpose, files, warnings, listing);
        }
        for file in files {
            let folder = Path::new(&file.name).parent().filter(|_| self.paths.len() > 1);
            let keys = folder.map(trailing_keys).unwrap_or_default();
            listing.files.push(file.in_folders(keys));
        }
        Ok(())
    }

    #[cfg(not(feature = "remote"))]
    fn expand_url(&self, url: &str, _: &mut Listing) -> FileResult<()> {
        Err(FileError::new(super::address::public_name(url), super::address::NO_REMOTE))
    }

    /// The path of every file that the globs match, whatever it holds. There may be none.
    pub fn matching_names(&self) -> FileResult<Vec<String>> {
        let mut found = Vec::new();
        for written in &self.paths {
            if is_remote(written) {
                #[cfg(feature = "remote")]
                found.extend(
                    self.remote.expand(written, true, true)?.files.into_iter().map(|it| it.name),
                );
                #[cfg(not(feature = "remote"))]
                self.expand_url(written, &mut Listing::default())?;
                continue;
            }
            let path = local_path(written)?;
            let (root, patterns) = split_glob(&self.base, &path);
            let patterns: Vec<&str> = patterns.iter().map(String::as_str).collect();
            match (self.base.join(root).is_dir(), patterns.is_empty()) {
                (true, false) => {
                    let files = Walk::run(&self.base, root, &patterns, Purpose::Names)?.files;
                    found.extend(files.into_iter().map(|file| file.name));
                }
                (false, true) => found.push(written.clone()),
                _ => {}
            }
        }
        Ok(found)
    }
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
