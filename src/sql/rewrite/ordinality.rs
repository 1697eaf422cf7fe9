//! `WITH ORDINALITY`: one more column, which counts a function's rows from 1.

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::functions::core::expr_fn::greatest;
use datafusion::functions_nested::length::array_length_udf;
use datafusion::functions_nested::range::gen_series_udf;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, cast, ident, lit};
use sqlparser::ast::{Ident, TableAlias, TableAliasColumnDef};

use crate::optimizer::plans::columns_of;
use crate::sql::names::repeats::TakenNames;

const ORDINALITY: &str = "ordinality";

/// `rows` with their places in input order, from 1, as the column `name`.
pub(crate) fn numbered(rows: LogicalPlan, name: &str) -> Result<LogicalPlanBuilder> {
    LogicalPlanBuilder::from(rows).window([row_number().alias(name)])
}

pub(crate) fn with_ordinality(rows: LogicalPlan) -> Result<LogicalPlan> {
    const PLACE: &str = "row place";
    let table = rows.schema().iter().find_map(|(table, _)| table.cloned());
    let mut columns = columns_of(&rows);
    columns.push(cast(ident(PLACE), DataType::Int64).alias_qualified(table, ORDINALITY));
    numbered(rows, PLACE)?.project(columns)?.build()
}

/// Adds to the lists of an `unnest` one that counts their elements. Returns an alias that names all.
pub(crate) fn count_elements(lists: &mut Vec<Expr>, alias: Option<&TableAlias>) -> TableAlias {
    let unnamed =
        TableAlias { explicit: true, name: Ident::new("unnest"), columns: vec![], at: None };
    let (mut alias, mut taken) = (alias.cloned().unwrap_or(unnamed), TakenNames::default());
    while alias.columns.len() <= lists.len() {
        let name = if alias.columns.len() < lists.len() { &alias.name.value } else { ORDINALITY };
        alias.columns.push(TableAliasColumnDef::from_name(taken.free(name)));
    }
    let length = |list: &Expr| cast(array_length_udf().call(vec![list.clone()]), DataType::Int64);
    let longest = greatest(lists.iter().map(length).chain([lit(0_i64)]).collect());
    lists.push(gen_series_udf().call(vec![lit(1_i64), longest]));
    alias
}
