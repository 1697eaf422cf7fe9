//! Which rows the operator keeps.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use tallyql_udfs::internal::{KeyCodec, plain};

use super::entry::{Entry, OrderCodec};
use super::screening::digests;
use crate::exec::aggregate::GroupCodec;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ranking {
    RowNumber,
    Rank,
    DenseRank,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Condition {
    /// The rows whose rank is above `skip`, and at most `last`.
    Rank { ranking: Ranking, skip: usize, last: usize },
    /// All rows of the groups that have from `least` to `most`.
    Count { least: u64, most: u64 },
    /// The first row of each group that has an odd number.
    FirstOfOdd,
}

impl Condition {
    pub const FIRST: Self = Self::Rank { ranking: Ranking::RowNumber, skip: 0, last: 1 };
    pub const SINGLE: Self = Self::Count { least: 1, most: 1 };

    pub(super) fn holds_for_lone_row(self) -> bool {
        !matches!(self, Self::Rank { skip: 1.., .. } | Self::Count { least: 2.., .. })
    }
}

/// How a row's keys become codes.
#[derive(Debug)]
enum Grouping {
    /// There are no keys.
    One,
    Exact {
        each: GroupCodec,
        joined: KeyCodec,
    },
    /// Unequal keys may share a group.
    Digest,
}

impl Grouping {
    fn new(types: Vec<DataType>) -> Result<Self> {
        if types.is_empty() {
            return Ok(Self::One);
        }
        let each = GroupCodec::new(types)?;
        Ok(Self::Exact { joined: KeyCodec::new(each.code_types())?, each })
    }
}

#[derive(Debug)]
pub(crate) struct WindowFilter {
    pub(super) keys: Vec<PhysicalExprRef>,
    pub(super) order: Vec<PhysicalSortExpr>,
    /// The column of a scan's positions, which then are the rows' ids and so break ties.
    pub(super) position: Option<PhysicalExprRef>,
    pub(super) condition: Condition,
    /// Whether it keeps the rows that fail the condition instead.
    pub(super) is_negated: bool,
    grouping: Grouping,
    pub(super) order_codec: OrderCodec,
}

impl WindowFilter {
    /// `None` if a key is of a type that has no encoding.
    pub fn new(
        keys: Vec<PhysicalExprRef>,
        order: Vec<PhysicalSortExpr>,
        position: Option<PhysicalExprRef>,
        (condition, is_negated): (Condition, bool),
        schema: &Schema,
    ) -> Result<Option<Self>> {
        let types = keys.iter().map(|key| key.data_type(schema)).collect::<Result<Vec<_>>>()?;
        let grouping = Grouping::new(types);
        let describe = |key: &PhysicalSortExpr| {
            let is_nullable = !key.expr.is::<Column>() || key.expr.nullable(schema)?;
            Ok((key.expr.data_type(schema)?, is_nullable, key.options))
        };
        let columns = order.iter().map(describe).collect::<Result<Vec<_>>>()?;
        let has_flag = matches!(condition, Condition::SINGLE | Condition::FirstOfOdd);
        let (Ok(grouping), Ok(order_codec)) = (grouping, OrderCodec::new(&columns, has_flag))
        else {
            return Ok(None);
        };
        Ok(Some(Self { keys, order, position, condition, is_negated, grouping, order_codec }))
    }

    /// One that keeps only rows whose keys no other row has, and nearly all of those.
    pub(super) fn screening(
        keys: Vec<PhysicalExprRef>,
        position: Option<PhysicalExprRef>,
    ) -> Result<Self> {
        Ok(Self {
            keys,
            order: vec![],
            position,
            condition: Condition::SINGLE,
            is_negated: false,
            grouping: Grouping::Digest,
            order_codec: OrderCodec::new(&[], true)?,
        })
    }

    /// Whether it sees all of the order. If not, it takes rows that differ only in the rest for ties.
    pub fn is_exact(&self) -> bool {
        self.order_codec.is_exact
    }

    pub(super) fn has_exact_groups(&self) -> bool {
        matches!(self.grouping, Grouping::Exact { .. })
    }

    pub(super) fn expressions(&self) -> impl Iterator<Item = &PhysicalExprRef> {
        self.keys.iter().chain(self.order.iter().map(|key| &key.expr)).chain(&self.position)
    }

    pub(super) fn code_types(&self) -> Vec<DataType> {
        match &self.grouping {
            Grouping::Exact { each, .. } => each.code_types(),
            Grouping::One | Grouping::Digest => vec![DataType::UInt64],
        }
    }

    /// The columns of codes that tell each row's group. They may be dictionaries.
    pub(super) fn codes_of(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let keys = evaluate(self.keys.iter(), batch)?;
        match &self.grouping {
            Grouping::Exact { each, .. } => each.encode_keeping(&keys, true),
            Grouping::Digest => Ok(vec![Arc::new(digests(&keys)?)]),
            Grouping::One => Ok(vec![Arc::new(UInt64Array::from_value(0, batch.num_rows()))]),
        }
    }

    /// Those columns as one, for the buckets.
    pub(super) fn joined(&self, codes: &[ArrayRef]) -> Result<ArrayRef> {
        match &self.grouping {
            Grouping::Exact { joined, .. } if codes.len() > 1 => joined.encode(codes),
            _ => plain(&codes[0]),
        }
    }

    pub(super) fn entries_of<const N: usize>(
        &self,
        batch: &RecordBatch,
        ids: &[u64],
    ) -> Result<Vec<Entry<N>>> {
        self.order_codec.encode(&evaluate(self.order.iter().map(|key| &key.expr), batch)?, ids)
    }
}

pub(super) fn evaluate<'a>(
    exprs: impl Iterator<Item = &'a PhysicalExprRef>,
    batch: &RecordBatch,
) -> Result<Vec<ArrayRef>> {
    exprs.map(|expr| expr.evaluate(batch)?.into_array(batch.num_rows())).collect()
}

impl fmt::Display for WindowFilter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.is_negated { "all but " } else { "" })?;
        match self.condition {
            Condition::Rank { ranking, skip, last } => {
                let name = match ranking {
                    Ranking::RowNumber => "row_number",
                    Ranking::Rank => "rank",
                    Ranking::DenseRank => "dense_rank",
                };
                write!(f, "{name} {} to {last}", skip + 1)?;
            }
            Condition::Count { least, most: u64::MAX } => write!(f, "count from {least}")?,
            Condition::Count { least, most } => write!(f, "count {least} to {most}")?,
            Condition::FirstOfOdd => f.write_str("first of an odd count")?,
        }
        let keys: Vec<_> = self.keys.iter().map(ToString::to_string).collect();
        let order: Vec<_> = self.order.iter().map(ToString::to_string).collect();
        write!(f, ", partition=[{}], order=[{}]", keys.join(", "), order.join(", "))
    }
}
