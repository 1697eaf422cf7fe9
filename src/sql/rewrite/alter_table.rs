//! `ALTER TABLE`, as a query for the table's next contents.

use std::sync::Arc;

use datafusion::common::{Constraint, Constraints, Result, ScalarValue, TableReference, plan_err};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use sqlparser::ast::{
    self, AlterColumnOperation, AlterTable, AlterTableOperation, ColumnDef, ColumnOption, Ident,
    RenameTableNameKind, Spanned,
};

use crate::error::{ErrorKind, already_exists, refusal};
use crate::optimizer::plans::{columns_of, project};
use crate::sql::action::{Action, Alteration, ColumnRules};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{bind_column_name, column_names, idents, matches};
use crate::sql::names::scope::Scope;
use crate::sql::parser::unsupported::unsupported;
use crate::sql::planner::Planner;

/// The table as the operations so far leave it.
struct Draft {
    rows: LogicalPlan,
    rules: Vec<ColumnRules>,
    constraints: Vec<Constraint>,
}

impl Planner<'_> {
    pub(crate) fn alter_table(&self, alter: &mut AlterTable) -> Result<Action> {
        if alter.location.is_some() || alter.on_cluster.is_some() || alter.table_type.is_some() {
            return Err(unsupported("this form of ALTER TABLE", alter.name.span()));
        } else if alter.if_exists && self.find_table(&mut alter.name)?.is_none() {
            return Ok(Action::Nothing);
        }
        let (name, table) = self.existing_table(&mut alter.name)?;
        if let [AlterTableOperation::RenameTable { table_name }] = &alter.operations[..] {
            let (RenameTableNameKind::To(new) | RenameTableNameKind::As(new)) = table_name;
            let ([new], mut path) = (&idents(new)[..], idents(&alter.name)) else {
                return plan_err!("RENAME TO takes a name without a schema");
            };
            path.pop();
            path.push(new.clone());
            if let Some((taken, _)) = self.find_table(&mut path.into())?.filter(|it| it.0 != name) {
                return Err(already_exists(&taken));
            }
            let new = match &name {
                TableReference::Bare { .. } => TableReference::bare(&*new.value),
                TableReference::Partial { schema, .. } => {
                    TableReference::partial(&**schema, &*new.value)
                }
                TableReference::Full { catalog, schema, .. } => {
                    TableReference::full(&**catalog, &**schema, &*new.value)
                }
            };
            return Ok(Action::Rename(name, new));
        } else if !table.is::<MemTable>() {
            return plan_err!("'{name}' cannot be changed: copy it with CREATE TABLE … AS");
        }
        let schema = table.schema();
        let rules = schema.fields().iter().map(|field| ColumnRules {
            is_nullable: field.is_nullable(),
            default: table.get_column_default(field.name()).cloned(),
        });
        let rows =
            LogicalPlanBuilder::scan(name.clone(), provider_as_source(Arc::clone(&table)), None)?;
        let constraints = table.constraints().map_or(Vec::new(), |all| all.to_vec());
        let mut draft = Draft { rows: rows.build()?, rules: rules.collect(), constraints };
        for operation in std::mem::take(&mut alter.operations) {
            self.alter(&mut draft, operation)?;
        }
        let Draft { rows, rules, constraints } = draft;
        let constraints = Constraints::new_unverified(constraints);
        Ok(Action::Alter(Box::new(Alteration { name, table, rows, rules, constraints })))
    }

    fn alter(&self, draft: &mut Draft, operation: AlterTableOperation) -> Result<()> {
        let columns = Columns::from(Arc::clone(draft.rows.schema()));
        let mut values = columns_of(&draft.rows);
        let place = |name: &Ident| column_names(&columns).position(|it| matches(name, it));
        let existing = |mut name: Ident| -> Result<usize> {
            bind_column_name(&mut name, &columns)?;
            Ok(place(&name).unwrap_or_default())
        };
        let taken = |name: &Ident| {
            refusal(
                ErrorKind::Plan,
                format!("there is a column '{}' already", name.value),
                name.span,
            )
        };
        match operation {
            AlterTableOperation::AddColumn {
                if_not_exists,
                column_def,
                column_position: None,
                ..
            } => {
                if place(&column_def.name).is_some() {
                    return if if_not_exists { Ok(()) } else { Err(taken(&column_def.name)) };
                }
                let rules = self.column_rules(&column_def)?;
                let value = rules.default.clone().unwrap_or(lit(ScalarValue::Null));
                values.push(
                    self.converted(value, column_def.data_type, &columns)?
                        .alias(column_def.name.value),
                );
                draft.rules.push(rules);
            }
            AlterTableOperation::DropColumn { column_names, if_exists, .. } => {
                let names =
                    column_names.into_iter().filter(|name| !if_exists || place(name).is_some());
                let mut places = names.map(existing).collect::<Result<Vec<_>>>()?;
                places.sort_unstable();
                places.dedup();
                for at in places.into_iter().rev() {
                    draft.drop_column(at, columns.field(at).name())?;
                    values.remove(at);
                }
            }
            AlterTableOperation::RenameColumn { old_column_name, new_column_name } => {
                let at = existing(old_column_name)?;
                if place(&new_column_name).is_some_and(|other| other != at) {
                    return Err(taken(&new_column_name));
                }
                values[at] = values[at].clone().alias(new_column_name.value);
            }
            AlterTableOperation::AlterColumn { column_name, op } => {
                let at = existing(column_name)?;
                let rules = &mut draft.rules[at];
                match op {
                    AlterColumnOperation::SetNotNull => rules.is_nullable = false,
                    AlterColumnOperation::DropNotNull => rules.is_nullable = true,
                    AlterColumnOperation::SetDefault { value } => {
                        rules.default = Some(self.default_value(value)?)
                    }
                    AlterColumnOperation::DropDefault => rules.default = None,
                    AlterColumnOperation::SetDataType { data_type, using, .. } => {
                        let using =
                            using.map(|using| self.expr(using, &columns, &Scope::default()));
                        let value = using.unwrap_or_else(|| Ok(values[at].clone()))?;
                        values[at] = self
                            .converted(value, data_type, &columns)?
                            .alias(columns.field(at).name());
                    }
                    other => {
                        return Err(unsupported(&format!("ALTER COLUMN … {other}"), other.span()));
                    }
                }
            }
            other => return Err(unsupported(&format!("ALTER TABLE … {other}"), other.span())),
        }
        draft.rows = project(std::mem::take(&mut draft.rows), values)?;
        Ok(())
    }

    fn column_rules(&self, column: &ColumnDef) -> Result<ColumnRules> {
        let mut rules = ColumnRules { is_nullable: true, default: None };
        for definition in &column.options {
            match &definition.option {
                ColumnOption::Null => {}
                ColumnOption::NotNull => rules.is_nullable = false,
                ColumnOption::Default(value) => {
                    rules.default = Some(self.default_value(value.clone())?)
                }
                other => {
                    return Err(unsupported(
                        &format!("{other} on an added column"),
                        column.name.span,
                    ));
                }
            }
        }
        Ok(rules)
    }

    fn default_value(&self, value: ast::Expr) -> Result<Expr> {
        self.expr(value, &Columns::default(), &Scope::default())
    }

    fn converted(&self, value: Expr, to: ast::DataType, columns: &Columns) -> Result<Expr> {
        let null = crate::sql::parser::tree::cast(ast::Expr::value(ast::Value::Null), to);
        let to = self
            .datafusion()
            .sql_to_expr(null, columns, &mut Default::default())?
            .get_type(&**columns)?;
        self.context.types.assigned(value, columns, &to)
    }
}

impl Draft {
    fn drop_column(&mut self, at: usize, name: &str) -> Result<()> {
        if self.rules.len() == 1 {
            return plan_err!("'{name}' is the table's only column: drop the table");
        }
        for Constraint::PrimaryKey(key) | Constraint::Unique(key) in &mut self.constraints {
            if key.contains(&at) {
                return plan_err!("'{name}' is part of a key, so it cannot be dropped");
            }
            key.iter_mut().filter(|place| **place > at).for_each(|place| *place -= 1);
        }
        self.rules.remove(at);
        Ok(())
    }
}
