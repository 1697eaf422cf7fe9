//! A shared CTE as a table, and what its scans want of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, TableReference, internal_datafusion_err, internal_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::utils::{conjunction, disjunction, split_conjunction};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;

use super::mark::{Mark, Sharing};
use crate::exec::scan::ScanExec;
use crate::exec::shared_rows::SharedRows;
use crate::optimizer::plans::{columns_of, filter, project, replace_columns};

#[derive(Debug)]
pub(super) struct SharedCte {
    pub number: usize,
    sharing: Sharing,
    /// One of its copies. It changes as the CTEs that it reads are extracted in turn.
    pub plan: Mutex<LogicalPlan>,
    /// Its rows, and which of its columns they have.
    rows: OnceLock<(Arc<SharedRows>, Vec<usize>)>,
}

impl SharedCte {
    pub fn new(plan: LogicalPlan, Mark { number, sharing }: Mark) -> Self {
        Self { number, sharing, plan: Mutex::new(plan), rows: OnceLock::new() }
    }

    /// The scan that takes the place of `copy`.
    pub fn scan_for(self: &Arc<Self>, copy: &LogicalPlan) -> Result<LogicalPlan> {
        let (schema, all) = (copy.schema().inner(), Arc::clone(self.plan.lock().schema()));
        if schema.fields().iter().zip(all.fields()).any(|(a, b)| a.data_type() != b.data_type()) {
            return internal_err!("the copies of a CTE differ in their types");
        }
        let reader = Reader { cte: Arc::clone(self), schema: Arc::clone(schema) };
        LogicalPlanBuilder::scan(alias_of(copy), provider_as_source(Arc::new(reader)), None)?
            .build()
    }

    pub fn set_rows(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        estimate: Precision<usize>,
        columns: Vec<usize>,
    ) {
        let name = alias_of(&self.plan.lock()).table().to_owned();
        self.rows.get_or_init(|| (Arc::new(SharedRows::new(name, plan, estimate)), columns));
    }
}

fn alias_of(copy: &LogicalPlan) -> TableReference {
    match copy {
        LogicalPlan::SubqueryAlias(node) => node.alias.clone(),
        _ => TableReference::bare(""),
    }
}

/// One use of the CTE, which has its own names for any hidden columns.
#[derive(Debug)]
struct Reader {
    cte: Arc<SharedCte>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for Reader {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let answer = match self.cte.sharing {
            Sharing::IfRepeated => TableProviderFilterPushDown::Inexact,
            Sharing::Always => TableProviderFilterPushDown::Unsupported,
        };
        Ok(vec![answer; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let missing = || internal_datafusion_err!("a shared CTE was not planned for this scan");
        let (rows, kept) = self.cte.rows.get().ok_or_else(missing)?;
        let wanted =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let column = |at: usize| {
            Some((kept.binary_search(&at).ok()?, self.schema.field(at).name().as_str()))
        };
        let columns = wanted.into_iter().map(column).collect::<Option<_>>().ok_or_else(missing)?;
        Ok(ScanExec::plan(rows.reader(columns), session))
    }
}

/// What one scan wants.
pub(super) struct Demand {
    pub cte: Arc<SharedCte>,
    columns: Vec<usize>,
    /// Its conditions on the CTE's own columns, by the columns that they read.
    conditions: BTreeMap<BTreeSet<String>, Vec<Expr>>,
}

impl Demand {
    /// `None` unless `plan` is a scan of a shared CTE.
    pub fn of(plan: &LogicalPlan) -> Result<Option<Self>> {
        let LogicalPlan::TableScan(scan) = plan else { return Ok(None) };
        let table = source_as_provider(&scan.source).ok();
        let Some(Reader { cte, schema }) = table.as_ref().and_then(|it| it.downcast_ref()) else {
            return Ok(None);
        };
        let own = DFSchema::try_from_qualified_schema(scan.table_name.clone(), schema)?;
        let (theirs, mut conditions) = (columns_of(&cte.plan.lock()), BTreeMap::<_, Vec<_>>::new());
        for condition in scan.filters.iter().flat_map(split_conjunction) {
            // A subquery may read this very CTE.
            if !condition.is_volatile()
                && !condition.exists(|it| Ok(matches!(it, Expr::ScalarSubquery(_))))?
            {
                let condition = replace_columns(condition.clone(), &own, &theirs)?;
                let read = condition.column_refs().iter().map(|it| it.name.clone()).collect();
                conditions.entry(read).or_default().push(condition);
            }
        }
        let columns =
            scan.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect());
        Ok(Some(Self { cte: Arc::clone(cte), columns, conditions }))
    }

    /// The rows that serve `all` demands on one CTE, and which of its columns they have.
    pub fn rows_for(all: &[Self]) -> Result<(LogicalPlan, Vec<usize>)> {
        // A condition for each column, rather than one for each reader, can go deeper into the plan.
        let of_any_reader = |read| {
            let each = all.iter().map(|it| conjunction(it.conditions.get(read)?.clone()));
            let mut each: Vec<_> = each.collect::<Option<_>>()?;
            each.dedup();
            disjunction(each)
        };
        let conditions = all[0].conditions.keys().filter_map(of_any_reader).collect();
        let rows = filter(all[0].cte.plan.lock().clone(), conditions)?;
        let wanted: BTreeSet<_> = all.iter().flat_map(|it| it.columns.iter().copied()).collect();
        let columns = columns_of(&rows);
        Ok((
            project(rows, wanted.iter().map(|&at| columns[at].clone()))?,
            wanted.into_iter().collect(),
        ))
    }
}
