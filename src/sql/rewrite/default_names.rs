//! DuckDB's names for the columns of `range`, `generate_series`, `unnest`, `VALUES`, `DESCRIBE` and
//! `SUMMARIZE`, and for the fields of a struct that a subquery unnests.
//!
//! Ours, such as `value` and `column1`, stay. A query that fails with them, and mentions one of DuckDB's,
//! is bound again with those.

use std::collections::HashSet;
use std::ops::ControlFlow;

use datafusion::common::Result;
use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgOperator, FunctionArguments, Ident, Query, Select, SelectItem,
    SetExpr, TableAlias, TableAliasColumnDef, TableFactor, Value, VisitMut, VisitorMut,
    visit_expressions,
};

use super::describe::{DUCKDB_DESCRIBE, DUCKDB_SUMMARIZE};
use crate::sql::names::identifier::function_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::lower::describe::{DESCRIBE_ROWS, SUMMARIZE_ROWS};
use crate::sql::planner::Planner;

const FUNCTIONS: [&str; 3] = ["generate_series", "range", "unnest"];
const REPORTS: [(&str, &str); 2] =
    [(DESCRIBE_ROWS, DUCKDB_DESCRIBE), (SUMMARIZE_ROWS, DUCKDB_SUMMARIZE)];
const REPORT_COLUMNS: [&str; 5] =
    ["approx_unique", "column_type", "count", "null", "null_percentage"];

impl Planner<'_> {
    /// Binds a query that is within no other.
    pub(crate) fn bind_with_default_names(&self, query: &mut Query, scope: &Scope) -> Result<()> {
        let scope = &scope.in_query();
        let mut naming = Naming::of(query);
        let _ = query.visit(&mut naming);
        let written = (naming.is_wanted || naming.unnests).then(|| query.clone());
        let outcome = self.bind_query(query, scope);
        let Some(written) = written.filter(|_| outcome.is_err()) else { return outcome };
        *query = written;
        let is_wanted = naming.is_wanted;
        let _ = query.visit(&mut Naming { is_second_try: true, ..naming });
        self.bind_query(query, scope).or_else(|error| if is_wanted { Err(error) } else { outcome })
    }
}

#[derive(Default)]
struct Naming {
    /// In lower case: the names that stand alone, and the last part of every name.
    bare: HashSet<String>,
    mentioned: HashSet<String>,
    /// Whether a second try would name some column otherwise.
    is_wanted: bool,
    /// Whether a subquery selects an `unnest` with no alias, which may be of a struct.
    unnests: bool,
    is_second_try: bool,
    /// How many queries are around the one being visited, and itself.
    depth: usize,
}

impl Naming {
    fn of(query: &Query) -> Self {
        let mut naming = Self::default();
        let _ = visit_expressions(query, |expr| {
            match expr {
                Expr::Identifier(name) => {
                    naming.bare.insert(name.value.to_lowercase());
                    naming.mentioned.insert(name.value.to_lowercase());
                }
                Expr::CompoundIdentifier(path) => {
                    naming.mentioned.extend(path.last().map(|name| name.value.to_lowercase()));
                }
                _ => {}
            }
            ControlFlow::<()>::Continue(())
        });
        naming
    }

    fn name(&mut self, alias: &mut Option<TableAlias>, table: &str, columns: Vec<String>) {
        let is_unnamed = alias.as_ref().is_none_or(|alias| alias.columns.is_empty());
        if !is_unnamed || !columns.iter().any(|column| self.mentioned.contains(column)) {
            return;
        }
        self.is_wanted = true;
        if self.is_second_try {
            let name = alias.take().map_or_else(|| Ident::new(table), |alias| alias.name);
            let columns = columns.into_iter().map(TableAliasColumnDef::from_name).collect();
            *alias = Some(TableAlias { explicit: true, name, columns, at: None });
        }
    }

    fn name_function(&mut self, function: &str, alias: &mut Option<TableAlias>) {
        // As in PostgreSQL too, `x` in `SELECT x FROM range(3) x` is the value and not a row of one.
        if let Some(TableAlias { name, columns, .. }) = alias
            && columns.is_empty()
            && self.bare.contains(&name.value.to_lowercase())
            && !self.mentioned.contains("value")
        {
            columns.push(TableAliasColumnDef { name: name.clone(), data_type: None });
        }
        self.name(alias, function, vec![function.to_owned()]);
    }
}

impl VisitorMut for Naming {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    /// With an option, `unnest` names its columns after the fields.
    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(Expr::Function(call)) = item
                && self.depth > 1
                && function_name(call) == "unnest"
                && let FunctionArguments::List(list) = &mut call.args
                && list.args.len() == 1
            {
                self.unnests = true;
                let arg = Expr::value(Value::Number("1".to_owned(), false)).into();
                let (name, operator) = ("max_depth".into(), FunctionArgOperator::Assignment);
                list.args.extend(self.is_second_try.then_some(FunctionArg::Named {
                    name,
                    arg,
                    operator,
                }));
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<()> {
        match table {
            TableFactor::Table { name, alias, args: Some(_), .. }
            | TableFactor::Function { name, alias, .. } => {
                let function = name.to_string().to_lowercase();
                if FUNCTIONS.contains(&&*function) {
                    self.name_function(&function, alias);
                } else if let Some((_, theirs)) = REPORTS.iter().find(|(ours, _)| *ours == function)
                    && REPORT_COLUMNS.iter().any(|column| self.mentioned.contains(*column))
                {
                    self.is_wanted = true;
                    if self.is_second_try {
                        *name = Ident::new(*theirs).into();
                    }
                }
            }
            TableFactor::UNNEST { array_exprs, alias, .. } if array_exprs.len() == 1 => {
                self.name_function("unnest", alias);
            }
            TableFactor::Derived { subquery, alias, .. } => {
                if let SetExpr::Values(values) = &*subquery.body {
                    let width = values.rows.first().map_or(0, |row| row.len());
                    self.name(
                        alias,
                        "valueslist",
                        (0..width).map(|at| format!("col{at}")).collect(),
                    );
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}
