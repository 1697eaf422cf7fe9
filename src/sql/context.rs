//! What DataFusion's planner sees of the session, and of the parts that are planned already.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, ScalarValue, TableReference, plan_datafusion_err};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::{TableProvider, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::planner::{
    ContextProvider, ExprPlanner, PlannedRelation, PlannerResult, RawBinaryExpr,
    RawFieldAccessExpr, RelationPlanner, RelationPlannerContext, RelationPlanning, TypePlanner,
};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    AggregateUDF, Expr, ExprSchemable, GetFieldAccess, HigherOrderUDF, LogicalPlan, ScalarUDF,
    TableSource, WindowUDF,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use futures::executor::block_on;
use parking_lot::Mutex;
use sqlparser::ast::{self, BinaryOperator, Ident, TableFactor};
use sqlparser::tokenizer::Span;

use super::names::identifier::resolve_name;
use super::rewrite::custom_operators::CustomOperators;
use super::rewrite::nested::NestedPlanner;
use super::rewrite::operators::Hooks;
use super::rewrite::serde_fields::SerdeForms;
use super::rewrite::type_names::TypeNames;
use crate::error::{ErrorKind, refusal, unknown};
use crate::optimizer::time::zone::UNSET;
use crate::optimizer::types::{OperatorPlanner, Types};

/// Marks a placeholder. No text parses as an operator, or an unquoted name, with a space in it.
const PLACEHOLDER: &str = "planned ";

/// Plans and expressions that are represented in the syntax tree by placeholders.
#[derive(Debug, Default)]
pub(super) struct Planned {
    relations: Mutex<Vec<LogicalPlan>>,
    exprs: Mutex<Vec<Expr>>,
}

impl Planned {
    pub fn relation(&self, plan: LogicalPlan) -> TableFactor {
        let mut relations = self.relations.lock();
        let name = Ident::new(format!("{PLACEHOLDER}{}", relations.len())).into();
        relations.push(plan);
        TableFactor::Function {
            lateral: false,
            name,
            args: vec![],
            with_ordinality: false,
            alias: None,
        }
    }

    /// The plan that `relation` stands for, if it is a placeholder.
    pub fn plan_of(&self, relation: &TableFactor) -> Option<LogicalPlan> {
        let TableFactor::Function { name, .. } = relation else { return None };
        Some(self.relations.lock()[index(&name.to_string())?].clone())
    }

    pub fn expr(&self, expr: Expr, span: Span) -> ast::Expr {
        let mut exprs = self.exprs.lock();
        let op = BinaryOperator::Custom(format!("{PLACEHOLDER}{}", exprs.len()));
        exprs.push(expr);
        let operand = || Box::new(ast::Expr::Value(ast::Value::Null.with_span(span)));
        ast::Expr::Nested(Box::new(ast::Expr::BinaryOp { left: operand(), op, right: operand() }))
    }

    /// Makes `placeholder` stand for another expression, and returns the one that it stood for.
    pub fn replace(&self, placeholder: &ast::Expr, expr: Expr) -> Option<Expr> {
        let ast::Expr::Nested(placeholder) = placeholder else { return None };
        let ast::Expr::BinaryOp { op: BinaryOperator::Custom(op), .. } = &**placeholder else {
            return None;
        };
        Some(std::mem::replace(&mut self.exprs.lock()[index(op)?], expr))
    }
}

fn index(placeholder: &str) -> Option<usize> {
    placeholder.strip_prefix(PLACEHOLDER)?.parse().ok()
}

impl RelationPlanner for Planned {
    fn plan_relation(
        &self,
        relation: TableFactor,
        _: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        Ok(match self.plan_of(&relation) {
            Some(plan) => RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))),
            None => RelationPlanning::Original(Box::new(relation)),
        })
    }
}

impl ExprPlanner for Planned {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        _: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        if let BinaryOperator::Custom(op) = &expr.op
            && let Some(index) = index(op)
        {
            return Ok(PlannerResult::Planned(self.exprs.lock()[index].clone()));
        }
        Ok(PlannerResult::Original(expr))
    }
}

/// Spells a struct's field as its type does.
#[derive(Debug)]
struct FieldNames;

impl ExprPlanner for FieldNames {
    fn plan_field_access(
        &self,
        mut access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        if let GetFieldAccess::NamedStructField { name: ScalarValue::Utf8(Some(name)) } =
            &mut access.field_access
            && let Ok(DataType::Struct(fields)) = access.expr.get_type(schema)
        {
            let (ident, names) = (Ident::new(&*name), fields.iter().map(|f| f.name().as_str()));
            let found = resolve_name(&ident, names.clone())?;
            *name = found.ok_or_else(|| unknown("field", name, names, Span::empty()))?.to_owned();
        }
        Ok(PlannerResult::Original(access))
    }
}

/// Plans `extract` as the session's `date_part`, where DataFusion would take its own.
#[derive(Debug)]
struct Extract(Arc<ScalarUDF>);

impl ExprPlanner for Extract {
    fn plan_extract(&self, args: Vec<Expr>) -> Result<PlannerResult<Vec<Expr>>> {
        Ok(PlannerResult::Planned(self.0.call(args)))
    }
}

pub(super) struct Context<'a> {
    pub state: &'a SessionState,
    pub planned: Arc<Planned>,
    pub types: Types,
    /// The session's, but always with a time zone, so that a `TIMESTAMPTZ` has one in its type.
    options: Cow<'a, ConfigOptions>,
    expr_planners: Vec<Arc<dyn ExprPlanner>>,
    relation_planners: [Arc<dyn RelationPlanner>; 1],
}

impl<'a> Context<'a> {
    pub fn new(state: &'a SessionState) -> Self {
        let planned = Arc::new(Planned::default());
        let mut options = Cow::Borrowed(&**state.config_options());
        let types = Types::new(&options);
        if options.execution.time_zone.is_none() {
            options.to_mut().execution.time_zone = Some(UNSET.to_owned());
        }
        let mut expr_planners: Vec<Arc<dyn ExprPlanner>> = vec![
            planned.clone(),
            Arc::new(Hooks),
            Arc::new(NestedPlanner),
            Arc::new(CustomOperators),
            Arc::new(OperatorPlanner(types.clone())),
            Arc::new(FieldNames),
        ];
        expr_planners.extend(state.config().get_extension::<SerdeForms>().map(|it| it as _));
        let date_part = state.scalar_functions().get("date_part").cloned();
        expr_planners.extend(date_part.map(|function| Arc::new(Extract(function)) as _));
        expr_planners.extend_from_slice(state.expr_planners());
        Self { state, relation_planners: [planned.clone()], planned, types, options, expr_planners }
    }

    pub fn table(&self, name: &TableReference) -> Result<Option<Arc<dyn TableProvider>>> {
        let Ok(schema) = self.state.schema_for_ref(name.clone()) else { return Ok(None) };
        block_on(schema.table(name.table()))
    }

    /// The value of an expression that reads no columns.
    pub fn constant(&self, expr: Expr, span: Span) -> Result<ScalarValue> {
        let schema = DFSchema::empty();
        let simplifier = ExprSimplifier::new(
            SimplifyContext::builder()
                .with_config_options(Arc::clone(self.state.config_options()))
                .with_query_execution_start_time(
                    self.state.execution_props().query_execution_start_time,
                )
                .build(),
        );
        let exact = self.types.constant(expr.unalias_nested().data, &simplifier)?;
        match simplifier.simplify(exact)? {
            Expr::Literal(value, _) => Ok(value),
            other => {
                // The simplifier keeps what it fails to evaluate. Running it tells why.
                let row = arrow::array::RecordBatch::new_empty(Arc::clone(schema.inner()));
                if let Ok(physical) = self.state.create_physical_expr(other, &schema) {
                    physical.evaluate(&row)?;
                }
                Err(refusal(ErrorKind::Plan, "a constant is needed here", span))
            }
        }
    }
}

impl ContextProvider for Context<'_> {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        let table = self.table(&name)?.map(provider_as_source);
        table.ok_or_else(|| plan_datafusion_err!("there is no table '{name}'"))
    }

    fn get_table_function_source(
        &self,
        name: &str,
        args: Vec<Expr>,
    ) -> Result<Arc<dyn TableSource>> {
        let function = self.state.table_functions().get(name);
        let function =
            function.ok_or_else(|| plan_datafusion_err!("there is no table '{name}'"))?;
        let literal = |arg| Ok(Expr::Literal(self.constant(arg, Span::empty())?, None));
        let args = args.into_iter().map(literal).collect::<Result<Vec<_>>>()?;
        let args = TableFunctionArgs::new(&args, self.state);
        function.create_table_provider_with_args(args).map(provider_as_source)
    }

    fn create_cte_work_table(&self, name: &str, schema: SchemaRef) -> Result<Arc<dyn TableSource>> {
        Ok(provider_as_source(Arc::new(CteWorkTable::new(name, schema))))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &self.expr_planners
    }

    fn get_relation_planners(&self) -> &[Arc<dyn RelationPlanner>] {
        &self.relation_planners
    }

    fn get_type_planner(&self) -> Option<Arc<dyn TypePlanner>> {
        let has_views = self.options.sql_parser.map_string_types_to_utf8view;
        Some(Arc::new(TypeNames {
            text: if has_views { DataType::Utf8View } else { DataType::Utf8 },
        }))
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        let function = self.state.scalar_functions().get(name)?;
        // `now()` and `to_timestamp` have the zone in their type.
        let zoned = function.inner().with_updated_config(&self.options);
        Some(zoned.map_or_else(|| Arc::clone(function), Arc::new))
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        self.state.higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        self.state.aggregate_functions().get(name).cloned()
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        self.state.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        &self.options
    }

    fn udf_names(&self) -> Vec<String> {
        self.state.scalar_functions().keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        self.state.higher_order_functions().keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        self.state.aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        self.state.window_functions().keys().cloned().collect()
    }
}
