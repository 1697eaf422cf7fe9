//! An aggregate with no `GROUP BY`, whose tallies are shuffled by value.
//!
//! DataFusion would bring every distinct value to one task. Here three [`Phase`]s pass along rows
//! that each belong to one of the calls: entries of a tally, or the partial state of anything else.

mod phases;

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning,
    PlanProperties,
};
use serde::{Deserialize, Serialize};

use self::phases::Calls;
use super::plan::{Plan, partitions};
use crate::exec::aggregate::partial_half;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Phase {
    /// Counts the values of one partition of the input, and passes the counts on whenever its table
    /// is full.
    Count,
    /// After the shuffle, adds up the counts and keeps only values that can be in the answer.
    Merge,
    /// Makes the answer of what all partitions have kept.
    Finish,
}

/// What takes the place of an aggregate that has tallies and no groups.
pub(super) fn by_value(plan: &Plan) -> Result<Option<Plan>> {
    let Some(partial) = partial_half(plan).filter(|it| it.group_expr().is_true_no_grouping())
    else {
        return Ok(None);
    };
    let calls = Calls::of(partial, false)?;
    let needs_sort = partial.aggr_expr().iter().any(|it| it.order_sensitivity().hard_requires());
    if needs_sort || calls.keys().is_empty() {
        return Ok(None);
    }
    let no_rows = Arc::new(EmptyExec::new(partial.input().schema()));
    let (groups, functions) = (partial.group_expr().clone(), partial.aggr_expr().to_vec());
    let (filters, schema) = (partial.filter_expr().to_vec(), partial.input_schema());
    let template: Plan = Arc::new(AggregateExec::try_new(
        AggregateMode::Partial,
        groups,
        functions,
        filters,
        no_rows,
        schema,
    )?);
    let stack = |input, phase| TallyExec::assemble(phase, &template, &input);
    let phases = [Phase::Count, Phase::Merge, Phase::Finish];
    phases.into_iter().try_fold(Arc::clone(partial.input()), stack).map(Some)
}

#[derive(Debug)]
pub(super) struct TallyExec {
    phase: Phase,
    /// DataFusion's partial aggregate of the same calls, over no rows, which it can encode.
    template: Plan,
    /// The calls as they are before and after [`Phase::Merge`].
    calls: Arc<[Calls; 2]>,
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl TallyExec {
    pub fn assemble(phase: Phase, template: &Plan, input: &Plan) -> Result<Plan> {
        let Some(partial) = template.downcast_ref() else {
            return internal_err!("a tally was made from {}", template.name());
        };
        let calls = Arc::new([Calls::of(partial, false)?, Calls::of(partial, true)?]);
        let [counted, merged] = &*calls;
        let (schema, count) = match phase {
            Phase::Count => (&counted.passed, partitions(input)),
            Phase::Merge => (&merged.passed, partitions(input)),
            Phase::Finish => (&merged.answer, 1),
        };
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(schema)),
            Partitioning::UnknownPartitioning(count),
            EmissionType::Final,
            Boundedness::Bounded,
        ));
        let (template, input) = (Arc::clone(template), Arc::clone(input));
        Ok(Arc::new(Self { phase, template, calls, input, properties }))
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn template(&self) -> Plan {
        Arc::clone(&self.template)
    }
}

impl DisplayAs for TallyExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> =
            self.calls[0].answer.fields().iter().map(|it| it.name().as_str()).collect();
        write!(f, "TallyExec: phase={:?}, aggr=[{}]", self.phase, names.join(", "))
    }
}

impl ExecutionPlan for TallyExec {
    fn name(&self) -> &str {
        "TallyExec"
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.template.apply_expressions(visit)
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![match self.phase {
            Phase::Count => Distribution::UnspecifiedDistribution,
            Phase::Merge => Distribution::KeyPartitioned(self.calls[0].keys()),
            Phase::Finish => Distribution::SinglePartition,
        }])
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::assemble(self.phase, &self.template, &children[0])
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = self.input.execute(partition, Arc::clone(&context))?;
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema(), 1);
        let (calls, phase, output) = (Arc::clone(&self.calls), self.phase, stream.tx());
        stream.spawn(async move {
            let [counted, merged] = &*calls;
            match phase {
                Phase::Count => counted.count(input, &output, &context).await,
                Phase::Merge => counted.merge_counts(merged, input, &output, &context).await,
                Phase::Finish => merged.finish(input, &output, &context).await,
            }
        });
        Ok(stream.build())
    }
}
