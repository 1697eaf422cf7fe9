//! Finding the table among a file's first rows: its width, its title and its header.

use std::collections::BTreeMap;
use std::ops::Range;

use super::dialect::Dialect;
use super::options::SniffOptions;
use super::tokens::{Tokens, fields};
use crate::formats::text::datetime::{YEARS, resembles_date};
use crate::formats::text::number::{Number, special};
use crate::formats::text::spellings::{Spellings, boolean, is_null_marker};

/// Only this many columns are looked at, which bounds the work on a very wide file.
const CLASSIFIED_COLUMNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum CellClass {
    Missing,
    Text,
    Boolean,
    Date,
    /// With its value, if it is whole.
    Number(Option<i64>),
}

impl CellClass {
    fn of(cell: &[u8]) -> Self {
        if cell.is_empty() || is_null_marker(cell) || special(cell).is_some() {
            Self::Missing
        } else if let Some(number) = any_number(cell) {
            Self::Number(number.integer())
        } else if resembles_date(cell) {
            Self::Date
        } else if boolean(cell).is_some() {
            Self::Boolean
        } else {
            Self::Text
        }
    }

    fn is_typed(self) -> bool {
        !matches!(self, Self::Missing | Self::Text)
    }

    fn year(self) -> Option<i64> {
        if let Self::Number(value) = self { value.filter(|it| YEARS.contains(it)) } else { None }
    }
}

fn any_number(cell: &[u8]) -> Option<Number<'_>> {
    Spellings::default().number_styles().into_iter().find_map(|style| Number::parse(cell, style))
}

/// A row that is not empty.
#[derive(Debug)]
pub struct SampleRow {
    /// Its number among all rows, the empty ones too.
    pub row: usize,
    pub text: Range<usize>,
    pub fields: usize,
    /// The fields that hold a quote without being quoted: a sign of the wrong delimiter.
    pub cut_quotes: usize,
    /// The fields up to the last that is not empty.
    extent: usize,
    filled: usize,
    classes: Vec<CellClass>,
    follows_gap: bool,
    /// Whether it is a `# comment` or a `Label:` with its value.
    is_note: bool,
}

impl SampleRow {
    pub fn read(text: &[u8], tokens: &Tokens, dialect: &Dialect, most: usize) -> Vec<Self> {
        let mut lines: Vec<Self> = Vec::new();
        for (row, (start, ends)) in tokens.rows(text).enumerate() {
            let range = start..ends[ends.len() - 1] as usize;
            if lines.len() == most {
                break;
            } else if dialect.is_blank(&text[range.clone()]) {
                continue;
            }
            let mut line = Self {
                row,
                text: range,
                fields: ends.len(),
                cut_quotes: 0,
                extent: 0,
                filled: 0,
                classes: vec![],
                follows_gap: lines.last().is_some_and(|above| above.row + 1 < row),
                is_note: text[start] == b'#'
                    || (ends.len() == 2 && text[start..ends[0] as usize].ends_with(b":")),
            };
            for (at, field) in fields(text, start, ends).enumerate() {
                let value = dialect.value(field, at == 0);
                let has_quote = dialect.quote.is_some_and(|quote| value.contains(&quote));
                line.cut_quotes += usize::from(has_quote && value.len() + 1 >= field.len());
                let value = value.trim_ascii();
                if !value.is_empty() {
                    (line.extent, line.filled) = (at + 1, line.filled + 1);
                }
                if at < CLASSIFIED_COLUMNS {
                    line.classes.push(CellClass::of(value));
                }
            }
            lines.push(line);
        }
        lines
    }

    pub fn typed(&self) -> usize {
        self.classes.iter().filter(|class| class.is_typed()).count()
    }
}

/// Whether a row names the columns below it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum HeaderGuess {
    /// It has a word above a column of numbers, dates or booleans.
    Certain,
    /// It is all words.
    Assumed,
    No,
}

fn guess_header(lines: &[SampleRow]) -> HeaderGuess {
    let [first, body @ ..] = lines else { return HeaderGuess::No };
    let below = |at: usize| {
        let classes = body.iter().filter_map(move |line| line.classes.get(at).copied());
        classes.filter(|class| *class != CellClass::Missing)
    };
    let years: Vec<_> = first.classes.iter().filter_map(|class| class.year()).collect();
    let are_years = years.len() > 1
        && years.len() == first.typed()
        && years.windows(2).all(|pair| matches!(pair[0].abs_diff(pair[1]), 1 | 5 | 10));
    let stands_out = |(at, class): (usize, &CellClass)| {
        let differs: fn(CellClass) -> bool = match class {
            CellClass::Text => CellClass::is_typed,
            CellClass::Date => |below| matches!(below, CellClass::Number(_)),
            CellClass::Number(_) if are_years => |below| below.year().is_none(),
            _ => return false,
        };
        below(at).next().is_some() && below(at).all(differs)
    };
    match first.classes.iter().enumerate().any(stands_out) {
        true => HeaderGuess::Certain,
        false if first.typed() == 0 => HeaderGuess::Assumed,
        false => HeaderGuess::No,
    }
}

/// The width of most rows.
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
            *counts.entry(line.fields).or_insert(0) += 1;
        }
        let fields = counts.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(it, _)| it);
        let extents = lines.iter().filter(|line| line.fields == fields).map(|line| line.extent);
        Self { fields, needed: extents.max().unwrap_or(1).max(fields.min(2)) }
    }

    fn fits(self, line: &SampleRow) -> bool {
        line.extent <= self.fields && line.fields >= self.needed
    }
}

/// The lines above a table.
#[derive(Debug, Clone, Copy)]
struct Title {
    lines: usize,
    /// Whether there is more evidence than that its lines have too few fields.
    is_certain: bool,
}

impl Title {
    fn find(lines: &[SampleRow], width: RowWidth, may_have_header: bool) -> Option<Self> {
        let above_header = (1..lines.len()).filter(|_| may_have_header);
        let above_header =
            above_header.filter_map(|at| Self::above_header(lines, at, width)).next();
        above_header.or_else(|| {
            let at = lines.iter().position(|line| width.fits(line)).filter(|&at| at > 0)?;
            let are_notes = lines[..at].iter().all(|line| line.is_note);
            let is_title = are_notes || lines[..at].iter().all(|line| line.filled == 1);
            is_title.then_some(Self { lines: at, is_certain: are_notes || lines[at].follows_gap })
        })
    }

    /// A spreadsheet pads its title to the table's width, so a title may well have that width.
    fn above_header(lines: &[SampleRow], at: usize, width: RowWidth) -> Option<Self> {
        let (above, header) = (&lines[..at], &lines[at]);
        let is_sparse = |line: &SampleRow| {
            2 * line.filled <= header.filled && (header.filled > 2 || line.extent == 1)
        };
        let is_odd = |line: &SampleRow| !width.fits(line) || is_sparse(line);
        // Above a single column, only a gap sets a title off, unless every line has one.
        let is_set_off = at == 1
            && width.fields == 1
            && header.follows_gap
            && lines.get(2).is_some_and(|next| !next.follows_gap);
        let may_be_title = is_set_off || above.iter().all(|line| is_odd(line) || line.is_note);
        if !width.fits(header) || !may_be_title {
            return None;
        }
        let is_title = match guess_header(&lines[at..]) {
            HeaderGuess::Certain => true,
            HeaderGuess::Assumed => above.iter().all(|line| {
                let is_lone = line.filled == 1 && header.filled > 2 && width.fits(line);
                is_odd(line) && (header.follows_gap || is_lone)
            }),
            HeaderGuess::No => false,
        };
        is_title.then_some(Self { lines: at, is_certain: true })
    }
}

#[derive(Debug)]
pub struct Table {
    /// The index of the header's line, or of the first row's.
    pub start: usize,
    pub has_header: bool,
    pub width: usize,
    /// The empty fields that follow the last column.
    pub trailing: usize,
    /// How many lines have these fields.
    pub fitting: usize,
    /// Whether they all do, and no title was skipped on weak evidence.
    pub is_sound: bool,
    /// Whether this is a better reading than a single column.
    pub is_plausible: bool,
}

impl Table {
    pub fn find(
        lines: &[SampleRow],
        text: &[u8],
        dialect: &Dialect,
        options: &SniffOptions,
    ) -> Self {
        let title = match options.skip {
            None => Title::find(lines, RowWidth::commonest(lines), options.header != Some(false)),
            Some(_) => None,
        };
        let start = title.map_or(0, |title| title.lines);
        let is_weak = title.is_some_and(|title| !title.is_certain);
        let table = &lines[start..];
        let has_header = options.header.unwrap_or_else(|| guess_header(table) != HeaderGuess::No);

        let named = table.first().map_or(0, |line| line.fields);
        let filled =
            table.iter().map(|line| line.extent).max().unwrap_or(0).clamp(named.min(1), named);
        // Without a header, nothing tells more than one trailing separator from empty columns.
        let least = if has_header { filled } else { filled.max(named.saturating_sub(1)) };
        let width = if options.keep_trailing { named } else { least };
        let trailing =
            table.iter().skip(1).map(|line| line.fields).min().unwrap_or(0).max(named) - width;
        let fits = |line: &&SampleRow| {
            line.extent <= width && (width..=width + trailing).contains(&line.fields)
        };
        let fitting = table.iter().filter(fits).count();

        let is_plausible = match title {
            None => named > 1,
            Some(_) if is_weak => {
                // A header above `1,5` or `Smith, John` is not a title above two columns.
                let are_numbers =
                    table.iter().all(|it| any_number(&text[it.text.clone()]).is_some());
                let is_prose = dialect.padded && table.iter().all(|line| line.typed() == 0);
                named > 1 && fitting == table.len() && fitting > start && !are_numbers && !is_prose
            }
            // Two rows in three must fit, which leaves room for some damaged ones.
            Some(_) => named > 1 && 3 * fitting >= 2 * table.len(),
        };
        let is_sound = fitting == table.len() && !is_weak;
        Self { start, has_header, width, trailing, fitting, is_sound, is_plausible }
    }
}
