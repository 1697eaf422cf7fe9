//! Exact quantiles of one group whose values may not fit in memory.
//!
//! The values go to disk as they come. A quantile is then found by radix selection: each pass over
//! them counts the next bits of those that can still be the answer, until few enough remain to hold.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use tallyql_udfs::internal::{interpolate, locate, ordered_to_float};
use tokio::task::yield_now;

use super::resources::Resources;
use crate::runtime::spill::TempFile;

/// Values are held, written and read in chunks of up to this many.
const CHUNK: usize = 32 << 10;
/// A pass settles this many bits of the answer, with counters that fit a core's cache.
const DIGIT_BITS: u32 = 16;
/// This many candidates are selected from in memory.
const FEW_CANDIDATES: usize = 128 << 10;

/// Floats, as integers that sort as they do.
pub(super) struct QuantileValues {
    in_memory: Vec<Vec<i64>>,
    on_disk: Vec<(TempFile, Range<u64>)>,
    count: usize,
    reservations: Vec<MemoryReservation>,
    resources: Arc<Resources>,
}

impl QuantileValues {
    pub fn new(resources: &Arc<Resources>) -> Self {
        let (reservations, resources) =
            (vec![resources.reserve_spillable()], Arc::clone(resources));
        Self { in_memory: vec![], on_disk: vec![], count: 0, reservations, resources }
    }

    pub fn add(&mut self, values: &[i64]) -> Result<()> {
        self.count += values.len();
        for values in values.chunks(CHUNK) {
            match self.in_memory.last_mut().filter(|last| last.len() + values.len() <= CHUNK) {
                Some(last) => last.extend_from_slice(values),
                None => self.in_memory.push(values.to_vec()),
            }
            let held = &self.reservations[0];
            if held.size() > self.resources.bucket_bytes
                || held.try_grow(size_of_val(values)).is_err()
            {
                self.spill()?;
            }
        }
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        let file = match self.on_disk.last() {
            Some((file, _)) => file.clone(),
            None => self.resources.temp_file()?,
        };
        for chunk in self.in_memory.drain(..) {
            self.on_disk.push((file.clone(), file.append(bytemuck::cast_slice(&chunk))?));
            self.resources.spilled_bytes.add(size_of_val(chunk.as_slice()));
        }
        self.reservations.iter().for_each(|reservation| _ = reservation.free());
        Ok(())
    }

    pub fn append(&mut self, mut other: Self) {
        self.in_memory.append(&mut other.in_memory);
        self.on_disk.append(&mut other.on_disk);
        self.reservations.append(&mut other.reservations);
        self.count += other.count;
    }

    /// None if there are no values.
    pub async fn quantile(&self, fraction: f64) -> Result<Option<f64>> {
        if self.count == 0 {
            return Ok(None);
        }
        let (rank, weight) = locate(fraction, self.count);
        let (low, next) = self.select(rank).await?;
        let high = match next {
            None if weight > 0.0 => self.select(rank + 1).await?.0,
            next => next.unwrap_or(low),
        };
        Ok(Some(interpolate(ordered_to_float(low), ordered_to_float(high), weight)))
    }

    /// The value that has `rank` others before it, and the next if that was found on the way.
    async fn select(&self, mut rank: usize) -> Result<(i64, Option<i64>)> {
        // The candidates are the values from `least` to `least + span`.
        let (mut least, mut span, mut count) = (i64::MIN, u64::MAX, self.count);
        while count > FEW_CANDIDATES && span > 0 {
            let shift = span.count_ones() - DIGIT_BITS;
            let mut counts = vec![0; 1 << DIGIT_BITS];
            self.each(least, span, |value| counts[(value.abs_diff(least) >> shift) as usize] += 1)
                .await?;
            let mut digit = 0;
            while rank >= counts[digit] {
                (rank, digit) = (rank - counts[digit], digit + 1);
            }
            least = least.wrapping_add_unsigned((digit as u64) << shift);
            (span, count) = (span >> DIGIT_BITS, counts[digit]);
        }
        if span == 0 {
            return Ok((least, (rank + 1 < count).then_some(least)));
        }
        let mut candidates = Vec::with_capacity(count);
        self.each(least, span, |value| candidates.push(value)).await?;
        let (_, value, above) = candidates.select_nth_unstable(rank);
        Ok((*value, above.iter().copied().min()))
    }

    /// Visits each value from `least` to `least + span`.
    async fn each(&self, least: i64, span: u64, mut visit: impl FnMut(i64)) -> Result<()> {
        let mut visit_all = |values: &[i64]| {
            let is_within = |value: &i64| value.wrapping_sub(least) as u64 <= span;
            values.iter().copied().filter(is_within).for_each(&mut visit)
        };
        self.in_memory.iter().for_each(|chunk| visit_all(chunk));
        let mut chunk = Vec::<i64>::new();
        for (file, bytes) in &self.on_disk {
            chunk.resize((bytes.end - bytes.start) as usize / size_of::<i64>(), 0);
            let place = bytemuck::cast_slice_mut(&mut chunk);
            file.read_range(bytes.clone(), |mut part| part.read_exact(place))?;
            visit_all(&chunk);
            yield_now().await;
        }
        Ok(())
    }
}
