//! The table that a file's first rows make in one dialect: where it starts, how wide it is, and how
//! well the rows fit it.

use super::dialect::Dialect;
use super::header::HeaderGuess;
use super::options::SniffOptions;
use super::sample::{SampleRow, any_number};
use super::title::Title;

#[derive(Debug)]
pub struct Table {
    /// The index of the header's line, or of the first row's.
    pub start: usize,
    pub has_header: bool,
    /// `None` if the user has said.
    pub header_guess: Option<HeaderGuess>,
    pub width: usize,
    /// The empty fields that may follow the last column.
    pub trailing: usize,
    /// How many lines have these fields.
    pub fitting: usize,
    /// Whether they all do, and no title was skipped on weak evidence.
    pub is_sound: bool,
    /// Whether most lines have the delimiter. If not, it may be only a title's punctuation.
    pub is_delimited: bool,
    /// Whether this is a better reading than a single column.
    pub is_plausible: bool,
    /// Whether each line is a sentence or a number, whose commas are no delimiters.
    pub is_punctuation: bool,
}

impl Table {
    pub fn find(
        lines: &[SampleRow],
        text: &[u8],
        dialect: &Dialect,
        options: &SniffOptions,
    ) -> Self {
        let title = match options.skip {
            None => Title::find(lines, options.header != Some(false)),
            Some(_) => None,
        };
        // Where rows may be short, having too few fields does not make a title.
        let title = title.filter(|title| title.is_certain || !options.null_padding);
        let start = title.map_or(0, |title| title.lines);
        let is_weak = title.is_some_and(|title| !title.is_certain);
        let header_guess = options.header.is_none().then(|| HeaderGuess::of(&lines[start..]));
        let has_header = header_guess.map(HeaderGuess::is_header).or(options.header) == Some(true);

        let named = lines.get(start).map_or(0, |line| line.fields);
        let is_row = |line: &&SampleRow| !line.is_comment || line.fields == named;
        let rows: Vec<_> = lines[start..].iter().filter(is_row).collect();
        let widest = rows.iter().map(|line| line.extent).max().unwrap_or(0);
        let filled = widest.clamp(named.min(1), named);
        let width = match options.width {
            Some(width) => width,
            None if options.null_padding && named > 0 => {
                named.max(widest).max(options.min_width).max(options.names.len())
            }
            None if options.keep_trailing => named,
            None if has_header => filled.max(named.min(options.names.len())),
            // Without a header, nothing tells more than one trailing separator from empty columns.
            None => filled.max(named.saturating_sub(1)).max(named.min(options.names.len())),
        };
        let narrowest = rows.iter().skip(1).map(|line| line.fields).min().unwrap_or(0);
        let trailing = narrowest.max(named).saturating_sub(width);
        let mut table = Self {
            start,
            has_header,
            header_guess,
            width,
            trailing,
            fitting: 0,
            is_sound: false,
            is_delimited: false,
            is_plausible: false,
            is_punctuation: false,
        };
        let fitting = rows.iter().filter(|line| table.fits(line)).count();
        let delimited = rows.iter().filter(|line| line.fields > 1).count();

        // A header above `1,5` or `Smith, John` is not a title above two columns.
        let body = || rows.iter().filter(|line| line.fields > 1);
        let are_numbers = body().all(|it| any_number(&text[it.text.clone()]).is_some());
        let is_prose = body().all(|it| it.is_prose || (dialect.padded && it.typed() == 0));
        table.is_punctuation = are_numbers || is_prose;
        // A few sentences below a longer "title" are more likely the footer of another table.
        let is_spaced = dialect.padded || body().all(|it| it.is_prose);
        let may_be_footer = is_spaced && start > fitting;
        let has_certain_header = header_guess == Some(HeaderGuess::Certain);
        table.is_plausible = match title {
            _ if options.width.is_some() => width > 1 && delimited > 0,
            None => named > 1 || (options.null_padding && delimited > 0 && !table.is_punctuation),
            Some(_) if may_be_footer && start >= 2 * fitting && !has_certain_header => false,
            Some(_) if is_weak => {
                // The last lines may be a footer, which has no delimiter either.
                let footer = rows.iter().rev().take_while(|line| line.fields == 1).count();
                let is_whole = fitting + footer == rows.len();
                // A single column would have its commas quoted, so these are ragged rows.
                let is_ragged = matches!(dialect.delimiter, Some(b',' | b'\t'))
                    && 3 * delimited >= 2 * rows.len()
                    && !body().any(|line| line.is_prose);
                let is_set_off = rows.get(rows.len() - footer).is_some_and(|it| it.follows_gap);
                let stray_lines = start + if is_set_off { 0 } else { footer };
                named > 1
                    && (is_whole || is_ragged)
                    && fitting > stray_lines
                    && !table.is_punctuation
            }
            Some(_) if has_certain_header && !is_prose && fitting > 1 => named > 1,
            // Two rows in three must have the delimiter, which leaves room for a footer.
            Some(_) => named > 1 && 3 * delimited >= 2 * rows.len(),
        };
        table.fitting = fitting;
        table.is_sound = fitting == rows.len() && !is_weak && !may_be_footer;
        table.is_delimited = 2 * delimited > rows.len() && !may_be_footer;
        table
    }

    pub fn fits(&self, line: &SampleRow) -> bool {
        line.extent <= self.width
            && (self.width..=self.width + self.trailing).contains(&line.fields)
    }
}
