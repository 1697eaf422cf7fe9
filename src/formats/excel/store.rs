//! The cells of sheets, in blocks of rows that are kept in memory at first and then on disk.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use parking_lot::Mutex;
use tempfile::SpooledTempFile;

use super::cell::Cell;
use crate::storage::spool::spooled_file;

/// A block ends with the row that takes it past this size.
const BLOCK_BYTES: usize = 1 << 20;

/// One for all the sheets of a table, which so holds at most one open file.
#[derive(Debug)]
pub(super) struct Store(Mutex<SpooledTempFile>);

/// Where a block is in the store.
#[derive(Debug, Clone)]
pub(super) struct Block {
    pub bytes: Range<u64>,
    /// From its first row with a value to its last, in the sheet.
    pub rows: Range<u32>,
}

/// A row that is not empty: its place in the sheet, and each value with its column, in order.
pub(super) type Row<'a> = (u32, Vec<(u32, Cell<'a>)>);

impl Store {
    pub fn new(folder: &Path) -> Self {
        Self(Mutex::new(spooled_file(folder)))
    }

    pub fn read(&self, block: &Block) -> io::Result<Vec<u8>> {
        let (mut file, mut bytes) =
            (self.0.lock(), vec![0; (block.bytes.end - block.bytes.start) as usize]);
        file.seek(SeekFrom::Start(block.bytes.start))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

pub(super) struct BlockWriter<'a> {
    store: &'a Store,
    pending: Vec<u8>,
    rows: Range<u32>,
    blocks: Vec<Block>,
    pub stored_bytes: u64,
}

impl<'a> BlockWriter<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store, pending: Vec::new(), rows: 0..0, blocks: Vec::new(), stored_bytes: 0 }
    }

    /// Cells must come row by row, and from the left.
    pub fn push(&mut self, row: u32, column: u32, cell: Cell) -> io::Result<()> {
        if self.pending.len() >= BLOCK_BYTES && row >= self.rows.end {
            self.end_block()?;
        }
        self.rows = if self.pending.is_empty() { row } else { self.rows.start }..row + 1;
        let (kind, word, text) = match cell {
            Cell::Number(number) => (0, number.to_bits(), ""),
            Cell::Boolean(flag) => (1, flag.into(), ""),
            Cell::Text(text) => (2, text.len() as u64, text),
            Cell::Timestamp(millis) => (3, millis as u64, ""),
            Cell::Time(millis) => (4, millis as u64, ""),
            Cell::Duration(millis) => (5, millis as u64, ""),
        };
        let head = u128::from(word) << 64 | u128::from(row) << 32 | u128::from(column << 8 | kind);
        self.pending.extend_from_slice(&head.to_le_bytes());
        self.pending.extend_from_slice(text.as_bytes());
        self.stored_bytes += (size_of::<u128>() + text.len()) as u64;
        Ok(())
    }

    fn end_block(&mut self) -> io::Result<()> {
        let mut file = self.store.0.lock();
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(&self.pending)?;
        self.blocks.push(Block {
            bytes: start..start + self.pending.len() as u64,
            rows: self.rows.clone(),
        });
        self.pending.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Vec<Block>> {
        if !self.pending.is_empty() {
            self.end_block()?;
        }
        Ok(self.blocks)
    }
}

/// Each cell of a block, with its row and column.
pub(super) fn cells(mut block: &[u8]) -> impl Iterator<Item = (u32, u32, Cell<'_>)> {
    std::iter::from_fn(move || {
        let head;
        (head, block) = block.split_first_chunk()?;
        let head = u128::from_le_bytes(*head);
        let word = (head >> 64) as u64;
        let cell = match head as u8 {
            0 => Cell::Number(f64::from_bits(word)),
            1 => Cell::Boolean(word != 0),
            2 => Cell::Text(simdutf8::basic::from_utf8(block.split_off(..word as usize)?).ok()?),
            3 => Cell::Timestamp(word as i64),
            4 => Cell::Time(word as i64),
            _ => Cell::Duration(word as i64),
        };
        Some(((head >> 32) as u32, head as u32 >> 8, cell))
    })
}

pub(super) fn rows(block: &[u8]) -> Vec<Row<'_>> {
    let mut rows: Vec<Row> = Vec::new();
    for (row, column, cell) in cells(block) {
        match rows.last_mut() {
            Some((last, values)) if *last == row => values.push((column, cell)),
            _ => rows.push((row, vec![(column, cell)])),
        }
    }
    rows
}
