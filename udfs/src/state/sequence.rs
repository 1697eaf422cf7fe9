//! Every row, as it came.

use datafusion::common::Result;

use super::State;
use crate::rows::{Layout, Rows};

pub(super) struct Sequence {
    parts: Vec<Rows>,
    rows: usize,
    size: usize,
}

impl Sequence {
    pub fn new(layout: &Layout) -> Self {
        Self { parts: vec![layout.no_rows()], rows: 0, size: 0 }
    }
}

impl State for Sequence {
    fn absorb(&mut self, rows: &Rows, _: usize) -> Result<()> {
        let part = rows.owned()?;
        self.rows += part.len();
        self.size += part.size();
        self.parts.push(part);
        Ok(())
    }

    fn drain(self: Box<Self>) -> Result<Rows> {
        Rows::concat(&self.parts)
    }

    fn distinct(&self) -> usize {
        self.rows
    }

    fn size(&self) -> usize {
        self.size
    }
}
