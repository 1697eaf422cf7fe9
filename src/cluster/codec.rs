//! A stage's plan as bytes.
//!
//! DataFusion encodes its own operators, and drops some of their details in silence. So every plan
//! is decoded again before it leaves the client, and one that comes back different is refused.

use std::fmt::{self, Display};
use std::sync::Arc;

use datafusion::common::{DataFusionError, Result, ScalarValue, internal_datafusion_err};
use datafusion::common::{internal_err, not_impl_datafusion_err};
use datafusion::execution::{FunctionRegistry, TaskContext};
use datafusion::logical_expr::{AggregateUDF, ScalarUDF, WindowUDF};
use datafusion::physical_plan::displayable;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::work_table::WorkTableExec;
use datafusion_proto::physical_plan::{
    AsExecutionPlan, PhysicalExtensionCodec, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::{self, PhysicalPlanNode};
use prost::Message;
use serde::{Deserialize, Serialize};
use tallyql_udfs::internal::{Adapter, follows_order, internal_aggregate};

use super::failure::refusal;
use super::input::{Feed, InputExec};
use super::plan::{Plan, partitions};
use super::tables;
use super::tables::ScanSettings;
use super::tally::{Phase, TallyExec};
use super::windows::{Filtered, Forward};
use crate::optimizer::{hidden_aggregate, hidden_function, hidden_window};

/// How much of an operator's description a refusal quotes.
const QUOTED_CHARS: usize = 200;

pub(super) fn encode(plan: &Plan, context: &TaskContext) -> Result<Vec<u8>> {
    round_trip(plan, context).ok_or_else(|| {
        let description = one_line(culprit(plan, context));
        let quoted: String = description.trim_end().chars().take(QUOTED_CHARS).collect();
        refusal(format_args!("the operator `{quoted}`"))
    })
}

pub(super) fn decode(bytes: &[u8], feeds: Vec<Feed>, context: &TaskContext) -> Result<Plan> {
    let codec = Codec { feeds, functions: functions_of(context) };
    PhysicalPlanNode::try_decode(bytes)?.try_into_physical_plan(context, &codec)
}

pub(super) fn malformed(cause: impl Display) -> DataFusionError {
    internal_datafusion_err!("a plan did not survive its encoding: {cause}")
}

fn round_trip(plan: &Plan, context: &TaskContext) -> Option<Vec<u8>> {
    let codec = Codec { feeds: vec![], functions: functions_of(context) };
    let node = PhysicalPlanNode::try_from_physical_plan(Arc::clone(plan), &codec).ok()?;
    let copy = node.try_into_physical_plan(context, &codec).ok()?;
    are_same(plan, &copy).then(|| node.encode_to_vec())
}

/// The lowest operator that does not survive.
fn culprit<'a>(plan: &'a Plan, context: &TaskContext) -> &'a Plan {
    let child = plan.children().into_iter().find(|child| round_trip(child, context).is_none());
    child.map_or(plan, |child| culprit(child, context))
}

#[recursive::recursive]
fn are_same(a: &Plan, b: &Plan) -> bool {
    let types = |plan: &Plan| -> Vec<_> {
        plan.schema().fields().iter().map(|field| field.data_type().clone()).collect()
    };
    let traits = |plan| (one_line(plan), types(plan), partitions(plan), plan.children().len());
    // A union relabels inputs whose names or nullability differ, and may do so again when decoded.
    let unites = a.is::<UnionExec>() || a.is::<InterleaveExec>() || a.is::<RecursiveQueryExec>();
    let is_relabelled = |a, b: &Plan| {
        unites && b.downcast_ref().is_some_and(|b: &ProjectionExec| are_same(a, b.input()))
    };
    let mut children = a.children().into_iter().zip(b.children());
    traits(a) == traits(b) && children.all(|(a, b)| are_same(a, b) || is_relabelled(a, b))
}

fn one_line(plan: &Plan) -> String {
    let line = displayable(plan.as_ref()).one_line().to_string();
    // Decoding works this flag of a frame out anew, and the operator that shows it does not use it.
    if plan.is::<WindowAggExec>() {
        line.replace("is_causal: true", "is_causal: false")
    } else {
        line
    }
}

/// The functions that our own wrappers may hold.
fn functions_of(context: &TaskContext) -> TaskContext {
    let (aggregates, windows) = (context.aggregate_functions(), context.window_functions());
    let (config, runtime) = (context.session_config().clone(), context.runtime_env());
    let (id, scalars, higher_order) = Default::default();
    let (aggregates, windows) = (aggregates.clone(), windows.clone());
    TaskContext::new(None, id, config, scalars, higher_order, aggregates, windows, runtime)
}

/// An operator that DataFusion does not encode: some settings, and a plan that is not its child.
#[derive(Message)]
struct Node {
    /// An [`Operator`], in JSON.
    #[prost(bytes, tag = "1")]
    operator: Vec<u8>,
    #[prost(message, required, tag = "2")]
    plan: PhysicalPlanNode,
    #[prost(message, repeated, tag = "3")]
    values: Vec<protobuf::ScalarValue>,
}

#[derive(Serialize, Deserialize)]
enum Operator {
    Input(usize),
    Scan(ScanSettings),
    Tally(Phase),
    Recursion { name: String, is_distinct: bool },
    LastRound(String),
}

/// What an aggregate's name does not tell.
#[derive(Serialize, Deserialize)]
struct Aggregate {
    is_internal: bool,
    is_filtered: bool,
    has_frame_adapter: bool,
    has_distinct_adapter: bool,
}

struct Codec {
    feeds: Vec<Feed>,
    functions: TaskContext,
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Codec")
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let no_rows = || Arc::new(EmptyExec::new(node.schema())) as Plan;
        let (operator, plan, values) = if let Some(input) = node.downcast_ref::<InputExec>() {
            (Operator::Input(input.number), Arc::clone(&input.outline), vec![])
        } else if let Some(tally) = node.downcast_ref::<TallyExec>() {
            (Operator::Tally(tally.phase()), tally.template(), vec![])
        } else if let Some(query) = node.downcast_ref::<RecursiveQueryExec>() {
            let (name, is_distinct) = (query.name().into(), query.is_distinct());
            (Operator::Recursion { name, is_distinct }, no_rows(), vec![])
        } else if let Some(scan) = node.downcast_ref::<WorkTableExec>() {
            (Operator::LastRound(scan.name().into()), no_rows(), vec![])
        } else if let Some((settings, plan, options)) = tables::take_apart(&node) {
            (Operator::Scan(settings), plan, options)
        } else {
            return internal_err!("{} has no encoding", node.name());
        };
        let node = Node {
            operator: serde_json::to_vec(&operator).map_err(malformed)?,
            plan: PhysicalPlanNode::try_from_physical_plan(plan, self)?,
            values: values.iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
        };
        node.encode(bytes).map_err(malformed)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        children: &[Plan],
        context: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let node = Node::decode(bytes).map_err(malformed)?;
        let plan = node.plan.try_into_physical_plan(context, self)?;
        let values = node.values.iter().map(ScalarValue::try_from).collect::<Result<_, _>>()?;
        match (serde_json::from_slice(&node.operator).map_err(malformed)?, children) {
            (Operator::Input(number), []) => {
                Ok(InputExec::plan(number, plan, self.feeds.get(number).cloned()))
            }
            (Operator::Scan(settings), []) => Ok(tables::assemble(settings, plan, values, context)),
            (Operator::Tally(phase), [input]) => TallyExec::assemble(phase, &plan, input),
            (Operator::Recursion { name, is_distinct }, [first, next]) => {
                let (first, next) = (Arc::clone(first), Arc::clone(next));
                Ok(Arc::new(RecursiveQueryExec::try_new(
                    name,
                    plan.schema(),
                    first,
                    next,
                    is_distinct,
                )?))
            }
            (Operator::LastRound(name), []) => {
                Ok(Arc::new(WorkTableExec::new(name, plan.schema(), None)?))
            }
            _ => Err(malformed("an operator has the wrong number of inputs")),
        }
    }

    fn try_decode_udf(&self, name: &str, _: &[u8]) -> Result<Arc<ScalarUDF>> {
        let hidden = hidden_function(name);
        hidden.map(Arc::new).ok_or_else(|| not_impl_datafusion_err!("the function {name}"))
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let filtered = function.inner().downcast_ref::<Filtered>();
        let function = filtered.map_or(function, |filtered| &filtered.0);
        let (adapter, function) = match Adapter::of(function) {
            Some((adapter, inner)) => (Some(adapter), inner.as_ref()),
            None => (None, function),
        };
        let is_internal = follows_order(function) && internal_aggregate(function.name()).is_some();
        let aggregate = Aggregate {
            is_internal,
            is_filtered: filtered.is_some(),
            has_frame_adapter: adapter == Some(Adapter::Frames),
            has_distinct_adapter: adapter == Some(Adapter::Distinct),
        };
        serde_json::to_writer(bytes, &aggregate).map_err(malformed)
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        let aggregate: Aggregate = serde_json::from_slice(bytes).map_err(malformed)?;
        let hidden = internal_aggregate(name).filter(|_| aggregate.is_internal);
        let hidden = hidden.or_else(|| hidden_aggregate(name));
        let function = match hidden.map_or_else(|| self.functions.udaf(name), Ok)? {
            function if aggregate.has_frame_adapter => Adapter::Frames.wrap(function),
            function if aggregate.has_distinct_adapter => Adapter::Distinct.wrap(function),
            function => function,
        };
        Ok(if aggregate.is_filtered { Filtered::wrap(function) } else { function })
    }

    fn try_encode_udwf(&self, function: &WindowUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let forward = function.inner().downcast_ref::<Forward>();
        bytes.extend(forward.map(|forward| u8::from(forward.ignores_nulls)));
        Ok(())
    }

    fn try_decode_udwf(&self, name: &str, bytes: &[u8]) -> Result<Arc<WindowUDF>> {
        let hidden = hidden_window(name, |name| self.functions.udaf(name).ok());
        let function = hidden.map_or_else(|| self.functions.udwf(name), Ok)?;
        Ok(Forward::wrap(function, bytes == [1]))
    }
}
