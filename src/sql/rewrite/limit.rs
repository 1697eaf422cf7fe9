//! Clauses that pick rows by their rank: `DISTINCT ON`, `LIMIT n BY` and `WITH TIES`.
//!
//! Their keys may be aliases, positions, aggregates or columns left out of the result, just as in
//! `ORDER BY`. So they are planned as further `ORDER BY` keys, and that sort is then taken apart.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{Column, Result, ScalarValue, internal_err};
use datafusion::functions_window::expr_fn::{rank, row_number};
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, Sort, SortExpr, col, lit,
};
use sqlparser::ast::{
    self, Distinct, LimitClause, OrderBy, OrderByKind, Query, Select, SetExpr, Spanned,
};
use sqlparser::tokenizer::Span;

use super::columns_expression::is_columns;
use crate::error::{ErrorKind, refusal};
use crate::sql::parser::lower::limit_by_ties::WITH_TIES;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::parser::tree::{call, has_part};
use crate::sql::planner::Planner;

/// Rows to pass over, and then to keep.
#[derive(Clone, Copy, Default)]
struct Range {
    skip: i64,
    count: Option<i64>,
}

pub(crate) struct RankClauses {
    /// How many of the sort's keys belong to `ORDER BY`, and how many after them to `DISTINCT ON`.
    /// The rest belong to `LIMIT BY`.
    sort_keys: usize,
    distinct_keys: usize,
    /// Whether `DISTINCT ON` keeps the first row in input order, whatever `ORDER BY` says.
    keeps_first_rows: bool,
    each_key: Range,
    each_key_with_ties: bool,
    overall: Range,
    with_ties: bool,
}

impl Planner<'_> {
    /// Turns a row count into a literal, and returns it. NULL sets no bound.
    pub(crate) fn bind_count(&self, expr: &mut ast::Expr) -> Result<Option<i64>> {
        let span = expr.span();
        self.bind_as_typed(expr)?;
        let value = self.constant(expr.clone())?;
        let whole = value.data_type().is_integer() || value.is_null();
        match value.cast_to(&DataType::Int64) {
            Ok(ScalarValue::Int64(count @ (None | Some(0..)))) if whole => {
                *expr = self.context.planned.expr(lit(ScalarValue::Int64(count)), span);
                Ok(count)
            }
            _ => {
                let message = format!("a row count must be a whole number from 0, not '{value}'");
                Err(refusal(ErrorKind::Plan, message, span))
            }
        }
    }
}

impl RankClauses {
    pub fn has_distinct_on(select: &Select) -> bool {
        matches!(select.distinct, Some(Distinct::On(_)))
    }

    pub fn has_keys(query: &Query) -> bool {
        matches!(&query.limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty())
    }

    /// Takes these clauses, and any limit that must follow them, out of `query`. If there are none,
    /// its `FETCH` or `LIMIT` is left as a plain `LIMIT`.
    pub fn take(query: &mut Query, planner: &Planner) -> Result<Option<Self>> {
        let (mut overall, mut limit_keys) = take_limit(query, planner)?;
        let ties = limit_keys
            .pop_if(|key| matches!(key, ast::Expr::Identifier(it) if is_marker(it, WITH_TIES)));
        if let Some(ties) = ties.as_ref().filter(|_| query.order_by.is_none()) {
            let message = "LIMIT … BY … WITH TIES needs an ORDER BY";
            return Err(refusal(ErrorKind::Plan, message, ties.span()));
        }
        let mut each_key = Range::default();
        if !limit_keys.is_empty() {
            each_key = std::mem::take(&mut overall);
        }
        let mut with_ties = false;
        if let Some(fetch) = query.fetch.take() {
            let refuse = |message| Err(refusal(ErrorKind::Plan, message, fetch.span()));
            if fetch.percent {
                return refuse("FETCH … PERCENT is not supported");
            } else if overall.count.is_some() {
                return refuse("a query cannot have both LIMIT and FETCH");
            } else if fetch.with_ties && query.order_by.is_none() {
                return refuse("FETCH … WITH TIES needs an ORDER BY");
            }
            overall.count =
                fetch.quantity.map_or(Ok(Some(1)), |mut n| planner.bind_count(&mut n))?;
            with_ties = fetch.with_ties && overall.count.is_some_and(|count| count > 0);
        }
        let mut keys = Vec::new();
        if let SetExpr::Select(select) = &mut *query.body
            && let Some(Distinct::On(on)) =
                select.distinct.take_if(|d| matches!(d, Distinct::On(_)))
        {
            keys = on;
        }
        let distinct_keys = keys.len();
        keys.extend(limit_keys);
        // As one struct, the columns of a key do not change the number of keys.
        for key in keys.iter_mut().filter(|key| has_part(&**key, is_columns)) {
            *key = call("struct", vec![call("unpack", vec![key.clone()])]);
        }
        if keys.is_empty() && !with_ties {
            query.limit_clause = overall.into_clause(planner);
            return Ok(None);
        }

        let mut order = match query.order_by.take() {
            Some(OrderBy { kind: OrderByKind::Expressions(order), .. }) => order,
            _ => Vec::new(),
        };
        let sort_keys = order.len();
        let key = |expr| ast::OrderByExpr { expr, options: Default::default(), with_fill: None };
        order.extend(keys.into_iter().map(key));
        query.order_by = Some(OrderBy { kind: OrderByKind::Expressions(order), interpolate: None });
        let each_key_with_ties = ties.is_some() && each_key.count.is_some_and(|count| count > 0);
        Ok(Some(Self {
            sort_keys,
            distinct_keys,
            keeps_first_rows: false,
            each_key,
            each_key_with_ties,
            overall,
            with_ties,
        }))
    }

    /// For an `ORDER BY` in which `ALL` or `COLUMNS` has been written out since.
    pub fn with_more_sort_keys(self, count: usize) -> Self {
        Self { sort_keys: self.sort_keys + count, ..self }
    }

    /// For a `DISTINCT ON` that stands for a plain `DISTINCT`.
    pub fn keeping_first_rows(self) -> Self {
        Self { keeps_first_rows: true, ..self }
    }

    /// Applies the clauses to the plan of the query that they were taken from.
    pub fn apply(self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let result = plan.schema().columns();
        let sorted = match plan {
            LogicalPlan::Projection(projection) => Arc::unwrap_or_clone(projection.input),
            other => other,
        };
        let LogicalPlan::Sort(sort) = sorted else {
            return internal_err!("an ORDER BY was planned without a sort");
        };
        let (order, keys) = sort.expr.split_at(self.sort_keys);
        let keys: Vec<_> = keys.iter().map(|key| key.expr.clone()).collect();
        let (distinct_keys, limit_keys) = keys.split_at(self.distinct_keys);

        let mut rows = LogicalPlanBuilder::from(sort.input);
        if !distinct_keys.is_empty() {
            let all = rows.schema().columns().into_iter().map(Expr::Column).collect();
            let order = if self.keeps_first_rows { &[] } else { order };
            rows = sorted_by(rows, order)?.distinct_on(distinct_keys.to_vec(), all, None)?;
        }
        let mut each_key = self.each_key;
        if self.each_key_with_ties {
            let last = each_key.count.take().map(|count| count.saturating_add(each_key.skip));
            rows = keep_ranks(rows, rank(), limit_keys, order, Range { skip: 0, count: last })?;
        }
        if each_key.skip > 0 || each_key.count.is_some() {
            rows = keep_ranks(rows, row_number(), limit_keys, order, each_key)?;
        }
        let Range { skip, mut count } = self.overall;
        if self.with_ties {
            let last = count.take().map(|count| count.saturating_add(skip));
            rows = keep_ranks(rows, rank(), &[], order, Range { skip: 0, count: last })?;
        }
        rows = sorted_by(rows, order)?;
        if skip > 0 || count.is_some() {
            rows = rows.limit_by_expr(Some(lit(skip)), count.map(lit))?;
        }
        rows.project(result.into_iter().map(Expr::Column))?.build()
    }
}

impl Range {
    fn into_clause(self, planner: &Planner) -> Option<LimitClause> {
        let literal = |n: i64| planner.context.planned.expr(lit(n), Span::empty());
        let offset = |value| ast::Offset { value, rows: ast::OffsetRows::None };
        (self.skip > 0 || self.count.is_some()).then(|| LimitClause::LimitOffset {
            limit: self.count.map(literal),
            offset: (self.skip > 0).then(|| offset(literal(self.skip))),
            limit_by: Vec::new(),
        })
    }
}

/// The `LIMIT` and `OFFSET` of `query`, and the keys after `BY`.
fn take_limit(query: &mut Query, planner: &Planner) -> Result<(Range, Vec<ast::Expr>)> {
    let (count, skip, keys) = match query.limit_clause.take() {
        None => (None, None, Vec::new()),
        Some(LimitClause::OffsetCommaLimit { offset, limit }) => {
            (Some(limit), Some(offset), vec![])
        }
        Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
            (limit, offset.map(|offset| offset.value), limit_by)
        }
    };
    let value = |n: Option<ast::Expr>| n.map_or(Ok(None), |mut n| planner.bind_count(&mut n));
    Ok((Range { skip: value(skip)?.unwrap_or(0), count: value(count)? }, keys))
}

fn sorted_by(rows: LogicalPlanBuilder, order: &[SortExpr]) -> Result<LogicalPlanBuilder> {
    if order.is_empty() {
        return Ok(rows);
    }
    // The builder's `sort` would take a key that is also in `DISTINCT ON` for one of its columns.
    let input = Arc::new(rows.build()?);
    Ok(LogicalPlan::Sort(Sort { expr: order.to_vec(), input, fetch: None }).into())
}

/// Keeps the rows whose `ranking`, within their `keys`, is in `range`.
fn keep_ranks(
    rows: LogicalPlanBuilder,
    ranking: Expr,
    keys: &[Expr],
    order: &[SortExpr],
    range: Range,
) -> Result<LogicalPlanBuilder> {
    let before = rows.schema().columns();
    let mut ranking = ranking.partition_by(keys.to_vec());
    if !order.is_empty() {
        ranking = ranking.order_by(order.to_vec());
    }
    let rows = rows.window([ranking.build()?])?;
    let place = col(Column::from(rows.schema().qualified_field(before.len())));
    let last = range.count.map_or(i64::MAX, |count| count.saturating_add(range.skip));
    let mut kept = place.clone().lt_eq(lit(last.unsigned_abs()));
    if range.skip > 0 {
        kept = kept.and(place.gt(lit(range.skip.unsigned_abs())));
    }
    rows.filter(kept)?.project(before.into_iter().map(Expr::Column))
}
