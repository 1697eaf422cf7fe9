//! A stored file as the `parquet` crate reads one.

use std::io::{BufReader, Read};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::storage::range::RangeReader;

/// Only page headers are read through a buffer, and this holds most of them.
const PAGE_HEADER_BYTES: usize = 512;

impl Length for RangeReader {
    fn len(&self) -> u64 {
        self.end()
    }
}

impl ChunkReader for RangeReader {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::with_capacity(PAGE_HEADER_BYTES, self.narrow(start..self.end())))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.end() {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".into()));
        }
        let mut bytes = vec![0; length];
        self.narrow(start..self.end()).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
