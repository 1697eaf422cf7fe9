//! Answering for one partition over the frames of a [`FrameSpec`].

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, cast, filter, take};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};
use datafusion::logical_expr::{PartitionEvaluator, WindowFrameUnits};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use tallyql_udfs::internal::canonical_floats;

use super::aggregates::Aggregate;
use super::frames::{Bound, Frames, Partitions};
use super::reordered::{InnerOrder, Ranking, rows_of};
use super::spec::{Edge, Exclusion, FrameSpec, Units};
use crate::exec::sort::sortable;

#[derive(Debug)]
pub(super) enum Answer {
    Aggregate(Box<AggregateFunctionExpr>, Option<Aggregate>),
    Ranking(Ranking),
}

#[derive(Debug)]
pub(super) struct Evaluator {
    pub frame: FrameSpec,
    pub directions: Vec<(bool, bool)>,
    pub args: usize,
    pub has_filter: bool,
    pub answer: Answer,
}

fn key_of(values: &ArrayRef, options: SortOptions) -> Result<ArrayRef> {
    sortable(&canonical_floats(values)?, options)
}

impl PartitionEvaluator for Evaluator {
    fn evaluate_all(&mut self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let (args, rest) = columns.split_at(self.args);
        let (passes, operands) = rest.split_at(self.has_filter.into());
        let passes = passes.first().map(|passes| passes.as_boolean());
        let (keys, offsets) = operands.split_at(self.directions.len());
        let options =
            self.directions.iter().map(|&(descends, first)| SortOptions::new(descends, first));
        let keys =
            keys.iter().zip(options).map(|(key, options)| Ok((key_of(key, options)?, options)));
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        let inner = InnerOrder::new(keys.split_off(self.frame.keys.into()), rows)?;
        let parts = self.frames(keys, offsets, rows)?;

        let (function, kernel) = match &self.answer {
            Answer::Ranking(ranking) => return ranking.over(args, &inner, &parts),
            Answer::Aggregate(function, kernel) => (function, *kernel),
        };
        let (field, is_reordered) = (function.field(), self.frame.inner_keys > 0);
        let answers = match kernel {
            Some(Aggregate::Nth(n)) if is_reordered => {
                inner.first_or_last(n, &args[0], passes, &parts)?
            }
            Some(kernel) => kernel.over(&args[0], passes, &parts, field.data_type())?,
            None => None,
        };
        let answers = match answers {
            Some(answers) => answers,
            None => accumulate(function, args, passes, is_reordered.then_some(&inner), &parts)?,
        };
        Ok(cast(&answers, field.data_type())?)
    }
}

impl Evaluator {
    /// The frames, in as many parts as the exclusion cuts them into.
    fn frames(
        &self,
        keys: Vec<(ArrayRef, SortOptions)>,
        offsets: &[ArrayRef],
        rows: usize,
    ) -> Result<Vec<Frames>> {
        let FrameSpec { units, start, end, exclude, .. } = self.frame;
        let options = keys.first().map(|(_, options)| *options).unwrap_or_default();
        let mut offsets = offsets.iter();
        let mut bound = |edge: Edge| match (edge, units) {
            (Edge::Unbounded, _) => Ok(Bound::Unbounded),
            (Edge::CurrentRow, _) => Ok(Bound::CurrentRow),
            (_, Units::Range) => match (offsets.next(), offsets.next()) {
                (Some(key), Some(target)) => bound_by_value(edge, key, target, options),
                _ => plan_err!("a frame lacks its offset"),
            },
            _ => offsets
                .next()
                .map_or(plan_err!("a frame lacks its offset"), |it| bound_by_count(edge, it)),
        };
        let (start, end) = (bound(start)?, bound(end)?);
        let units = match units {
            Units::Rows => WindowFrameUnits::Rows,
            Units::Range => WindowFrameUnits::Range,
            Units::Groups => WindowFrameUnits::Groups,
        };
        let partition = Partitions::new(vec![0, rows as u32], keys);
        let frames = partition.frames(units, &start, &end)?;
        let Some(exclude) = exclude else { return Ok(vec![frames]) };

        let around = |units| partition.frames(units, &Bound::CurrentRow, &Bound::CurrentRow);
        let own = around(WindowFrameUnits::Rows)?;
        let holes = if exclude == Exclusion::CurrentRow {
            own.clone()
        } else {
            around(WindowFrameUnits::Range)?
        };
        let within = |part: &dyn Fn(usize) -> Range<u32>| -> Frames {
            let overlap = |(row, frame): (usize, &Range<u32>)| {
                let (part, clamp) = (part(row), |at: u32| at.clamp(frame.start, frame.end));
                clamp(part.start)..clamp(part.end)
            };
            frames.iter().enumerate().map(overlap).collect()
        };
        let mut parts = vec![within(&|row| 0..holes[row].start)];
        parts.extend((exclude == Exclusion::Ties).then(|| within(&|row| own[row].clone())));
        parts.push(within(&|row| holes[row].end..u32::MAX));
        Ok(parts)
    }
}

fn bound_by_count(edge: Edge, offsets: &ArrayRef) -> Result<Bound> {
    if offsets.logical_null_count() > 0 {
        return exec_err!("the offset of a frame must not be NULL");
    } else if !offsets.data_type().is_integer() {
        return plan_err!("the offset of a ROWS or GROUPS frame must be an integer");
    }
    // Only an unsigned offset can fail to fit, and that one is not negative.
    let signed = cast(offsets, &DataType::Int64)?;
    if let Some(negative) = signed.as_primitive::<Int64Type>().iter().flatten().find(|it| *it < 0) {
        return exec_err!("the offset of a frame must not be negative: {negative}");
    }
    let offsets = Arc::clone(offsets);
    Ok(if edge == Edge::Preceding { Bound::Preceding(offsets) } else { Bound::Following(offsets) })
}

fn bound_by_value(
    edge: Edge,
    keys: &ArrayRef,
    targets: &ArrayRef,
    options: SortOptions,
) -> Result<Bound> {
    let targets = key_of(&cast(targets, keys.data_type())?, options)?;
    let keys = key_of(keys, options)?;
    if targets.null_count() > keys.null_count() {
        return exec_err!("the offset of a frame must not be NULL");
    }
    let compare = make_comparator(&targets, &keys, options)?;
    let is_backwards = |row: usize| match edge {
        Edge::Preceding => compare(row, row).is_gt(),
        _ => compare(row, row).is_lt(),
    };
    if (0..keys.len()).any(is_backwards) {
        return exec_err!("the offset of a frame must not be negative");
    }
    Ok(Bound::Value { keys, targets, options })
}

/// Aggregates each frame anew, unless it is the same as the last.
fn accumulate(
    function: &AggregateFunctionExpr,
    args: &[ArrayRef],
    passes: Option<&BooleanArray>,
    inner: Option<&InnerOrder>,
    parts: &[Frames],
) -> Result<ArrayRef> {
    let mut answers: Vec<ScalarValue> = vec![];
    for row in 0..parts[0].len() {
        if row > 0 && parts.iter().all(|frames| frames[row] == frames[row - 1]) {
            answers.push(answers[row - 1].clone());
            continue;
        }
        let rows = UInt32Array::from(match inner {
            Some(inner) => inner.sorted(rows_of(parts, row)),
            None => rows_of(parts, row).collect(),
        });
        let rows: ArrayRef = match passes {
            Some(passes) => filter(&rows, take(passes, &rows, None)?.as_boolean())?,
            None => Arc::new(rows),
        };
        let mut accumulator = function.create_accumulator()?;
        let values =
            args.iter().map(|arg| take(arg, &rows, None)).collect::<Result<Vec<_>, _>>()?;
        accumulator.update_batch(&values)?;
        answers.push(accumulator.evaluate()?);
    }
    ScalarValue::iter_to_array(answers)
}
