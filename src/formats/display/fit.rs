//! Fitting a table's columns to a terminal: first narrow the widest, then leave out the middle.

/// The room that a column asks for.
#[derive(Clone, Copy)]
pub(crate) struct ColumnWidth {
    /// Enough for all of its text.
    pub preferred: usize,
    /// Enough for its numbers, which are never cut.
    pub minimum: usize,
}

/// A place in the drawn table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    Column {
        index: usize,
        width: usize,
    },
    /// Stands for the columns that are left out.
    Gap,
}

impl Slot {
    pub fn width(self) -> usize {
        match self {
            Self::Column { width, .. } => width,
            Self::Gap => 1,
        }
    }
}

/// Text is not cut below this to make room for more columns.
const READABLE_WIDTH: usize = 20;
/// Where the table has no width to fit, one long cell would otherwise pad every row.
const WIDEST_COLUMN: usize = 200;
/// A border, and a space on each side of the text.
const FRAME_WIDTH: usize = 3;

pub(crate) fn fit(widths: &[ColumnWidth], table_width: Option<usize>) -> Vec<Slot> {
    let Some(table_width) = table_width else {
        return slots(widths, widths.len(), WIDEST_COLUMN);
    };
    let fits = |shown, cap| {
        let slots = slots(widths, shown, cap);
        slots.iter().map(|slot| slot.width() + FRAME_WIDTH).sum::<usize>() < table_width
    };
    let most = widths.len().min(table_width / FRAME_WIDTH);
    let shown = (1..=most).rfind(|&shown| fits(shown, READABLE_WIDTH)).unwrap_or(1);
    let cap = (1..table_width).rfind(|&cap| fits(shown, cap)).unwrap_or(1);
    slots(widths, shown, cap)
}

/// The first and the last columns, `shown` in all, each narrowed to `cap` but not below its minimum.
fn slots(widths: &[ColumnWidth], shown: usize, cap: usize) -> Vec<Slot> {
    let column = |index: usize| {
        let ColumnWidth { preferred, minimum } = widths[index];
        Slot::Column { index, width: preferred.min(cap).max(minimum) }
    };
    let all = widths.len();
    let shown = shown.min(all);
    let left = (0..shown.div_ceil(2)).map(column);
    let right = (all - shown / 2..all).map(column);
    left.chain((shown < all).then_some(Slot::Gap)).chain(right).collect()
}
