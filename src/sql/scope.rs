//! The names that a part of a query can see, in any letter case.

use std::rc::Rc;

use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::planner::PlannerContext;
use sqlparser::ast::{Function, Ident, ObjectName, ObjectNamePart};

use super::columns::Columns;
use crate::error::{ErrorKind, refusal, unknown};

#[derive(Clone, Default)]
pub(super) struct Scope {
    ctes: Vec<Rc<Cte>>,
    /// The columns of each enclosing `FROM` clause, the outermost first.
    outer: Vec<Columns>,
}

pub(super) struct Cte {
    pub name: String,
    pub plan: LogicalPlan,
}

impl Scope {
    pub fn add_cte(&mut self, name: String, plan: LogicalPlan) {
        self.ctes.push(Rc::new(Cte { name, plan }));
    }

    pub fn cte(&self, name: &Ident) -> Option<&Cte> {
        let newest_first = || self.ctes.iter().rev().map(|cte| &**cte);
        let exact = newest_first().find(|cte| cte.name == name.value);
        exact.or_else(|| newest_first().find(|cte| matches(name, &cte.name)))
    }

    pub fn cte_names(&self) -> impl Iterator<Item = &str> {
        self.ctes.iter().map(|cte| cte.name.as_str())
    }

    /// The scope of a subquery that may refer to `columns`.
    pub fn within(&self, columns: &Columns) -> Self {
        let mut inner = self.clone();
        inner.outer.push(columns.clone());
        inner
    }

    /// The columns of the enclosing queries, the nearest first.
    pub fn outer(&self) -> impl Iterator<Item = &Columns> {
        self.outer.iter().rev()
    }

    pub fn planner_context(&self) -> PlannerContext {
        let mut context = PlannerContext::new();
        self.outer
            .iter()
            .for_each(|columns| context.append_outer_query_schema(columns.schema.clone()));
        context
    }
}

/// Whether `ident` can mean `name`: exactly if it is quoted, and otherwise in any letter case.
pub(super) fn matches(ident: &Ident, name: &str) -> bool {
    fn folded(text: &str) -> impl Iterator<Item = char> {
        text.chars().flat_map(char::to_lowercase)
    }
    ident.value == name || ident.quote_style.is_none() && folded(&ident.value).eq(folded(name))
}

/// The one of `names` that `ident` means, an exact match first.
pub(super) fn spelling<'a>(
    ident: &Ident,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<Option<&'a str>> {
    if let Some(exact) = names.clone().find(|name| *name == ident.value) {
        return Ok(Some(exact));
    }
    let mut candidates = names.filter(|name| matches(ident, name));
    let first = candidates.next();
    match first.zip(candidates.find(|name| Some(*name) != first)) {
        None => Ok(first),
        Some((one, other)) => {
            let message = format!("'{}' could be \"{one}\" or \"{other}\": quote it", ident.value);
            Err(refusal(ErrorKind::Plan, message, ident.span))
        }
    }
}

/// Spells `ident` as the one of `names` that it means. Tells whether there is one.
pub(super) fn respell<'a>(
    ident: &mut Ident,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<bool> {
    let found = spelling(ident, names)?;
    if let Some(name) = found {
        *ident = Ident::with_quote_and_span('"', ident.span, name);
    }
    Ok(found.is_some())
}

pub(super) fn column_names(columns: &DFSchema) -> impl Iterator<Item = &str> + Clone {
    columns.fields().iter().map(|field| field.name().as_str())
}

/// Spells `name` as the one of `columns` that it must be.
pub(super) fn bind_column_name(name: &mut Ident, columns: &DFSchema) -> Result<()> {
    match respell(name, column_names(columns))? {
        true => Ok(()),
        false => Err(unknown("column", &name.value, column_names(columns), name.span)),
    }
}

pub(super) fn idents(name: &ObjectName) -> Vec<Ident> {
    name.0.iter().filter_map(ObjectNamePart::as_ident).cloned().collect()
}

pub(super) fn last_ident(name: &mut ObjectName) -> Option<&mut Ident> {
    match name.0.last_mut()? {
        ObjectNamePart::Identifier(ident) => Some(ident),
        ObjectNamePart::Function(_) => None,
    }
}

pub(super) fn function_name(call: &Function) -> String {
    idents(&call.name).pop().map(|name| name.value.to_lowercase()).unwrap_or_default()
}
