//! Memory for packed rows, in huge pages where the system has them.
//!
//! With small pages, faults alone make `group_list` over 10 million rows take a third longer. An
//! allocator that uses huge pages for everything nearly doubles the memory of small queries.

use bytes::{Bytes, BytesMut};

use crate::runtime::huge_pages::{HUGE_PAGE, ask_for_huge_pages};

/// Chunks can be large, since only the part in use takes memory.
const CHUNK_BYTES: usize = 16 * HUGE_PAGE;

/// Buckets are finished in order. With this many chunks open, each for a range of buckets, memory
/// comes free as they are.
pub(super) const RANGES: usize = 8;

#[derive(Default)]
pub(super) struct Arena {
    chunks: [BytesMut; RANGES],
    given: usize,
    /// A chunk is freed only when all slices of it are, which no reservation accounts for. So bytes
    /// beyond this many get allocations of their own.
    budget: usize,
}

impl Arena {
    pub fn new(budget: usize) -> Self {
        Self { budget, ..Self::default() }
    }

    /// The parts end to end.
    pub fn copy<'a>(
        &mut self,
        parts: impl Iterator<Item = &'a [u8]> + Clone,
        range: usize,
    ) -> Bytes {
        let size = parts.clone().map(<[u8]>::len).sum();
        self.given = self.given.saturating_add(size);
        // Small totals would waste most of a huge page, and large copies much of a chunk.
        if !(HUGE_PAGE..self.budget).contains(&self.given) || size > CHUNK_BYTES / 8 {
            return parts.collect::<Vec<_>>().concat().into();
        }
        // Each open chunk wastes part of a page, which only many rows make up for.
        let chunk = &mut self.chunks[if self.given < CHUNK_BYTES { 0 } else { range }];
        if chunk.capacity() < size {
            *chunk = BytesMut::with_capacity(CHUNK_BYTES);
            *chunk = chunk.split_off(chunk.as_ptr().addr().wrapping_neg() % HUGE_PAGE);
            ask_for_huge_pages(chunk.spare_capacity_mut());
        }
        parts.for_each(|part| chunk.extend_from_slice(part));
        chunk.split().freeze()
    }

    /// Keeps no hold on what was given out.
    pub fn release(&mut self) {
        self.chunks = Default::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_stay_whole_across_chunks_and_beyond_the_budget() {
        let mut arena = Arena::new(40 << 20);
        let original = |at: u8| vec![at; 1_000_003];
        let copies: Vec<_> = (0..45)
            .map(|at| arena.copy(original(at).chunks(999), usize::from(at) % RANGES))
            .collect();
        drop(arena);
        assert!((0..).zip(copies).all(|(at, copy)| copy == original(at)));
    }
}
