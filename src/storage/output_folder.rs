//! A folder of files that appear together or not at all.
//!
//! The files are written in a hidden temporary folder. It is beside the target where that can be
//! swapped for the new folder in one step, and otherwise inside it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use datafusion::common::{Result, plan_err};
use parking_lot::Mutex;

use super::compression::Compression;
use super::output_file::OutputFile;
use super::table_format::TableFormat;
use super::target::{folder_of, follow_links, naming};
use super::temporary::{self, Temporary};
use super::{access, part_name};
use crate::runtime::platform;

/// Each sync waits for the disk, so more files than this are synced all at once.
const MAX_FILES_SYNCED_SINGLY: usize = 64;

/// Hadoop and Spark leave this empty file in a folder that they have finished.
const SUCCESS_MARKER: &str = "_SUCCESS";

/// What happens to the files that a folder holds already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfExists {
    Fail,
    Overwrite,
    Append,
}

/// What a folder may hold if it is to be overwritten: only what a like `COPY` could have written.
#[derive(Debug, Clone)]
pub(crate) struct Replaceable {
    /// Not counting any for compression.
    pub extensions: Vec<&'static str>,
    pub has_partitions: bool,
}

pub(crate) struct OutputFolder {
    /// As the user wrote it.
    path: PathBuf,
    target: PathBuf,
    if_exists: IfExists,
    replaceable: Replaceable,
    extension: String,
    temporary: Temporary,
    /// From the root of the new folder, in the order in which they were created.
    files: Mutex<Vec<PathBuf>>,
}

impl OutputFolder {
    /// Starts a folder whose files end in `extension`.
    pub fn create(
        path: &Path,
        extension: String,
        if_exists: IfExists,
        replaceable: Replaceable,
    ) -> Result<Self> {
        let unwritable = |error| naming(path, &error);
        let target = resolve(path).map_err(unwritable)?;
        refuse_table(path, TableFormat::of(&target))?;
        let has_files = check_contents(path, &target, if_exists, &replaceable)?;
        let temporary = create_temporary(&target, if_exists, has_files).map_err(unwritable)?;
        let (path, files) = (path.to_owned(), Mutex::default());
        Ok(Self { path, target, if_exists, replaceable, extension, temporary, files })
    }

    pub fn temporary(&self) -> Temporary {
        self.temporary.clone()
    }

    fn new_root(&self) -> PathBuf {
        self.temporary.path().join("new")
    }

    /// Starts a file in the subfolder `within`, whose files are counted from 0 by `number`.
    pub fn create_file(&self, within: &Path, number: u64) -> io::Result<OutputFile> {
        let name = within.join(part_name::numbered(number, &self.extension));
        let (root, shown) = (self.new_root(), self.path.join(&name));
        let file = self.temporary.while_live(|| {
            fs::create_dir_all(root.join(within))?;
            File::create_new(root.join(&name))
        });
        let file = file.map_err(|error| naming(&shown, &error))?;
        self.files.lock().push(name);
        Ok(OutputFile::in_folder(file, shown))
    }

    /// Publishes the files, each of which must have been committed.
    pub fn commit(self) -> Result<()> {
        let unwritable = |error| naming(&self.path, &error);
        self.sync().map_err(unwritable)?;
        // Something may have been put there while the query ran.
        let has_files =
            check_contents(&self.path, &self.target, self.if_exists, &self.replaceable)?;
        if has_files {
            inherit_access_within(&self.new_root(), &self.target, None).map_err(unwritable)?;
        }
        Ok(self.temporary.while_live(|| self.publish()).map_err(unwritable)?)
    }

    fn sync(&self) -> io::Result<()> {
        let (root, files) = (self.new_root(), self.files.lock());
        if files.len() > MAX_FILES_SYNCED_SINGLY && platform::sync_file_system(&root)? {
            return Ok(());
        }
        files.iter().try_for_each(|name| File::open(root.join(name))?.sync_all())
    }

    fn publish(&self) -> io::Result<()> {
        let (new, old) = (self.new_root(), self.temporary.path().join("old"));
        let mut renames = Renames(Vec::new());
        let mut rename_all = || {
            if self.if_exists == IfExists::Append {
                return self.files.lock().iter().try_for_each(|it| self.add(it, &mut renames));
            } else if self.temporary.path().starts_with(&self.target) {
                fs::create_dir(&old)?;
                renames.move_entries(&self.target, &old)?;
                return renames.move_entries(&new, &self.target);
            } else if self.target.is_dir() {
                access::inherit(&File::open(&new)?, &self.target)?;
                if platform::exchange(&new, &self.target) {
                    return Ok(());
                }
                renames.rename(&self.target, &old)?;
            }
            renames.rename(&new, &self.target)
        };
        let Err(error) = rename_all() else { return Ok(()) };
        if renames.undo().is_err() && old.exists() {
            // Under another name, the temporary folder is not removed.
            let kept = self.temporary.path().with_extension("kept");
            fs::rename(self.temporary.path(), &kept)?;
            let message = format!("{error}; the old files are in {}", kept.display());
            return Err(io::Error::new(error.kind(), message));
        }
        Err(error)
    }

    /// Moves a new file in among the old ones.
    fn add(&self, name: &Path, renames: &mut Renames) -> io::Result<()> {
        /// A name is lost only to another writer that has just taken it.
        const ATTEMPTS: usize = 100;
        let folder = folder_of(&self.target.join(name)).to_owned();
        fs::create_dir_all(&folder)?;
        for _ in 0..ATTEMPTS {
            let free = folder.join(part_name::next_in(&folder, &self.extension)?);
            match renames.rename(&self.new_root().join(name), &free) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                other => return other,
            }
        }
        Err(ErrorKind::AlreadyExists.into())
    }
}

/// The absolute path of the folder, with links followed.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    // With its trailing separator, a link would not be seen as one.
    let target = std::path::absolute(follow_links(path.components().as_path()))?;
    if target.exists() && !target.is_dir() {
        return Err(io::Error::new(ErrorKind::NotADirectory, "it is a file, not a folder"));
    }
    Ok(fs::canonicalize(&target).unwrap_or(target))
}

fn create_temporary(target: &Path, if_exists: IfExists, has_files: bool) -> io::Result<Temporary> {
    let create_in = |folder| Temporary::create(folder, platform::create_private_folder);
    // Whoever is working in the folder would be left in one that has been removed.
    let is_in_use = std::env::current_dir().is_ok_and(|current| current.starts_with(target));
    let beside = || {
        let ((), beside) = create_in(target.parent().filter(|_| has_files && !is_in_use)?).ok()?;
        access::check_replaceable(beside.path(), target).is_ok().then_some(beside)
    };
    let temporary = match beside() {
        Some(beside) => beside,
        // The folders above the target are made only when files are added to it.
        None if if_exists == IfExists::Append => {
            create_in(target.ancestors().find(|it| it.is_dir()).unwrap_or(target))?.1
        }
        None => create_in(if target.is_dir() { target } else { folder_of(target) })?.1,
    };
    fs::create_dir(temporary.path().join("new"))?;
    Ok(temporary)
}

/// What is in `folder`, by name, other than temporary files.
fn entries(folder: &Path) -> io::Result<Vec<fs::DirEntry>> {
    let mut entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| !entry.file_name().to_string_lossy().starts_with(temporary::PREFIX));
    entries.sort_by_cached_key(fs::DirEntry::file_name);
    Ok(entries)
}

/// Tells whether anything will be overwritten, and fails if that is not allowed.
fn check_contents(
    path: &Path,
    target: &Path,
    if_exists: IfExists,
    replaceable: &Replaceable,
) -> Result<bool> {
    let unwritable = |error| naming(path, &error);
    if if_exists == IfExists::Append
        || !target.is_dir()
        || entries(target).map_err(unwritable)?.is_empty()
    {
        return Ok(false);
    }
    let other = replaceable.find_other(target, true).map_err(unwritable)?;
    check_overwrite(
        path,
        other.as_deref().map(|it| it.strip_prefix(target).unwrap_or(it)),
        if_exists,
    )?;
    Ok(true)
}

/// Fails unless a folder that is not empty may be replaced. `other` is something in it that a like
/// `COPY` could not have written.
pub(super) fn check_overwrite(
    path: &Path,
    other: Option<&Path>,
    if_exists: IfExists,
) -> Result<()> {
    let folder = path.display();
    if let Some(name) = other.map(Path::display) {
        return plan_err!("{folder} holds other files, such as {name}: copy to a new folder");
    } else if if_exists == IfExists::Fail {
        return plan_err!("{folder} is not empty: add (OVERWRITE) to replace it, or (APPEND)");
    }
    Ok(())
}

pub(super) fn refuse_table(path: &Path, table: Option<TableFormat>) -> Result<()> {
    let Some(table) = table else { return Ok(()) };
    plan_err!("cannot write {}: it is {table}, whose log would not list new files", path.display())
}

impl Replaceable {
    /// The first thing in `folder`, at any depth, that may not be overwritten.
    fn find_other(&self, folder: &Path, is_root: bool) -> io::Result<Option<PathBuf>> {
        if !platform::is_writable(folder) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        let may_hold_data = !(is_root && self.has_partitions);
        for entry in entries(folder)? {
            let (path, kind) = (entry.path(), entry.file_type()?);
            let is_partition = entry.file_name().to_string_lossy().contains('=');
            let other = if kind.is_dir() && is_partition && self.has_partitions {
                if platform::is_mount_point(&path) {
                    Some(path)
                } else {
                    self.find_other(&path, false)?
                }
            } else {
                let is_data = kind.is_file() && may_hold_data && self.is_data(&path);
                (!is_data && !path.ends_with(SUCCESS_MARKER)).then_some(path)
            };
            if other.is_some() {
                return Ok(other);
            }
        }
        Ok(None)
    }

    /// Whether the file at this key, from the folder's root, may be overwritten.
    #[cfg(feature = "remote")]
    pub(super) fn includes(&self, key: &str) -> bool {
        let (folders, name) = key.rsplit_once('/').unwrap_or(("", key));
        let is_in_place = match self.has_partitions {
            true => folders.split('/').all(|folder| folder.contains('=')),
            false => folders.is_empty(),
        };
        name == SUCCESS_MARKER || is_in_place && self.is_data(Path::new(name))
    }

    fn is_data(&self, file: &Path) -> bool {
        let is_compressed = Compression::from_path(file).is_some();
        let plain = if is_compressed { file.with_extension("") } else { file.to_owned() };
        let extension = plain.extension().unwrap_or_default();
        self.extensions.iter().any(|it| extension == *it)
    }
}

/// Gives each thing in `new` the access of its namesake in `old`, or else of the first of its kind
/// there. A file with neither takes that of `other_file`.
fn inherit_access_within(new: &Path, old: &Path, other_file: Option<&Path>) -> io::Result<()> {
    let old_paths: Vec<_> = entries(old)?.iter().map(fs::DirEntry::path).collect();
    let first_folder = old_paths.iter().find(|path| path.is_dir());
    let is_data = |path: &&PathBuf| path.is_file() && !path.ends_with(SUCCESS_MARKER);
    let first_file = old_paths.iter().find(is_data).map(PathBuf::as_path).or(other_file);
    for entry in entries(new)? {
        let (path, namesake) = (entry.path(), old.join(entry.file_name()));
        let model = if path.is_dir() {
            let model = Some(&namesake).filter(|it| it.is_dir()).or(first_folder);
            inherit_access_within(&path, model.map_or(old, PathBuf::as_path), first_file)?;
            model.map(PathBuf::as_path)
        } else {
            Some(namesake.as_path()).filter(|it| it.is_file()).or(first_file)
        };
        if let Some(model) = model {
            access::inherit(&File::open(&path)?, model)?;
        }
    }
    Ok(())
}

/// The renames that have been done, so that they can be undone if a later one fails.
struct Renames(Vec<(PathBuf, PathBuf)>);

impl Renames {
    fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        platform::rename_new(from, to)?;
        self.0.push((from.to_owned(), to.to_owned()));
        Ok(())
    }

    fn move_entries(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        entries(from)?.iter().try_for_each(|it| self.rename(&it.path(), &to.join(it.file_name())))
    }

    fn undo(self) -> io::Result<()> {
        self.0.iter().rev().try_for_each(|(from, to)| fs::rename(to, from))
    }
}
