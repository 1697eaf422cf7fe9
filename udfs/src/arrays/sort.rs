//! Sorting row indices by an encoded key.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use super::code::{Bytes, Code, Words};
use super::sortedness::is_ascending;

/// Whether the codes are 64-bit words rather than bytes.
pub(crate) fn is_word(codes: &ArrayRef) -> bool {
    codes.data_type() == &DataType::UInt64
}

/// Each thread's rows come in order, and this many such runs are quicker to merge than to sort.
const FEW_RUNS: usize = 8;
/// The radix sort's digit. Its 1,024 counters fit the first-level cache, and three passes cover 30
/// bits.
const DIGIT_BITS: u32 = 10;

/// A stable sort of row indices, which are given in ascending order.
pub(crate) fn sort_by_order_key(order_key: &ArrayRef, chosen: &mut [u32]) {
    if !is_word(order_key) {
        return merge_sort::<Bytes>(order_key, chosen);
    }
    let words = Words::column(order_key);
    if is_ascending(words) {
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
        _ => merge_sort::<Words>(order_key, chosen),
    }
}

fn merge_sort<R: Code>(order_key: &ArrayRef, chosen: &mut [u32]) {
    let order_keys = R::column(order_key);
    let mut keyed: Vec<_> =
        chosen.iter().map(|&row| (R::at(order_keys, row as usize), row)).collect();
    keyed.sort_by_key(|&(order_key, _)| order_key);
    chosen.iter_mut().zip(keyed).for_each(|(index, (_, row))| *index = row);
}

fn radix_sort(order_key: impl Fn(u32) -> u32, greatest: u32, chosen: &mut [u32]) {
    let mut keyed: Vec<_> = chosen.iter().map(|&row| (order_key(row), row)).collect();
    let mut sorted = vec![(0, 0); keyed.len()];
    for shift in (0..u32::BITS - greatest.leading_zeros()).step_by(DIGIT_BITS as usize) {
        let digit = |order_key: u32| (order_key >> shift) as usize % (1 << DIGIT_BITS);
        let mut cursors = [0_u32; 1 << DIGIT_BITS];
        keyed.iter().for_each(|&(order_key, _)| cursors[digit(order_key)] += 1);
        cursors.iter_mut().fold(0, |start, cursor| start + std::mem::replace(cursor, start));
        for &entry in &keyed {
            let cursor = &mut cursors[digit(entry.0)];
            sorted[*cursor as usize] = entry;
            *cursor += 1;
        }
        std::mem::swap(&mut keyed, &mut sorted);
    }
    chosen.iter_mut().zip(keyed).for_each(|(index, (_, row))| *index = row);
}
