//! A set of rows' ids, as a bitmap in pages, since ids may have wide gaps between them.

use arrow::buffer::{BooleanBuffer, Buffer};
use foldhash::HashMap;

const PAGE_WORDS: usize = 256;
const PAGE_IDS: u64 = PAGE_WORDS as u64 * 64;

type Page = [u64; PAGE_WORDS];

#[derive(Default)]
pub(super) struct RowSet {
    pages: Vec<Page>,
    /// For the number of each page that has any id, its place in `pages`.
    places: HashMap<u64, usize>,
    /// The number and the place of the page that was written last.
    recent: Option<(u64, usize)>,
}

impl RowSet {
    pub fn size(&self) -> usize {
        self.pages.capacity() * size_of::<Page>()
    }

    pub fn len(&self) -> usize {
        self.pages.as_flattened().iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn insert(&mut self, id: u64) {
        self.page(id / PAGE_IDS)[(id % PAGE_IDS / 64) as usize] |= 1 << (id % 64);
    }

    #[inline]
    fn page(&mut self, number: u64) -> &mut Page {
        let place = match self.recent {
            Some((recent, place)) if recent == number => place,
            _ => *self.places.entry(number).or_insert(self.pages.len()),
        };
        if place == self.pages.len() {
            self.pages.push([0; PAGE_WORDS]);
        }
        self.recent = Some((number, place));
        &mut self.pages[place]
    }

    pub fn union(mut self, other: Self) -> Self {
        for (&number, &place) in &other.places {
            self.page(number).iter_mut().zip(&other.pages[place]).for_each(|(to, it)| *to |= it);
        }
        self
    }

    /// Whether it has each of these ids.
    pub fn contains_each(&self, ids: &[u64]) -> BooleanBuffer {
        let (mut number, mut page) = (u64::MAX, None);
        BooleanBuffer::collect_bool(ids.len(), |row| {
            let id = ids[row];
            if id / PAGE_IDS != number {
                number = id / PAGE_IDS;
                page = self.places.get(&number).map(|&place| &self.pages[place]);
            }
            page.is_some_and(|page| page[(id % PAGE_IDS / 64) as usize] >> (id % 64) & 1 != 0)
        })
    }

    /// A bit for each id below `limit`.
    pub fn to_bitmap(&self, limit: usize) -> BooleanBuffer {
        let mut words = vec![0_u64; limit.div_ceil(64)];
        for (number, words) in (0..).zip(words.chunks_mut(PAGE_WORDS)) {
            let page = self.places.get(&number).into_iter().flat_map(|&place| &self.pages[place]);
            words.iter_mut().zip(page).for_each(|(word, bits)| *word = bits.to_le());
        }
        BooleanBuffer::new(Buffer::from_vec(words), 0, limit)
    }
}
