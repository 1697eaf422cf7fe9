//! The types of results and the meaning of casts, for numbers and for time.
//!
//! DataFusion chooses a common type by looking at types alone, and often one that loses values:
//! nanoseconds for a date in 9999, a DATE for a date plus an hour, DECIMAL(30, 15) for a DOUBLE.
//! [`ResultTypes`] runs before it, and writes out the conversions that are right. Since that can
//! change a column's type, the planner also applies it to each query that another one reads. It
//! leaves alone what it has done already, and every column keeps its name.
//!
//! [`FaithfulCasts`] then gives the same meaning to the casts that DataFusion adds.

mod attempt;
mod calls;
mod cast;
mod common;
mod compare;
mod expr;
mod frame;
mod literal;
mod marker;
mod operators;
mod plan;
mod planning;
mod series;
mod shown;
mod typer;
mod zones;

use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

pub(crate) use self::attempt::Attempt;
pub(crate) use self::literal::{float_literal, long_digits, text_operand};
pub(crate) use self::marker::without_time_zone;
pub(crate) use self::planning::{
    ADAPTED, AT_TIME_ZONE, NAMED_CAST, OperatorPlanner, may_need_adapting,
};
use self::typer::Typer;
pub(crate) use self::typer::Types;
use super::expressions::rewrite_expressions;
use super::{arithmetic, floats, time};

#[derive(Debug)]
pub(super) struct ResultTypes;

impl AnalyzerRule for ResultTypes {
    fn name(&self) -> &str {
        "result_types"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        Types::new(options).whole_plan(plan)
    }
}

#[derive(Debug)]
pub(super) struct FaithfulCasts;

impl AnalyzerRule for FaithfulCasts {
    fn name(&self) -> &str {
        "faithful_casts"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let types = &Types::new(options);
        let rewritten = plan.transform_up_with_subqueries(|node| {
            rewrite_expressions(node, |expr, schema| Typer { types, schema }.faithful_casts(expr))
        })?;
        Ok(rewritten.data)
    }
}

impl Types {
    /// An expression that reads no columns, as the rules would leave it in a plan.
    pub fn constant(&self, expr: Expr, simplifier: &ExprSimplifier) -> Result<Expr> {
        let schema = &DFSchema::empty();
        let typer = Typer { types: self, schema };
        let coerced = simplifier.coerce(typer.rewrite(expr)?, schema)?;
        let compared = time::compare_by_length(typer.faithful_casts(coerced)?, schema)?;
        floats::compare_canonically(arithmetic::make_exact(compared, schema)?.data, schema)
    }
}
