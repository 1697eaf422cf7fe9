//! A subquery in an expression, as a function of the outer values that it reads.
//!
//! DataFusion's own subquery expressions hide those values. Its planner then cannot check them
//! against `GROUP BY`, or keep them for an `ORDER BY`, as it does for a function's arguments.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Column, Result, Spans, internal_err};
use datafusion::logical_expr::expr::Exists;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Subquery, Volatility,
};

use super::correlated::Correlated;

/// What is asked of a subquery's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Scalar,
    Exists,
    /// `IN`, which is `= ANY` under another name.
    In,
    Any(Operator),
    All(Operator),
}

/// The function. Its arguments are the plan, a value for each parameter, and then the operands to
/// the left of `IN`, `ANY` or `ALL`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct SubqueryCall {
    /// It differs between subqueries, since DataFusion tells aggregates apart by name.
    name: String,
    pub kind: Kind,
    /// The outer references in the plan.
    parameters: Vec<Column>,
    result: FieldRef,
    signature: Signature,
}

impl SubqueryCall {
    /// The call, without operands. Equal subqueries must have the same `id`, and others must not.
    pub fn expr(id: u64, kind: Kind, plan: LogicalPlan, bindings: Vec<(Column, Expr)>) -> Expr {
        let name = format!("subquery_{id:x}");
        let result = Arc::new(match kind {
            Kind::Scalar => {
                let column = plan.schema().field(0).as_ref().clone();
                let nullable = column.is_nullable() || !has_one_row(&plan);
                column.with_name(&name).with_nullable(nullable)
            }
            _ => Field::new(&name, DataType::Boolean, kind != Kind::Exists),
        });
        let (parameters, arguments): (_, Vec<_>) = bindings.into_iter().unzip();
        // Held in one of DataFusion's expressions, the plan is seen by walks that include subqueries.
        let plan = Expr::Exists(Exists::new(unbound(plan), false));
        let signature = Signature::variadic_any(Volatility::Stable);
        let function = ScalarUDF::from(Self { name, kind, parameters, result, signature });
        function.call([plan].into_iter().chain(arguments).collect())
    }

    /// The function, its plan and the rest of its arguments, if `expr` is a call.
    pub fn of(expr: &Expr) -> Option<(&Self, &Subquery, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let function = call.func.inner().downcast_ref::<Self>()?;
        match call.args.split_first()? {
            (Expr::Exists(plan), rest) => Some((function, &plan.subquery, rest)),
            _ => None,
        }
    }

    /// Those of a call's `arguments` that stood to the left of `IN`, `ANY` or `ALL`.
    pub fn operands<'a>(&self, arguments: &'a [Expr]) -> &'a [Expr] {
        &arguments[self.parameters.len()..]
    }

    pub(super) fn correlated(&self, plan: &Subquery, arguments: &[Expr]) -> Correlated {
        let bindings = self.parameters.iter().cloned().zip(arguments.iter().cloned()).collect();
        Correlated { plan: LogicalPlan::clone(&plan.subquery), bindings }
    }
}

/// `plan` as a subquery of DataFusion's that it takes to be uncorrelated.
pub(super) fn unbound(plan: LogicalPlan) -> Subquery {
    Subquery { subquery: Arc::new(plan), outer_ref_columns: vec![], spans: Spans::new() }
}

/// Whether a plan gives one row, whatever its tables hold.
pub(super) fn has_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => has_one_row(&projection.input),
        LogicalPlan::SubqueryAlias(alias) => has_one_row(&alias.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}

impl ScalarUDFImpl for SubqueryCall {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.data_type().clone())
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::clone(&self.result))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("a subquery was left in the plan")
    }
}
