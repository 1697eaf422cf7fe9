//! The bytes of one file.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::prelude::SessionConfig;
use flate2::read::MultiGzDecoder;

use crate::error::{FileError, FileResult};
use crate::formats::csv::delimited::Content;
use crate::formats::input_format::Format;
use crate::runtime::TempFolder;

/// One version of a file. It is opened anew for each read, so a big folder holds no descriptors.
#[derive(Debug, Clone)]
pub(crate) struct Input {
    /// The path as the user would write it.
    pub name: String,
    /// The names of the folders above it that may be `key=value` columns.
    pub folders: Vec<String>,
    place: Place,
    version: Version,
}

#[derive(Debug, Clone)]
enum Place {
    Path(PathBuf),
    /// What came through a pipe, in a temporary file that has no name.
    Spool(Arc<File>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Version {
    size: u64,
    modified: Option<SystemTime>,
    /// Tells a file from one that was renamed over it within a tick of the clock.
    created: Option<SystemTime>,
    inode: u64,
}

impl Version {
    fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(metadata);
        #[cfg(not(unix))]
        let inode = 0;
        let (modified, created) = (metadata.modified().ok(), metadata.created().ok());
        Self { size: metadata.len(), modified, created, inode }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    fn of(magic: &[u8]) -> Option<Self> {
        match magic {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }
}

impl Input {
    pub fn new(name: String, path: PathBuf, metadata: &Metadata, folders: Vec<String>) -> Self {
        Self { name, folders, place: Place::Path(path), version: Version::of(metadata) }
    }

    /// Saves what can be read only once.
    pub fn spool(name: &str, pipe: &mut dyn Read, config: &SessionConfig) -> FileResult<Self> {
        let folder = TempFolder::of(config).unwrap_or_else(std::env::temp_dir);
        let mut keep = || {
            let mut file = tempfile::tempfile_in(&folder)?;
            io::copy(pipe, &mut file)?;
            Ok((Version::of(&file.metadata()?), file))
        };
        let (version, file) = keep().map_err(|error: io::Error| {
            let cause = FileError::caused_by(name, &error).cause;
            FileError::new(name, format!("cannot keep a copy in {}: {cause}", folder.display()))
        })?;
        Ok(Self { name: name.into(), folders: vec![], place: Place::Spool(file.into()), version })
    }

    pub fn size(&self) -> u64 {
        self.version.size
    }

    #[cfg(feature = "cluster")]
    pub fn modified(&self) -> Option<SystemTime> {
        self.version.modified
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.version == other.version
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> FileError {
        FileError::new(&self.name, cause)
    }

    pub fn failure(&self, error: impl std::error::Error + 'static) -> FileError {
        FileError::caused_by(&self.name, &error)
    }

    /// A failure of the decoder of this format.
    pub fn damaged(&self, format: Format, error: impl std::error::Error + 'static) -> FileError {
        let cause = self.failure(error).cause;
        self.error(format_args!("not valid {format}, perhaps damaged or truncated: {cause}"))
    }

    /// The file's bytes as they are stored, provided that it is still this version.
    pub fn open(&self) -> FileResult<Window> {
        let file = match &self.place {
            Place::Spool(file) => Arc::clone(file),
            Place::Path(path) => {
                let file = File::open(path).map_err(|error| self.failure(error))?;
                let metadata = file.metadata().map_err(|error| self.failure(error))?;
                if Version::of(&metadata) != self.version {
                    return Err(self.error("the file changed while it was being read").outdated());
                }
                Arc::new(file)
            }
        };
        let mut window = Window { file, position: 0, end: self.size(), compression: None };
        let mut magic = Vec::new();
        window.narrow(0..4).read_to_end(&mut magic).map_err(|error| self.failure(error))?;
        window.compression = Compression::of(&magic);
        Ok(window)
    }
}

/// A range of an open file, with a position of its own.
#[derive(Debug, Clone)]
pub(crate) struct Window {
    file: Arc<File>,
    position: u64,
    end: u64,
    compression: Option<Compression>,
}

impl Window {
    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn narrow(&self, range: Range<u64>) -> Self {
        Self { position: range.start, end: range.end.min(self.end), ..self.clone() }
    }

    pub fn compression(&self) -> Option<Compression> {
        self.compression
    }

    /// A range of the content. In a compressed file, all that precedes it has to be unpacked.
    pub fn content(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        let Some(compression) = self.compression else {
            return Ok(Box::new(self.narrow(range)));
        };
        let decoder: Box<dyn Read + Send> = match compression {
            Compression::Gzip => Box::new(MultiGzDecoder::new(self.clone())),
            Compression::Zstd => Box::new(zstd::Decoder::new(self.clone())?),
        };
        let mut content = Unpacked { decoder, compression };
        io::copy(&mut content.by_ref().take(range.start), &mut io::sink())?;
        Ok(Box::new(content.take(range.end - range.start)))
    }
}

impl Content for Window {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        self.content(range)
    }

    fn size(&self) -> u64 {
        self.end()
    }

    fn is_compressed(&self) -> bool {
        self.compression().is_some()
    }
}

impl Read for Window {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        #[cfg(unix)]
        let read_at = std::os::unix::fs::FileExt::read_at;
        #[cfg(windows)]
        let read_at = std::os::windows::fs::FileExt::seek_read;
        match read_at(self.file.as_ref(), &mut buffer[..wanted], self.position)? {
            0 => Err(io::Error::other("the file was cut short while it was being read")),
            count => {
                self.position += count as u64;
                Ok(count)
            }
        }
    }
}

impl Seek for Window {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.end.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or_else(|| io::Error::other("an offset is out of range"))?;
        Ok(self.position)
    }
}

/// Says of a decoder's errors what they mean to the user.
struct Unpacked {
    decoder: Box<dyn Read + Send>,
    compression: Compression,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let name = self.compression.name();
            io::Error::other(format!("the {name} data is damaged or truncated: {error}"))
        })
    }
}
