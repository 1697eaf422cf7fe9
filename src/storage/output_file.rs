//! A file that appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::access;
use super::address::is_remote;
use super::compress::Compressor;
use super::compression::Compression;
#[cfg(feature = "remote")]
use super::remote::{network::Task, upload::Upload};
use super::target::{Descriptor, folder_of, follow_links, naming};
use super::temporary::{self, Temporary};
use crate::runtime::platform;
use crate::runtime::task_pool::TaskPool;

const WRITEBACK_BYTES: usize = 8 << 20;

/// A file that replaces its target only on [`commit`](Self::commit).
///
/// Until then the bytes go to a hidden temporary file beside the target, which is removed on drop.
/// The target keeps its permissions and access list, and a symbolic link to it stays a link. A name
/// that ends in `.gz`, `.zst`, `.bz2` or `.xz` is compressed. A device or a pipe cannot be replaced,
/// and is written to directly. An `s3://` URL is uploaded in parts, which are discarded on drop.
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
    file: Sink,
    /// The lock is never taken. It keeps this type `Sync`, which a compressor is not.
    compressor: Mutex<Option<Compressor>>,
    route: Route,
    /// What has been written since the disk was last told to begin.
    unsynced_bytes: usize,
}

// A panic leaves at worst a partial temporary file, which is never published.
impl UnwindSafe for OutputFile {}
impl RefUnwindSafe for OutputFile {}

/// How the bytes reach their target.
enum Route {
    Renamed {
        temporary: Temporary,
        target: PathBuf,
    },
    Direct(Option<Descriptor>),
    #[cfg(feature = "remote")]
    Uploaded(Temporary),
}

enum Sink {
    File(File),
    #[cfg(feature = "remote")]
    Upload(Upload),
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            #[cfg(feature = "remote")]
            Self::Upload(upload) => upload.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
        let open =
            if is_remote(&path.to_string_lossy()) { Self::open_remote } else { Self::open_local };
        let (file, route) = open(path, keep_contents)?;
        let mut output = Self {
            path: path.to_owned(),
            file,
            compressor: Mutex::new(None),
            route,
            unsynced_bytes: 0,
        };
        output.compress(Compression::from_path(path), None, TaskPool::new(1));
        Ok(output)
    }

    #[cfg(feature = "remote")]
    fn open_remote(path: &Path, keep_contents: bool) -> io::Result<(Sink, Route)> {
        let (bucket, key) = super::target::remote_target(path)?;
        if keep_contents {
            return Err(io::Error::other("an object on S3 cannot be added to"));
        } else if key.is_empty() || key.ends_with('/') {
            return Err(io::Error::other("this is a folder, not a file"));
        }
        let temporary = Temporary::remote()?;
        Ok((Sink::Upload(Upload::start(bucket, key)?), Route::Uploaded(temporary)))
    }

    #[cfg(not(feature = "remote"))]
    fn open_remote(_: &Path, _: bool) -> io::Result<(Sink, Route)> {
        Err(io::Error::other(super::address::NO_REMOTE))
    }

    fn open_local(path: &Path, keep_contents: bool) -> io::Result<(Sink, Route)> {
        let target = follow_links(path);
        let descriptor = Descriptor::at(&target);
        let opened = match descriptor {
            // Opened anew, it would have its own position, and other output would overwrite ours.
            Some(Descriptor::StandardOutput) => platform::duplicate(io::stdout()),
            Some(Descriptor::StandardError) => platform::duplicate(io::stderr()),
            // Opening it refuses a folder or a read-only file, as the shell's `>` would.
            _ => File::options().append(true).open(path),
        };
        let (file, route) = match opened {
            Ok(file) if descriptor.is_some() || !file.metadata()?.is_file() => {
                (file, Route::Direct(descriptor))
            }
            Ok(_) => {
                let (mut file, temporary) =
                    Temporary::create(folder_of(&target), platform::create_private_file)?;
                access::check_replaceable(temporary.path(), &target)?;
                access::inherit(&file, &target)?;
                if keep_contents {
                    io::copy(&mut File::open(path)?, &mut file)?;
                }
                (file, Route::Renamed { temporary, target: std::path::absolute(target)? })
            }
            Err(error) if error.kind() == ErrorKind::NotFound && names_a_file(path) => {
                let (file, temporary) =
                    Temporary::create(folder_of(&target), |path| File::create_new(path))?;
                (file, Route::Renamed { temporary, target: std::path::absolute(target)? })
            }
            Err(error) => return Err(error),
        };
        Ok((Sink::File(file), route))
    }

    /// A file that its folder will sync and publish. Errors call it `path`.
    pub(super) fn in_folder(file: File, path: PathBuf) -> Self {
        Self {
            path,
            file: Sink::File(file),
            compressor: Mutex::new(None),
            route: Route::Direct(None),
            unsynced_bytes: 0,
        }
    }

    /// An upload that its folder will complete.
    #[cfg(feature = "remote")]
    pub(super) fn in_remote_folder(upload: Upload, path: PathBuf) -> Self {
        Self {
            path,
            file: Sink::Upload(upload),
            compressor: Mutex::new(None),
            route: Route::Direct(None),
            unsynced_bytes: 0,
        }
    }

    /// Overrides the compression that the name asks for. Nothing may have been written yet.
    pub(crate) fn compress(
        &mut self,
        compression: Option<Compression>,
        level: Option<u32>,
        pool: Arc<TaskPool>,
    ) {
        *self.compressor.get_mut() = compression.map(|kind| Compressor::new(kind, level, pool));
    }

    /// Whether [`compress`](Self::compress) may still be called.
    pub(crate) fn can_change_compression(&mut self) -> bool {
        self.compressor.get_mut().as_ref().is_none_or(Compressor::is_unused)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The temporary file, or `None` if bytes go straight to the target and cannot be taken back.
    pub(crate) fn temporary(&self) -> Option<Temporary> {
        match &self.route {
            Route::Renamed { temporary, .. } => Some(temporary.clone()),
            #[cfg(feature = "remote")]
            Route::Uploaded(temporary) => Some(temporary.clone()),
            Route::Direct(_) => None,
        }
    }

    /// Whether the path is a terminal, for [`WriteOptions::terminal`](crate::WriteOptions::terminal).
    pub fn is_terminal(&self) -> bool {
        matches!(&self.file, Sink::File(file) if file.is_terminal())
    }

    /// Whether the path leads to this process's standard output, as `/dev/stdout` does.
    pub fn is_standard_output(&self) -> bool {
        matches!(self.route, Route::Direct(Some(Descriptor::StandardOutput)))
    }

    /// Syncs what was written, and puts it in place of the target.
    ///
    /// # Errors
    /// When the last bytes cannot be written or the rename fails. The target is then unchanged.
    pub fn commit(self) -> io::Result<()> {
        let Self { path, mut file, compressor, route, .. } = self;
        let publish = || {
            if let Some(compressor) = compressor.into_inner() {
                compressor.finish(&mut file)?;
            }
            #[cfg_attr(not(feature = "remote"), expect(clippy::infallible_destructuring_match))]
            let file = match file {
                Sink::File(file) => file,
                #[cfg(feature = "remote")]
                Sink::Upload(upload) => {
                    let parts = upload.finish()?;
                    let Route::Uploaded(temporary) = route else { return Ok(()) };
                    temporary.while_live(|| Ok(()))?;
                    return Ok(Task::start(parts.complete(true)).wait()?);
                }
            };
            let Route::Renamed { temporary, target } = route else { return platform::close(file) };
            // Some file systems report a full disk only now, and a crash must not cost both files.
            file.sync_all()?;
            platform::close(file)?;
            temporary.while_live(|| fs::rename(temporary.path(), target))
        };
        publish().map_err(|error| naming(&path, &error))
    }

    /// Removes the temporary files of every `OutputFile` and `COPY` in this process, and makes later
    /// ones fail.
    ///
    /// This is for a program about to exit without running destructors, as after a signal. Call it
    /// from an ordinary thread, not from a signal handler.
    pub fn discard_all() {
        temporary::remove_all();
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = match self.compressor.get_mut() {
            Some(compressor) => compressor.write(bytes, &mut self.file),
            None => self.file.write(bytes),
        };
        self.unsynced_bytes += written.as_ref().map_or(0, |&count| count);
        if let (Sink::File(file), Route::Renamed { .. }) = (&self.file, &self.route)
            && self.unsynced_bytes >= WRITEBACK_BYTES
        {
            platform::start_writeback(file);
            self.unsynced_bytes = 0;
        }
        written.map_err(|error| naming(&self.path, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        let Some(compressor) = self.compressor.get_mut() else { return Ok(()) };
        compressor.flush(&mut self.file).map_err(|error| naming(&self.path, &error))
    }
}

impl std::fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("OutputFile").field("path", &self.path).finish_non_exhaustive()
    }
}

fn names_a_file(path: &Path) -> bool {
    path.file_name().is_some() && !path.to_string_lossy().ends_with(std::path::is_separator)
}
