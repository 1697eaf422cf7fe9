//! `equi_width_bins`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::Result;

use crate::arrays::canonical::cast;
use crate::define::Type::Double;
use crate::define::{Call, Column};

/// The most bins for one batch of rows, and so for one row.
const MOST_BINS: i64 = 10_000_000;

/// The ends are integers if both bounds are.
pub(super) fn coerce(types: &[DataType]) -> Option<Vec<DataType>> {
    let is_whole = types[..2].iter().all(DataType::is_integer);
    let ends = if is_whole {
        DataType::Int64
    } else {
        Double.coerce(&types[0]).and(Double.coerce(&types[1]))?
    };
    Some([&[ends.clone(), ends], &types[2..]].concat())
}

pub(super) fn equi_width_bins(call: &Call) -> Result<ArrayRef> {
    let (mins, maxes) =
        (cast(&call.args[0], &DataType::Float64)?, cast(&call.args[1], &DataType::Float64)?);
    let bounds = [&mins, &maxes].map(|bounds| Column::new(bounds.as_primitive::<Float64Type>()));
    let (item, mut ends, mut lengths) = (call.args[0].data_type(), Vec::new(), vec![0; call.rows]);
    for row in (0..call.rows).filter(|row| call.is_wanted(*row)) {
        let ([min, max], count) =
            (bounds.map(|bounds| bounds.value(row)), call.integer(2).value(row));
        if !(max - min).is_finite() || max < min {
            return Err(call.error("min and max must be finite, and in that order"));
        } else if count < 1 || count > MOST_BINS - ends.len() as i64 {
            return Err(call.error(format_args!("there must be from 1 to {MOST_BINS} bins in all")));
        }
        let mut bins = match call.boolean(3).value(row) {
            _ if min == max => vec![max],
            true => nice_ends(min, max, count),
            false => (0..count)
                .rev()
                .map(|back| max - (max - min) / count as f64 * back as f64)
                .collect(),
        };
        if item.is_integer() {
            bins.iter_mut().for_each(|end| *end = end.trunc());
        }
        bins.dedup();
        lengths[row] = bins.len();
        ends.extend(bins);
    }
    let ends = cast(&(Arc::new(Float64Array::from(ends)) as ArrayRef), item)?;
    let item = Arc::new(Field::new_list_field(item.clone(), true));
    Ok(Arc::new(ListArray::try_new(
        item,
        OffsetBuffer::from_lengths(lengths),
        ends,
        call.nulls.clone(),
    )?))
}

/// The multiples of a width of 1, 2 or 5 times a power of ten, from above `min` to at least `max`.
fn nice_ends(min: f64, max: f64, count: i64) -> Vec<f64> {
    let width = (max - min) / count as f64;
    let exponent = width.log10().floor();
    let digit = match width / 10_f64.powf(exponent) {
        ..1.5 => 1.0,
        ..3.0 => 2.0,
        ..7.5 => 5.0,
        _ => 10.0,
    };
    // Dividing by a whole power keeps 0.3 from being 0.30000000000000004.
    let scale = 10_f64.powf(exponent.abs());
    let multiple =
        |times: f64| if exponent < 0.0 { times * digit / scale } else { times * digit * scale };
    let last = (max / multiple(1.0)).ceil();
    let ends = (0..2 * count).rev().map(|back| multiple(last - back as f64));
    ends.filter(|end| *end > min).collect()
}
