//! Plans that serve for other values of their parameters.
//!
//! A parameter is normally planned as a literal, and its value may decide its type, a column's type
//! or a file to read. Beside a column of its own kind it decides nothing, so there it is planned as
//! a typed placeholder. [`Parameters`](super::Parameters) notes the values that were read elsewhere.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::Result;
use datafusion::logical_expr::{self, ExprSchemable, expr::Placeholder};
use datafusion::sql::parser::Statement as Extended;
use sqlparser::ast::{
    AssignmentTarget, BinaryOperator, Expr, Insert, ObjectName, SetExpr, Statement, TableFactor,
    TableObject, Update, Value, ValueWithSpan,
};

use super::action::Action;
use super::names::columns::Columns;
use super::names::identifier::{idents, resolve_name};
use super::names::scope::Scope;
use super::parser::parse::{Parsed, parse};
use super::planner::Planner;

/// Fails if the statement `text` is not SQL.
pub(crate) fn check_syntax(text: &str) -> Result<()> {
    parse(text).map(drop)
}

impl Planner<'_> {
    /// Plans a query, `INSERT`, `UPDATE` or `DELETE`. Planning anything else may have effects.
    pub fn plan_reusable(&self, text: &str) -> Result<Option<Action>> {
        let mut parsed = parse(text)?;
        let Parsed::DataFusion(extended) = &mut parsed else { return Ok(None) };
        let Extended::Statement(statement) = &mut **extended else { return Ok(None) };
        match &mut **statement {
            Statement::Query(_) | Statement::Delete(_) => {}
            Statement::Insert(insert) => self.defer_inserted(insert)?,
            Statement::Update(update) => self.defer_assigned(update)?,
            _ => return Ok(None),
        }
        self.statement(parsed, text).map(Some)
    }

    /// Makes placeholders of the parameters that `expr` compares with a column, or adds to one.
    pub(super) fn defer_operands(&self, expr: &mut Expr, columns: &Columns, scope: &Scope) {
        use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, Minus, Multiply, NotEq, Plus};
        if !self.parameters.are_watched() {
            return;
        }
        let is_column =
            |expr: &Expr| matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
        let is_arithmetic = matches!(expr, Expr::BinaryOp { op: Plus | Minus | Multiply, .. });
        let (column, operands): (&Expr, Vec<&mut Expr>) = match expr {
            Expr::BinaryOp {
                left,
                op: Eq | NotEq | Lt | LtEq | Gt | GtEq | Plus | Minus | Multiply,
                right,
            } => match is_column(left) {
                true => (left, vec![right]),
                false => (right, vec![left]),
            },
            Expr::Between { expr, low, high, .. } => (expr, vec![low, high]),
            Expr::InList { expr, list, .. } => (expr, list.iter_mut().collect()),
            _ => return,
        };
        if is_column(column)
            && let Ok(column) = self.expr(column.clone(), columns, scope)
            && let Ok(data_type) = column.get_type(&**columns)
            && (!is_arithmetic || data_type.is_integer() || data_type.is_floating())
        {
            operands.into_iter().for_each(|operand| self.defer(operand, &data_type));
        }
    }

    fn defer_inserted(&self, insert: &mut Insert) -> Result<()> {
        let (TableObject::TableName(name), Some(source)) = (&insert.table, &mut insert.source)
        else {
            return Ok(());
        };
        let SetExpr::Values(values) = &mut *source.body else { return Ok(()) };
        let schema = self.existing_table(&mut name.clone())?.1.schema();
        let types: Vec<_> = match insert.columns.is_empty() {
            true => schema.fields().iter().map(|field| Some(field.data_type())).collect(),
            false => insert.columns.iter().map(|name| column_type(&schema, name)).collect(),
        };
        for row in &mut values.rows {
            for (cell, data_type) in row.iter_mut().zip(&types) {
                data_type.iter().for_each(|data_type| self.defer(cell, data_type));
            }
        }
        Ok(())
    }

    fn defer_assigned(&self, update: &mut Update) -> Result<()> {
        let TableFactor::Table { name, .. } = &update.table.relation else { return Ok(()) };
        let schema = self.existing_table(&mut name.clone())?.1.schema();
        for assignment in &mut update.assignments {
            if let AssignmentTarget::ColumnName(name) = &assignment.target
                && let Some(data_type) = column_type(&schema, name)
            {
                self.defer(&mut assignment.value, data_type);
            }
        }
        Ok(())
    }

    /// Makes `expr` a placeholder if it is a parameter of the same kind as the `column` it meets.
    fn defer(&self, expr: &mut Expr, column: &DataType) {
        let Expr::Value(ValueWithSpan { value: Value::Placeholder(name), span }) = expr else {
            return;
        };
        let Some(given) = self.parameters.type_of(name) else { return };
        let both = |kind: fn(&DataType) -> bool| kind(&given) && kind(column);
        let alike = given == *column || both(DataType::is_integer) || both(DataType::is_string);
        if alike && !given.is_nested() {
            let field = Arc::new(Field::new("", given, false));
            let placeholder = Placeholder::new_with_field(name.clone(), Some(field));
            *expr = self.context.planned.expr(logical_expr::Expr::Placeholder(placeholder), *span);
        }
    }
}

fn column_type<'a>(schema: &'a Schema, name: &ObjectName) -> Option<&'a DataType> {
    let names = schema.fields().iter().map(|field| field.name().as_str());
    let name = resolve_name(idents(name).last()?, names).ok()??;
    Some(schema.field_with_name(name).ok()?.data_type())
}
