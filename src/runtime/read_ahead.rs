//! Reading on another thread, so that unpacking a file overlaps with parsing it.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, JoinHandle};

/// The caller reads this much itself, so that a small file or a look at a large one starts no thread.
const OWN_BYTES: u64 = 1 << 20;
const BLOCK_BYTES: usize = 256 << 10;
const BLOCKS_AHEAD: usize = 8;

type Source = Box<dyn Read + Send>;

pub(crate) struct ReadAhead {
    /// Until the thread takes it.
    source: Option<Source>,
    bytes_read: u64,
    /// An empty block is the end.
    blocks: Option<Receiver<io::Result<Vec<u8>>>>,
    block: Cursor<Vec<u8>>,
    thread: Option<JoinHandle<()>>,
}

impl ReadAhead {
    pub fn new(source: Source) -> Self {
        Self {
            source: Some(source),
            bytes_read: 0,
            blocks: None,
            block: Cursor::default(),
            thread: None,
        }
    }

    /// If the system refuses a thread, the caller goes on reading.
    fn start(&mut self) {
        let (give, given) = sync_channel::<Source>(1);
        let (sender, blocks) = sync_channel(BLOCKS_AHEAD);
        let work = move || {
            let Ok(mut source) = given.recv() else { return };
            loop {
                let mut block = Vec::with_capacity(BLOCK_BYTES);
                let outcome = source.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut block);
                // What came before an error is still to be read.
                if !block.is_empty() && sender.send(Ok(block)).is_err() {
                    return;
                } else if !matches!(outcome, Ok(1..)) {
                    return drop(sender.send(outcome.map(|_| vec![])));
                }
            }
        };
        self.bytes_read = 0;
        self.thread = thread::Builder::new().name("tallyql-unpack".into()).spawn(work).ok();
        if let Some(source) = self.source.take_if(|_| self.thread.is_some()) {
            give.send(source).ok();
            self.blocks = Some(blocks);
        }
    }
}

impl Read for ReadAhead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes_read >= OWN_BYTES {
            self.start();
        }
        if let Some(source) = &mut self.source {
            return source.read(buffer).inspect(|&count| self.bytes_read += count as u64);
        }
        let is_used_up = self.block.position() == self.block.get_ref().len() as u64;
        if let Some(blocks) = self.blocks.as_ref().filter(|_| is_used_up) {
            let stopped = |_| io::Error::other("unpacking the file has failed");
            self.block = Cursor::new(blocks.recv().map_err(stopped)??);
            self.blocks.take_if(|_| self.block.get_ref().is_empty());
        }
        self.block.read(buffer)
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        // The thread stops at its next block, which nobody takes.
        self.blocks = None;
        self.thread.take().map(JoinHandle::join);
    }
}
