//! The best entries of each group, for any ranking and any number of ranks.
//!
//! Each group has a *bound*, beyond which no entry can win. Entries within it go to the end of one
//! list. When that has doubled it is compacted, which tightens the bounds.

use super::entry::{Entry, last_peer, precedes};
use super::filter::Ranking;

/// A list shorter than this is not worth compacting.
const MIN_COMPACTED: usize = 16 << 10;

pub(super) struct Ranked<const N: usize> {
    ranking: Ranking,
    skip: usize,
    last: usize,
    /// Whether the list has every entry within the bounds, or only enough to set them.
    keeps_ties: bool,
    bounds: Vec<Entry<N>>,
    /// The last entry of each group that is skipped, once [`settle`](Self::settle) has found them.
    floors: Vec<Entry<N>>,
    pub groups: Vec<u32>,
    pub entries: Vec<Entry<N>>,
    compacted: usize,
}

impl<const N: usize> Ranked<N> {
    pub fn new(ranking: Ranking, skip: usize, last: usize, keeps_ties: bool) -> Self {
        let (bounds, floors, groups, entries, compacted) = Default::default();
        Self { ranking, skip, last, keeps_ties, bounds, floors, groups, entries, compacted }
    }

    pub fn size(&self) -> usize {
        // Compacting takes a second copy of the entries.
        (self.bounds.capacity() + 2 * self.entries.capacity()) * size_of::<Entry<N>>()
            + self.groups.capacity() * size_of::<u32>()
    }

    pub fn add(&mut self, groups: &[u32], group_count: usize, entries: &[Entry<N>]) {
        self.bounds.resize(group_count, [u64::MAX; N]);
        if self.last == 1 {
            for (&group, entry) in groups.iter().zip(entries) {
                let bound = &mut self.bounds[group as usize];
                if precedes(entry, bound) {
                    *bound = cutoff(self.ranking, *entry);
                }
            }
            if !self.keeps_ties {
                return;
            }
        }
        for (&group, entry) in groups.iter().zip(entries) {
            if !precedes(&self.bounds[group as usize], entry) {
                self.groups.push(group);
                self.entries.push(*entry);
            }
        }
        if self.entries.len() > 2 * self.compacted + MIN_COMPACTED.max(group_count) {
            self.compact();
        }
    }

    #[inline]
    pub fn admits(&self, group: u32, entry: &Entry<N>) -> bool {
        !precedes(&self.bounds[group as usize], entry)
            && self.floors.get(group as usize).is_none_or(|floor| precedes(floor, entry))
    }

    /// Drops the entries that have lost.
    pub fn compact(&mut self) {
        if self.last == 1 {
            let mut kept = 0;
            for at in 0..self.entries.len() {
                let (group, entry) = (self.groups[at], self.entries[at]);
                (self.groups[kept], self.entries[kept]) = (group, entry);
                kept += usize::from(self.admits(group, &entry));
            }
            self.groups.truncate(kept);
            self.entries.truncate(kept);
        } else {
            self.for_each_group(Self::keep_best);
        }
        self.compacted = self.entries.len();
    }

    /// After the last entry, makes [`admits`](Self::admits) tell exactly which entries win.
    pub fn settle(&mut self) {
        self.compact();
        if self.skip > 0 {
            self.floors = vec![[u64::MAX; N]; self.bounds.len()];
            self.for_each_group(|this, group, entries| {
                if let Some(floor) = last_within(this.ranking, entries, this.skip) {
                    this.floors[group] = floor;
                }
            });
        }
    }

    fn keep_best(&mut self, group: usize, entries: &mut [Entry<N>]) {
        if let Some(bound) = last_within(self.ranking, entries, self.last) {
            self.bounds[group] = bound;
        }
        let bound = self.bounds[group];
        match self.ranking {
            Ranking::Rank | Ranking::DenseRank if self.keeps_ties => {
                self.entries.extend(entries.iter().filter(|entry| !precedes(&bound, entry)));
            }
            Ranking::DenseRank => self.entries.extend(each_peer_group(entries).take(self.last)),
            _ => self.entries.extend_from_slice(&entries[..entries.len().min(self.last)]),
        }
        self.groups.resize(self.entries.len(), group as u32);
    }

    /// Empties the list, and hands `visit` each group's entries. This is a counting sort.
    fn for_each_group(&mut self, mut visit: impl FnMut(&mut Self, usize, &mut [Entry<N>])) {
        let mut cursors = vec![0; self.bounds.len()];
        self.groups.iter().for_each(|&group| cursors[group as usize] += 1);
        cursors.iter_mut().fold(0_u32, |start, cursor| start + std::mem::replace(cursor, start));
        let mut sorted = vec![[0; N]; self.entries.len()];
        for (group, entry) in self.groups.drain(..).zip(self.entries.drain(..)) {
            let cursor = &mut cursors[group as usize];
            sorted[*cursor as usize] = entry;
            *cursor += 1;
        }
        let mut start = 0;
        for (group, end) in cursors.into_iter().enumerate() {
            visit(self, group, &mut sorted[start..end as usize]);
            start = end as usize;
        }
    }
}

/// The greatest entry that has the same rank as this one.
#[inline]
fn cutoff<const N: usize>(ranking: Ranking, entry: Entry<N>) -> Entry<N> {
    if ranking == Ranking::RowNumber { entry } else { last_peer(entry) }
}

/// The greatest entry whose rank would be at most `rank`, unless any would. The best go to the front,
/// and for a dense rank all are sorted.
fn last_within<const N: usize>(
    ranking: Ranking,
    entries: &mut [Entry<N>],
    rank: usize,
) -> Option<Entry<N>> {
    let last = match ranking {
        Ranking::DenseRank => {
            entries.sort_unstable();
            each_peer_group(entries).nth(rank - 1)
        }
        _ => (entries.len() >= rank).then(|| *entries.select_nth_unstable(rank - 1).1),
    };
    last.map(|entry| cutoff(ranking, entry))
}

/// The first of each run of sorted entries that tie.
fn each_peer_group<const N: usize>(entries: &[Entry<N>]) -> impl Iterator<Item = Entry<N>> {
    entries.chunk_by(|a, b| last_peer(*a) == last_peer(*b)).map(|peers| peers[0])
}
