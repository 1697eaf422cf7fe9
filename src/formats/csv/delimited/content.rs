//! What the sniffer and the reader need of a file.

use std::io::{self, Read};
use std::ops::Range;

/// The bytes of a file, unpacked but not yet decoded.
pub trait Content: Sync {
    /// As much of `range` as there is.
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>>;

    /// The size as stored.
    fn size(&self) -> u64;

    /// Whether it can only be read from the start.
    fn is_compressed(&self) -> bool;

    /// Up to `length` bytes from `start` on.
    fn bytes(&self, start: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(self.size() as usize));
        self.read(start..start + length as u64)?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
