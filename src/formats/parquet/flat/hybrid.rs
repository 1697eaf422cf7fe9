//! Parquet's RLE/bit-packing hybrid encoding, which holds dictionary indices and definition levels.

use bytes::{Buf, Bytes};

/// A bit-packed group has this many values, so it ends at the end of a byte.
const GROUP: usize = 8;
/// The bytes that must follow the start of a group for it to be unpacked without bounds checks: a
/// group of 32-bit values, and the word that is loaded for its last one.
const LOOKAHEAD: usize = 32 + size_of::<u64>();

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

    /// Fills `out` with the entries of `table` that the next values point to.
    pub fn look_up<T: Copy + Into<U>, U: Copy>(
        &mut self,
        table: &[T],
        mut out: &mut [U],
    ) -> Option<()> {
        while !out.is_empty() {
            while self.read == self.len {
                self.begin_run()?;
            }
            let part;
            (part, out) = out.split_at_mut(out.len().min(self.len - self.read));
            match self.run {
                Run::Repeated(value) => part.fill((*table.get(value)?).into()),
                Run::Packed { start } => {
                    unpack(&self.bytes[start..], self.width, self.read, table, part)?
                }
            }
            self.read += part.len();
        }
        Some(())
    }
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

/// Looks up packed values, from the one numbered `first` on.
fn unpack<T: Copy + Into<U>, U>(
    bytes: &[u8],
    width: usize,
    first: usize,
    table: &[T],
    out: &mut [U],
) -> Option<()> {
    let singly = |first: usize, out: &mut [U]| {
        (first..).zip(out).try_for_each(|(at, out)| {
            let word = bytes[at * width / 8..]
                .iter()
                .take(5)
                .rfold(0, |all, &it| all << 8 | u64::from(it));
            *out = (*table.get((word >> (at * width % 8) & ((1 << width) - 1)) as usize)?).into();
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
                $($width => unpack_groups::<$width, T, U>(rest, table, middle)?,)*
                _ => singly(first, middle)?,
            }
        };
    }
    // Wider indices need a dictionary of over four million entries, which no usual page holds.
    by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22);
    singly(first + middle.len(), tail)
}

/// With the width a constant, so are all offsets and shifts.
fn unpack_groups<const WIDTH: usize, T: Copy + Into<U>, U>(
    bytes: &[u8],
    table: &[T],
    out: &mut [U],
) -> Option<()> {
    for (group, out) in out.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let packed: &[u8; LOOKAHEAD] = bytes.get(group * WIDTH..)?.first_chunk()?;
        for (at, out) in out.iter_mut().enumerate() {
            let word = u32::from_le_bytes(*packed[at * WIDTH / 8..].first_chunk()?);
            *out = (*table.get((word >> (at * WIDTH % 8) & ((1 << WIDTH) - 1)) as usize)?).into();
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
