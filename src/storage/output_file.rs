//! A file that appears whole or not at all.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;
use parking_lot::Mutex;
use tempfile::TempPath;

/// The drafts of this process, or `None` once [`OutputFile::discard_all`] has been called.
static DRAFTS: Mutex<Option<Vec<TempPath>>> = Mutex::new(Some(Vec::new()));

/// A file that replaces its target only on [`commit`](Self::commit).
///
/// Until then the bytes go to a hidden draft beside the target, which is removed on drop. The
/// target keeps its permissions, and a symbolic link to it stays a link. A name that ends in `.gz`
/// or `.zst` is compressed. A device or a pipe cannot be replaced, and is written to directly.
///
/// ```
/// use std::io::Write;
///
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("stock.csv");
///
/// let mut file = tallyql::OutputFile::create(&path)?;
/// file.write_all(b"item\nnut\n")?;
/// assert!(!path.exists());
/// file.commit()?;
/// assert_eq!(std::fs::read(&path)?, b"item\nnut\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct OutputFile {
    path: PathBuf,
    is_terminal: bool,
    stream: Stream,
    draft: Option<Draft>,
}

impl OutputFile {
    /// Starts an empty file that will replace `path`.
    ///
    /// # Errors
    /// When the target or its folder cannot be written. Every error of this type names the path.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::open(path.as_ref(), false).map_err(|error| naming(path.as_ref(), &error))
    }

    /// As [`create`](Self::create), but starts with a copy of what `path` holds now.
    ///
    /// # Errors
    /// As for `create`, and when the target cannot be read.
    pub fn append(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::open(path.as_ref(), true).map_err(|error| naming(path.as_ref(), &error))
    }

    fn open(path: &Path, keep_contents: bool) -> io::Result<Self> {
        // Opening it refuses a folder or a read-only file, as the shell's `>` would.
        let existing = match File::options().append(true).open(path) {
            Ok(file) => Some((file.metadata()?, file)),
            Err(error) if error.kind() == ErrorKind::NotFound && names_a_file(path) => None,
            Err(error) => return Err(error),
        };
        let target = follow_links(path);
        let (file, draft) = match existing {
            Some((old, file)) if !old.is_file() || is_descriptor(&target) => (file, None),
            existing => {
                let old = existing.map(|(old, _)| old);
                let (mut file, draft) = Draft::create(target, old.as_ref())?;
                if keep_contents && old.is_some() {
                    io::copy(&mut File::open(path)?, &mut file)?;
                }
                (file, Some(draft))
            }
        };
        let is_terminal = file.is_terminal();
        let stream = Stream::new(file, Compression::from_path(path))?;
        Ok(Self { path: path.to_owned(), is_terminal, stream, draft })
    }

    /// Whether the path is a terminal, for [`WriteOptions::terminal`](crate::WriteOptions::terminal).
    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// Puts what was written in place of the target.
    ///
    /// # Errors
    /// When the last bytes cannot be written or the rename fails. The target is then unchanged.
    pub fn commit(self) -> io::Result<()> {
        let Self { path, stream, draft, .. } = self;
        (stream.finish())
            .and_then(|file| draft.map_or(Ok(()), |draft| draft.publish(file)))
            .map_err(|error| naming(&path, &error))
    }

    /// Removes the draft of every `OutputFile` in this process, and makes later ones fail.
    ///
    /// This is for a program about to exit without running destructors, as after a signal. Call it
    /// from an ordinary thread, not from a signal handler.
    pub fn discard_all() {
        let mut drafts = DRAFTS.lock();
        *drafts = None;
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.writer().write(bytes).map_err(|error| naming(&self.path, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.writer().flush().map_err(|error| naming(&self.path, &error))
    }
}

impl std::fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("OutputFile").field("path", &self.path).finish_non_exhaustive()
    }
}

fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}

fn names_a_file(path: &Path) -> bool {
    path.file_name().is_some() && !path.to_string_lossy().ends_with(std::path::is_separator)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `/dev/stdout` leads here. The file behind it belongs to whoever opened it, and must stay.
fn is_descriptor(path: &Path) -> bool {
    path.starts_with("/proc") || path.starts_with("/dev/fd")
}

/// Where a chain of links ends, whether or not a file is there yet.
fn follow_links(path: &Path) -> PathBuf {
    const MAX_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(next) if !is_descriptor(&path) => path = folder_of(&path).join(next),
            _ => break,
        }
    }
    path
}

/// A claim on one of [`DRAFTS`].
struct Draft {
    path: PathBuf,
    target: PathBuf,
    replaces: bool,
}

impl Draft {
    fn create(target: PathBuf, old: Option<&Metadata>) -> io::Result<(File, Self)> {
        let mut options = File::options();
        options.write(true).create_new(true);
        // Nobody else may open it before it has the old file's permissions.
        #[cfg(unix)]
        if old.is_some() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let mut drafts = DRAFTS.lock();
        let drafts = drafts.as_mut().ok_or_else(discarded)?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".tallyql-")
            .make_in(folder_of(&target), |path| options.open(path))?
            .into_parts();
        if let Some(old) = old {
            inherit_access(&file, old)?;
        }
        let draft = Self { path: temporary.to_path_buf(), target, replaces: old.is_some() };
        drafts.push(temporary);
        Ok((file, draft))
    }

    fn publish(self, file: File) -> io::Result<()> {
        if self.replaces {
            // Some file systems report a full disk only now, and a crash must not cost both files.
            file.sync_data()?;
        }
        drop(file);
        let mut drafts = DRAFTS.lock();
        Ok(self.take_from(&mut drafts).ok_or_else(discarded)?.persist(&self.target)?)
    }

    fn take_from(&self, drafts: &mut Option<Vec<TempPath>>) -> Option<TempPath> {
        drafts.as_mut()?.extract_if(.., |draft| **draft == *self.path).next()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let mut drafts = DRAFTS.lock();
        drop(self.take_from(&mut drafts));
    }
}

fn discarded() -> io::Error {
    io::Error::other("the program is exiting")
}

fn inherit_access(file: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, and only a member may give it to a group.
        let _ = fchown(file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(file, None, Some(old.gid())));
    }
    file.set_permissions(old.permissions())
}

#[derive(Clone, Copy)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    pub fn from_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }
}

enum Stream {
    Plain(File),
    Gzip(GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
}

impl Stream {
    fn new(file: File, compression: Option<Compression>) -> io::Result<Self> {
        Ok(match compression {
            None => Self::Plain(file),
            Some(Compression::Gzip) => Self::Gzip(GzEncoder::new(file, Default::default())),
            Some(Compression::Zstd) => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
        })
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Plain(file) => file,
            Self::Gzip(encoder) => encoder,
            Self::Zstd(encoder) => encoder,
        }
    }

    fn finish(self) -> io::Result<File> {
        match self {
            Self::Plain(file) => Ok(file),
            Self::Gzip(encoder) => encoder.finish(),
            Self::Zstd(encoder) => encoder.finish(),
        }
    }
}
