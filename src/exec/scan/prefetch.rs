//! Fetching the parts of remote files before a thread gets to them, to hide the network's latency.

use std::collections::VecDeque;
use std::fmt;

use futures::future::BoxFuture;
use parking_lot::Mutex;

use super::file_scan::Scan;
use crate::catalog::prune::PartId;
use crate::error::{FileResult, guarded};

/// How far the fetches may run ahead of the scan. The bytes go to disk, not to memory.
const PARTS_AHEAD: usize = 64;
const BYTES_AHEAD: u64 = 64 << 20;

/// A filter may spare a part most of its columns. Up to this size, asking twice would cost more.
const SMALL_PART_BYTES: u64 = 2 << 20;

/// The fetches go on until this is dropped. Whoever reads a part reports any failure.
#[derive(Default)]
pub(super) struct Prefetcher(Mutex<VecDeque<Fetch>>);

struct Fetch {
    place: usize,
    bytes: u64,
    _running: Option<BoxFuture<'static, FileResult<()>>>,
}

impl fmt::Debug for Prefetcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Prefetcher")
    }
}

impl Prefetcher {
    /// Called as the part at `place` among `parts` is about to be read.
    pub fn advance(&self, scan: &Scan, parts: &[PartId], place: usize, is_filtered: bool) {
        if !scan.snapshot.files[parts[place].file].input.is_remote() {
            return;
        }
        let mut fetches = self.0.lock();
        // The scan has started again, unless another thread has only been quicker to start.
        let is_second_pass =
            fetches.front().is_some_and(|it| it.place == 0 || it.place > PARTS_AHEAD);
        if place == 0 && is_second_pass {
            fetches.clear();
        }
        // Other threads may still wait for the parts just before this one.
        fetches.retain(|fetch| fetch.place + PARTS_AHEAD > place);
        let mut ahead: u64 = fetches.iter().filter(|it| it.place > place).map(|it| it.bytes).sum();
        let next = fetches.back().map_or(0, |last| last.place + 1).max(place);
        for (place, id) in parts.iter().enumerate().take(place + PARTS_AHEAD).skip(next) {
            if ahead >= BYTES_AHEAD {
                break;
            }
            let file = &scan.snapshot.files[id.file];
            let ranges = guarded(&file.input.name, || {
                Ok(file.reader.byte_ranges(id.part, &scan.own_columns(file)))
            });
            let ranges = ranges.unwrap_or_default();
            let bytes = ranges
                .iter()
                .map(|it| it.end.min(file.input.size()).saturating_sub(it.start))
                .sum();
            let is_worth_it = !is_filtered || bytes <= SMALL_PART_BYTES;
            let _running = is_worth_it.then(|| file.input.start_fetching(&ranges)).flatten();
            fetches.push_back(Fetch { place, bytes, _running });
            ahead += bytes;
        }
    }
}
