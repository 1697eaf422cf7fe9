//! Each group's top-n boundary value, for groups that are numbered within a narrow range.
//!
//! Keys are quantized to two bytes, so the bounds of a million groups still fit the cache, and all
//! threads can share them.

use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed};

use arrow::buffer::NullBuffer;
use datafusion::execution::memory_pool::MemoryReservation;
use tallyql_udfs::internal::{prefetch, selection_vector};

use crate::exec::aggregate::resources::Resources;

/// With fewer input rows than this for each row wanted, most would pass anyway.
const MIN_ROWS_PER_RESULT: usize = 8;
/// Beyond this many groups (16 MB of bounds), reading a bound misses the cache as a hash table
/// would.
const MAX_GROUPS: usize = 1 << 23;
/// One sampled value in this many is ignored at each end, so that outliers do not widen a range.
const OUTLIER_SHARE: usize = 64;
/// A range is widened at each end by one part in this many, for values that the sample missed.
const MARGIN_SHARE: i128 = 16;
/// The input is taken to have at least this many rows, since the planner may have no estimate.
const MIN_ASSUMED_ROWS: usize = 1 << 16;
/// The top keys of this many rows are prefetched at once, so that their cache misses overlap.
const BLOCK: usize = 128;

/// A key scaled to 15 bits over the range of the sample. Less is better.
type QuantizedKey = u16;
/// The value of an empty entry, and of keys beyond the bad end of the range.
const WORST: QuantizedKey = QuantizedKey::MAX;
const KEYS_PER_WORD: usize = 4;

pub(super) struct Passed {
    pub rows: Vec<u32>,
    /// How many of them did not tighten their group's bound.
    pub wasted: usize,
}

/// Threads race on these without a lock. An update that is lost only lets more rows through.
pub(super) struct GroupBounds {
    first_group: u64,
    least_key: u64,
    shift: u32,
    /// For each group, a quantized key that `n` rows have reached. The last slot is for all groups
    /// outside the range.
    bounds: Vec<AtomicU16>,
    /// For each group, `words` sorted lists of its `per_list` best quantized keys. A row enters
    /// only one list, and each list is stored atomically, so no race counts a row twice. An `n` of
    /// 1 needs no list.
    top_keys: Vec<AtomicU64>,
    words: usize,
    per_list: usize,
    _reservation: MemoryReservation,
}

/// The most groups among `rows` rows for which it pays to keep the bounds of the best `n`.
pub(super) fn most_groups(rows: usize, n: usize) -> usize {
    (rows.max(MIN_ASSUMED_ROWS) / (n * MIN_ROWS_PER_RESULT)).min(MAX_GROUPS)
}

/// The start and the width of a range that covers nearly all of the population behind a sample.
fn range_of<T: Ord + Copy + Into<i128>>(mut sample: Vec<T>) -> (i128, u128) {
    let (outliers, last) = (sample.len() / OUTLIER_SHARE, sample.len() - 1);
    let [low, high] =
        [outliers, last - outliers].map(|at| (*sample.select_nth_unstable(at).1).into());
    let margin = (high - low) / MARGIN_SHARE + 1;
    (low - margin, (high - low + 2 * margin + 1) as u128)
}

impl GroupBounds {
    /// For groups that are integers. From a sample of them and of the keys, unless it shows too
    /// many groups for the memory or for the rows.
    pub fn new(
        (groups, keys): (Vec<u64>, Vec<u64>),
        n: usize,
        resources: &Resources,
    ) -> Option<Self> {
        if groups.is_empty() {
            return None;
        }
        // Groups count as signed, so that small negative ones are near zero.
        let (first_group, width) = range_of(groups.into_iter().map(|it| it as i64).collect());
        let width = (width <= most_groups(resources.expected_rows, n) as u128).then_some(width)?;
        Self::of_range(first_group as u64, width as usize, keys, n, resources)
    }

    /// For `width` groups from the first on, if there is memory for them. `keys` is a sample.
    pub fn of_range(
        first_group: u64,
        width: usize,
        keys: Vec<u64>,
        n: usize,
        resources: &Resources,
    ) -> Option<Self> {
        let words = if n == 1 { 0 } else { n.div_ceil(KEYS_PER_WORD) };
        let bytes = width * (size_of::<QuantizedKey>() + words * size_of::<u64>());
        if keys.is_empty() || bytes > resources.table_bytes {
            return None;
        }
        let reservation = resources.reserve_result();
        reservation.try_grow(bytes).ok()?;
        let (least_key, span) = range_of(keys);
        Some(Self {
            first_group,
            least_key: least_key.max(0) as u64,
            shift: span.ilog2().saturating_sub(QuantizedKey::BITS - 2),
            bounds: (0..=width).map(|_| WORST.into()).collect(),
            top_keys: (0..(width + 1) * words).map(|_| u64::MAX.into()).collect(),
            words,
            per_list: n.div_ceil(words.max(1)),
            _reservation: reservation,
        })
    }

    pub fn slot_count(&self) -> usize {
        self.bounds.len()
    }

    /// Where each row's group is. Rows that are NULL share the last slot, which stops nothing.
    pub fn slots(&self, groups: &[u64], nulls: Option<&NullBuffer>) -> Vec<u32> {
        let (first_group, outside) = (self.first_group, self.bounds.len() as u32 - 1);
        let slot = |group: &u64| group.wrapping_sub(first_group).min(outside.into()) as u32;
        let mut slots: Vec<_> = groups.iter().map(slot).collect();
        if let Some(nulls) = nulls {
            (!nulls.inner()).set_indices().for_each(|row| slots[row] = outside);
        }
        slots
    }

    /// Passes the rows that are within their bound, and all rows of the slots that are `spared`.
    pub fn filter(&self, slots: &[u32], keys: &[u64], spared: impl Fn(usize) -> bool) -> Passed {
        let Self { least_key, shift, words, .. } = *self;
        let (bounds, top_keys) = (self.bounds.as_slice(), self.top_keys.as_slice());
        // This loop is short, so its cache misses overlap.
        let to_beat: Vec<_> =
            slots.iter().map(|&slot| bounds[slot as usize].load(Relaxed)).collect();
        let scaled = |key: u64| key.saturating_sub(least_key) >> shift;
        // Sign extension turns `WORST` into a bound that every key passes.
        let passes = |((&key, &bound), &slot): ((&u64, &QuantizedKey), &u32)| {
            (scaled(key) <= bound as i16 as u64) | spared(slot as usize)
        };
        let rows = selection_vector(keys.iter().zip(&to_beat).zip(slots).map(passes));

        let mut wasted = 0;
        for block in rows.chunks(BLOCK) {
            let block = block.iter().map(|&row| (row as usize, slots[row as usize] as usize));
            if words > 0 {
                block.clone().for_each(|(_, slot)| prefetch(top_keys, slot * words));
            }
            for (row, slot) in block {
                let quantized = i16::try_from(scaled(keys[row]))
                    .map_or(WORST, |quantized| quantized as QuantizedKey);
                if slot + 1 == bounds.len() {
                    wasted += 1;
                } else if quantized < bounds[slot].load(Relaxed) {
                    bounds[slot].store(self.insert(slot, row, quantized), Relaxed);
                    // Keys beyond the good end of the range all quantize to 0, and can never be
                    // told apart.
                    wasted += usize::from(quantized == 0);
                } else {
                    wasted += usize::from(!spared(slot));
                }
            }
        }
        Passed { rows, wasted }
    }

    /// Inserts a row's key into one of its group's lists, and returns the group's new bound.
    #[inline]
    fn insert(&self, slot: usize, row: usize, quantized: QuantizedKey) -> QuantizedKey {
        let lists = &self.top_keys[slot * self.words..][..self.words];
        let insert = |list: &AtomicU64| {
            let old: [QuantizedKey; KEYS_PER_WORD] = bytemuck::cast(list.load(Relaxed));
            let before = [0, old[0], old[1], old[2]];
            let new: [QuantizedKey; KEYS_PER_WORD] =
                std::array::from_fn(|at| old[at].min(before[at].max(quantized)));
            list.store(bytemuck::cast(new), Relaxed);
            new[(self.per_list - 1) % KEYS_PER_WORD]
        };
        let last = |list: &AtomicU64| {
            bytemuck::cast::<_, [QuantizedKey; KEYS_PER_WORD]>(list.load(Relaxed))
                [self.per_list - 1]
        };
        match lists {
            [] => quantized,
            [only] => insert(only),
            _ => {
                insert(&lists[row % self.words]);
                lists.iter().map(last).fold(0, QuantizedKey::max)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use datafusion::execution::TaskContext;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn racing_threads_stop_most_rows_but_none_of_the_best() {
        const GROUPS: u64 = 20;
        let mut random = StdRng::seed_from_u64(1);
        let mut column = |end| Vec::from_iter((0..40_000).map(|_| random.random_range(0..end)));
        let (groups, keys) = (column(GROUPS), column(1 << 20));
        let resources = Resources::new(&TaskContext::default(), 4, 0, &Default::default());
        for n in 1..=16 {
            let sample = (groups[..500].to_vec(), keys[..500].to_vec());
            let bounds = GroupBounds::new(sample, n, &resources).unwrap();
            let filter = |(groups, keys): (&[u64], &[u64])| {
                let passed = bounds.filter(&bounds.slots(groups, None), keys, |_| false).rows;
                Vec::from_iter(passed.iter().map(|&row| (groups[row as usize], keys[row as usize])))
            };
            let passed: Vec<_> = std::thread::scope(|scope| {
                let shares = groups.chunks(10_000).zip(keys.chunks(10_000));
                let threads = shares.map(|(groups, keys)| {
                    let batches = groups.chunks(100).zip(keys.chunks(100));
                    scope.spawn(move || Vec::from_iter(batches.flat_map(filter)))
                });
                Vec::from_iter(threads).into_iter().flat_map(|it| it.join().unwrap()).collect()
            });
            assert!(passed.len() < keys.len() / 4, "{} passed for {n}", passed.len());
            let best = |mut rows: Vec<(u64, u64)>| {
                rows.sort_unstable();
                Vec::from_iter(rows.chunk_by(|a, b| a.0 == b.0).map(|it| it[..n].to_vec()))
            };
            assert_eq!(best(passed), best(groups.iter().copied().zip(keys.clone()).collect()));
        }
    }
}
