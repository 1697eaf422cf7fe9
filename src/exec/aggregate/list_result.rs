//! Builds a tally's result from the surviving rows of its buckets, on every thread.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Field, UInt64Type};
use datafusion::common::Result;
use parking_lot::Mutex;
use tallyql_udfs::internal::{Call, StateRows};
use tokio::task::yield_now;

use super::appender::{ArrayAppender, prepared};
use super::tasks::in_parallel;

/// A long list is sorted in ranges of order keys with about this many rows, which fit a core's
/// cache.
const RANGE_ROWS: usize = 64 << 10;

/// The answer of each of `groups` groups, from parts that are each in the order of their order keys.
pub(super) async fn of(
    call: &Arc<Call>,
    parts: Vec<StateRows>,
    groups: usize,
    threads: usize,
) -> Result<ArrayRef> {
    let rows: usize = parts.iter().map(StateRows::len).sum();
    let can_split = groups == 1 && call.lists_every_survivor() && order_keys(&parts[0]).is_some();
    if !can_split || !(2 * RANGE_ROWS..=i32::MAX as usize).contains(&rows) {
        let all = StateRows::concat(&parts)?;
        drop(parts);
        return call.finish(&all, groups);
    }
    let bounds = bounds(&parts, rows / RANGE_ROWS);
    let joined =
        Mutex::new(Joined { items: ArrayAppender::new(rows), next: 0, early: BTreeMap::new() });
    let shared = Arc::new((Arc::clone(call), parts, bounds, AtomicUsize::new(0), joined));
    in_parallel(std::iter::repeat_n(Arc::clone(&shared), threads).map(|shared| async move {
        let (call, parts, bounds, next, joined) = shared.as_ref();
        loop {
            let range = next.fetch_add(1, Relaxed);
            if range > bounds.len() {
                return Ok(());
            }
            let slice = |part: &StateRows| {
                let rows = within(order_keys(part).unwrap_or_default(), bounds, range);
                part.slice(rows.start, rows.len())
            };
            let slices = parts.iter().map(slice).collect::<Result<Vec<_>>>()?;
            let list = call.finish(&StateRows::concat(&slices)?, 1)?;
            let items = prepared(list.as_list::<i32>().values())?;
            joined.lock().add(range, items);
            yield_now().await;
        }
    }))
    .await?;
    let items = std::mem::replace(&mut shared.4.lock().items, ArrayAppender::new(0)).finish()?;
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, OffsetBuffer::from_lengths([items.len()]), items, None)?))
}

/// The finished ranges: those in order so far are appended, and the others wait in `early`.
struct Joined {
    items: ArrayAppender,
    next: usize,
    early: BTreeMap<usize, ArrayRef>,
}

impl Joined {
    fn add(&mut self, range: usize, items: ArrayRef) {
        self.early.insert(range, items);
        while let Some(items) = self.early.remove(&self.next) {
            self.items.push(items);
            self.next += 1;
        }
    }
}

fn order_keys(part: &StateRows) -> Option<&[u64]> {
    Some(part.order_key().as_primitive_opt::<UInt64Type>()?.values())
}

/// The order keys at which ranges begin, but for the first. Keys go to buckets at random, so one part
/// is a fair sample of all.
fn bounds(parts: &[StateRows], ranges: usize) -> Vec<u64> {
    let sample = parts.iter().filter_map(order_keys).max_by_key(|it| it.len()).unwrap_or_default();
    sample.iter().step_by(sample.len().div_ceil(ranges)).skip(1).copied().collect()
}

/// Where the order keys of one range are.
fn within(order_keys: &[u64], bounds: &[u64], range: usize) -> Range<usize> {
    let index = |&bound: &u64| order_keys.partition_point(|&order_key| order_key < bound);
    bounds[..range].last().map_or(0, index)..bounds.get(range).map_or(order_keys.len(), index)
}
