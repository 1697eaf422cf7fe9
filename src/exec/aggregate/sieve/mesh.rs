//! A rough form of the key to beat, for groups that are whole numbers in a narrow range.
//!
//! At two bytes each, a million groups still fit the cache, and all threads can share them.

use std::hint::black_box;
use std::sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed};

use arrow::buffer::NullBuffer;
use datafusion::execution::memory_pool::MemoryReservation;
use tallyql_udfs::internal::those_that;

use crate::exec::aggregate::resources::Resources;

/// With fewer rows than this for each place, most would get through.
const ROWS_PER_PLACE: usize = 8;
const MAX_GROUPS: u64 = 1 << 23;
/// The lists of this many rows are fetched at once.
const BLOCK: usize = 128;

/// A key's place in the range of the sample, in 15 bits. The less, the better.
type Grade = u16;
/// That of an empty place, and of keys that are too bad for the range.
const WORST: Grade = Grade::MAX;
const GRADES_PER_WORD: usize = 4;

pub(super) struct Passed {
    pub rows: Vec<u32>,
    /// How many of them do nothing to stop later ones.
    pub in_vain: usize,
}

/// Threads race on these without a lock. An update that is lost only lets more rows through.
pub(super) struct Mesh {
    first_group: u64,
    least_key: u64,
    shift: u32,
    /// For each group, a grade that enough rows have reached. The last is for all other groups.
    bounds: Vec<AtomicU16>,
    /// For each group, `words` lists of its `places` best grades. A row can enter only one of them,
    /// and each changes as a whole, so no race counts a row twice. One place needs no list.
    leaders: Vec<AtomicU64>,
    words: usize,
    places: usize,
    _reservation: MemoryReservation,
}

/// The first word and the width of a range that has nearly all of what these are a sample of.
fn range_of<T: Ord + Copy + Into<i128>>(mut sample: Vec<T>) -> (i128, u128) {
    let (outliers, last) = (sample.len() / 64, sample.len() - 1);
    let [low, high] =
        [outliers, last - outliers].map(|at| (*sample.select_nth_unstable(at).1).into());
    let margin = (high - low) / 16 + 1;
    (low - margin, (high - low + 2 * margin + 1) as u128)
}

impl Mesh {
    /// From a sample, unless it shows too many groups for the memory or for the rows.
    pub fn new(
        (groups, keys): (Vec<u64>, Vec<u64>),
        places: usize,
        resources: &Resources,
    ) -> Option<Self> {
        if groups.is_empty() {
            return None;
        }
        // Groups count as signed, so that small negative ones are near zero.
        let (first_group, width) = range_of(groups.into_iter().map(|it| it as i64).collect());
        let width = (width <= MAX_GROUPS.into()).then_some(width as usize)?;
        let words = if places == 1 { 0 } else { places.div_ceil(GRADES_PER_WORD) };
        let bytes = width * (size_of::<Grade>() + words * size_of::<u64>());
        let rows = resources.expected_rows.max(1 << 16);
        if width * places * ROWS_PER_PLACE > rows || bytes > resources.table_bytes {
            return None;
        }
        let reservation = resources.reserve_result();
        reservation.try_grow(bytes).ok()?;
        let (least_key, span) = range_of(keys);
        Some(Self {
            first_group: first_group as u64,
            least_key: least_key.max(0) as u64,
            shift: span.ilog2().saturating_sub(Grade::BITS - 2),
            bounds: (0..=width).map(|_| WORST.into()).collect(),
            leaders: (0..(width + 1) * words).map(|_| u64::MAX.into()).collect(),
            words,
            places: places.div_ceil(words.max(1)),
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

    /// Lets through the rows that are not beaten, and all in the slots that are `spared`.
    pub fn sift(&self, slots: &[u32], keys: &[u64], spared: impl Fn(usize) -> bool) -> Passed {
        let Self { least_key, shift, words, .. } = *self;
        let (bounds, leaders) = (self.bounds.as_slice(), self.leaders.as_slice());
        // This loop is short, so its cache misses overlap.
        let to_beat: Vec<_> =
            slots.iter().map(|&slot| bounds[slot as usize].load(Relaxed)).collect();
        let scaled = |key: u64| key.saturating_sub(least_key) >> shift;
        // Extended by its sign, the worst grade is beyond any key.
        let passes = |((&key, &bound), &slot): ((&u64, &Grade), &u32)| {
            (scaled(key) <= bound as i16 as u64) | spared(slot as usize)
        };
        let rows = those_that(keys.iter().zip(&to_beat).zip(slots).map(passes));

        let mut in_vain = 0;
        for block in rows.chunks(BLOCK) {
            let block = block.iter().map(|&row| (row as usize, slots[row as usize] as usize));
            if words > 0 {
                let lists = block.clone().map(|(_, slot)| leaders[slot * words].load(Relaxed));
                black_box(lists.fold(0, |all, list| all ^ list));
            }
            for (row, slot) in block {
                let grade = i16::try_from(scaled(keys[row])).map_or(WORST, |grade| grade as Grade);
                if slot + 1 == bounds.len() {
                    in_vain += 1;
                } else if grade < bounds[slot].load(Relaxed) {
                    bounds[slot].store(self.enter(slot, row, grade), Relaxed);
                    // Keys that are too good for the range will never be told apart.
                    in_vain += usize::from(grade == 0);
                } else {
                    in_vain += usize::from(!spared(slot));
                }
            }
        }
        Passed { rows, in_vain }
    }

    /// Gives a row its place, and returns the group's new bound.
    #[inline]
    fn enter(&self, slot: usize, row: usize, grade: Grade) -> Grade {
        let lists = &self.leaders[slot * self.words..][..self.words];
        let enter = |list: &AtomicU64| {
            let old: [Grade; GRADES_PER_WORD] = bytemuck::cast(list.load(Relaxed));
            let before = [0, old[0], old[1], old[2]];
            let new: [Grade; GRADES_PER_WORD] =
                std::array::from_fn(|at| old[at].min(before[at].max(grade)));
            list.store(bytemuck::cast(new), Relaxed);
            new[(self.places - 1) % GRADES_PER_WORD]
        };
        let last = |list: &AtomicU64| {
            bytemuck::cast::<_, [Grade; GRADES_PER_WORD]>(list.load(Relaxed))[self.places - 1]
        };
        match lists {
            [] => grade,
            [only] => enter(only),
            _ => {
                enter(&lists[row % self.words]);
                lists.iter().map(last).fold(0, Grade::max)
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
        for places in 1..=16 {
            let sample = (groups[..500].to_vec(), keys[..500].to_vec());
            let mesh = Mesh::new(sample, places, &resources).unwrap();
            let sift = |(groups, keys): (&[u64], &[u64])| {
                let passed = mesh.sift(&mesh.slots(groups, None), keys, |_| false).rows;
                Vec::from_iter(passed.iter().map(|&row| (groups[row as usize], keys[row as usize])))
            };
            let passed: Vec<_> = std::thread::scope(|scope| {
                let shares = groups.chunks(10_000).zip(keys.chunks(10_000));
                let threads = shares.map(|(groups, keys)| {
                    let batches = groups.chunks(100).zip(keys.chunks(100));
                    scope.spawn(move || Vec::from_iter(batches.flat_map(sift)))
                });
                Vec::from_iter(threads).into_iter().flat_map(|it| it.join().unwrap()).collect()
            });
            assert!(passed.len() < keys.len() / 4, "{} passed for {places}", passed.len());
            let best = |mut rows: Vec<(u64, u64)>| {
                rows.sort_unstable();
                Vec::from_iter(rows.chunk_by(|a, b| a.0 == b.0).map(|it| it[..places].to_vec()))
            };
            assert_eq!(best(passed), best(groups.iter().copied().zip(keys.clone()).collect()));
        }
    }
}
