//! Putting row numbers in order: by rank, by key, and by group.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use crate::rows::Rows;
use crate::state::{Bytes, Code, Words, is_rising};

/// Row numbers, group after group.
pub(crate) struct Grouped {
    pub rows: Vec<u32>,
    pub offsets: Vec<i32>,
}

impl Grouped {
    /// A counting sort, which keeps the order of `chosen` within each group.
    pub fn new(rows: &Rows, chosen: Vec<u32>, groups: usize) -> Self {
        let Some(group_of) = rows.group.as_ref().filter(|_| groups > 1) else {
            let mut offsets = vec![chosen.len() as i32; groups + 1];
            offsets[0] = 0;
            return Self { rows: chosen, offsets };
        };
        let group_of = group_of.values();
        // Each group's cursor starts one place to the right of where its offset ends up.
        let mut offsets = vec![0; groups + 2];
        for &row in &chosen {
            offsets[group_of[row as usize] as usize + 2] += 1;
        }
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        let mut sorted = vec![0; chosen.len()];
        for row in chosen {
            let cursor = &mut offsets[group_of[row as usize] as usize + 1];
            sorted[*cursor as usize] = row;
            *cursor += 1;
        }
        offsets.pop();
        Self { rows: sorted, offsets }
    }

    pub fn each(&self) -> impl Iterator<Item = &[u32]> {
        self.offsets.windows(2).map(|ends| &self.rows[ends[0] as usize..ends[1] as usize])
    }

    /// Sorts each group by key, and then by rank.
    pub fn sort_by_key(&mut self, key: &ArrayRef, rank: &ArrayRef) {
        match (is_word(key), is_word(rank)) {
            (true, true) => self.sort_each::<Words, Words>(key, rank),
            (true, false) => self.sort_each::<Words, Bytes>(key, rank),
            (false, true) => self.sort_each::<Bytes, Words>(key, rank),
            (false, false) => self.sort_each::<Bytes, Bytes>(key, rank),
        }
    }

    fn sort_each<K: Code, R: Code>(&mut self, key: &ArrayRef, rank: &ArrayRef) {
        let (keys, ranks) = (K::column(key), R::column(rank));
        for ends in self.offsets.windows(2) {
            let group = &mut self.rows[ends[0] as usize..ends[1] as usize];
            group.sort_by_key(|&row| (K::at(keys, row as usize), R::at(ranks, row as usize)));
        }
    }
}

fn is_word(codes: &ArrayRef) -> bool {
    codes.data_type() == &DataType::UInt64
}

/// Each thread's rows come in order, and this many such runs are quicker to merge than to sort.
const FEW_RUNS: usize = 8;
const DIGIT_BITS: u32 = 10;

/// A stable sort of rising row numbers.
pub(crate) fn sort_by_rank(rank: &ArrayRef, chosen: &mut [u32]) {
    if !is_word(rank) {
        return merge_sort::<Bytes>(rank, chosen);
    }
    let words = Words::column(rank);
    if is_rising(words) {
        return;
    }
    let (mut runs, mut previous, mut least, mut greatest) = (1, 0, u64::MAX, 0);
    for &row in chosen.iter() {
        let word = words[row as usize];
        (runs, previous) = (runs + usize::from(word < previous), word);
        (least, greatest) = (least.min(word), greatest.max(word));
    }
    match u32::try_from(greatest.wrapping_sub(least)) {
        _ if runs == 1 => {}
        Ok(span) if runs > FEW_RUNS && chosen.len() > 1 << DIGIT_BITS => {
            radix_sort(|row| (words[row as usize] - least) as u32, span, chosen)
        }
        _ => merge_sort::<Words>(rank, chosen),
    }
}

fn merge_sort<R: Code>(rank: &ArrayRef, chosen: &mut [u32]) {
    let ranks = R::column(rank);
    let mut ranked: Vec<_> = chosen.iter().map(|&row| (R::at(ranks, row as usize), row)).collect();
    ranked.sort_by_key(|&(rank, _)| rank);
    chosen.iter_mut().zip(ranked).for_each(|(place, (_, row))| *place = row);
}

fn radix_sort(rank: impl Fn(u32) -> u32, greatest: u32, chosen: &mut [u32]) {
    let mut ranked: Vec<_> = chosen.iter().map(|&row| (rank(row), row)).collect();
    let mut sorted = vec![(0, 0); ranked.len()];
    for shift in (0..u32::BITS - greatest.leading_zeros()).step_by(DIGIT_BITS as usize) {
        let digit = |rank: u32| (rank >> shift) as usize % (1 << DIGIT_BITS);
        let mut cursors = [0_u32; 1 << DIGIT_BITS];
        ranked.iter().for_each(|&(rank, _)| cursors[digit(rank)] += 1);
        cursors.iter_mut().fold(0, |start, cursor| start + std::mem::replace(cursor, start));
        for &entry in &ranked {
            let cursor = &mut cursors[digit(entry.0)];
            sorted[*cursor as usize] = entry;
            *cursor += 1;
        }
        std::mem::swap(&mut ranked, &mut sorted);
    }
    chosen.iter_mut().zip(ranked).for_each(|(place, (_, row))| *place = row);
}
