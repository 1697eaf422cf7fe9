//! Pointing at a place in SQL text.

use std::fmt;

use datafusion::common::Span;
use unicode_width::UnicodeWidthChar;

use super::secrets::with_secrets_masked;

/// The characters of a long line that are shown on each side of the place.
const CONTEXT: usize = 60;

/// A place in the text given to [`Engine::query`](crate::Engine::query).
///
/// It displays as two lines, safe to print on a terminal: the SQL, and carets under the fault.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SqlPlace {
    line: usize,
    column: usize,
    excerpt: String,
    indent: usize,
    width: usize,
}

impl SqlPlace {
    /// The place of `span`, which counts from the byte `start` of `script`.
    pub(super) fn new(script: &str, start: usize, span: Span) -> Option<Self> {
        let lines_above = (span.start.line as usize).checked_sub(1)?;
        let before = &script[..start];
        let line = before.matches('\n').count() + lines_above;
        let mut column = (span.start.column as usize).checked_sub(1)?;
        if lines_above == 0 {
            column += before.chars().rev().take_while(|&c| c != '\n').count();
        }
        let length = match span.end.line == span.start.line {
            true => span.end.column.saturating_sub(span.start.column) as usize,
            false => CONTEXT,
        };

        let text = with_secrets_masked(script.split('\n').nth(line)?.trim_end());
        let skipped = column.saturating_sub(CONTEXT);
        let mut rest = text.chars().skip(skipped).map(|c| if c.is_control() { ' ' } else { c });
        let mut shown: Vec<char> = rest.by_ref().take(2 * CONTEXT).collect();
        if let Some(first) = shown.first_mut().filter(|_| skipped > 0) {
            *first = '…';
        }
        shown.extend(rest.next().map(|_| '…'));
        let widths = shown.iter().map(|c| c.width().unwrap_or(0));
        Some(Self {
            line: line + 1,
            column: column + 1,
            indent: widths.clone().take(column - skipped).sum(),
            width: widths.skip(column - skipped).take(length).sum::<usize>().max(1),
            excerpt: shown.into_iter().collect(),
        })
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The character within the line, from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl fmt::Display for SqlPlace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { excerpt, indent, width, .. } = self;
        write!(f, "  {excerpt}\n  {:indent$}{:^<width$}", "", "")
    }
}
