//! The names that a part of a query can see, in any letter case.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::planner::PlannerContext;
use sqlparser::ast::{Ident, ObjectName, ObjectNamePart};

use crate::error::{ErrorKind, refusal};

#[derive(Clone, Default)]
pub(super) struct Scope {
    ctes: Vec<Rc<Cte>>,
    /// The columns of each enclosing `FROM` clause, the outermost first.
    outer: Vec<DFSchemaRef>,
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
    pub fn within(&self, columns: &DFSchemaRef) -> Self {
        let mut inner = self.clone();
        inner.outer.push(Arc::clone(columns));
        inner
    }

    /// The columns of the enclosing queries, the nearest first.
    pub fn outer(&self) -> impl Iterator<Item = &DFSchemaRef> {
        self.outer.iter().rev()
    }

    pub fn planner_context(&self) -> PlannerContext {
        let mut context = PlannerContext::new();
        self.outer.iter().for_each(|columns| context.append_outer_query_schema(columns.clone()));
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

/// The qualifier in `columns` that `name` (`t`, or `schema.t`) means.
pub(super) fn qualifier(name: &[Ident], columns: &DFSchema) -> Result<Option<TableReference>> {
    let Some((table, schema)) = name.split_last() else { return Ok(None) };
    let in_schema = |qualifier: &&TableReference| {
        let parts = [qualifier.schema(), qualifier.catalog()];
        let agree = |(ident, part): (_, Option<&str>)| part.is_none_or(|part| matches(ident, part));
        schema.len() <= parts.len() && schema.iter().rev().zip(parts).all(agree)
    };
    let indices = 0..columns.fields().len();
    let mut qualifiers = indices.filter_map(|i| columns.qualified_field(i).0).filter(in_schema);
    let found = spelling(table, qualifiers.clone().map(TableReference::table))?;
    Ok(qualifiers.find(|qualifier| Some(qualifier.table()) == found).cloned())
}

/// The columns of the relation called `qualifier`.
pub(super) fn columns_of(qualifier: &TableReference, columns: &DFSchema) -> Vec<Column> {
    columns.iter().filter(|(own, _)| *own == Some(qualifier)).map(Column::from).collect()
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

pub(super) fn quoted(name: &TableReference) -> Vec<Ident> {
    name.to_vec().into_iter().map(|part| Ident::with_quote('"', part)).collect()
}
