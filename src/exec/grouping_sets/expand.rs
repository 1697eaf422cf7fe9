//! The operator that repeats each of the finest groups for every grouping set.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, new_null_array};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExprRef};
use datafusion::physical_plan::aggregates::{AggregateExec, PhysicalGroupBy, evaluate_group_by};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::states::{empty_state, parts_of, state_fields};

/// Its input has the keys, and then a state for each call. Its output has the keys with NULL for
/// those that a set leaves out, the set's grouping id, and then the parts of the states.
#[derive(Debug)]
pub(crate) struct ExpandExec {
    input: Arc<dyn ExecutionPlan>,
    sets: Arc<PhysicalGroupBy>,
    /// A row with empty states for each grand total, which exists even where no group does.
    grand_totals: Vec<RecordBatch>,
    properties: Arc<PlanProperties>,
}

impl ExpandExec {
    /// `plain` is DataFusion's partial aggregate of the grouping sets, whose output this stands for.
    pub fn new(input: Arc<dyn ExecutionPlan>, plain: &AggregateExec) -> Result<Self> {
        let own = plain.group_expr();
        let column = |(at, (_, name)): (usize, &(PhysicalExprRef, String))| {
            (Arc::new(Column::new(name, at)) as PhysicalExprRef, name.clone())
        };
        let keys = own.expr().iter().enumerate().map(column).collect();
        let sets =
            PhysicalGroupBy::new(keys, own.null_expr().to_vec(), own.groups().to_vec(), true);

        let plain_schema = plain.schema();
        let mut fields = plain_schema.fields()[..own.num_group_exprs()].to_vec();
        let nulls = fields[..own.expr().len()].iter().map(|it| new_null_array(it.data_type(), 1));
        let mut no_group: Vec<_> = nulls.collect();
        for call in plain.aggr_expr() {
            fields.extend(state_fields(call)?.iter().cloned());
            no_group.extend(empty_state(call, &plain.input().schema())?);
        }
        let schema = Arc::new(Schema::new_with_metadata(fields, plain_schema.metadata().clone()));
        let no_group = RecordBatch::try_from_iter(no_group.into_iter().map(|it| ("empty", it)))?;
        let grand_totals = (expand(&sets, &no_group)?.zip(sets.groups()))
            .filter(|(_, left_out)| !left_out.contains(&false))
            .map(|(columns, _)| RecordBatch::try_new(Arc::clone(&schema), columns))
            .collect::<Result<_, _>>()?;
        Ok(Self::over(input, Arc::new(sets), grand_totals, schema))
    }

    fn over(
        input: Arc<dyn ExecutionPlan>,
        sets: Arc<PhysicalGroupBy>,
        grand_totals: Vec<RecordBatch>,
        schema: SchemaRef,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
            input.pipeline_behavior(),
            input.boundedness(),
        );
        Self { input, sets, grand_totals, properties: Arc::new(properties) }
    }
}

/// The columns of the output for each set.
fn expand(
    sets: &PhysicalGroupBy,
    groups: &RecordBatch,
) -> Result<impl Iterator<Item = Vec<ArrayRef>> + use<>> {
    let states = groups.columns()[sets.expr().len()..].iter().flat_map(parts_of);
    let states: Vec<_> = states.cloned().collect();
    Ok(evaluate_group_by(sets, groups)?.into_iter().map(move |keys| [&keys[..], &states].concat()))
}

impl DisplayAs for ExpandExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: sets={}", self.name(), self.sets.groups().len())
    }
}

impl ExecutionPlan for ExpandExec {
    fn name(&self) -> &str {
        "ExpandExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (sets, grand_totals) = (Arc::clone(&self.sets), self.grand_totals.clone());
        Ok(Arc::new(Self::over(children.swap_remove(0), sets, grand_totals, self.schema())))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (sets, schema) = (Arc::clone(&self.sets), self.schema());
        let for_each_set = move |groups: Result<RecordBatch>| -> Result<_> {
            let schema = Arc::clone(&schema);
            let batch = move |columns| -> Result<_> {
                Ok(RecordBatch::try_new(Arc::clone(&schema), columns)?)
            };
            Ok(stream::iter(expand(&sets, &groups?)?.map(batch)))
        };
        let expanded = self.input.execute(partition, context)?.map(for_each_set).try_flatten();
        let grand_totals = if partition == 0 { self.grand_totals.clone() } else { vec![] };
        let batches = expanded.chain(stream::iter(grand_totals).map(Ok)).boxed();
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let sets = self.sets.groups().len();
        let rows = inputs[0].num_rows.map(|rows| rows.saturating_mul(sets)).to_inexact();
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
