//! How many rows an operator gives, and how many different values each of its columns has.

use std::sync::Arc;

use datafusion::common::{ColumnStatistics, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{CastExpr, Literal};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::work_table::WorkTableExec;

use super::columns::{as_column, columns_in};
use super::selectivity::{Values, filtered, is_discrete, number};
use crate::exec::scan::{ScanExec, statistics_of};

/// The rows of a table that tells nothing of itself.
const UNKNOWN_ROWS: f64 = 1e6;

/// The rows of one round of a recursive query, which are usually the fewer in its joins.
const WORK_TABLE_ROWS: f64 = 100.0;

#[derive(Debug, Clone)]
pub(super) struct Estimate {
    pub rows: f64,
    pub columns: Vec<Values>,
}

impl Estimate {
    /// That of `plan`, from those of its `inputs`.
    pub fn of(plan: &Arc<dyn ExecutionPlan>, mut inputs: Vec<Self>) -> Result<Self> {
        let mut estimate = if inputs.is_empty() {
            Self::of_table(plan)?
        } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
            let mut input = inputs.swap_remove(0);
            input.rows *= filtered(filter.predicate(), &mut input.columns);
            if let Some(kept) = filter.projection() {
                input.columns = kept.iter().map(|&at| input.columns[at]).collect();
            }
            input
        } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            inputs[0].project(projection.expr().iter().map(|it| &it.expr))
        } else if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
            inputs.swap_remove(0).aggregate(aggregate)
        } else if plan.is::<UnionExec>() {
            inputs.into_iter().reduce(Self::union).unwrap_or(Self { rows: 0.0, columns: vec![] })
        } else if inputs.len() == 1 || plan.is::<ScalarSubqueryExec>() {
            // Sorts, limits and windows keep their input's columns, and perhaps add some.
            let (own, below) = (plan.schema(), plan.children()[0].schema());
            let kept = own.fields().iter().zip(below.fields()).take_while(|(a, b)| a == b).count();
            inputs[0].columns.truncate(kept);
            inputs.swap_remove(0)
        } else {
            Self { rows: inputs.iter().map(|it| it.rows).fold(0.0, f64::max), columns: vec![] }
        };
        let rows = plan.fetch().map_or(estimate.rows, |fetch| estimate.rows.min(fetch as f64));
        estimate.columns.resize(plan.schema().fields().len(), Values::unknown(rows));
        Ok(estimate.with_rows(rows))
    }

    pub fn with_rows(mut self, rows: f64) -> Self {
        self.rows = rows.max(1.0);
        self.columns.iter_mut().for_each(|it| it.distinct = it.distinct.min(self.rows));
        self
    }

    fn of_table(plan: &Arc<dyn ExecutionPlan>) -> Result<Self> {
        let statistics = statistics_of(plan)?;
        let rows = match statistics.num_rows.get_value() {
            Some(&rows) => (rows as f64).max(1.0),
            None if plan.is::<WorkTableExec>() => WORK_TABLE_ROWS,
            None => UNKNOWN_ROWS,
        };
        let parts = plan.downcast_ref::<ScanExec>().map_or(1, |scan| scan.morsels().count());
        let columns = statistics.column_statistics.iter().map(|it| of_column(it, rows, parts));
        Ok(Self { rows, columns: columns.collect() })
    }

    pub fn project<'a>(&self, exprs: impl Iterator<Item = &'a PhysicalExprRef>) -> Self {
        Self { rows: self.rows, columns: exprs.map(|expr| self.values_of(expr)).collect() }
    }

    pub fn values_of(&self, expr: &PhysicalExprRef) -> Values {
        let uncast = expr.downcast_ref::<CastExpr>().filter(|cast| cast.cast_type().is_integer());
        if let Some(column) = as_column(uncast.map_or(expr, CastExpr::expr)) {
            return self.columns[column];
        }
        match columns_in(expr)[..] {
            [only] => Values { range: None, ..self.columns[only] },
            [] if expr.is::<Literal>() => Values::unknown(1.0),
            _ => Values::unknown(self.rows),
        }
    }

    fn aggregate(self, aggregate: &AggregateExec) -> Self {
        if aggregate.mode().input_mode() == AggregateInputMode::Partial {
            let keys = aggregate.group_expr().expr().len();
            return Self { columns: self.columns.into_iter().take(keys).collect(), ..self };
        }
        let keys = self.project(aggregate.group_expr().expr().iter().map(|(key, _)| key));
        let possible = keys.columns.iter().map(|key| key.distinct).product::<f64>().min(1e18);
        // The groups that occur if each row falls into one at random.
        let groups = -possible * (-self.rows / possible).exp_m1();
        Self { rows: groups, ..keys }
    }

    fn union(mut self, other: Self) -> Self {
        self.rows += other.rows;
        for (ours, theirs) in self.columns.iter_mut().zip(other.columns) {
            let both = ours.range.zip(theirs.range);
            *ours = Values {
                domain: ours.domain.max(theirs.domain),
                distinct: ours.distinct.max(theirs.distinct),
                is_counted: ours.is_counted && theirs.is_counted,
                range: both.map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))),
                table_rows: ours.table_rows + theirs.table_rows,
                ..*ours
            };
        }
        self
    }
}

/// A column of a table that is read in this many `parts`.
fn of_column(statistics: &ColumnStatistics, rows: f64, parts: usize) -> Values {
    let (min, max) = (statistics.min_value.get_value(), statistics.max_value.get_value());
    let range = min.and_then(number).zip(max.and_then(number));
    let steps = range.filter(|_| min.is_some_and(is_discrete)).map(|(min, max)| max - min + 1.0);
    // Parquet counts distinct values in each row group, and this is the greatest of those counts.
    let stated = statistics.distinct_count.get_value().map(|&count| count as f64);
    let (domain, is_counted) = match (steps, stated) {
        (Some(steps), Some(stated)) => (steps.min(stated * parts as f64), true),
        (None, Some(stated)) => (stated, true),
        // Either each number occurs once, as in a key, or so often that few can be missing.
        (Some(steps), None) => (steps, steps == rows || 2.0 * steps <= rows),
        (None, None) => (rows, false),
    };
    let domain = domain.min(rows).max(1.0);
    let nulls = statistics.null_count.get_value().map(|&nulls| (nulls as f64 / rows).min(1.0));
    Values { domain, distinct: domain, is_counted, range, table_rows: rows, nulls }
}
