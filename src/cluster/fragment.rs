//! A stage as Ballista sees it: one opaque operator, with the stage's real plan encoded inside.
//!
//! Ballista gives a task its share of a stage by dropping partitions from the leaves, and renumbers
//! the rest. So a fragment's first child is a table in which each partition holds its own original
//! index. The indices that are left tell the task which partitions of the real plan to run.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use ballista_core::execution_plans::ShuffleReaderExec;
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use ballista_core::serde::protobuf::PartitionStats;
use bytes::Bytes;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning,
    PlanProperties, displayable,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use datafusion_proto::protobuf;
use futures::{StreamExt, TryStreamExt};
use prost::Message;

use super::failure::{encode_error, fault};
use super::input::{Feed, counted};
use super::plan::{Plan, partitions};
use super::{codec, shuffle_format, task};
use crate::exec::scan::Batches;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Marks our operator among Ballista's, whose protobuf messages cannot start with a zero.
const MARK: u8 = 0;

/// An earlier stage, under the operator at which Ballista will cut it off.
pub(super) struct Input {
    pub exchange: Plan,
    /// Whether each partition reads only the partition of this input that has its own number.
    pub is_aligned: bool,
}

#[derive(Clone, Message)]
struct Fragment {
    #[prost(string, tag = "1")]
    version: String,
    #[prost(bytes = "bytes", tag = "2")]
    plan: Bytes,
    #[prost(string, tag = "3")]
    description: String,
    #[prost(message, required, tag = "4")]
    shuffle_schema: protobuf::Schema,
    #[prost(bool, repeated, tag = "5")]
    aligned: Vec<bool>,
}

#[derive(Debug, Clone)]
pub(super) struct FragmentExec {
    fragment: Arc<Fragment>,
    /// The table of partition indices, then the inputs.
    children: Vec<Plan>,
    properties: Arc<PlanProperties>,
}

impl FragmentExec {
    pub fn wrap(plan: &Plan, inputs: Vec<Input>, context: &TaskContext) -> Result<Plan> {
        let fragment = Fragment {
            version: VERSION.into(),
            plan: codec::encode(plan, context)?.into(),
            description: displayable(plan.as_ref()).indent(false).to_string(),
            shuffle_schema: shuffle_format::schema_for(&plan.schema()).try_into()?,
            aligned: inputs.iter().map(|input| input.is_aligned).collect(),
        };
        let mut children = vec![partition_indices(partitions(plan))?];
        children.extend(inputs.into_iter().map(|input| input.exchange));
        Self::plan(Arc::new(fragment), children)
    }

    fn plan(fragment: Arc<Fragment>, children: Vec<Plan>) -> Result<Plan> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(Schema::try_from(&fragment.shuffle_schema)?)),
            Partitioning::UnknownPartitioning(children.first().map_or(0, partitions)),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(Self { fragment, children, properties: Arc::new(properties) }))
    }

    /// Runs `partition` of the real plan, which is the one at `local_index` among this task's.
    fn run(
        &self,
        partition: usize,
        local_index: usize,
        context: &Arc<TaskContext>,
    ) -> Result<Batches> {
        let theirs = &self.fragment.version;
        if theirs != VERSION {
            let message = format!("this is tallyql {theirs}, but an executor is {VERSION}");
            return Err(fault(message).into());
        }
        let inputs = self.children[1..].iter().zip(&self.fragment.aligned);
        let feeds =
            inputs.map(|(input, &is_aligned)| feed(input, is_aligned.then_some(local_index)));
        let feeds = feeds.collect::<Result<_>>()?;
        let plan = codec::decode(&self.fragment.plan, feeds, context)?;
        let (rows, shuffle_schema) = (task::execute(plan, partition, context)?, self.schema());
        Ok(rows.map(move |rows| shuffle_format::convert(&rows?, &shuffle_schema)).boxed())
    }
}

/// Reads an earlier stage: `only` the one partition that is left of it, or else any.
fn feed(input: &Plan, only: Option<usize>) -> Result<Feed> {
    let coalesce = input.downcast_ref::<CoalescePartitionsExec>();
    let reader = coalesce.map_or(input, CoalescePartitionsExec::input);
    let Some(reader) = reader.downcast_ref::<ShuffleReaderExec>().cloned() else {
        return internal_err!("a stage's input became {}", reader.name());
    };
    Ok(Arc::new(move |wanted, context| {
        let partition = only.unwrap_or(wanted);
        let files = reader.partition[partition].iter();
        let written = files.map(|file| file.partition_stats.into());
        let rows = written.map(|file: PartitionStats| file.num_rows as u64).sum();
        Ok(counted(reader.execute(partition, context)?, rows))
    }))
}

fn partition_indices(count: usize) -> Result<Plan> {
    let schema = Arc::new(Schema::new([Field::new("partition", DataType::UInt64, false)].to_vec()));
    let index = |number| {
        let number: ArrayRef = Arc::new(UInt64Array::from_value(number, 1));
        Ok(vec![RecordBatch::try_new(Arc::clone(&schema), vec![number])?])
    };
    let partition_indices = (0..count as u64).map(index).collect::<Result<Vec<_>>>()?;
    Ok(MemorySourceConfig::try_new_exec(&partition_indices, schema, None)?)
}

impl DisplayAs for FragmentExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.fragment.description.trim_end())
    }
}

impl ExecutionPlan for FragmentExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn children(&self) -> Vec<&Plan> {
        self.children.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(Arc::clone(&self.fragment), children)
    }

    /// Ballista leaves every partition to a child that is wanted as a single one.
    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let wanted = |&is_aligned| match is_aligned {
            true => Distribution::UnspecifiedDistribution,
            false => Distribution::SinglePartition,
        };
        let all = [true].iter().chain(&self.fragment.aligned).map(wanted);
        InputDistributionRequirements::new(all.collect())
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.children.len()]
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn execute(
        &self,
        local_index: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let fragment = self.clone();
        let rows = self.children[0].execute(local_index, Arc::clone(&context))?.map(move |index| {
            let partition = index?.column(0).as_primitive::<UInt64Type>().value(0);
            fragment.run(partition as usize, local_index, &context)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            rows.try_flatten().map_err(encode_error),
        )))
    }
}

/// Encodes fragments, and Ballista's own operators around them.
#[derive(Debug, Default)]
pub(super) struct FragmentCodec(BallistaPhysicalExtensionCodec);

impl PhysicalExtensionCodec for FragmentCodec {
    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(FragmentExec { fragment, .. }) = node.downcast_ref() else {
            return self.0.try_encode(node, bytes, converter);
        };
        bytes.push(MARK);
        fragment.encode(bytes).map_err(codec::malformed)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        children: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        match bytes {
            [MARK, fragment @ ..] => {
                let fragment = Fragment::decode(fragment).map_err(codec::malformed)?;
                FragmentExec::plan(Arc::new(fragment), children.to_vec())
            }
            _ => self.0.try_decode(bytes, children, context, converter),
        }
    }
}
