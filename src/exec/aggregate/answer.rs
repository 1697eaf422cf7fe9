//! From the rows that a tally's buckets have put forward to its answer, on every thread.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Field, UInt64Type};
use datafusion::common::Result;
use parking_lot::Mutex;
use tallyql_udfs::internal::{Call, Rows};
use tokio::task::yield_now;

use super::exec::in_parallel;
use super::items::{Items, prepared};

/// A long list is sorted in stretches of about this many rows.
const STRETCH_ROWS: usize = 64 << 10;

/// The answer of each of `groups` groups, from parts that are each in the order of their ranks.
pub(super) async fn of(
    call: &Arc<Call>,
    parts: Vec<Rows>,
    groups: usize,
    threads: usize,
) -> Result<ArrayRef> {
    let rows: usize = parts.iter().map(Rows::len).sum();
    let can_split = groups == 1 && call.lists_every_survivor() && ranks(&parts[0]).is_some();
    if !can_split || !(2 * STRETCH_ROWS..=i32::MAX as usize).contains(&rows) {
        let all = Rows::concat(&parts)?;
        drop(parts);
        return call.finish(&all, groups);
    }
    let bounds = bounds(&parts, rows / STRETCH_ROWS);
    let joined = Mutex::new(Joined { items: Items::new(rows), next: 0, early: BTreeMap::new() });
    let shared = Arc::new((Arc::clone(call), parts, bounds, AtomicUsize::new(0), joined));
    in_parallel(std::iter::repeat_n(Arc::clone(&shared), threads).map(|shared| async move {
        let (call, parts, bounds, next, joined) = shared.as_ref();
        loop {
            let stretch = next.fetch_add(1, Relaxed);
            if stretch > bounds.len() {
                return Ok(());
            }
            let slice = |part: &Rows| {
                let rows = within(ranks(part).unwrap_or_default(), bounds, stretch);
                part.slice(rows.start, rows.len())
            };
            let slices = parts.iter().map(slice).collect::<Result<Vec<_>>>()?;
            let list = call.finish(&Rows::concat(&slices)?, 1)?;
            let items = prepared(list.as_list::<i32>().values())?;
            joined.lock().add(stretch, items);
            yield_now().await;
        }
    }))
    .await?;
    let items = std::mem::replace(&mut shared.4.lock().items, Items::new(0)).finish()?;
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, OffsetBuffer::from_lengths([items.len()]), items, None)?))
}

/// The stretches that are done, in order.
struct Joined {
    items: Items,
    next: usize,
    early: BTreeMap<usize, ArrayRef>,
}

impl Joined {
    fn add(&mut self, stretch: usize, items: ArrayRef) {
        self.early.insert(stretch, items);
        while let Some(items) = self.early.remove(&self.next) {
            self.items.push(items);
            self.next += 1;
        }
    }
}

fn ranks(part: &Rows) -> Option<&[u64]> {
    Some(part.rank().as_primitive_opt::<UInt64Type>()?.values())
}

/// The ranks at which stretches begin, but for the first. Keys go to buckets at random, so one part
/// is a fair sample of all.
fn bounds(parts: &[Rows], stretches: usize) -> Vec<u64> {
    let sample = parts.iter().filter_map(ranks).max_by_key(|it| it.len()).unwrap_or_default();
    sample.iter().step_by(sample.len().div_ceil(stretches)).skip(1).copied().collect()
}

/// Where the ranks of one stretch are.
fn within(ranks: &[u64], bounds: &[u64], stretch: usize) -> Range<usize> {
    let place = |&bound: &u64| ranks.partition_point(|&rank| rank < bound);
    bounds[..stretch].last().map_or(0, place)..bounds.get(stretch).map_or(ranks.len(), place)
}
