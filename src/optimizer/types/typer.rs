//! What the rewrites of this module know: the session, the columns in scope, and constants.

use arrow::array::Array;
use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, cast};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::attempt::Attempt;
use crate::optimizer::time::convert::nanoseconds;
use crate::optimizer::time::zone::UTC;

/// Settles the types of one statement.
#[derive(Debug, Clone)]
pub(crate) struct Types {
    /// What `SET TIME ZONE` gave.
    pub(super) set_zone: Option<String>,
    pub attempt: Attempt,
}

impl Types {
    pub fn new(options: &ConfigOptions) -> Self {
        Self { set_zone: options.execution.time_zone.clone(), attempt: Attempt::of(options) }
    }

    /// The zone of the instants that a query makes.
    pub(super) fn zone(&self) -> &str {
        self.set_zone.as_deref().unwrap_or(UTC)
    }
}

/// Settles the types of expressions over one set of columns.
#[derive(Clone, Copy)]
pub(super) struct Typer<'a> {
    pub types: &'a Types,
    pub schema: &'a DFSchema,
}

/// An expression and its type. One that has no type counts as NULL, and DataFusion reports it.
#[derive(Debug, Clone)]
pub(super) struct Operand {
    pub expr: Expr,
    pub data_type: DataType,
}

impl Typer<'_> {
    pub fn type_of(&self, expr: &Expr) -> DataType {
        expr.get_type(self.schema).unwrap_or(DataType::Null)
    }

    pub fn operand(&self, expr: Expr) -> Operand {
        match self.type_of(&expr) {
            DataType::Dictionary(_, values) if values.is_temporal() || values.is_decimal() => {
                Operand { expr: cast(expr, (*values).clone()), data_type: *values }
            }
            data_type => Operand { expr, data_type },
        }
    }
}

impl Operand {
    pub fn is_null(&self) -> bool {
        self.data_type.is_null()
    }

    /// Whether it is the same for every row. It may depend on `now()`.
    pub fn is_constant(&self) -> bool {
        let varies = self.expr.exists(|part| {
            Ok(match part {
                Expr::ScalarFunction(_) => part.is_volatile_node(),
                Expr::Literal(..)
                | Expr::Alias(_)
                | Expr::Cast(_)
                | Expr::TryCast(_)
                | Expr::Negative(_)
                | Expr::BinaryExpr(_)
                | Expr::Case(_) => false,
                _ => true,
            })
        });
        matches!(varies, Ok(false))
    }

    /// Its value at this moment, if it is a constant that has one.
    pub fn value(&self) -> Option<ScalarValue> {
        if let Expr::Literal(value, _) = &self.expr {
            return Some(value.clone());
        } else if !self.is_constant() {
            return None;
        }
        let context = SimplifyContext::builder();
        let context = context.with_query_execution_start_time(Some(chrono::Utc::now()));
        let simplifier = ExprSimplifier::new(context.build());
        let coerced = simplifier.coerce(self.expr.clone(), &DFSchema::empty()).ok()?;
        simplifier.simplify(coerced).ok()?.as_literal().cloned()
    }

    pub fn is_zero(&self) -> bool {
        self.value().is_some_and(|value| ScalarValue::new_zero(&self.data_type).ok() == Some(value))
    }

    /// [`value`](Self::value) of a date or a timestamp, in nanoseconds since 1970.
    pub fn nanoseconds(&self) -> Option<i128> {
        let counts = nanoseconds(&self.value()?.to_array().ok()?).ok()?;
        counts.is_valid(0).then(|| counts.value(0))
    }

    /// Whether it is a constant date or timestamp that nanoseconds cannot hold.
    pub fn is_far(&self) -> bool {
        self.nanoseconds().is_some_and(|count| i64::try_from(count).is_err())
    }
}
