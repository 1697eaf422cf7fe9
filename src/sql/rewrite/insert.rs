//! Binding an `INSERT`: its columns, `BY NAME`, and `DEFAULT` among its values.

use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::lit;
use sqlparser::ast::{Expr, Ident, Insert, SetExpr, TableObject};

use crate::sql::names::identifier::{bind_column_name, column_names, idents, last_ident, matches};
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::by_name::BY_NAME;
use crate::sql::parser::lower::tokens::is_marker;
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn bind_insert(&self, insert: &mut Insert, scope: &Scope) -> Result<()> {
        let is_by_name = insert.columns.iter().flat_map(idents).any(|it| is_marker(&it, BY_NAME));
        if let Some(source) = insert.source.as_mut().filter(|_| is_by_name) {
            let rows = self.query(source.clone(), scope)?;
            insert.columns = column_names(rows.schema()).map(|it| Ident::new(it).into()).collect();
            *source = self.placeholder(rows);
        }
        if let TableObject::TableName(name) = &mut insert.table {
            let table = self.existing_table(name)?.1;
            let columns = DFSchema::try_from(table.schema())?;
            let mut names = insert.columns.iter_mut().filter_map(last_ident);
            names.try_for_each(|name| bind_column_name(name, &columns))?;

            let names: Vec<_> = match &insert.columns[..] {
                [] => column_names(&columns).map(str::to_owned).collect(),
                listed => listed.iter().flat_map(idents).map(|name| name.value).collect(),
            };
            if let Some(SetExpr::Values(values)) = insert.source.as_mut().map(|it| &mut *it.body) {
                for (cell, column) in
                    values.rows.iter_mut().flat_map(|row| row.iter_mut().zip(&names))
                {
                    if let Expr::Identifier(word @ Ident { quote_style: None, .. }) = cell
                        && matches(word, "default")
                    {
                        let value = table.get_column_default(column).cloned();
                        *cell = self
                            .context
                            .planned
                            .expr(value.unwrap_or(lit(ScalarValue::Null)), word.span);
                    }
                }
            }
        }
        insert.source.iter_mut().try_for_each(|query| self.bind_query(query, scope))
    }
}
