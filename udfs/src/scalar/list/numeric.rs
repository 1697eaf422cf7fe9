//! Lists of numbers as vectors and as series of points.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, plan_err};

use crate::arrays::canonical::cast;
use crate::arrays::lists::Lists;
use crate::define::Call;

/// An argument of lists of doubles, which may be a constant.
struct Vectors(Lists, Float64Array);

impl Vectors {
    fn of(call: &Call, at: usize) -> Result<Self> {
        let lists = Lists::of(&call.args[at])?;
        let values = cast(&lists.values, &DataType::Float64)?;
        if values.null_count() > 0 {
            return Err(call.error("a vector cannot hold a NULL"));
        }
        Ok(Self(lists, values.as_primitive::<Float64Type>().clone()))
    }

    fn get(&self, row: usize) -> &[f64] {
        &self.1.values()[self.0.range(if self.0.len() == 1 { 0 } else { row })]
    }
}

pub(super) fn of_vectors(call: &Call, each: fn(&[f64], &[f64]) -> Option<f64>) -> Result<ArrayRef> {
    let (left, right) = (Vectors::of(call, 0)?, Vectors::of(call, 1)?);
    call.doubles(|row| match (left.get(row), right.get(row)) {
        (a, b) if a.len() == b.len() => Ok(each(a, b)),
        (a, b) => Err(call.error(format!("the lists have {} and {} elements", a.len(), b.len()))),
    })
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

pub(super) fn cosine(a: &[f64], b: &[f64]) -> Option<f64> {
    (!a.is_empty()).then(|| (dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).clamp(-1.0, 1.0))
}

pub(super) fn cross_product(call: &Call) -> Result<ArrayRef> {
    let (left, right, mut values) = (Vectors::of(call, 0)?, Vectors::of(call, 1)?, vec![]);
    for row in (0..call.rows).filter(|&row| call.is_wanted(row)) {
        let (&[a, b, c], &[x, y, z]) = (left.get(row), right.get(row)) else {
            return Err(call.error("each list must have three elements"));
        };
        values.extend([b * z - c * y, c * x - a * z, a * y - b * x]);
    }
    let lengths = (0..call.rows).map(|row| if call.is_wanted(row) { 3 } else { 0 });
    let (values, offsets) =
        (Arc::new(Float64Array::from(values)), OffsetBuffer::from_lengths(lengths));
    Lists { values, offsets, nulls: call.nulls.clone() }.into_array()
}

/// Steinarsson's largest-triangle-three-buckets, of lists of `{x, y}` with no NULL.
pub(crate) fn downsample(call: &Call) -> Result<ArrayRef> {
    let points = Lists::of(&call.array(0)?)?.null_if_empty();
    let coordinates = |at| {
        let values = points.field(at).values;
        match values.data_type() {
            time if time.is_temporal() => {
                cast(&cast(&values, &DataType::Int64)?, &DataType::Float64)
            }
            number if number.is_numeric() || number.is_null() => cast(&values, &DataType::Float64),
            _ => plan_err!("lttb takes numbers or times"),
        }
    };
    let (xs, ys) = (coordinates(0)?, coordinates(1)?);
    let [xs, ys] = [&xs, &ys].map(|values| values.as_primitive::<Float64Type>().values());
    let kept = points.gather(&mut |row, picks| {
        let (all, wanted) = (points.range(row), call.integer(1).value(row));
        let Ok(wanted @ 2..) = usize::try_from(wanted) else {
            return Err(call.error("it keeps at least 2 points"));
        };
        if wanted >= all.len() {
            picks.extend(points.indices(row).map(Some));
            return Ok(());
        }
        let size = (all.len() - 2) as f64 / (wanted - 2) as f64;
        let edge = |bucket: usize| (all.start + 1 + (bucket as f64 * size) as usize).min(all.end);
        let mut last = all.start;
        picks.push(Some(last as u32));
        for bucket in 0..wanted - 2 {
            let next = edge(bucket + 1)..edge(bucket + 2);
            let [x, y] =
                [xs, ys].map(|it| it[next.clone()].iter().sum::<f64>() / next.len() as f64);
            let area = |at: usize| {
                ((xs[last] - x) * (ys[at] - ys[last]) - (xs[last] - xs[at]) * (y - ys[last])).abs()
            };
            let largest =
                (edge(bucket)..next.start).reduce(|a, b| if area(b) > area(a) { b } else { a });
            last = largest.unwrap_or(last);
            picks.push(Some(last as u32));
        }
        picks.push(Some(all.end as u32 - 1));
        Ok(())
    });
    kept?.into_array()
}
