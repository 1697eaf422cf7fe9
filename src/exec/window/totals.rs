//! Aggregates of whole partitions, as a grouped aggregate and a lookup.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use datafusion::physical_plan::ExecutionPlan;
use tallyql_udfs::internal::{KeyInterner, dictionary_codes};

use super::windowing::Windowing;
use crate::exec::scan::with_encoded_keys;

/// `input` for one run, with its one key as a dictionary where totals can take that.
pub(super) fn encoded_input(
    input: &Arc<dyn ExecutionPlan>,
    windowing: &Windowing,
) -> Arc<dyn ExecutionPlan> {
    if windowing.totals.is_none() || windowing.partition_by.len() > 1 {
        return Arc::clone(input);
    }
    let arguments = windowing.calls.iter().flat_map(|call| call.args.iter().chain(&call.filter));
    with_encoded_keys(input, &windowing.partition_by, arguments.cloned())
}

/// The partitions that have been seen, numbered from 0, and each call's state for each.
pub(super) struct Totals {
    windowing: Arc<Windowing>,
    keys: KeyInterner,
    accumulators: Vec<Box<dyn GroupsAccumulator>>,
}

impl Totals {
    pub fn new(windowing: &Arc<Windowing>) -> Result<Self> {
        let functions = windowing.totals.iter().flatten();
        Ok(Self {
            windowing: Arc::clone(windowing),
            keys: KeyInterner::new(&windowing.code_type()),
            accumulators: (functions.map(AggregateFunctionExpr::create_groups_accumulator))
                .collect::<Result<_>>()?,
        })
    }

    pub fn count(&self) -> usize {
        self.keys.count()
    }

    pub fn size(&self) -> usize {
        self.keys.size() + self.accumulators.iter().map(|it| it.size()).sum::<usize>()
    }

    /// The number of each key, in the two forms that are needed.
    fn number(&mut self, codes: &ArrayRef) -> (UInt32Array, Vec<usize>) {
        let ids = self.keys.intern(codes, None).ids;
        let groups = ids.iter().map(|&id| id as usize).collect();
        (ids.into(), groups)
    }

    /// Adds rows of the input, and returns the number of each one's partition.
    pub fn update(&mut self, batch: &RecordBatch) -> Result<UInt32Array> {
        let encoded = match &self.windowing.partition_by[..] {
            [key] => key.downcast_ref::<Column>().map(|key| batch.column(key.index())),
            _ => None,
        };
        let codes = encoded.and_then(dictionary_codes);
        let (ids, groups) =
            self.number(&codes.map_or_else(|| self.windowing.key_codes(batch), Ok)?);
        for (call, accumulator) in self.windowing.calls.iter().zip(&mut self.accumulators) {
            let values = evaluate_expressions_to_arrays(&call.args, batch)?;
            let filter = evaluate_expressions_to_arrays(&call.filter, batch)?;
            let filter = filter.first().map(|filter| filter.as_boolean());
            accumulator.update_batch(&values, &groups, filter, self.keys.count())?;
        }
        Ok(ids)
    }

    /// An entry for each partition: its encoded key, and then the calls' states.
    pub fn into_entries(mut self) -> Result<RecordBatch> {
        let mut columns = vec![self.keys.finish().0];
        for accumulator in &mut self.accumulators {
            columns.extend(accumulator.state(EmitTo::All)?);
        }
        let fields = columns.into_iter().map(|column| ("entry", column, true));
        Ok(RecordBatch::try_from_iter_with_nullable(fields)?)
    }

    /// Each call's answer for each of the entries, which are all that their partitions have.
    pub fn answer(mut self, entries: &RecordBatch) -> Result<RecordBatch> {
        let (ids, groups) = self.number(entries.column(0));
        let (mut states, mut answers) = (&entries.columns()[1..], vec![]);
        let functions = self.windowing.totals.iter().flatten();
        for (function, accumulator) in functions.zip(&mut self.accumulators) {
            let own;
            (own, states) = states.split_at(function.state_fields()?.len());
            accumulator.merge_batch(own, &groups, self.keys.count())?;
            answers.push(take(&accumulator.evaluate(EmitTo::All)?, &ids, None)?);
        }
        self.windowing.answers(answers)
    }
}
