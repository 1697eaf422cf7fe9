//! Sniffing the parts that lie ahead in a file, several at once.
//!
//! Where a row ends is only guessed, from what stands between two rows. A guess is right if the
//! part before it is whole rows to its very end. Only a part with nothing to report is taken from
//! here: any other is left to the sniffer's own pass, which so finds each error and warning.

use std::io::Read;
use std::ops::Range;

use memchr::memmem;

use super::options::JsonOptions;
use super::rows::{Framing, RowReader, Span};
use super::shape::{Location, Shape, ShapeVisitor};
use crate::runtime::parallel;
use crate::storage::input::Input;
use crate::storage::range::RangeReader;

/// What one thread reads at a stretch: short enough to share a file out evenly, and long enough
/// that starting on it costs little.
pub(super) const PART_BYTES: u64 = 4 << 20;
/// How far the end of a row is looked for, at first and at most.
const SEARCH_BYTES: [u64; 2] = [16 << 10, 1 << 20];
/// The most that may stand between two rows, with the first key of the second.
const BOUNDARY_BYTES: u64 = 256;

/// A part whose rows are all objects.
pub(super) struct SniffedPart {
    pub span: Span,
    pub rows: usize,
    pub lines: u64,
    pub shape: Shape,
    pub repeats_a_key: bool,
}

pub(super) struct Ahead<'a> {
    pub input: &'a Input,
    pub file: &'a RangeReader,
    pub options: &'a JsonOptions,
    pub framing: Framing,
    pub threads: usize,
}

impl Ahead<'_> {
    /// Up to `count` parts that follow one another from `start`, which is the end of a row.
    pub fn parts(&self, start: u64, is_in_array: bool, count: u64) -> Vec<SniffedPart> {
        let Some(boundary) = self.boundary_at(start) else { return vec![] };
        let mut spans = vec![];
        let mut end = start;
        while spans.len() < count as usize
            && let Some(next) = self.row_end(end + PART_BYTES, &boundary)
        {
            spans.push(Span { bytes: end..next, starts_in_array: is_in_array });
            end = next;
        }
        let parts = parallel::map(&spans, self.threads, |span| self.sniff(span));
        parts.into_iter().map_while(|part| part).collect()
    }

    fn bytes(&self, range: Range<u64>) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        self.file.narrow(range).read_to_end(&mut bytes).ok().map(|_| bytes)
    }

    /// The brace that ends a row, and what follows as far as tells it from the end of an inner
    /// object: a line break and an indent, or else the first key.
    fn boundary_at(&self, end: u64) -> Option<Vec<u8>> {
        let mut text = self.bytes(end.checked_sub(1)?..end + BOUNDARY_BYTES)?;
        let open = memchr::memchr(b'{', &text).filter(|_| text[0] == b'}')?;
        let last = if text[..open].contains(&b'\n') { open } else { memchr::memchr(b':', &text)? };
        text.truncate(last + 1);
        Some(text)
    }

    fn row_end(&self, from: u64, boundary: &[u8]) -> Option<u64> {
        let search = |&length: &u64| memmem::find(&self.bytes(from..from + length)?, boundary);
        SEARCH_BYTES.iter().find_map(search).map(|brace| from + brace as u64 + 1)
    }

    fn sniff(&self, span: &Span) -> Option<SniffedPart> {
        let framing = Framing { ignores_errors: false, ..self.framing };
        let mut rows = RowReader::new(self.input, self.file, framing, span.clone()).ok()?;
        let (mut shape, mut count, mut repeats_a_key) = (Shape::Null, 0, false);
        let (location, spellings) = (&|| Location { file: 0, line: None }, &self.options.spellings);
        let mut end = 0;
        while rows.advance().ok()? {
            let rest = Some(rows.text()).filter(|text| text.starts_with(b"{"))?;
            if self.options.columns.is_none() {
                let mut visitor = ShapeVisitor { rest, spellings, location, repeated: None };
                visitor.row(&rows, &mut shape).ok()?;
                repeats_a_key |= visitor.repeated.is_some();
            }
            (count, end) = (count + 1, rows.offset());
        }
        let is_whole = span.bytes.start + end == span.bytes.end
            && rows.arrays == 0
            && rows.is_in_array == span.starts_in_array;
        let lines = rows.line_after() - 1;
        is_whole.then(|| SniffedPart {
            span: span.clone(),
            rows: count,
            lines,
            shape,
            repeats_a_key,
        })
    }
}
