//! Kernels that make lists from the elements of others.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, StructArray};
use arrow::datatypes::{DataType, Field, Int64Type};
use datafusion::common::{Result, plan_err};

use crate::arrays::canonical::cast;
use crate::arrays::lists::{Lists, check_elements, gather, item_field};
use crate::arrays::order::Order;
use crate::define::Call;

/// An argument with a list in each row. A constant is copied for each, so its size is checked.
pub(crate) fn lists(call: &Call, at: usize) -> Result<Lists> {
    if call.args[at].len() < call.rows {
        check_elements(Lists::of(&call.args[at])?.values.len().saturating_mul(call.rows))?;
    }
    Lists::of(&call.array(at)?)
}

/// Elements of the first argument, chosen by each element of the second, which has the type `by`.
fn choose_by(
    call: &Call,
    by: &DataType,
    place: fn(&ArrayRef, usize, usize) -> Option<Option<usize>>,
) -> Result<ArrayRef> {
    let (source, choices) = (Lists::of(&call.args[0])?, lists(call, 1)?);
    let given = choices.values.data_type();
    if !(given == by || given.is_null() || given.is_integer() && by.is_integer()) {
        let wanted = if by.is_integer() { "whole numbers" } else { "booleans" };
        return plan_err!("the second argument of {} must be a list of {wanted}", call.name);
    }
    let values = cast(&choices.values, by)?;
    let chosen = gather(&source.values, call.rows, call.nulls.as_ref(), &mut |row, picks| {
        let indices = source.indices(if source.len() == 1 { 0 } else { row });
        for (nth, at) in choices.range(row).enumerate() {
            if values.is_null(at) {
                return Err(call.error("the second list cannot hold a NULL"));
            }
            picks.extend(place(&values, at, nth).map(|place| indices.clone().nth(place?)));
        }
        Ok(())
    });
    chosen?.into_array()
}

pub(super) fn select(call: &Call) -> Result<ArrayRef> {
    choose_by(call, &DataType::Int64, |places, at, _| {
        Some(usize::try_from(places.as_primitive::<Int64Type>().value(at).saturating_sub(1)).ok())
    })
}

pub(super) fn select_where(call: &Call) -> Result<ArrayRef> {
    choose_by(call, &DataType::Boolean, |wanted, at, nth| {
        wanted.as_boolean().value(at).then_some(Some(nth))
    })
}

pub(super) fn repeat(call: &Call) -> Result<ArrayRef> {
    let (lists, times) = (lists(call, 0)?, call.integer(1));
    let repeated = gather(&lists.values, call.rows, call.nulls.as_ref(), &mut |row, picks| {
        let count = lists.range(row).len().saturating_mul(times.value(row).max(0) as usize);
        check_elements(count.saturating_add(picks.len()))?;
        picks.extend(lists.indices(row).cycle().take(count).map(Some));
        Ok(())
    });
    repeated?.into_array()
}

/// The places of the elements in sorted order.
pub(super) fn grade_up(call: &Call) -> Result<ArrayRef> {
    let lists = lists(call, 0)?;
    let (order, mut entries) = (Order::of(&lists.values)?, vec![]);
    let places = (0..lists.len()).flat_map(|row| 1..=lists.range(row).len() as i64);
    let places: ArrayRef = Arc::new(places.collect::<Int64Array>());
    let is_first = |at: usize, row: usize, [first, second]: [&str; 2]| {
        let Some(given) = call.has(at).then(|| call.text(at).value(row)) else { return Ok(None) };
        match [first, second].iter().position(|word| given.trim().eq_ignore_ascii_case(word)) {
            Some(which) => Ok(Some(which == 0)),
            None => Err(call.error(format!("'{given}' is neither '{first}' nor '{second}'"))),
        }
    };
    let graded = gather(&places, call.rows, call.nulls.as_ref(), &mut |row, picks| {
        let descending = is_first(1, row, ["DESC", "ASC"])?.unwrap_or(false);
        let nulls_first = is_first(2, row, ["NULLS FIRST", "NULLS LAST"])?.unwrap_or(descending);
        let start = picks.len();
        order.sort(lists.range(row), &mut entries);
        match descending {
            true => picks.extend(order.runs(&entries).rev().flatten().map(|it| Some(it.index))),
            false => picks.extend(entries.iter().map(|it| Some(it.index))),
        }
        picks.extend(lists.indices(row).filter(|&at| order.entry(at as usize).is_none()).map(Some));
        if nulls_first {
            picks[start..].rotate_left(entries.len());
        }
        Ok(())
    });
    graded?.into_array()
}

/// A last argument that is true ends each list with the shortest of its sources, not the longest.
pub(super) fn zip(call: &Call) -> Result<ArrayRef> {
    let last = call.args.len() - 1;
    if !call.args[..last]
        .iter()
        .all(|it| it.data_type().is_null() || item_field(it.data_type()).is_some())
    {
        return plan_err!("list_zip takes lists, and perhaps a boolean after them");
    }
    let sources = (0..last).map(|at| lists(call, at)).collect::<Result<Vec<_>>>()?;
    let length = |row: usize| {
        let lengths = sources.iter().map(|source| source.range(row).len());
        let truncates = call.boolean(last).get(row) == Some(true);
        if truncates { lengths.min() } else { lengths.max() }.unwrap_or_default()
    };
    let padded = |source: &Lists| {
        gather(&source.values, call.rows, None, &mut |row, picks| {
            let padding = std::iter::repeat(None);
            picks.extend(source.indices(row).map(Some).chain(padding).take(length(row)));
            Ok(())
        })
    };
    let columns = sources.iter().map(padded).collect::<Result<Vec<_>>>()?;
    let field = |(at, column): (usize, &Lists)| {
        Field::new((at + 1).to_string(), column.values.data_type().clone(), true)
    };
    let fields: Vec<_> = columns.iter().enumerate().map(field).collect();
    let values = columns.iter().map(|column| Arc::clone(&column.values)).collect();
    columns[0]
        .with_values(Arc::new(StructArray::try_new(fields.into(), values, None)?))
        .into_array()
}
