//! Reading ranges of bytes from an open file, from any number of threads at once.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::compression::{Compression, MAGIC_BYTES};
use crate::runtime::platform::read_at;
use crate::runtime::read_ahead::ReadAhead;

/// A range of an open file. Each clone has a position of its own.
#[derive(Debug, Clone)]
pub(crate) struct RangeReader {
    file: OpenedFile,
    position: u64,
    end: u64,
    compression: Option<Compression>,
}

#[derive(Debug, Clone)]
pub(super) enum OpenedFile {
    Local(Arc<File>),
    #[cfg(feature = "remote")]
    Remote(Arc<super::remote::object::Object>),
}

impl RangeReader {
    /// All of a file that has `size` bytes.
    pub(super) fn new(file: OpenedFile, size: u64) -> io::Result<Self> {
        let whole = Self { file, position: 0, end: size, compression: None };
        let mut magic = Vec::new();
        whole.narrow(0..MAGIC_BYTES).read_to_end(&mut magic)?;
        Ok(Self { compression: Compression::of(&magic), ..whole })
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// A range of the bytes as they are stored. Offsets count from the start of the file.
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
        let mut content = ReadAhead::new(Box::new(compression.unpack(self.clone())?));
        io::copy(&mut content.by_ref().take(range.start), &mut io::sink())?;
        Ok(Box::new(content.take(range.end - range.start)))
    }
}

impl Read for RangeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.end.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let read = match &self.file {
            OpenedFile::Local(file) => read_at(file, &mut buffer[..wanted], self.position),
            #[cfg(feature = "remote")]
            OpenedFile::Remote(object) => {
                object.read_at(&mut buffer[..wanted], self.position, self.end)
            }
        };
        match read? {
            0 => Err(io::Error::other("the file was cut short while it was being read")),
            count => {
                self.position += count as u64;
                Ok(count)
            }
        }
    }
}

impl Seek for RangeReader {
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
