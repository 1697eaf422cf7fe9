//! What one operator computes: calls that share their `PARTITION BY` and `ORDER BY`.

use std::sync::Arc;

use arrow::array::{ArrayRef, NullArray, RecordBatch, UInt64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::window::WindowExpr;
use datafusion::physical_expr::{PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use tallyql_udfs::internal::{Adapter, KeyCodec, built_in_name, float_extreme};

use super::call::Call;
use crate::exec::sort::is_sortable;
use crate::exec::store::batch_of;

#[derive(Debug)]
pub(crate) struct Windowing {
    pub(super) partition_by: Vec<PhysicalExprRef>,
    pub(super) order_by: Vec<PhysicalSortExpr>,
    /// What orders the rows that tie in `order_by`, which stay peers.
    pub(super) tie_break: Vec<PhysicalSortExpr>,
    pub(super) calls: Vec<Call>,
    /// The calls as grouped aggregates, if each is one over its whole partition.
    pub(super) totals: Option<Vec<AggregateFunctionExpr>>,
    /// The columns of the input that are read, in ascending order.
    pub(super) read: Vec<usize>,
    /// The input, with the type NULL for each column that is not read.
    pub(super) padded_schema: SchemaRef,
    pub(super) answer_schema: SchemaRef,
    key_codec: KeyCodec,
}

impl Windowing {
    /// `None` for calls that are better left to DataFusion's operators.
    pub fn new(
        exprs: &[Arc<dyn WindowExpr>],
        tie_break: Vec<PhysicalSortExpr>,
        input: &SchemaRef,
    ) -> Result<Option<Self>> {
        let calls = exprs.iter().map(Call::of).collect::<Result<Option<Vec<_>>>>()?;
        let Some(calls) = calls else { return Ok(None) };
        let (partition_by, order_by) =
            (exprs[0].partition_by().to_vec(), exprs[0].order_by().to_vec());
        let sort_keys = order_by.iter().chain(&tie_break).map(|key| &key.expr);
        let keys: Vec<_> = partition_by.iter().chain(sort_keys).collect();
        let mut types = keys.iter().map(|key| key.data_type(input)).collect::<Result<Vec<_>>>()?;
        // A partition's key is evaluated once to find its bucket, and again within it.
        if partition_by.iter().any(is_volatile)
            || !types.iter().all(is_sortable)
            || calls.iter().any(Call::has_growing_answers)
        {
            return Ok(None);
        }
        types.truncate(partition_by.len());
        let key_codec =
            KeyCodec::new(if types.is_empty() { vec![DataType::UInt64] } else { types })?;

        let args = calls.iter().flat_map(|call| call.args.iter().chain(&call.filter));
        let columns = keys.into_iter().chain(args).flat_map(collect_columns);
        let mut read: Vec<_> = columns.map(|column| column.index()).collect();
        read.sort_unstable();
        read.dedup();
        let padded = |(at, field): (usize, &FieldRef)| match read.binary_search(&at) {
            Ok(_) => Arc::clone(field),
            Err(_) => Field::new(field.name(), DataType::Null, true).into(),
        };
        let padded: Vec<_> = input.fields().iter().enumerate().map(padded).collect();
        Ok(Some(Self {
            totals: calls.iter().map(|call| as_total(call, input)).collect(),
            answer_schema: answer_schema(&calls),
            padded_schema: Arc::new(Schema::new(padded)),
            partition_by,
            order_by,
            tie_break,
            calls,
            read,
            key_codec,
        }))
    }

    /// One call over the same entries, all of which are of one partition.
    pub(super) fn alone(&self, call: Call) -> Result<Self> {
        Ok(Self {
            partition_by: vec![],
            order_by: call.expr.order_by().to_vec(),
            tie_break: self.tie_break.clone(),
            answer_schema: answer_schema(std::slice::from_ref(&call)),
            calls: vec![call],
            totals: None,
            read: self.read.clone(),
            padded_schema: Arc::clone(&self.padded_schema),
            key_codec: KeyCodec::new(vec![DataType::UInt64])?,
        })
    }

    /// Entries with their columns back at the places where the calls' expressions look for them.
    pub(super) fn padded(&self, entries: &RecordBatch) -> Result<RecordBatch> {
        let unread: ArrayRef = Arc::new(NullArray::new(entries.num_rows()));
        let mut columns = vec![unread; self.padded_schema.fields().len()];
        for (&at, column) in self.read.iter().zip(entries.columns()) {
            columns[at] = Arc::clone(column);
        }
        batch_of(Arc::clone(&self.padded_schema), columns, entries.num_rows())
    }

    /// The encoded key of each row's partition.
    pub(super) fn key_codes(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        if self.partition_by.is_empty() {
            return Ok(Arc::new(UInt64Array::from(vec![0; batch.num_rows()])));
        }
        self.key_codec.encode(&evaluate_expressions_to_arrays(&self.partition_by, batch)?)
    }

    pub(super) fn code_type(&self) -> DataType {
        self.key_codec.code_type()
    }

    /// A batch of each call's answers.
    pub(super) fn answers(&self, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        let types = self.answer_schema.fields().iter().map(|field| field.data_type());
        let columns = columns.iter().zip(types).map(|(column, to)| cast(column, to));
        let columns = columns.collect::<Result<_, _>>()?;
        Ok(RecordBatch::try_new(Arc::clone(&self.answer_schema), columns)?)
    }
}

fn answer_schema(calls: &[Call]) -> SchemaRef {
    let answer = |call: &Call| Field::new("answer", call.field.data_type().clone(), true);
    Arc::new(Schema::new(calls.iter().map(answer).collect::<Vec<_>>()))
}

fn as_total(call: &Call, input: &SchemaRef) -> Option<AggregateFunctionExpr> {
    let (function, is_distinct) = call.aggregate.as_ref()?;
    let result = call.field.data_type();
    // With `ORDER BY` it may follow order, and an adapter has accumulators only for frames.
    if !call.is_over_whole_partition()
        || !call.expr.order_by().is_empty()
        || Adapter::of(function).is_some()
        || result.is_nested()
        || *is_distinct
    {
        return None;
    }
    let function = match built_in_name(function) {
        // DataFusion's grouped forms of these mishandle NaN and infinities.
        Some(name @ ("min" | "max")) if result.is_floating() => float_extreme(name == "max"),
        _ => Arc::clone(function),
    };
    let builder = AggregateExprBuilder::new(function, call.args.clone());
    let total = builder.schema(Arc::clone(input)).alias(call.field.name()).build().ok()?;
    total.groups_accumulator_supported().then_some(total)
}
