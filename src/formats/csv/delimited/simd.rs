//! The vectorized tokenizer. Each block of 64 bytes becomes one bit mask for each special character,
//! the quotes' mask blanks out what lies between them, and the bits that remain are field ends.
//!
//! docs/performance.md has the measurements that are the reason for it.

use std::mem::MaybeUninit;

use super::dialect::{Dialect, after_break, is_break};
use super::tokens::{Stop, Tokens};

/// One byte for each bit of a mask.
const BLOCK: usize = 64;
type Block = [u8; BLOCK];
/// Room for an end at every byte of a block.
type Slots = [MaybeUninit<u32>; BLOCK];

/// Fills `tokens`, unless a quote stands in the middle of a field.
pub fn tokenize(text: &[u8], dialect: &Dialect, tokens: &mut Tokens) -> bool {
    kernels().next().is_some_and(|kernel| kernel(text, dialect, tokens))
}

pub type Kernel = fn(&[u8], &Dialect, &mut Tokens) -> bool;

/// The forms of [`tokenize`] that this processor can run, the fastest first.
pub fn kernels() -> impl Iterator<Item = Kernel> {
    #[cfg(target_arch = "x86_64")]
    let vector = x86::kernels();
    #[cfg(not(target_arch = "x86_64"))]
    let vector = [None::<Kernel>];
    let portable: Kernel = |text, dialect, tokens| run(text, dialect, tokens, find, list);
    vector.into_iter().flatten().chain([portable])
}

/// `find` gives the mask of a byte in a block. `list` must write `base` plus the place of each
/// set bit to the first slots, in order, and may write anything to the others.
#[inline(always)]
fn run(
    text: &[u8],
    dialect: &Dialect,
    tokens: &mut Tokens,
    find: impl Fn(&Block, u8) -> u64,
    list: impl Fn(u64, u32, &mut Slots),
) -> bool {
    let delimiter = dialect.delimiter.unwrap_or(b'\n');
    let (quote, quoting) = dialect.quote.map_or((0, 0), |quote| (quote, u64::MAX));
    let (blocks, rest) = text.as_chunks::<BLOCK>();
    // No special character is beyond ASCII, so the filler is none of them.
    let mut last = [0xff; BLOCK];
    last[..rest.len()].copy_from_slice(rest);

    let mut ends = std::mem::take(&mut tokens.ends);
    ends.clear();
    let (mut rows, mut has_quotes) = (0, false);
    // What the last byte of the block before was, and whether that block ended within quotes.
    let (mut was_return, mut was_separator, mut was_closing, mut was_inside) = (0, 1, 0, 0);
    for index in 0..=blocks.len() {
        let block = blocks.get(index).unwrap_or(&last);
        let (feeds, returns) = (find(block, b'\n'), find(block, b'\r'));
        let separators = find(block, delimiter) | feeds | returns;
        let quotes = find(block, quote) & quoting;
        let mut counted = !(feeds & (returns << 1 | was_return));
        if quotes | was_closing | was_inside != 0 {
            let inside = prefix_xor(quotes) ^ was_inside;
            let closing = quotes & !inside;
            let after_closing = closing << 1 | was_closing;
            let may_open = separators << 1 | was_separator | after_closing;
            if (quotes & inside & !may_open) | (after_closing & !(separators | quotes)) != 0 {
                tokens.ends = ends;
                return false;
            }
            counted &= !inside;
            (was_closing, was_inside) = (closing >> 63, (inside as i64 >> 63) as u64);
            has_quotes = true;
        }
        (was_return, was_separator) = (returns >> 63, separators >> 63);
        rows += ((feeds | returns) & counted).count_ones() as usize;

        let found = separators & counted;
        ends.reserve(BLOCK);
        let Some(slots) = ends.spare_capacity_mut().first_chunk_mut() else { return false };
        list(found, (index * BLOCK) as u32, slots);
        // SAFETY: `list` has written one reserved slot for each set bit.
        unsafe { ends.set_len(ends.len() + found.count_ones() as usize) };
    }

    let whole = ends.iter().rposition(|&end| is_break(text[end as usize])).map_or(0, |at| at + 1);
    let stop = (was_inside != 0).then_some(Stop { field: ends.len() - whole, is_stray: false });
    ends.truncate(whole);
    let length = ends.last().map_or(0, |&end| after_break(text, end as usize));
    *tokens = Tokens { ends, rows, length, has_quotes, stop };
    true
}

/// Sets each bit that has an odd number of set bits at or below it.
#[inline(always)]
fn prefix_xor(bits: u64) -> u64 {
    [1, 2, 4, 8, 16, 32].iter().fold(bits, |bits, shift| bits ^ bits << shift)
}

/// Eight bytes at a time, in ordinary registers.
#[inline(always)]
fn find(block: &Block, byte: u8) -> u64 {
    const LOW: u64 = u64::from_ne_bytes([0x7f; 8]);
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let words = block.as_chunks::<8>().0.iter().enumerate();
    words.fold(0, |mask, (index, word)| {
        let difference = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([byte; 8]);
        let zeros = !(((difference & LOW) + LOW) | difference | LOW);
        mask | ((zeros >> 7).wrapping_mul(GATHER) >> 56) << (8 * index)
    })
}

/// Writes eight slots at a time, needed or not, which spares a hard-to-predict branch for each.
#[inline(always)]
fn list(mut bits: u64, base: u32, slots: &mut Slots) {
    for eight in slots.as_chunks_mut::<8>().0 {
        for slot in eight {
            slot.write(base + bits.trailing_zeros());
            bits &= bits.wrapping_sub(1);
        }
        if bits == 0 {
            break;
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Block, Dialect, Kernel, Slots, Tokens, list, run};

    pub fn kernels() -> [Option<Kernel>; 2] {
        let has_avx2 = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt");
        let has_avx512 = has_avx2
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vbmi2");
        // SAFETY: it is returned only if the processor has the features that it enables.
        let avx512: Kernel = |text, dialect, tokens| unsafe { with_avx512(text, dialect, tokens) };
        // SAFETY: likewise.
        let avx2: Kernel = |text, dialect, tokens| unsafe { with_avx2(text, dialect, tokens) };
        [has_avx512.then_some(avx512), has_avx2.then_some(avx2)]
    }

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    fn with_avx2(text: &[u8], dialect: &Dialect, tokens: &mut Tokens) -> bool {
        let find = |block: &Block, byte: u8| {
            let [low, high]: [__m256i; 2] = bytemuck::cast(*block);
            let wanted = _mm256_set1_epi8(byte as i8);
            let mask =
                |half| u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(half, wanted)) as u32);
            mask(low) | mask(high) << 32
        };
        run(text, dialect, tokens, find, list)
    }

    #[target_feature(enable = "avx512bw,avx512vbmi2,bmi1,popcnt")]
    fn with_avx512(text: &[u8], dialect: &Dialect, tokens: &mut Tokens) -> bool {
        // SAFETY: a block is 64 readable bytes, and the load needs no alignment.
        let load = |block: &Block| unsafe { _mm512_loadu_si512(block.as_ptr().cast()) };
        let find =
            |block: &Block, byte| _mm512_cmpeq_epi8_mask(load(block), _mm512_set1_epi8(byte as i8));
        let places = load(&std::array::from_fn(|place| place as u8));
        let list = |bits: u64, base: u32, slots: &mut Slots| {
            let mut packed = _mm512_maskz_compress_epi8(bits, places);
            for (index, sixteen) in slots.as_chunks_mut::<16>().0.iter_mut().enumerate() {
                let widened = _mm512_cvtepu8_epi32(_mm512_castsi512_si128(packed));
                let ends = _mm512_add_epi32(widened, _mm512_set1_epi32(base as i32));
                // SAFETY: sixteen slots are 64 writable bytes, and the store needs no alignment.
                unsafe { _mm512_storeu_si512(sixteen.as_mut_ptr().cast(), ends) };
                if bits.count_ones() as usize <= 16 * (index + 1) {
                    break;
                }
                packed = _mm512_alignr_epi32::<4>(packed, packed);
            }
        };
        run(text, dialect, tokens, find, list)
    }
}
