//! Finding the lines above a table: a title, notes or comments.

use std::collections::BTreeMap;

use super::header::HeaderGuess;
use super::sample::SampleRow;

/// A note above a table has at most this many cells: a label and its value.
const NOTE_CELLS: usize = 2;

/// The width of a table's rows.
#[derive(Debug, Clone, Copy)]
struct RowWidth {
    fields: usize,
    /// The fields that some row fills.
    needed: usize,
}

impl RowWidth {
    fn commonest(lines: &[SampleRow]) -> Self {
        let mut counts = BTreeMap::new();
        for line in lines.iter().filter(|line| line.fields > 1) {
            let (rows, notes) = counts.entry(line.fields).or_insert((0, 0));
            *if line.is_note { notes } else { rows } += 1;
        }
        let fields = counts.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(it, _)| it);
        let extents = lines.iter().filter(|line| line.fields == fields).map(|line| line.extent);
        Self { fields, needed: extents.max().unwrap_or(1).max(fields.min(2)) }
    }

    fn fits(self, line: &SampleRow) -> bool {
        line.extent <= self.fields && line.fields >= self.needed
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Title {
    pub lines: usize,
    /// Whether there is more evidence than that its lines have too few fields.
    pub is_certain: bool,
}

impl Title {
    pub fn find(lines: &[SampleRow], may_have_header: bool) -> Option<Self> {
        let width = RowWidth::commonest(lines);
        let mut starts = (1..lines.len()).filter(|_| may_have_header);
        let above_header = starts.clone().find(|&at| is_above_header(lines, at, width));
        let certain = above_header.or_else(|| starts.find(|&at| is_above_other_width(lines, at)));
        certain.map(|lines| Self { lines, is_certain: true }).or_else(|| {
            let at = lines.iter().position(|line| width.fits(line)).filter(|&at| at > 0)?;
            let are_notes = lines[..at].iter().all(|line| line.is_note);
            let is_one_cell = |line: &SampleRow| line.filled == 1 || line.is_prose;
            let is_title = are_notes || lines[..at].iter().all(is_one_cell);
            is_title.then_some(Self { lines: at, is_certain: are_notes || lines[at].follows_gap })
        })
    }
}

/// Whether line `at` is a header of the usual `width`, with a title above it. A spreadsheet pads its
/// title to the table's width, so a title may well have that width.
fn is_above_header(lines: &[SampleRow], at: usize, width: RowWidth) -> bool {
    let (above, header) = (&lines[..at], &lines[at]);
    let is_sparse = |line: &SampleRow| {
        2 * line.filled <= header.filled && (header.filled > NOTE_CELLS || line.extent == 1)
    };
    let is_odd = |line: &SampleRow| !width.fits(line) || is_sparse(line);
    // Its commas may make a sentence as wide as the table, but then the rows have no such spaces.
    let is_sentence = |line: &SampleRow| {
        line.is_prose && (line.is_comment || header.follows_gap) && !header.is_prose
    };
    // Above a single column, only a gap sets a title off, unless every line has one.
    let is_set_off = width.fields == 1
        && header.follows_gap
        && lines.get(at + 1).is_some_and(|next| !next.follows_gap)
        && above.iter().all(|line| at == 1 || (line.typed() == 0 && !line.follows_gap));
    // There, a title may also be the only line that has a delimiter, as its punctuation.
    let is_punctuated = |line: &SampleRow| {
        let is_unquoted = line.text.len() == line.first_cell.len();
        is_unquoted
            && line.first_cell.windows(2).any(|pair| matches!(pair, [b',' | b';' | b'|', b' ']))
    };
    let is_set_off = is_set_off || (width.fields == 1 && above.iter().all(is_punctuated));
    let may_be_title = |line: &SampleRow| is_odd(line) || line.is_note || is_sentence(line);
    if !width.fits(header) || !(is_set_off || above.iter().all(may_be_title)) {
        return false;
    }
    match HeaderGuess::of(&lines[at..]) {
        HeaderGuess::Certain | HeaderGuess::MaybeYears => true,
        HeaderGuess::Assumed => above.iter().all(|line| {
            let is_lone = line.filled == 1 && header.filled > NOTE_CELLS && width.fits(line);
            let is_comment =
                line.is_comment && !header.is_note && (is_odd(line) || line.filled == 1);
            is_comment || is_sentence(line) || (is_odd(line) && (header.follows_gap || is_lone))
        }),
        HeaderGuess::MaybeNot | HeaderGuess::No => false,
    }
}

/// Whether line `at` is plainly a header below a title, though most lines have another width: the
/// rows are ragged, or they are fewer than the notes above them.
fn is_above_other_width(lines: &[SampleRow], at: usize) -> bool {
    let (above, header) = (&lines[..at], &lines[at]);
    let is_title =
        |line: &SampleRow| line.fields == 1 || (header.follows_gap && line.fields <= NOTE_CELLS);
    above.iter().all(|line| is_title(line) && line.fields < header.filled)
        && HeaderGuess::of(&lines[at..]) == HeaderGuess::Certain
}
