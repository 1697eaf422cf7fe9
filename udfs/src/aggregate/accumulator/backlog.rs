//! The rows that stay behind when only the first groups are emitted.
//!
//! DataFusion may emit a large state a few groups at a time. Putting the rest back each time would
//! take quadratic time, so it waits here, sorted by group, and each emit cuts a slice off its front.

use datafusion::common::Result;

use crate::aggregate::grouped::Grouped;
use crate::aggregate::state_rows::StateRows;

#[derive(Default)]
pub(super) struct Backlog {
    runs: Vec<Run>,
}

/// The rows of one drained state, sorted by group.
struct Run {
    rows: StateRows,
    /// How many groups have been emitted since these were numbered.
    emitted: usize,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn len(&self) -> usize {
        self.runs.iter().map(|run| run.rows.len()).sum()
    }

    pub fn size(&self) -> usize {
        self.runs.iter().map(|run| run.rows.size()).sum()
    }

    /// Takes in rows whose groups are below `groups`.
    pub fn push(&mut self, rows: &StateRows, groups: usize) -> Result<()> {
        if !rows.is_empty() {
            let sorted = Grouped::new(rows, (0..rows.len() as u32).collect(), groups).rows;
            self.runs.push(Run { rows: rows.take(sorted)?, emitted: 0 });
        }
        Ok(())
    }

    /// Removes the rows of the first `groups` groups. Two parts may have rows of the same key.
    pub fn pop(&mut self, groups: usize) -> Result<Vec<StateRows>> {
        let mut parts = vec![];
        for Run { rows, emitted } in &mut self.runs {
            let is_going = |group: &u32| (*group as usize) < *emitted + groups;
            let going = match rows.groups() {
                Some(of_row) => of_row.partition_point(is_going),
                None => rows.len() * usize::from(is_going(&0)),
            };
            if going > 0 {
                let mut part = rows.slice(0, going)?;
                part.group = part.group.map(|all| all.unary(|group| group - *emitted as u32));
                parts.push(part);
                *rows = rows.slice(going, rows.len() - going)?;
            }
            *emitted += groups;
        }
        self.runs.retain(|run| !run.rows.is_empty());
        Ok(parts)
    }
}
