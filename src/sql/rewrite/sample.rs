//! `TABLESAMPLE` and `USING SAMPLE`.
//!
//! Each row draws a number from 0 to 1, and a sample keeps the rows with the least. With a seed, that
//! number is a hash of the row's place in input order, so it does not depend on the threads.

use datafusion::common::Result;
use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};
use sqlparser::ast::{
    Expr, Spanned, TableFactor, TableSample, TableSampleKind, TableSampleMethod,
    TableSampleModifier, TableSampleUnit, TableWithJoins,
};
use sqlparser::tokenizer::Span;

use super::ordinality::numbered;
use crate::error::{ErrorKind, refusal};
use crate::optimizer::plans::columns_of;
use crate::optimizer::sample::draw;
use crate::sql::names::identifier::idents;
use crate::sql::names::relation::Relation;
use crate::sql::parser::lower::sample::ALL_TABLES;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::planner::Planner;

const PLACE: &str = "sampled row";

/// Takes the `TABLESAMPLE` of one table.
pub(crate) fn take_table_sample(table: &mut TableFactor) -> Option<TableSample> {
    let (TableFactor::Table { sample, .. } | TableFactor::Derived { sample, .. }) = table else {
        return None;
    };
    let (TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) =
        sample.take()?;
    Some(*sample)
}

/// Takes the `USING SAMPLE` of a `FROM` clause.
pub(crate) fn take_using_sample(from: &mut Vec<TableWithJoins>) -> Option<TableSample> {
    let mut last = from.pop_if(|last| {
        matches!(&last.relation, TableFactor::Table { name, .. }
            if idents(name).iter().any(|it| is_marker(it, ALL_TABLES)))
    })?;
    take_table_sample(&mut last.relation)
}

impl Planner<'_> {
    pub(crate) fn sampled(&self, relation: Relation, sample: TableSample) -> Result<Relation> {
        let TableSample { modifier, name, quantity, seed, bucket, offset } = sample;
        let span = quantity.as_ref().map_or(Span::empty(), |it| it.value.span());
        let is_plain = modifier == TableSampleModifier::TableSample && bucket.is_none();
        let (Some(mut size), true, None) =
            (quantity.filter(|it| it.unit.is_some()), is_plain, offset)
        else {
            let message = "write a sample as TABLESAMPLE or USING SAMPLE, and then 10% or 100 ROWS";
            return Err(refusal(ErrorKind::Plan, message, span));
        };
        let seed =
            seed.map(|seed| self.bind_count(&mut Expr::Value(seed.value))).transpose()?.flatten();
        let (rows, shown) = (relation.plan.clone(), columns_of(&relation.plan));
        let drawn = seed.map_or_else(|| Ok(random()), |seed| draw(ident(PLACE), seed))?;
        let least = |rows: LogicalPlan, count: Option<i64>| {
            let rows = numbered(rows, PLACE)?.sort([drawn.clone().sort(true, false)])?;
            rows.limit_by_expr(None, count.map(lit))?.sort([ident(PLACE).sort(true, false)])
        };
        let kept = if size.unit == Some(TableSampleUnit::Rows) {
            least(rows, self.bind_count(&mut size.value)?)?
        } else if name == Some(TableSampleMethod::Row) {
            let count = self.share_of_rows(&rows, self.percentage(size.value)?, span)?;
            least(rows, Some(count))?
        } else {
            let rows = if seed.is_some() {
                numbered(rows, PLACE)?
            } else {
                LogicalPlanBuilder::from(rows)
            };
            rows.filter(drawn.clone().lt(lit(self.percentage(size.value)? / 100.0)))?
        };
        Ok(Relation { plan: kept.project(shown)?.build()?, ..relation })
    }
}
