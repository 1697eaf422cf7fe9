//! A prepared query that only filters and projects a small table in memory.
//!
//! Making operators and starting their tasks would take many times as long as the work. So its
//! expressions are evaluated batch by batch in the table's order, which is input order.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::{MemTable, TableProvider, source_as_provider};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream;

use crate::runtime::QueryHandle;
use crate::sql::Parameters;

/// One thread compares this many values in about the time that it takes to start the others.
const MAX_ROWS: usize = 1 << 17;

#[derive(Debug)]
pub(super) struct Lookup {
    table: Arc<dyn TableProvider>,
    columns: Option<Vec<usize>>,
    /// The filters and projections, from the table up.
    steps: Vec<LogicalPlan>,
    schema: SchemaRef,
    properties: ExecutionProps,
    batch_size: usize,
}

enum Step {
    Filter(Arc<dyn PhysicalExpr>),
    Project(Vec<Arc<dyn PhysicalExpr>>, SchemaRef),
}

impl Lookup {
    /// `plan` is not optimized yet.
    pub fn new(plan: &LogicalPlan, state: &SessionState) -> Result<Option<Self>> {
        if Self::of_chain(plan, state)?.is_none() {
            return Ok(None);
        }
        // The rows stay in order without a position to sort them by.
        let mut state = state.clone();
        state.config_mut().options_mut().set("tallyql.preserve_order", "false")?;
        Self::of_chain(&state.optimize(plan)?, &state)
    }

    fn of_chain(plan: &LogicalPlan, state: &SessionState) -> Result<Option<Self>> {
        let (mut node, mut steps) = (plan, Vec::new());
        let scan = loop {
            for expr in node.expressions() {
                if expr.exists(|expr| Ok(needs_operator(expr)))? {
                    return Ok(None);
                }
            }
            match node {
                LogicalPlan::Filter(_) | LogicalPlan::Projection(_) => steps.push(node.clone()),
                LogicalPlan::SubqueryAlias(_) => {}
                LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
                    break scan;
                }
                _ => return Ok(None),
            }
            node = node.inputs()[0];
        };
        steps.reverse();
        Ok(Some(Self {
            table: source_as_provider(&scan.source)?,
            columns: scan.projection.clone(),
            steps,
            schema: Arc::clone(plan.schema().inner()),
            properties: state.execution_props().clone(),
            batch_size: state.config().batch_size(),
        }))
    }

    /// The result for these parameters, unless the table has grown too large.
    pub async fn start(
        &self,
        given: &Parameters,
        handle: &QueryHandle,
    ) -> Result<Option<SendableRecordBatchStream>> {
        let Some([rows]) = self.table.downcast_ref::<MemTable>().map(|table| &table.batches[..])
        else {
            return Ok(None);
        };
        let rows = rows.read().await;
        if rows.iter().map(RecordBatch::num_rows).sum::<usize>() > MAX_ROWS {
            return Ok(None);
        }
        let mut batches = Vec::new();
        for batch in rows.iter() {
            let batch = self.columns.as_ref().map_or(Ok(batch.clone()), |it| batch.project(it))?;
            let slice = |start| batch.slice(start, self.batch_size.min(batch.num_rows() - start));
            batches.extend((0..batch.num_rows()).step_by(self.batch_size).map(slice));
        }
        let steps = self.steps.iter().map(|step| self.bind(step, given));
        let steps = steps.collect::<Result<Vec<_>>>()?;
        let (handle, schema) = (handle.clone(), Arc::clone(&self.schema));
        let results = batches.into_iter().map(move |mut batch| {
            handle.check_cancelled()?;
            for step in &steps {
                batch = step.apply(&batch)?;
                if batch.num_rows() == 0 {
                    return Ok(RecordBatch::new_empty(Arc::clone(&schema)));
                }
            }
            Ok(batch)
        });
        let results =
            RecordBatchStreamAdapter::new(Arc::clone(&self.schema), stream::iter(results));
        Ok(Some(Box::pin(cooperative(results))))
    }

    fn bind(&self, step: &LogicalPlan, given: &Parameters) -> Result<Step> {
        let (input, context) = (step.inputs()[0].schema(), PhysicalPlanningContext::default());
        let physical =
            |expr| create_physical_expr(&given.fill(expr)?.data, input, &self.properties, &context);
        let mut exprs = step.expressions().into_iter().map(physical).collect::<Result<Vec<_>>>()?;
        Ok(match step {
            LogicalPlan::Filter(_) => Step::Filter(exprs.swap_remove(0)),
            _ => Step::Project(exprs, Arc::clone(step.schema().inner())),
        })
    }
}

impl Step {
    fn apply(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let values =
            |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
        Ok(match self {
            Self::Filter(condition) => {
                filter_record_batch(batch, as_boolean_array(&values(condition)?)?)?
            }
            Self::Project(exprs, schema) => {
                let columns = exprs.iter().map(values).collect::<Result<_>>()?;
                let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
                RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?
            }
        })
    }
}

fn needs_operator(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(call) => call.func.as_async().is_some(),
        Expr::ScalarSubquery(_)
        | Expr::InSubquery(_)
        | Expr::Exists(_)
        | Expr::SetComparison(_) => true,
        _ => false,
    }
}
