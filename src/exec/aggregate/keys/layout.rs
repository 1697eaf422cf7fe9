//! Packs the words of a key into as few 64-bit *lanes* as hold the bits that vary.

use super::words::Words;

/// A field that has proved too narrow gets this many bits to spare, since every key has to be packed
/// again each time.
const SPARE_BITS: u32 = 1;

/// A word is stored as its distance from `center`, a signed number of which the lowest `skipped`
/// bits are zero and the next `bits` are kept. Those are in `lane`, from bit `shift` up.
#[derive(Clone, Copy)]
struct Field {
    center: u64,
    /// Has a bit set wherever some distance has.
    any: u64,
    /// Has a bit set wherever neighbouring bits of some distance differ, so its highest bit tells
    /// the width that they need.
    changes: u64,
    skipped: u32,
    bits: u32,
    lane: usize,
    shift: u32,
}

impl Field {
    fn around(center: u64) -> Self {
        Self { center, any: 0, changes: 0, skipped: 0, bits: 0, lane: 0, shift: 0 }
    }

    fn needed_width(&self) -> u32 {
        u64::BITS - self.changes.leading_zeros()
    }

    fn fits(&self) -> bool {
        self.any == 0
            || self.any.trailing_zeros() >= self.skipped
                && self.needed_width() <= self.skipped + self.bits
    }

    fn measure(&mut self, words: &[u64]) {
        let (mut any, mut changes) = (self.any, self.changes);
        for distance in words.iter().map(|word| word.wrapping_sub(self.center)) {
            (any, changes) = (any | distance, changes | (distance ^ distance << 1));
        }
        (self.any, self.changes) = (any, changes);
    }

    /// Measures the words and adds them to the lane, which is corrupt unless they then fit.
    fn pack(&mut self, words: &[u64], lane: &mut Vec<u64>) {
        let Self { center, mut any, mut changes, skipped, bits, shift, .. } = *self;
        let mask = u64::MAX >> (u64::BITS - bits);
        if lane.is_empty() {
            lane.resize(words.len(), 0);
        }
        for (place, word) in lane.iter_mut().zip(words) {
            let distance = word.wrapping_sub(center);
            *place |= (distance >> skipped & mask) << shift;
            (any, changes) = (any | distance, changes | (distance ^ distance << 1));
        }
        (self.any, self.changes) = (any, changes);
    }

    #[inline(always)]
    fn unpack(&self, lane: u64) -> u64 {
        let unused = u64::BITS - self.bits;
        let distance = ((lane >> self.shift << unused) as i64 >> unused) << self.skipped;
        self.center.wrapping_add_signed(distance)
    }
}

#[derive(Clone)]
pub(super) struct KeyLayout {
    fields: Vec<Field>,
    /// How many bits of each lane are in use.
    lanes: Vec<u32>,
}

impl KeyLayout {
    /// A layout that fits these words, of which there is at least one row.
    pub fn new(words: &[Words]) -> Self {
        let field = |words: &Words| match words {
            Words::Constant(word) => Field::around(*word),
            Words::Each(words) => {
                let mut field = Field::around(words[0]);
                field.measure(words);
                field
            }
        };
        Self { fields: words.iter().map(field).collect(), lanes: vec![] }.widened(0)
    }

    pub fn lanes(&self) -> &[u32] {
        &self.lanes
    }

    /// A layout for all the words that this one has been asked to pack.
    pub fn grown(&self) -> Self {
        self.clone().widened(SPARE_BITS)
    }

    fn widened(mut self, spare_bits: u32) -> Self {
        self.lanes = vec![0];
        for field in self.fields.iter_mut().filter(|field| field.any != 0) {
            if !field.fits() {
                field.skipped = field.any.trailing_zeros();
                field.bits = (field.needed_width() + spare_bits).min(u64::BITS) - field.skipped;
            }
            let lanes = &mut self.lanes;
            let has_room = |used: &u32| used + field.bits <= u64::BITS;
            field.lane = lanes.iter().position(has_room).unwrap_or(lanes.len());
            lanes.resize(lanes.len().max(field.lane + 1), 0);
            field.shift = lanes[field.lane];
            lanes[field.lane] += field.bits;
        }
        self
    }

    /// The lanes of the rows. If they do not fit there are none, but they will fit [`Self::grown`].
    pub fn pack(&mut self, words: &[Words], rows: usize) -> Option<Vec<Vec<u64>>> {
        let mut lanes = vec![vec![]; self.lanes.len()];
        for (field, words) in self.fields.iter_mut().zip(words) {
            match (words, field.bits) {
                (Words::Constant(word), _) if *word == field.center => {}
                (Words::Constant(word), 0) => field.measure(&[*word]),
                (Words::Constant(_), _) => field.pack(&words.to_vec(rows), &mut lanes[field.lane]),
                (Words::Each(words), 0) => field.measure(words),
                (Words::Each(words), _) => field.pack(words, &mut lanes[field.lane]),
            }
        }
        lanes.iter_mut().for_each(|lane| lane.resize(rows, 0));
        self.fields.iter().all(Field::fits).then_some(lanes)
    }

    /// The first `count` words of each key, given the lanes of one key after another.
    pub fn unpack(&self, keys: &[u64], count: usize) -> Vec<Words> {
        let words = |field: &Field| match field.bits {
            0 => Words::Constant(field.center),
            _ => {
                let keys = keys.chunks_exact(self.lanes.len());
                keys.map(|key| field.unpack(key[field.lane])).collect::<Vec<_>>().into()
            }
        };
        self.fields[..count].iter().map(words).collect()
    }
}
