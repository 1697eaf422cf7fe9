//! `count`, `sum` and `avg` with `DISTINCT`. Each such call first groups the input by the keys and
//! its argument together, which is parallel and can spill however few the groups are. The call then
//! runs on what remains.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;

use super::aggregation::DistinctArgument;
use super::buckets::GROUP_KEY;
use super::keys::GroupKeys;
use super::reduce::{FEW_GROUPS, Reduce};

/// The distinct pairs of a group's key and an argument.
pub(super) struct DistinctValues {
    pairs: GroupKeys,
    /// How many columns of codes the group's key has.
    key_columns: usize,
}

fn batch_of(codes: Vec<ArrayRef>) -> Result<RecordBatch> {
    let columns = codes.into_iter().map(|column| (GROUP_KEY, column, true));
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

impl DistinctValues {
    pub fn new(key_types: &[DataType], argument: &DistinctArgument) -> Self {
        let pairs = GroupKeys::new(&[key_types, &argument.codec.code_types()].concat());
        Self { pairs, key_columns: key_types.len() }
    }

    /// What the state takes for a batch of input whose keys have these codes: the rows that pass the
    /// filter and are not NULL.
    pub fn rows(
        batch: &RecordBatch,
        keys: &[ArrayRef],
        argument: &DistinctArgument,
        filter: Option<&Arc<dyn PhysicalExpr>>,
    ) -> Result<RecordBatch> {
        let rows = batch.num_rows();
        let passes = filter.map(|it| it.evaluate(batch)?.into_array(rows)).transpose()?;
        let passes = passes.as_ref().map(AsArray::as_boolean);
        let values = match passes {
            Some(passes) => argument.expr.evaluate_selection(batch, passes)?,
            None => argument.expr.evaluate(batch)?,
        };
        let values = values.into_array(rows)?;
        let kept = passes.map(|passes| NullBuffer::new(passes.values().clone()));
        let kept = NullBuffer::union(kept.as_ref(), passes.and_then(Array::nulls));
        let kept = NullBuffer::union(kept.as_ref(), values.logical_nulls().as_ref());
        let pairs = batch_of([keys, &argument.codec.encode(&[values])?].concat())?;
        Ok(match kept.filter(|kept| kept.null_count() > 0) {
            Some(kept) => filter_record_batch(&pairs, &BooleanArray::new(kept.into_inner(), None))?,
            None => pairs,
        })
    }

    /// The codes of each pair's key, and then its value if the function reads that.
    pub fn finish(self, argument: &DistinctArgument) -> Result<Vec<ArrayRef>> {
        if !argument.is_read {
            return self.pairs.finish_first(self.key_columns);
        }
        let mut columns = self.pairs.finish()?;
        let values = argument.codec.decode(&columns.split_off(self.key_columns))?;
        Ok([columns, values].concat())
    }
}

impl Reduce for DistinctValues {
    const LOCAL_BYTES: usize = 16 << 20;

    fn fresh(&self) -> Result<Self> {
        Ok(Self { pairs: self.pairs.fresh(), key_columns: self.key_columns })
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        self.pairs.intern(batch.columns()).map(drop)
    }

    fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        let fresh = self.pairs.fresh();
        Ok(vec![batch_of(std::mem::replace(&mut self.pairs, fresh).finish()?)?])
    }

    fn key_counts(&self) -> Vec<usize> {
        vec![self.pairs.count()]
    }

    fn expect_keys(&mut self, counts: &[usize]) {
        counts.iter().for_each(|&count| self.pairs.expect(count));
    }

    fn size(&self) -> usize {
        self.pairs.size()
    }

    fn distinct(&self) -> usize {
        self.pairs.count()
    }

    fn saw_earlier_keys(&self) -> bool {
        self.pairs.saw_earlier_keys()
    }

    fn should_split(&mut self) -> Result<bool> {
        Ok(self.pairs.count() > FEW_GROUPS)
    }
}
