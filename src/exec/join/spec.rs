//! What a join computes, apart from its inputs.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{JoinSide, JoinType};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::joins::utils::JoinFilter;

use crate::exec::scan::DynamicFilter;

/// Where a column of the result comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Probe(usize),
    Build(usize),
    /// Whether the row has a match.
    Mark,
}

/// Where scans under the probe side look for the build side's values of one key.
#[derive(Debug, Clone)]
pub(crate) struct KeyFilter {
    pub key: usize,
    /// That of the scans' column, which may be a narrower integer than the key.
    pub data_type: DataType,
    pub filter: Arc<DynamicFilter>,
}

/// In `kind`, `keys` and `filter`, the left side is the one that probes.
#[derive(Debug, Clone)]
pub(crate) struct JoinSpec {
    pub kind: JoinType,
    /// Pairs that must be equal and not NULL. With none, every two rows are a candidate.
    pub keys: Vec<(PhysicalExprRef, PhysicalExprRef)>,
    pub filter: Option<JoinFilter>,
    pub key_filters: Vec<KeyFilter>,
    pub columns: Vec<Source>,
    pub schema: SchemaRef,
    /// The columns of the result by which each partition is sorted. First come those of the probe
    /// side, which must arrive in that order and without ties.
    pub order: Vec<(usize, SortOptions)>,
    /// Estimates of the rows that probe, and of those that result.
    pub probe_rows: usize,
    pub rows: usize,
}

impl JoinSpec {
    /// Whether a probe row that has no match still gives a row.
    pub fn keeps_unmatched_probe_rows(&self) -> bool {
        use JoinType::{Full, Left, LeftAnti, LeftMark};
        matches!(self.kind, Left | Full | LeftAnti | LeftMark)
    }

    /// Whether build rows come out at the end, once it is known which have a match.
    pub(super) fn tracks_build_rows(&self) -> bool {
        use JoinType::{Full, Right, RightAnti, RightMark, RightSemi};
        matches!(self.kind, Right | Full | RightSemi | RightAnti | RightMark)
    }

    /// The part of the order that one side gives, by that side's own columns.
    pub(super) fn order_of(&self, side: JoinSide) -> Vec<(usize, SortOptions)> {
        let own = |&(column, options): &(usize, SortOptions)| match (self.columns[column], side) {
            (Source::Probe(at), JoinSide::Left) | (Source::Build(at), JoinSide::Right) => {
                Some((at, options))
            }
            _ => None,
        };
        self.order.iter().filter_map(own).collect()
    }

    /// Whether anything but a key reads this column of the build side.
    pub(super) fn reads_build_column(&self, column: usize) -> bool {
        let mut filtered = self.filter.iter().flat_map(JoinFilter::column_indices);
        self.columns.contains(&Source::Build(column))
            || filtered.any(|it| it.side == JoinSide::Right && it.index == column)
    }
}
