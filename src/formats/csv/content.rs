//! A stored file as the [`Content`] that detection and decoding read.

use std::io::{self, Read};
use std::ops::Range;

use super::delimited::Content;
use crate::storage::range::RangeReader;

impl Content for RangeReader {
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
