//! Each group's `n` least rows by key and then order key. Descending keys are encoded in reverse.

use datafusion::common::Result;

use super::interface::{BLOCK, CACHE_BYTES, State, is_mostly_dead, within_bounds};
use super::values::Values;
use crate::aggregate::state_rows::{StateRows, StateSchema, check_capacity};
use crate::arrays::code::Code;
use crate::arrays::memory::{bytes_of, prefetch};

/// A heap starts small and doubles, so that a large `n` costs small groups nothing.
const FIRST_CAPACITY: usize = 4;

pub(super) struct TopN<K: Code, R: Code> {
    limit: usize,
    /// The worst key of each full heap. Most rows are rejected on this alone.
    worst: Vec<K::Kept>,
    heaps: Vec<Heap>,
    /// All heaps, each with its worst row first.
    arena: Vec<Entry<K::Kept, R::Kept>>,
    live: usize,
    codes: Codes<K, R>,
    values: Values,
}

#[derive(Clone, Copy, Default)]
struct Heap {
    start: u32,
    len: u32,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry<K, R> {
    key: K,
    order_key: R,
    value: u32,
}

#[derive(Default)]
struct Codes<K, R> {
    keys: K,
    order_keys: R,
}

impl<K: Code, R: Code> Codes<K, R> {
    #[inline]
    fn precedes(&self, a: &Entry<K::Kept, R::Kept>, b: &Entry<K::Kept, R::Kept>) -> bool {
        let order =
            |entry: &Entry<_, _>| (self.keys.get(entry.key), self.order_keys.get(entry.order_key));
        order(a) < order(b)
    }

    fn sift_up(&self, heap: &mut [Entry<K::Kept, R::Kept>]) {
        let mut at = heap.len() - 1;
        while at > 0 && self.precedes(&heap[(at - 1) / 2], &heap[at]) {
            heap.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }

    fn sift_down(&self, heap: &mut [Entry<K::Kept, R::Kept>]) {
        let mut at = 0;
        while 2 * at + 1 < heap.len() {
            let mut child = 2 * at + 1;
            let right = heap.get(child + 1);
            child += usize::from(right.is_some_and(|right| self.precedes(&heap[child], right)));
            if !self.precedes(&heap[at], &heap[child]) {
                break;
            }
            heap.swap(at, child);
            at = child;
        }
    }
}

impl<K: Code, R: Code> TopN<K, R> {
    pub fn new(schema: &StateSchema, limit: usize) -> Self {
        Self {
            limit,
            worst: vec![],
            heaps: vec![],
            arena: vec![],
            live: 0,
            codes: Codes::default(),
            values: Values::new(schema),
        }
    }

    /// Brings both ends of the rows' heaps into cache.
    fn prefetch(&self, rows: &StateRows, block: &[u32]) {
        for heap in block.iter().map(|&row| self.heaps[rows.group(row as usize)]) {
            prefetch(&self.arena, heap.start as usize);
            prefetch(&self.arena, (heap.start + heap.len) as usize);
        }
    }

    #[inline]
    fn offer(&mut self, group: usize, row: usize, key: K::Item<'_>, order_key: R::Item<'_>) {
        let (mut start, mut len) =
            (self.heaps[group].start as usize, self.heaps[group].len as usize);
        if len == self.limit {
            let worst = &self.arena[start];
            let by_key = self.codes.keys.compare(key, worst.key);
            if by_key
                .then_with(|| self.codes.order_keys.compare(order_key, worst.order_key))
                .is_ge()
            {
                return;
            }
        }
        let entry = Entry {
            key: self.codes.keys.keep(key),
            order_key: self.codes.order_keys.keep(order_key),
            value: self.values.claim(row),
        };
        if len == self.limit {
            self.arena[start] = entry;
            self.codes.sift_down(&mut self.arena[start..start + len]);
        } else {
            if len == 0 || (len >= FIRST_CAPACITY && len.is_power_of_two()) {
                let moved_to = self.arena.len();
                self.arena.extend_from_within(start..start + len);
                self.arena.resize(moved_to + (2 * len).max(FIRST_CAPACITY).min(self.limit), entry);
                start = moved_to;
            }
            self.arena[start + len] = entry;
            len += 1;
            self.live += 1;
            self.heaps[group] = Heap { start: start as u32, len: len as u32 };
            self.codes.sift_up(&mut self.arena[start..start + len]);
        }
        if len == self.limit {
            self.worst[group] = self.arena[start].key;
        }
    }
}

impl<K: Code, R: Code> State for TopN<K, R> {
    fn absorb(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        if self.limit == 0 {
            return Ok(());
        }
        self.worst.resize(groups.max(self.worst.len()), K::LAST);
        self.heaps.resize(self.worst.len(), Heap::default());
        let keys = K::column(rows.key.as_ref().unwrap_or(&rows.order_key));
        let order_keys = R::column(&rows.order_key);
        for block in within_bounds(rows, &self.codes.keys, keys, &self.worst).chunks(BLOCK) {
            if size_of_val(self.arena.as_slice()) > CACHE_BYTES {
                self.prefetch(rows, block);
            }
            for row in block.iter().map(|&row| row as usize) {
                self.offer(rows.group(row), row, K::at(keys, row), R::at(order_keys, row));
            }
        }
        check_capacity(self.arena.len())?;
        self.values.copy_claimed(rows)
    }

    fn drain(self: Box<Self>) -> Result<StateRows> {
        let mut groups = Vec::with_capacity(self.live);
        let mut live = Vec::with_capacity(self.live);
        for (group, heap) in self.heaps.iter().enumerate() {
            for at in heap.start..heap.start + heap.len {
                groups.push(group as u32);
                live.push(at);
            }
        }
        let entries = || live.iter().map(|&at| &self.arena[at as usize]);
        let keys = self.codes.keys.export(entries().map(|entry| entry.key));
        Ok(StateRows {
            group: Some(groups.into()),
            key: Some(keys),
            order_key: self.codes.order_keys.export(entries().map(|entry| entry.order_key)),
            value: self.values.export(entries().map(|entry| entry.value))?,
            count: None,
        })
    }

    fn size(&self) -> usize {
        let own = bytes_of(&self.worst) + bytes_of(&self.heaps) + bytes_of(&self.arena);
        own + self.codes.keys.size() + self.codes.order_keys.size() + self.values.size()
    }

    fn needs_compaction(&self) -> bool {
        is_mostly_dead(self.values.len(), self.live.max(self.heaps.len()))
    }
}
