//! What is known of each group from the entries so far.
//!
//! A state gives entries back in the form in which it takes them, so the final phase can add those
//! that the partial phase kept as if they were rows.

use std::ops::RangeInclusive;

use super::entry::{Entry, TOP_BIT, id_of, precedes};
use super::filter::Condition;
use super::ranked::Ranked;

pub(super) enum State<const N: usize> {
    /// Each group's best entry.
    Best(Vec<Entry<N>>),
    /// Each group's best entry, with a flag if its count loses: one above 1, or an even one.
    Tally {
        firsts: Vec<Entry<N>>,
        by_parity: bool,
    },
    Ranked(Ranked<N>),
    Sizes {
        counts: Vec<u64>,
        wanted: RangeInclusive<u64>,
    },
}

impl<const N: usize> State<N> {
    /// A state that drops entries which have lost, or `None` if that takes all of a group to tell.
    pub fn partial(condition: Condition) -> Option<Self> {
        Some(Self::new(condition, true)).filter(|state| !matches!(state, Self::Sizes { .. }))
    }

    /// A state for all entries of its groups. Its size does not depend on how many of them tie.
    pub fn complete(condition: Condition) -> Self {
        Self::new(condition, false)
    }

    fn new(condition: Condition, keeps_ties: bool) -> Self {
        match condition {
            Condition::FIRST => Self::Best(vec![]),
            Condition::SINGLE => Self::Tally { firsts: vec![], by_parity: false },
            Condition::FirstOfOdd => Self::Tally { firsts: vec![], by_parity: true },
            Condition::Rank { ranking, skip, last } => {
                Self::Ranked(Ranked::new(ranking, skip, last, keeps_ties))
            }
            Condition::Count { least, most } => {
                Self::Sizes { counts: vec![], wanted: least..=most }
            }
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Best(entries) | Self::Tally { firsts: entries, .. } => {
                entries.capacity() * size_of::<Entry<N>>()
            }
            Self::Ranked(ranked) => ranked.size(),
            Self::Sizes { counts, .. } => counts.capacity() * size_of::<u64>(),
        }
    }

    pub fn add(&mut self, groups: &[u32], group_count: usize, entries: &[Entry<N>]) {
        let rows = groups.iter().map(|&group| group as usize).zip(entries);
        match self {
            Self::Best(best) => {
                best.resize(group_count, [u64::MAX; N]);
                for (group, entry) in rows {
                    if precedes(entry, &best[group]) {
                        best[group] = *entry;
                    }
                }
            }
            Self::Tally { firsts, by_parity } => {
                firsts.resize(group_count, [u64::MAX; N]);
                rows.for_each(|(group, entry)| tally(&mut firsts[group], *entry, *by_parity));
            }
            Self::Ranked(ranked) => ranked.add(groups, group_count, entries),
            Self::Sizes { counts, .. } => {
                counts.resize(group_count, 0);
                rows.for_each(|(group, _)| counts[group] += 1);
            }
        }
    }

    /// Those of these rows, which have been added, that can still win.
    pub fn admitted(&self, groups: &[u32], entries: &[Entry<N>]) -> Vec<u32> {
        fn rows_where<E>(
            groups: &[u32],
            entries: &[E],
            test: impl Fn(u32, &E) -> bool,
        ) -> Vec<u32> {
            let (mut rows, mut count) = (vec![0; groups.len()], 0);
            for (row, (&group, entry)) in (0..).zip(groups.iter().zip(entries)) {
                rows[count] = row;
                count += usize::from(test(group, entry));
            }
            rows.truncate(count);
            rows
        }
        match self {
            Self::Best(best) | Self::Tally { firsts: best, .. } => {
                rows_where(groups, entries, |group, it| id_of(&best[group as usize]) == id_of(it))
            }
            Self::Ranked(ranked) => {
                rows_where(groups, entries, |group, it| ranked.admits(group, it))
            }
            Self::Sizes { counts, wanted } => {
                rows_where(groups, entries, |group, _| wanted.contains(&counts[group as usize]))
            }
        }
    }

    /// The entries that a partial state holds.
    pub fn entries(&self) -> &[Entry<N>] {
        match self {
            Self::Best(entries) | Self::Tally { firsts: entries, .. } => entries,
            Self::Ranked(ranked) => &ranked.entries,
            Self::Sizes { .. } => &[],
        }
    }

    /// Drops what it can, and gives the group of each of its [`entries`](Self::entries), unless there
    /// is one for each group in turn.
    pub fn compact(&mut self) -> Option<Vec<u32>> {
        let Self::Ranked(ranked) = self else { return None };
        ranked.compact();
        Some(ranked.groups.clone())
    }

    /// Ends a complete state. If it holds all winners, it hands their ids to `mark` and returns true.
    /// If not, they are the rows that are [`admitted`](Self::admitted) from now on.
    pub fn settle(&mut self, mark: impl FnMut(u64)) -> bool {
        match self {
            Self::Best(best) => best.iter().map(id_of).for_each(mark),
            Self::Tally { firsts, .. } => {
                firsts.iter().filter(|first| first[0] & TOP_BIT == 0).map(id_of).for_each(mark);
            }
            Self::Ranked(ranked) => ranked.settle(),
            Self::Sizes { .. } => {}
        }
        matches!(self, Self::Best(_) | Self::Tally { .. })
    }
}

#[inline]
fn tally<const N: usize>(first: &mut Entry<N>, mut entry: Entry<N>, by_parity: bool) {
    if id_of(first) == !TOP_BIT {
        *first = entry;
        return;
    }
    let flag = if by_parity { !(first[0] ^ entry[0]) & TOP_BIT } else { TOP_BIT };
    (first[0], entry[0]) = (first[0] & !TOP_BIT, entry[0] & !TOP_BIT);
    if precedes(&entry, first) {
        *first = entry;
    }
    first[0] |= flag;
}
