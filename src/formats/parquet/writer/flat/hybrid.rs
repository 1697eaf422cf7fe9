//! Writing Parquet's RLE/bit-packing hybrid encoding, for dictionary keys and levels.

/// A group of values of this width fills a `u128`.
pub(super) const MAX_WIDTH: u32 = 16;
/// A bit-packed group has this many values, so it ends at the end of a byte.
const GROUP: usize = 8;
/// A repeated value gets a run of its own once it would take this many bits to pack.
const RUN_BITS: usize = 128;

pub(super) fn write(values: &[u32], width: u32, out: &mut Vec<u8>) {
    let least_run = (RUN_BITS / width as usize).next_multiple_of(GROUP);
    let (mut written, mut at) = (0, 0);
    while let Some(next) = values.get(at..at + least_run) {
        let value = next[0];
        if next.iter().fold(0, |differences, it| differences | it ^ value) != 0 {
            at += least_run;
            continue;
        }
        let run = values[at..].iter().take_while(|&&it| it == value).count();
        write_packed(&values[written..at], width, out);
        write_repeated(value, run, width, out);
        at += run;
        written = at;
    }
    write_packed(&values[written..], width, out);
}

pub(super) fn write_repeated(value: u32, count: usize, width: u32, out: &mut Vec<u8>) {
    write_varint(count << 1, out);
    out.extend(&value.to_le_bytes()[..width.div_ceil(8) as usize]);
}

/// Begins a run of `count` packed values, which the caller pads to a whole group.
pub(super) fn begin_packed(count: usize, out: &mut Vec<u8>) {
    write_varint(count.div_ceil(GROUP) << 1 | 1, out);
}

fn write_packed(values: &[u32], width: u32, out: &mut Vec<u8>) {
    if values.is_empty() {
        return;
    }
    begin_packed(values.len(), out);
    let (groups, rest) = values.as_chunks::<GROUP>();
    let padded =
        (!rest.is_empty()).then(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
    let (mut at, step) = (out.len(), width as usize);
    out.resize(at + values.len().div_ceil(GROUP) * step + size_of::<u128>(), 0);
    let half = |values: &[u32]| values.iter().rfold(0, |all, &it| all << width | u64::from(it));
    for group in groups.iter().chain(&padded) {
        let (low, high) = group.split_at(GROUP / 2);
        let packed = u128::from(half(high)) << (width * GROUP as u32 / 2) | u128::from(half(low));
        out[at..][..size_of::<u128>()].copy_from_slice(&packed.to_le_bytes());
        at += step;
    }
    out.truncate(at);
}

pub(super) fn write_varint(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}
