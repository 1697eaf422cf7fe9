//! Finalizers: the functions that choose a group's answer from all of its rows.

use std::cmp::Reverse;

use crate::aggregate::state_rows::StateRows;

/// Adds a group's answer to the selection, given the group's row indices in order and the call's
/// `n`.
pub(crate) type Finalizer = fn(&StateRows, &[u32], usize, &mut Selection);

/// The rows of the answer, and the count to show beside each.
#[derive(Default)]
pub(crate) struct Selection {
    pub rows: Vec<u32>,
    pub counts: Vec<u64>,
}

impl Extend<(u32, u64)> for Selection {
    fn extend<I: IntoIterator<Item = (u32, u64)>>(&mut self, selection: I) {
        for (row, count) in selection {
            self.rows.push(row);
            self.counts.push(count);
        }
    }
}

fn counted(rows: &StateRows, group: &[u32]) -> impl Iterator<Item = (u32, u64)> + Clone {
    group.iter().map(|&row| (row, rows.count(row as usize)))
}

fn tied_for_highest(rows: &StateRows, group: &[u32]) -> impl Iterator<Item = (u32, u64)> {
    let highest = counted(rows, group).map(|(_, count)| count).max();
    counted(rows, group).filter(move |&(_, count)| Some(count) == highest)
}

pub(crate) fn modes(rows: &StateRows, group: &[u32], _: usize, selection: &mut Selection) {
    selection.extend(tied_for_highest(rows, group));
}

pub(crate) fn first_mode(rows: &StateRows, group: &[u32], _: usize, selection: &mut Selection) {
    selection.extend(tied_for_highest(rows, group).take(1));
}

pub(crate) fn most_common(rows: &StateRows, group: &[u32], n: usize, selection: &mut Selection) {
    let mut by_count: Vec<_> = counted(rows, group).collect();
    by_count.sort_by_key(|&(_, count)| Reverse(count));
    if let Some(&(_, lowest)) = by_count[..n.min(by_count.len())].last() {
        selection.extend(by_count.into_iter().take_while(|&(_, count)| count >= lowest));
    }
}

pub(crate) fn nth(rows: &StateRows, group: &[u32], n: usize, selection: &mut Selection) {
    selection.extend(counted(rows, group).nth(n.wrapping_sub(1)));
}

pub(crate) fn runs(rows: &StateRows, group: &[u32], _: usize, selection: &mut Selection) {
    let runs = group.chunk_by(|&a, &b| rows.have_equal_keys(a as usize, b as usize));
    selection.extend(runs.map(|run| (run[0], run.len() as u64)));
}
