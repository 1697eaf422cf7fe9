//! Compressing a stream on several threads.
//!
//! The stream is cut into blocks of a fixed size and each is compressed alone, so the output does
//! not depend on the number of threads. A zstd, bzip2 or xz file is the blocks' frames end to end.
//! A gzip file has a single member, as those of pigz do, since some readers stop after the first.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;

use flate2::{Compress, FlushCompress};

use super::compression::Compression;
use crate::runtime::task_pool::{Task, TaskPool};

/// Large enough that starting afresh in each block costs little of the compression ratio.
const BLOCK_BYTES: usize = 2 << 20;

/// Deflate, with no name or time, from an unknown system.
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
/// An empty deflate block that is marked as the last.
const LAST_DEFLATE_BLOCK: [u8; 2] = [3, 0];

pub(super) struct Compressor {
    compression: Compression,
    level: u32,
    block: Vec<u8>,
    in_flight: VecDeque<Task<io::Result<Vec<u8>>>>,
    pool: Arc<TaskPool>,
    has_blocks: bool,
    /// Of all the input, for gzip's trailer.
    checksum: flate2::Crc,
}

impl Compressor {
    pub fn new(compression: Compression, level: Option<u32>, pool: Arc<TaskPool>) -> Self {
        Self {
            compression,
            level: level.unwrap_or(compression.default_level()),
            block: Vec::new(),
            in_flight: VecDeque::new(),
            pool,
            has_blocks: false,
            checksum: flate2::Crc::new(),
        }
    }

    pub fn is_unused(&self) -> bool {
        !self.has_blocks && self.block.is_empty()
    }

    /// Takes as many of `bytes` as fit the present block, and says how many.
    pub fn write(&mut self, bytes: &[u8], out: &mut impl Write) -> io::Result<usize> {
        let taken = bytes.len().min(BLOCK_BYTES - self.block.len());
        self.block.extend_from_slice(&bytes[..taken]);
        if self.block.len() == BLOCK_BYTES {
            self.end_block(out)?;
            self.append_all_but(self.pool.max_threads(), out)?;
        }
        Ok(taken)
    }

    pub fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        if !self.block.is_empty() {
            self.end_block(out)?;
        }
        self.append_all_but(0, out)
    }

    pub fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        if !self.has_blocks {
            self.end_block(out)?;
        }
        self.flush(out)?;
        if self.compression == Compression::Gzip {
            let (sum, size) = (self.checksum.sum(), self.checksum.amount());
            let trailer = [&LAST_DEFLATE_BLOCK[..], &sum.to_le_bytes(), &size.to_le_bytes()];
            out.write_all(&trailer.concat())?;
        }
        Ok(())
    }

    fn end_block(&mut self, out: &mut impl Write) -> io::Result<()> {
        let (compression, level) = (self.compression, self.level);
        let block = std::mem::take(&mut self.block);
        if compression == Compression::Gzip {
            self.checksum.update(&block);
            if !self.has_blocks {
                out.write_all(&GZIP_HEADER)?;
            }
        }
        self.has_blocks = true;
        self.in_flight.push_back(self.pool.spawn(move || compress(&block, compression, level)));
        Ok(())
    }

    fn append_all_but(&mut self, kept: usize, out: &mut impl Write) -> io::Result<()> {
        let due = self.in_flight.len().saturating_sub(kept);
        self.in_flight.drain(..due).try_for_each(|block| out.write_all(&block.wait()?))
    }
}

fn compress(block: &[u8], compression: Compression, level: u32) -> io::Result<Vec<u8>> {
    match compression {
        Compression::Gzip => deflate(block, level),
        Compression::Zstd => {
            let mut encoder = zstd::bulk::Compressor::new(level as i32)?;
            encoder.include_checksum(true)?;
            encoder.compress(block)
        }
        Compression::Bzip2 => {
            let level = bzip2::Compression::new(level);
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), level);
            encoder.write_all(block)?;
            encoder.finish()
        }
        Compression::Xz => {
            let mut encoder = liblzma::write::XzEncoder::new(Vec::new(), level);
            encoder.write_all(block)?;
            encoder.finish()
        }
    }
}

/// Deflate blocks that end on a whole byte and are not the last, so that others can follow.
fn deflate(block: &[u8], level: u32) -> io::Result<Vec<u8>> {
    /// Room for the blocks' headers when the input is tiny.
    const SPARE_BYTES: usize = 1024;
    let mut encoder = Compress::new(flate2::Compression::new(level), false);
    let mut packed = Vec::new();
    // The encoder has finished when it leaves some of the room that it was given.
    while packed.len() == packed.capacity() {
        let rest = &block[encoder.total_in() as usize..];
        packed.reserve(rest.len() + SPARE_BYTES);
        encoder.compress_vec(rest, &mut packed, FlushCompress::Sync)?;
    }
    Ok(packed)
}
