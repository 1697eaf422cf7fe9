//! The finishers that look at a whole group to choose its answer.

use std::cmp::Reverse;

use crate::rows::Rows;

/// Adds a group's answer to the picks, given its row numbers in order, and the call's `n`.
pub(crate) type Pick = fn(&Rows, &[u32], usize, &mut Picks);

/// The rows of the answer, and the count to show beside each.
#[derive(Default)]
pub(crate) struct Picks {
    pub rows: Vec<u32>,
    pub counts: Vec<u64>,
}

impl Extend<(u32, u64)> for Picks {
    fn extend<I: IntoIterator<Item = (u32, u64)>>(&mut self, picks: I) {
        for (row, count) in picks {
            self.rows.push(row);
            self.counts.push(count);
        }
    }
}

fn counted(rows: &Rows, group: &[u32]) -> impl Iterator<Item = (u32, u64)> + Clone {
    group.iter().map(|&row| (row, rows.count(row as usize)))
}

fn tied_for_highest(rows: &Rows, group: &[u32]) -> impl Iterator<Item = (u32, u64)> {
    let highest = counted(rows, group).map(|(_, count)| count).max();
    counted(rows, group).filter(move |&(_, count)| Some(count) == highest)
}

pub(crate) fn modes(rows: &Rows, group: &[u32], _: usize, picks: &mut Picks) {
    picks.extend(tied_for_highest(rows, group));
}

pub(crate) fn first_mode(rows: &Rows, group: &[u32], _: usize, picks: &mut Picks) {
    picks.extend(tied_for_highest(rows, group).take(1));
}

pub(crate) fn most_common(rows: &Rows, group: &[u32], n: usize, picks: &mut Picks) {
    let mut ranked: Vec<_> = counted(rows, group).collect();
    ranked.sort_by_key(|&(_, count)| Reverse(count));
    if let Some(&(_, lowest)) = ranked[..n.min(ranked.len())].last() {
        picks.extend(ranked.into_iter().take_while(|&(_, count)| count >= lowest));
    }
}

pub(crate) fn runs(rows: &Rows, group: &[u32], _: usize, picks: &mut Picks) {
    let runs = group.chunk_by(|&a, &b| rows.have_equal_keys(a as usize, b as usize));
    picks.extend(runs.map(|run| (run[0], run.len() as u64)));
}
