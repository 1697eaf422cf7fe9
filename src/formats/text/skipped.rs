//! Counting the rows that are left out, so that a warning can say how many and name the first.

/// The size of a batch that is decoded only to count what is skipped. It is the usual one.
pub const COUNTED_ROWS: usize = 8192;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Skipped {
    pub count: u64,
    /// `None` too if the first was met in a sample from somewhere in the file.
    pub first_line: Option<u64>,
}

impl Skipped {
    /// Counts one more. `line` is called only for the first, as finding a line takes a search.
    pub fn add(&mut self, line: impl FnOnce() -> u64) {
        if self.count == 0 {
            self.first_line = Some(line());
        }
        self.count += 1;
    }

    pub fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.first_line = self.first_line.into_iter().chain(other.first_line).min();
    }

    /// The same rows, in a text that has this many more lines above them, if that is known.
    pub fn below(self, lines: Option<u64>) -> Self {
        Self { first_line: self.first_line.zip(lines).map(|(line, above)| line + above), ..self }
    }

    /// For a message about the first: `1 row (this one)` or `3 rows (this is the first)`.
    pub fn describe(self, noun: &str) -> String {
        match self.count {
            1 => format!("1 {noun} (this one)"),
            count => format!("{count} {noun}s (this is the first)"),
        }
    }
}
