//! Kernels that make an aggregate's answer from that of another.

use arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, ScalarValue};

use crate::arrays::lists::Lists;
use crate::arrays::order::Order;
use crate::arrays::tallies::{Tallies, other_bin};
use crate::define::Type::{Inferred, Integer, List};
use crate::define::{Call, Definition, define};
use crate::scalar::list::numeric::downsample;

pub(super) const HISTOGRAM: Definition =
    define("histogram:of(frequencies)")
        .kernel(&[List], Inferred, |call| tallies(call)?.histogram());

pub(super) const ENTROPY: Definition =
    define("entropy:of(frequencies)").kernel(&[List], Inferred, |call| tallies(call)?.entropy());

pub(super) const DOWNSAMPLE: Definition =
    define("lttb:of(points, n)").kernel(&[List, Integer], Inferred, downsample);

pub(super) const TOP_VALUES: Definition =
    define("approx_top_k:of(most_common, k)").kernel(&[List, Integer], Inferred, top_values);

fn tallies(call: &Call) -> Result<Tallies> {
    Tallies::of_frequencies(&Lists::of(&call.array(0)?)?)
}

/// `most_common` also gives all that tie with the last.
fn top_values(call: &Call) -> Result<ArrayRef> {
    let (values, counts) = (Lists::of(&call.array(0)?)?.field(0), call.integer(1));
    let first = values.gather(&mut |row, picks| {
        picks.extend(values.indices(row).take(counts.value(row).max(0) as usize).map(Some));
        Ok(())
    });
    first?.null_if_empty().into_array()
}

pub(super) fn is_other_bin(call: &Call) -> Result<ArrayRef> {
    let bins = call.array(0)?;
    let other: ScalarValue = other_bin(bins.data_type())?;
    let order = Order::of_both(&bins, &other.to_array()?)?;
    call.booleans(|row| Ok(Some(order.are_equal(row, bins.len()))))
}
