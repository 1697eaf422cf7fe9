//! A Rust enum without data is text in SQL, but it is ordered as its variants are declared.
//!
//! Its column lists the variants in its metadata. Wherever such a column is ordered, it gives way to
//! its sort key: the name, after one character that tells its place.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::functions::core::with_metadata;
use datafusion::functions::unicode::expr_fn::substr;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Case, Distinct, Expr, ExprSchemable, LogicalPlan, Operator, SortExpr, binary_expr, cast, lit,
};
use datafusion::optimizer::AnalyzerRule;

use super::aggregate_call::AggregateCall;
use super::calls::{Finish, finish_calls};
use super::expressions::map_named;
use crate::formats::values::names::value_type;

const KEY: &str = "tallyql.variants";

/// The aggregates that order by their second argument, or by their only one.
const BY_KEY: &[&str] = &["min_all", "max_all", "min_by", "max_by"];

pub(crate) fn metadata(variants: &[&str]) -> HashMap<String, String> {
    HashMap::from([(KEY.to_owned(), serde_json::json!(variants).to_string())])
}

pub(crate) fn variants(field: &Field) -> Option<Vec<String>> {
    serde_json::from_str(field.metadata().get(KEY)?).ok()
}

#[derive(Debug)]
pub(super) struct EnumOrder;

impl AnalyzerRule for EnumOrder {
    fn name(&self) -> &str {
        "enum_order"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let search = plan.apply_with_subqueries(|node| {
            let is_found =
                node.inputs().is_empty() && node.schema().iter().any(|it| has_enum(it.1));
            Ok(if is_found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })?;
        if search != TreeNodeRecursion::Stop {
            return Ok(plan);
        }
        Ok(plan.transform_up_with_subqueries(|node| in_order(node).map(Transformed::yes))?.data)
    }
}

fn has_enum(field: &Field) -> bool {
    field.metadata().contains_key(KEY)
        || matches!(field.data_type(), DataType::Struct(parts) if parts.iter().any(|it| has_enum(it)))
}

fn in_order(node: LogicalPlan) -> Result<LogicalPlan> {
    let schema = merge_schema(&node.inputs());
    let rewrite = |expr: Expr| Ok(Transformed::yes(with_keys(expr, &schema)));
    let mut node = map_named(node, |expr| Ok(expr.transform_up(rewrite)?.data))?;
    match &mut node {
        LogicalPlan::Sort(sort) => sort_by_keys(&mut sort.expr, &schema),
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            distinct.sort_expr.iter_mut().for_each(|keys| sort_by_keys(keys, &schema));
        }
        _ => {}
    }
    finish_calls(node.recompute_schema()?, |call| {
        let AggregateCall { function, args: arguments, .. } = AggregateCall::of(call)?;
        let ("min" | "max", [value]) = (function.name(), &mut arguments[..]) else { return None };
        let order = Order::of(value, &schema)?;
        order.replace(value);
        Some(Box::new(move |key, data_type: &DataType| order.name(key, data_type)) as Finish)
    })
}

fn with_keys(mut expr: Expr, schema: &DFSchema) -> Expr {
    use Operator::{Gt, GtEq, Lt, LtEq};
    let data_type = matches!(expr, Expr::ScalarFunction(_)).then(|| expr.get_type(schema));
    match &mut expr {
        Expr::BinaryExpr(it) if matches!(it.op, Lt | LtEq | Gt | GtEq) => {
            compare_keys(vec![&mut it.left, &mut it.right], schema);
        }
        Expr::Between(it) => {
            compare_keys(vec![&mut it.expr, &mut it.low, &mut it.high], schema);
        }
        Expr::ScalarFunction(call) if matches!(call.name(), "least" | "greatest") => {
            if let Some(Ok(data_type)) = data_type
                && let Some(order) = compare_keys(call.args.iter_mut().collect(), schema)
            {
                return order.name(expr, &data_type);
            }
        }
        Expr::AggregateFunction(call) => sort_by_keys(&mut call.params.order_by, schema),
        Expr::WindowFunction(call) => sort_by_keys(&mut call.params.order_by, schema),
        _ => {}
    }
    if let Some(AggregateCall { function, args: arguments, .. }) = AggregateCall::of(&mut expr)
        && BY_KEY.contains(&function.name())
        && let Some(order) =
            arguments.get(1).or(arguments.first()).and_then(|it| Order::of(it, schema))
    {
        if let [value] = &arguments[..] {
            arguments.push(value.clone());
        }
        order.replace(&mut arguments[1]);
    }
    expr
}

/// Puts sort keys in place of values that are compared with each other, if one is an enum.
fn compare_keys(values: Vec<&mut Expr>, schema: &DFSchema) -> Option<Order> {
    let order = values.iter().find_map(|value| Order::of(value, schema))?;
    values.into_iter().for_each(|value| order.replace(value));
    Some(order)
}

fn sort_by_keys(keys: &mut [SortExpr], schema: &DFSchema) {
    for key in keys {
        compare_keys(vec![&mut key.expr], schema);
    }
}

/// An enum's variants.
struct Order(Vec<String>);

impl Order {
    fn of(value: &Expr, schema: &DFSchema) -> Option<Self> {
        let field = value.to_field(schema).ok()?.1;
        // A cast to VARCHAR, which is a view, keeps the metadata but asks for the order of text.
        let is_text = *value_type(field.data_type()) == DataType::Utf8;
        variants(&field).filter(|all| is_text && !all.is_empty()).map(Self)
    }

    /// Text that is no variant comes after all that are.
    fn replace(&self, value: &mut Expr) {
        let name = cast(std::mem::take(value), DataType::Utf8);
        let place = |(variant, place): (&String, char)| {
            (Box::new(lit(variant)), Box::new(lit(place.to_string())))
        };
        let places = self.0.iter().zip('A'..).map(place).collect();
        let last = Box::new(lit(char::MAX.to_string()));
        let place = Case::new(Some(Box::new(name.clone())), places, Some(last));
        *value = binary_expr(Expr::Case(place), Operator::StringConcat, name);
    }

    /// The enum whose sort key is `key`.
    fn name(&self, key: Expr, data_type: &DataType) -> Expr {
        let name = cast(substr(key, lit(2_i64)), data_type.clone());
        with_metadata().call(vec![name, lit(KEY), lit(serde_json::json!(self.0).to_string())])
    }
}
