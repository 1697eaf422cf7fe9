//! Parquet's RLE/bit-packing hybrid encoding, which holds dictionary indices and definition levels.

use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use bytes::{Buf, Bytes};

/// A bit-packed group has this many values, so it ends at the end of a byte.
const GROUP: usize = 8;
/// The bytes that must follow the start of a group for it to be unpacked without bounds checks: a
/// group of 32-bit values, and the word that is loaded for its last one.
const LOOKAHEAD: usize = 32 + size_of::<u64>();

/// If at least one value in this many is picked, unpacking all is quicker than finding each.
const DENSE: usize = 4;

/// Some of the next `count` values.
#[derive(Clone, Copy)]
pub(super) struct Picks<'a> {
    /// In ascending order, with `first` standing for the next value.
    pub offsets: &'a [u32],
    pub first: u32,
    pub count: usize,
}

impl Picks<'_> {
    /// How many values come before each.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = usize> {
        self.offsets.iter().map(|offset| (offset - self.first) as usize)
    }
}

#[derive(Default)]
pub(super) struct Hybrid {
    bytes: Bytes,
    /// Where the next header is.
    next: usize,
    width: usize,
    run: Run,
    /// How many values of the run have been read, and how many it has.
    read: usize,
    len: usize,
}

#[derive(Clone, Copy)]
enum Run {
    Repeated(usize),
    Packed { start: usize },
}

impl Default for Run {
    fn default() -> Self {
        Self::Repeated(0)
    }
}

impl Hybrid {
    pub fn new(bytes: Bytes, width: u8) -> Option<Self> {
        (width <= 32).then(|| Self { bytes, width: width.into(), ..Self::default() })
    }

    fn begin_run(&mut self) -> Option<()> {
        let mut rest = self.bytes.get(self.next..)?;
        let header = run_header(&mut rest)?;
        let (start, count) = (self.bytes.len() - rest.len(), header / 2);
        let size;
        (self.run, self.len, size) = if header % 2 == 0 {
            let size = self.width.div_ceil(8);
            let value =
                rest.get(..size)?.iter().rfold(0, |all, &byte| all << 8 | usize::from(byte));
            (Run::Repeated(value), count, size)
        } else if self.width == 0 {
            (Run::Repeated(0), count.checked_mul(GROUP)?, 0)
        } else {
            // Some writers leave out the padding of the last group.
            let size = count.checked_mul(self.width)?.min(rest.len());
            (Run::Packed { start }, size.checked_mul(GROUP)? / self.width, size)
        };
        (self.next, self.read) = (start + size, 0);
        Some(())
    }

    /// Passes over the next `count` values if they are all in one run of `value`.
    pub fn skip_run_of(&mut self, value: usize, count: usize) -> Option<bool> {
        if self.read == self.len {
            self.begin_run()?;
        }
        let skips =
            matches!(self.run, Run::Repeated(it) if it == value) && self.len - self.read >= count;
        self.read += if skips { count } else { 0 };
        Some(skips)
    }

    /// Takes up to `most` values of one run, and gives their places within it.
    fn take(&mut self, most: usize) -> Option<Range<usize>> {
        while self.read == self.len {
            self.begin_run()?;
        }
        let first = self.read;
        self.read += most.min(self.len - first);
        Some(first..self.read)
    }

    pub fn skip(&mut self, mut count: usize) -> Option<()> {
        while count > 0 {
            count -= self.take(count)?.len();
        }
        Some(())
    }

    /// Appends the next `count` values, which are one bit wide.
    pub fn append_bits(&mut self, mut count: usize, bits: &mut BooleanBufferBuilder) -> Option<()> {
        while count > 0 {
            let taken = self.take(count)?;
            count -= taken.len();
            match self.run {
                Run::Repeated(value @ 0..=1) => bits.append_n(taken.len(), value == 1),
                Run::Repeated(_) => return None,
                Run::Packed { start } => bits.append_packed_range(taken, &self.bytes[start..]),
            }
        }
        Some(())
    }

    /// Fills `out` with the entries of `table` that the next values point to.
    pub fn look_up<T: Copy + Into<U>, U: Copy>(
        &mut self,
        table: &[T],
        out: &mut [U],
    ) -> Option<()> {
        self.map(|value| Some((*table.get(value)?).into()), out)
    }

    /// Fills `out` with the next values, which must be less than `limit`.
    pub fn read_below(&mut self, limit: usize, out: &mut [u32]) -> Option<()> {
        self.read(out)?;
        all_below(out, limit)
    }

    /// As [`read_below`](Self::read_below), for only some of the next values.
    pub fn pick_below(&mut self, limit: usize, picks: Picks, out: &mut [u32]) -> Option<()> {
        if picks.offsets.len() * DENSE >= picks.count {
            let mut all = vec![0; picks.count];
            self.read(&mut all)?;
            out.iter_mut().zip(picks.iter()).for_each(|(out, at)| *out = all[at]);
            return all_below(out, limit);
        }
        // The values that have been taken end at `end`, and the last of them at `self.read`.
        let mut end = 0;
        for (out, at) in out.iter_mut().zip(picks.iter()) {
            while end <= at {
                end += self.take(picks.count - end)?.len();
            }
            *out = match self.run {
                Run::Repeated(value) => value,
                Run::Packed { start } => {
                    packed_value(&self.bytes[start..], self.width, self.read - (end - at))
                }
            } as u32;
        }
        self.skip(picks.count - end)?;
        all_below(out, limit)
    }

    fn read(&mut self, out: &mut [u32]) -> Option<()> {
        self.map(|value| Some(value as u32), out)
    }

    fn map<U: Copy>(
        &mut self,
        map: impl Fn(usize) -> Option<U> + Copy,
        mut out: &mut [U],
    ) -> Option<()> {
        while !out.is_empty() {
            let taken = self.take(out.len())?;
            let part;
            (part, out) = out.split_at_mut(taken.len());
            match self.run {
                Run::Repeated(value) => part.fill(map(value)?),
                Run::Packed { start } => {
                    unpack(&self.bytes[start..], self.width, taken.start, map, part)?
                }
            }
        }
        Some(())
    }
}

fn all_below(values: &[u32], limit: usize) -> Option<()> {
    let limit = u32::try_from(limit).ok()?;
    values.iter().fold(true, |all, &value| all & (value < limit)).then_some(())
}

#[inline]
fn packed_value(bytes: &[u8], width: usize, at: usize) -> usize {
    let rest = &bytes[at * width / 8..];
    let word = match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rfold(0, |all, &byte| all << 8 | u64::from(byte)),
    };
    (word >> (at * width % 8) & ((1 << width) - 1)) as usize
}

/// A varint that has the run's length above a bit for its kind. The format allows lengths from 1
/// to 2^31 - 1, and a packed run counts groups rather than values.
fn run_header(bytes: &mut &[u8]) -> Option<usize> {
    let mut header = 0_u64;
    for shift in (0..u32::BITS).step_by(7) {
        let byte = bytes.try_get_u8().ok()?;
        header |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            let length = header / 2 * if header.is_multiple_of(2) { 1 } else { GROUP as u64 };
            return (1..=i32::MAX as u64).contains(&length).then_some(header as usize);
        }
    }
    None
}

/// Maps packed values, from the one numbered `first` on.
fn unpack<U>(
    bytes: &[u8],
    width: usize,
    first: usize,
    map: impl Fn(usize) -> Option<U> + Copy,
    out: &mut [U],
) -> Option<()> {
    let singly = |first: usize, out: &mut [U]| {
        (first..).zip(out).try_for_each(|(at, out)| {
            *out = map(packed_value(bytes, width, at))?;
            Some(())
        })
    };
    let (lead, out) = out.split_at_mut(out.len().min(first.wrapping_neg() % GROUP));
    singly(first, lead)?;
    let first = first + lead.len();
    let rest = &bytes[first / GROUP * width..];
    let groups = (out.len() / GROUP).min(rest.len().saturating_sub(LOOKAHEAD) / width);
    let (middle, tail) = out.split_at_mut(groups * GROUP);
    macro_rules! by_width {
        ($($width:literal)*) => {
            match width {
                $($width => unpack_groups::<$width, U>(rest, map, middle)?,)*
                _ => singly(first, middle)?,
            }
        };
    }
    // Wider indices need a dictionary of over four million entries, which no usual page holds.
    by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22);
    singly(first + middle.len(), tail)
}

/// With the width a constant, so are all offsets and shifts.
fn unpack_groups<const WIDTH: usize, U>(
    bytes: &[u8],
    map: impl Fn(usize) -> Option<U> + Copy,
    out: &mut [U],
) -> Option<()> {
    for (group, out) in out.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let packed: &[u8; LOOKAHEAD] = bytes.get(group * WIDTH..)?.first_chunk()?;
        for (at, out) in out.iter_mut().enumerate() {
            let word = u32::from_le_bytes(*packed[at * WIDTH / 8..].first_chunk()?);
            *out = map((word >> (at * WIDTH % 8) & ((1 << WIDTH) - 1)) as usize)?;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_that_is_empty_or_too_long_is_refused() {
        let read = |header: &[u8]| {
            let bytes = [header, &[0; 8]].concat();
            Hybrid::new(bytes.into(), 1)?.look_up(&[7_u8], &mut [0_u8; 4])
        };
        assert_eq!(read(&[0xfe, 0xff, 0xff, 0xff, 0x0f]), Some(()));
        for header in [&[0xff; 5][..], &[0xff, 0xff, 0xff, 0xff, 0x0f], &[0, 0, 8]] {
            assert_eq!(read(header), None, "{header:?}");
        }
    }

    #[test]
    fn packed_values_of_every_width_are_read_from_any_place() {
        for width in 1..=24 {
            let table: Vec<u32> = (0..1 << width).collect();
            let values: Vec<_> =
                (0..496_u32).map(|it| it.wrapping_mul(0x9e37_79b9) >> (32 - width)).collect();
            let mut bytes = vec![0; 1 + 62 * width];
            bytes[0] = 62 << 1 | 1;
            for bit in 0..values.len() * width {
                bytes[1 + bit / 8] |=
                    ((values[bit / width] >> (bit % width) & 1) as u8) << (bit % 8);
            }
            let mut hybrid = Hybrid::new(bytes.into(), width as u8).unwrap();
            let mut found = vec![0_u32; values.len()];
            found.chunks_mut(123).for_each(|part| hybrid.look_up(&table, part).unwrap());
            assert_eq!(found, values);
            assert_eq!(hybrid.look_up(&table, &mut found[..1]), None);
        }
    }
}
