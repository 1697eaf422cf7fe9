//! Filters on `row_number`, `rank`, `dense_rank` and `count(*) OVER`.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::functions_window::rank::Rank;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::utils::{conjunction_opt, split_conjunction};
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, StandardWindowExpr, WindowExpr};
use datafusion::physical_plan::filter::FilterExecBuilder;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec, WindowUDFExpr};

use super::picker::{MAX_RANK, Picker};
use super::ranges::{Range, asks_for_odd};
use crate::exec::window_filter::pipeline::{Plan, as_filter, column_of, columns_in, unprojected};
use crate::exec::window_filter::{Condition, Ranking};

/// Rewrites a filter on a window, or the projection above one, which shows what is read of it.
pub(super) fn rewrite(plan: &Plan) -> Result<Option<Plan>> {
    let Some(projection) = plan.downcast_ref::<ProjectionExec>() else {
        return rewrite_filter(plan, None);
    };
    let filtered = rewrite_filter(projection.input(), Some(projection))?;
    filtered.map(|input| with_input(plan, input)).transpose()
}

fn with_input(plan: &Plan, input: Plan) -> Result<Plan> {
    replace_children_if_necessary(Arc::clone(plan), vec![input])
}

fn rewrite_filter(plan: &Plan, reader: Option<&ProjectionExec>) -> Result<Option<Plan>> {
    let Some(filter) = as_filter(plan) else { return Ok(None) };
    // DataFusion puts a projection between them for what the conditions have in common.
    let between = filter.input().downcast_ref::<ProjectionExec>();
    let Some(window) = Window::of(between.map_or(filter.input(), ProjectionExec::input)) else {
        return Ok(None);
    };
    let over_window = |expr: &PhysicalExprRef| match between {
        Some(projection) => unprojected(expr, projection),
        None => Ok(Arc::clone(expr)),
    };
    let written = split_conjunction(filter.predicate());
    let conditions = written.iter().map(|it| over_window(it)).collect::<Result<Vec<_>>>()?;
    let shown: Vec<_> = match reader {
        Some(reader) => reader.expr().iter().map(|output| Arc::clone(&output.expr)).collect(),
        None => (0..plan.schema().fields().len()).map(|at| column_of(plan, at)).collect(),
    };
    let shown = columns_in(&shown.iter().map(over_window).collect::<Result<Vec<_>>>()?);
    let uses = Uses { conditions, shown };

    let replacement = match window.first_of_odd(&uses)? {
        None => window.within_range(&uses)?,
        found => found,
    };
    let Some(Replacement { mut rows, met }) = replacement else { return Ok(None) };
    if between.is_some() {
        rows = with_input(filter.input(), rows)?;
    }
    let unmet = written.into_iter().enumerate().filter(|(at, _)| !met.contains(at));
    let Some(rest) = conjunction_opt(unmet.map(|(_, it)| Arc::clone(it))) else {
        return Ok(Some(rows));
    };
    let filter = FilterExecBuilder::from(filter).with_input(rows).with_predicate(rest);
    Ok(Some(Arc::new(filter.build()?)))
}

/// What is done with a window's columns.
struct Uses {
    conditions: Vec<PhysicalExprRef>,
    shown: BTreeSet<usize>,
}

impl Uses {
    /// The range to which the conditions hold a column, and those of them that say no more.
    fn range_of(&self, column: usize) -> (Range, Vec<usize>) {
        let (mut all, mut exact) = (Range::ALL, vec![]);
        for (at, condition) in self.conditions.iter().enumerate() {
            let Some(range) = Range::of(condition, column) else { continue };
            all = all.and(range);
            exact.extend(range.is_exact.then_some(at));
        }
        (all, exact)
    }

    /// Whether anything reads a column, once the conditions that are `met` have gone.
    fn reads(&self, column: usize, met: &[usize]) -> bool {
        let others = self.conditions.iter().enumerate().filter(|(at, _)| !met.contains(at));
        self.shown.contains(&column) || columns_in(others.map(|it| it.1)).contains(&column)
    }
}

/// What stands in for a window, and which conditions all of its rows meet.
struct Replacement {
    rows: Plan,
    met: Vec<usize>,
}

/// A window of one call that the operator knows.
struct Window<'a> {
    plan: &'a Plan,
    input: &'a Plan,
    call: &'a dyn WindowExpr,
    /// `None` for a count.
    ranking: Option<Ranking>,
}

impl<'a> Window<'a> {
    fn of(plan: &'a Plan) -> Option<Self> {
        let bounded = plan.downcast_ref::<BoundedWindowAggExec>().map(|it| it.window_expr());
        let [call] =
            bounded.or_else(|| Some(plan.downcast_ref::<WindowAggExec>()?.window_expr()))?
        else {
            return None;
        };
        let (call, input) = (call.as_ref(), plan.children()[0]);
        let ranking = ranking_of(call);
        (ranking.is_some() || counts_partition(call)).then_some(Self { plan, input, call, ranking })
    }

    /// The column of its answers.
    fn column(&self) -> usize {
        self.input.schema().fields().len()
    }

    fn picker(&self) -> Result<Option<Picker>> {
        let order = if self.ranking.is_some() { self.call.order_by() } else { &[] };
        Picker::new(self.input, self.call.partition_by(), order)
    }

    fn within_range(&self, uses: &Uses) -> Result<Option<Replacement>> {
        let (Range { least, most, .. }, met) = uses.range_of(self.column());
        if least > most || (least, most) == (1, u64::MAX) {
            return Ok(None);
        }
        let Some(picker) = self.picker()? else { return Ok(None) };
        let small = |rank: u64| usize::try_from(rank).ok().filter(|&rank| rank <= MAX_RANK);
        // `LIMIT BY` has the greatest count that it can for no bound.
        let is_open = most >= i64::MAX.unsigned_abs();
        let exact = match (self.ranking, small(least - 1), small(most)) {
            (None, ..) if least == 2 && is_open => Some((Condition::SINGLE, true)),
            (None, ..) => Some((Condition::Count { least, most }, false)),
            (Some(ranking), Some(skip), Some(last)) => {
                Some((Condition::Rank { ranking, skip, last }, false))
            }
            (Some(ranking), Some(last @ 1..), None) if is_open => {
                Some((Condition::Rank { ranking, skip: 0, last }, true))
            }
            _ => None,
        };
        if let Some((condition, is_negated)) = exact
            && (least == most || !uses.reads(self.column(), &met))
            && let Some(rows) = picker.exactly(condition, is_negated)?
        {
            return Ok(Some(Replacement { rows: self.with_answers(rows, least)?, met }));
        }
        let fewer = match (self.ranking, small(most)) {
            (Some(ranking), Some(last)) => picker.at_least_the_best(ranking, last)?,
            (None, _) if least > 1 => picker.exactly(Condition::SINGLE, true)?,
            _ => None,
        };
        let Some(fewer) = fewer else { return Ok(None) };
        Ok(Some(Replacement { rows: with_input(self.plan, fewer)?, met: vec![] }))
    }

    /// A count that is odd, over a `row_number` of the same groups that is 1.
    fn first_of_odd(&self, uses: &Uses) -> Result<Option<Replacement>> {
        let is_odd = uses.conditions.iter().position(|it| asks_for_odd(it, self.column()));
        let Some((lower, is_odd)) = Self::of(self.input).zip(is_odd) else { return Ok(None) };
        let (numbers, mut met) = uses.range_of(lower.column());
        met.push(is_odd);
        if (self.ranking, lower.ranking) != (None, Some(Ranking::RowNumber))
            || self.call.partition_by() != lower.call.partition_by()
            || (numbers.least, numbers.most) != (1, 1)
            || uses.reads(self.column(), &met)
        {
            return Ok(None);
        }
        let Some(picker) = lower.picker()? else { return Ok(None) };
        let Some(rows) = picker.exactly(Condition::FirstOfOdd, false)? else { return Ok(None) };
        Ok(Some(Replacement { rows: self.with_answers(rows, 1)?, met }))
    }

    /// `rows` with the window's columns that it lacks, each of which is `answer` throughout.
    fn with_answers(&self, rows: Plan, answer: u64) -> Result<Plan> {
        let (schema, mut outputs) = (self.plan.schema(), vec![]);
        for (at, field) in schema.fields().iter().enumerate() {
            let value = match at < rows.schema().fields().len() {
                true => column_of(&rows, at),
                false => {
                    let answer = ScalarValue::from(answer.min(i64::MAX.unsigned_abs()));
                    Arc::new(Literal::new(answer.cast_to(field.data_type())?))
                }
            };
            outputs.push((value, field.name().clone()));
        }
        Ok(Arc::new(ProjectionExec::try_new_with_schema_metadata(outputs, rows, &schema)?))
    }
}

fn ranking_of(call: &dyn WindowExpr) -> Option<Ranking> {
    let standard = call.as_any().downcast_ref::<StandardWindowExpr>()?.get_standard_func_expr();
    let function = standard.as_any().downcast_ref::<WindowUDFExpr>()?.fun();
    match function.name() {
        _ if function.inner().is::<RowNumber>() => Some(Ranking::RowNumber),
        "rank" if function.inner().is::<Rank>() => Some(Ranking::Rank),
        "dense_rank" if function.inner().is::<Rank>() => Some(Ranking::DenseRank),
        _ => None,
    }
}

/// Whether this is `count(*)` of a whole partition. A `FILTER` would be one more argument by now.
fn counts_partition(call: &dyn WindowExpr) -> bool {
    let (frame, args) = (call.get_window_frame(), call.expressions());
    let Some(plain) = call.as_any().downcast_ref::<PlainAggregateWindowExpr>() else {
        return false;
    };
    let is_constant = |arg: &PhysicalExprRef| {
        arg.downcast_ref::<Literal>().is_some_and(|it| !it.value().is_null())
    };
    plain.get_aggregate_expr().fun().name() == "count"
        && !plain.get_aggregate_expr().is_distinct()
        && matches!(&args[..], [only] if is_constant(only))
        && frame.start_bound.is_unbounded()
        && frame.end_bound.is_unbounded()
}
