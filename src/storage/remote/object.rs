//! One version of a remote file, read by ranges.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::{Arc, Weak};

use futures::future::try_join_all;
use parking_lot::Mutex;
use reqwest::{Response, StatusCode};
use tokio::sync::OnceCell;

use super::cache::Cache;
use super::network::{Failure, Kind, Result, Task, chunk, retrying};
use super::source::{Source, extent, tag};
use crate::runtime::platform::{read_at, write_all_at};

/// Enough to tell a file's format.
const HEAD_BYTES: u64 = 4 << 10;
/// Enough for the footer of most Parquet files.
const TAIL_BYTES: u64 = 32 << 10;
/// A file up to this size is fetched whole: one request costs more than its bytes do.
const SMALL_BYTES: u64 = 128 << 10;
/// A longer range is cut into several requests, which run at once.
const REQUEST_BYTES: u64 = 4 << 20;
/// Two ranges are fetched as one if the gap is at most this, and an eighth of what is wanted.
const GAP_BYTES: u64 = 512 << 10;
/// What a reader gets that asks for bytes without having fetched them. It grows as it reads on.
const READ_AHEAD: Range<u64> = 32 << 10..32 << 20;

pub(in crate::storage) struct Object {
    source: Source,
    pub size: u64,
    pub tag: String,
    cache: Arc<Cache>,
    /// By their start. They do not overlap.
    pieces: Mutex<BTreeMap<u64, Arc<Piece>>>,
}

impl std::fmt::Debug for Object {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Object").field("size", &self.size).finish_non_exhaustive()
    }
}

/// A range of the object, and its place in the cache.
struct Piece {
    range: Range<u64>,
    file: Weak<File>,
    offset: u64,
    downloaded: OnceCell<()>,
}

/// A piece whose file cannot be closed meanwhile.
type Pinned = (Arc<Piece>, Arc<File>);

/// What the first request for a file finds.
pub(in crate::storage) enum Found {
    /// The version that the caller has already.
    Known,
    Ranged(Object),
    /// All of it, from a server that ignores ranges or could change the file unnoticed.
    Whole {
        copy: File,
        size: u64,
        tag: String,
    },
}

/// Asks for a file's first bytes, as many servers refuse HEAD. `known` is the tag and the size of
/// a version that need not be fetched.
pub(in crate::storage) async fn find(
    source: Source,
    cache: Arc<Cache>,
    known: Option<(String, u64)>,
) -> Result<Found> {
    retrying(|| async {
        let mut response = source.get(Some(0..HEAD_BYTES)).await?;
        let (status, found) = (response.status(), tag(&response));
        match (&found, extent(&response)?.1) {
            _ if status == StatusCode::RANGE_NOT_SATISFIABLE => response = source.get(None).await?,
            (Some(found), size)
                if let Some((tag, known)) = &known
                    && tag == found
                    && size.is_none_or(|it| it == *known) =>
            {
                return Ok(Found::Known);
            }
            (Some(found), Some(size)) if status == StatusCode::PARTIAL_CONTENT => {
                let object = Object::new(source.clone(), size, found.clone(), Arc::clone(&cache));
                if let Some(head) = object.pin(0..HEAD_BYTES)?.pop() {
                    head.0.downloaded.get_or_try_init(|| object.receive(response, &head)).await?;
                }
                return Ok(Found::Ranged(object));
            }
            _ if status == StatusCode::PARTIAL_CONTENT => response = source.get(None).await?,
            _ => {}
        }
        if matches!(
            response.status(),
            StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE
        ) {
            return Err(Failure::new(
                "the server sent a part of the file when it was asked for all",
            ));
        }
        let (mut copy, mut size) = (tempfile::tempfile_in(&cache.folder)?, 0);
        while let Some(bytes) = chunk(&mut response).await? {
            copy.write_all(&bytes)?;
            size += bytes.len() as u64;
        }
        Ok(Found::Whole { copy, size, tag: tag(&response).unwrap_or_default() })
    })
    .await
}

fn changed() -> Failure {
    Failure::new("the file changed while it was being read")
}

impl Object {
    pub fn new(source: Source, size: u64, tag: String, cache: Arc<Cache>) -> Self {
        Self { source, size, tag, cache, pieces: Mutex::default() }
    }

    /// The pieces that cover `range`, some of which may be new.
    fn pin(&self, range: Range<u64>) -> io::Result<Vec<Pinned>> {
        let (mut pieces, mut pinned) = (self.pieces.lock(), Vec::new());
        let (mut at, end) = (range.start, range.end.min(self.size));
        while at < end {
            let covering = pieces.range(..=at).next_back().map(|(_, it)| Arc::clone(it));
            if let Some(piece) = covering.filter(|piece| piece.range.end > at) {
                if let Some(file) = piece.file.upgrade() {
                    at = piece.range.end;
                    pinned.push((piece, file));
                } else {
                    pieces.remove(&piece.range.start);
                }
                continue;
            }
            let next = pieces.range(at..).next().map_or(u64::MAX, |(start, _)| *start);
            let range = at..end.min(next).min(at + REQUEST_BYTES);
            let (file, offset) = self.cache.allocate(range.end - range.start)?;
            let piece = Arc::new(Piece {
                range,
                file: Arc::downgrade(&file),
                offset,
                downloaded: OnceCell::new(),
            });
            pieces.insert(at, Arc::clone(&piece));
            at = piece.range.end;
            pinned.push((piece, file));
        }
        Ok(pinned)
    }

    async fn download(&self, pinned: &Pinned) -> Result<()> {
        let attempt = || async {
            let response = self.source.get(Some(pinned.0.range.clone())).await;
            let gone = |it: Failure| if it.kind == Kind::NotFound { changed() } else { it };
            self.receive(response.map_err(gone)?, pinned).await
        };
        pinned.0.downloaded.get_or_try_init(|| retrying(attempt)).await.copied()
    }

    /// Keeps the piece's bytes, out of an answer that may hold more.
    async fn receive(&self, mut response: Response, (piece, file): &Pinned) -> Result<()> {
        let (mut at, size) = extent(&response)?;
        let is_same = tag(&response).is_none_or(|it| self.tag.is_empty() || it == self.tag);
        let is_shorter = response.status() == StatusCode::RANGE_NOT_SATISFIABLE;
        if !is_same || is_shorter || size.is_some_and(|it| it != self.size) {
            return Err(changed());
        } else if at > piece.range.start {
            return Err(Failure::new(
                "the server sent another part of the file than it was asked for",
            ));
        }
        while let Some(bytes) = chunk(&mut response).await? {
            let (start, end) =
                (at.max(piece.range.start), (at + bytes.len() as u64).min(piece.range.end));
            if start < end {
                let wanted = &bytes[(start - at) as usize..(end - at) as usize];
                write_all_at(file, wanted, piece.offset + start - piece.range.start)?;
            }
            at += bytes.len() as u64;
            // An answer that ends with the piece is read to its end, so that its connection is kept.
            if at > piece.range.end {
                break;
            }
        }
        match at < piece.range.end {
            true => Err(Failure::transient("the server's answer was cut short")),
            false => Ok(()),
        }
    }

    /// Starts to download whatever of `ranges` is not at hand.
    pub fn fetch(self: &Arc<Self>, ranges: &[Range<u64>]) -> Task<()> {
        let (object, ranges) = (Arc::clone(self), coalesce(ranges, self.size));
        Task::start(async move { object.download_all(ranges).await.map(drop) })
    }

    async fn download_all(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Pinned>> {
        let pinned = ranges
            .into_iter()
            .map(|range| self.pin(range))
            .collect::<io::Result<Vec<_>>>()?
            .concat();
        try_join_all(pinned.iter().map(|piece| self.download(piece))).await?;
        Ok(pinned)
    }

    /// Fetches what opening the file is likely to read: both of its ends, and all of it if it
    /// `may_be_whole` and has no footer to tell its columns.
    pub async fn fetch_for_opening(self: Arc<Self>, may_be_whole: bool) -> Result<()> {
        let whole = || std::iter::once(0..self.size).collect();
        if self.size <= SMALL_BYTES {
            return self.download_all(whole()).await.map(drop);
        }
        let ends =
            self.download_all(vec![0..HEAD_BYTES, self.size - TAIL_BYTES..self.size]).await?;
        let mut mark = [0; 4];
        read_at(&ends[0].1, &mut mark, ends[0].0.offset)?;
        if may_be_whole && !matches!(&mark, b"PAR1" | b"ARRO") {
            self.download_all(whole()).await?;
        }
        Ok(())
    }

    /// Reads from `position`, which is within the object. It blocks if those bytes have not been
    /// fetched, and then reads ahead, though not past `end`.
    pub fn read_at(
        self: &Arc<Self>,
        buffer: &mut [u8],
        position: u64,
        end: u64,
    ) -> io::Result<usize> {
        let (ready, run) = {
            let pieces = self.pieces.lock();
            let earlier = || pieces.range(..=position).rev().map(|(_, piece)| piece);
            let covering = earlier()
                .next()
                .filter(|it| it.range.end > position && it.downloaded.initialized());
            let ready = covering.and_then(|it| Some((Arc::clone(it), it.file.upgrade()?)));
            let mut start = position;
            for piece in earlier().take_while(|_| ready.is_none()) {
                if piece.range.end < start || position - start > READ_AHEAD.end {
                    break;
                }
                start = piece.range.start;
            }
            (ready, position - start)
        };
        let (piece, file) = match ready {
            Some(ready) => ready,
            None => {
                let ahead =
                    (2 * run).max(buffer.len() as u64).clamp(READ_AHEAD.start, READ_AHEAD.end);
                let (object, ranges) = (
                    Arc::clone(self),
                    std::iter::once(position..end.min(position + ahead)).collect(),
                );
                let pinned =
                    Task::start(async move { object.download_all(ranges).await }).wait()?;
                pinned.into_iter().next().ok_or(io::ErrorKind::UnexpectedEof)?
            }
        };
        let length = buffer.len().min((piece.range.end - position) as usize);
        read_at(&file, &mut buffer[..length], piece.offset + position - piece.range.start)
    }
}

/// The ranges in order and within `size`, with near ones joined. Past what the cache is sure to
/// keep, the rest is left to be read when it is needed.
fn coalesce(ranges: &[Range<u64>], size: u64) -> Vec<Range<u64>> {
    let mut ranges: Vec<_> =
        ranges.iter().map(|it| it.start..it.end.min(size)).filter(|it| !it.is_empty()).collect();
    ranges.sort_by_key(|range| range.start);
    let (mut joined, mut room) = (Vec::<Range<u64>>::new(), super::cache::FILE_BYTES / 4);
    for range in ranges {
        let range = range.start..range.end.min(range.start + room);
        let length = range.end - range.start;
        room -= length;
        match joined.last_mut() {
            Some(last) if range.start <= last.end + (length / 8).min(GAP_BYTES) => {
                last.end = last.end.max(range.end)
            }
            _ => joined.push(range),
        }
    }
    joined
}
