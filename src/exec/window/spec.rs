//! The frames that DataFusion cannot express: those with `EXCLUDE`, with offsets that differ from
//! row to row, or whose rows are put in another order by an `ORDER BY` inside the call.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Units {
    Rows,
    Range,
    Groups,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Edge {
    Unbounded,
    CurrentRow,
    Preceding,
    Following,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Exclusion {
    CurrentRow,
    Group,
    Ties,
}

/// Such a frame, and what its call's *operands* are. They come in this order:
///
/// 1. the keys of the window's `ORDER BY`;
/// 2. those of the `ORDER BY` inside the call;
/// 3. for each edge with an offset, that offset. In a `RANGE` it is the row's key, and then that key
///    moved by the offset.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FrameSpec {
    pub units: Units,
    pub start: Edge,
    pub end: Edge,
    pub exclude: Option<Exclusion>,
    pub keys: u16,
    pub inner_keys: u16,
}

impl FrameSpec {
    pub fn to_text(self) -> String {
        serde_json::to_string(&self).unwrap_or_default()
    }

    pub fn from_text(text: &str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    pub fn operands(self) -> usize {
        let edges = [self.start, self.end].into_iter();
        let offsets =
            edges.filter(|edge| matches!(edge, Edge::Preceding | Edge::Following)).count();
        let per_offset = if self.units == Units::Range { 2 } else { 1 };
        usize::from(self.keys) + usize::from(self.inner_keys) + offsets * per_offset
    }
}
