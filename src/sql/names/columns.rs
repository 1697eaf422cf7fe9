//! The columns of a `FROM` clause.

use std::ops::Deref;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, DFSchemaRef, Result, TableReference};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::{Expr, JoinType};
use sqlparser::ast::Ident;

use super::aliases::Aliases;
use super::identifier::{column_names, matches, resolve_name};
use crate::error::{ErrorKind, refusal, unknown};

#[derive(Clone)]
pub(crate) struct Columns {
    pub schema: DFSchemaRef,
    pub shared: Vec<SharedKey>,
    /// Those of the select list over these columns, as far as it is bound.
    pub aliases: Aliases,
}

/// The columns that `USING` has made one.
#[derive(Clone, PartialEq)]
pub(crate) struct SharedKey {
    /// From left to right. The first gives the key its name and its place in `*`.
    sides: Vec<Column>,
    /// The key is the first of these that is not NULL.
    sources: Vec<Column>,
}

impl SharedKey {
    pub fn of_join(left: Self, right: Self, kind: JoinType) -> Self {
        let sources = match kind {
            JoinType::Right => right.sources,
            JoinType::Full => [left.sources, right.sources].concat(),
            _ => left.sources,
        };
        Self { sides: [left.sides, right.sides].concat(), sources }
    }

    pub fn value(&self, refer: impl Fn(Column) -> Expr) -> Expr {
        match &self.sources[..] {
            [only] => refer(only.clone()),
            many => coalesce(many.iter().cloned().map(refer).collect()).alias(&self.sides[0].name),
        }
    }
}

impl Default for Columns {
    fn default() -> Self {
        Arc::new(DFSchema::empty()).into()
    }
}

impl From<DFSchemaRef> for Columns {
    fn from(schema: DFSchemaRef) -> Self {
        Self { schema, shared: Vec::new(), aliases: Aliases::default() }
    }
}

impl Deref for Columns {
    type Target = DFSchema;

    fn deref(&self) -> &DFSchema {
        &self.schema
    }
}

impl Columns {
    pub fn merged(&self, other: &Self) -> Self {
        let mut schema = DFSchema::clone(self);
        schema.merge(other);
        Self { shared: [&self.shared[..], &other.shared].concat(), ..Arc::new(schema).into() }
    }

    /// The columns of `*`, with a shared key at its first side only.
    pub fn shown(&self) -> impl Iterator<Item = Column> {
        let repeats =
            |column: &Column| self.shared.iter().any(|key| key.sides[1..].contains(column));
        self.iter().map(Column::from).filter(move |column| !repeats(column))
    }

    /// The shared key that `column` is a side of, or else the column alone.
    fn key_of(&self, column: &Column) -> SharedKey {
        let shared = self.shared.iter().find(|key| key.sides.contains(column)).cloned();
        shared.unwrap_or_else(|| SharedKey {
            sides: vec![column.clone()],
            sources: vec![column.clone()],
        })
    }

    /// What `*` shows in the place of `column`.
    pub fn value_of(&self, column: &Column) -> Expr {
        self.key_of(column).value(Expr::Column)
    }

    /// The one column, or shared key, that a bare `name` means.
    pub fn find(&self, name: &Ident) -> Result<Option<SharedKey>> {
        let candidates = self.iter().filter(|(_, field)| matches(name, field.name()));
        let candidates: Vec<_> = candidates.map(Column::from).collect();
        let key_of = |column| self.key_of(column);
        let mut keys: Vec<_> = candidates.iter().map(key_of).collect();
        if keys.iter().any(|key| *key != keys[0]) {
            let exact = resolve_name(name, candidates.iter().map(Column::name))?;
            keys = candidates
                .iter()
                .filter(|column| Some(column.name()) == exact)
                .map(key_of)
                .collect();
        }
        match keys.iter().find(|key| **key != keys[0]) {
            None => Ok(keys.pop()),
            Some(other) => {
                let (one, other) = (&keys[0].sides[0], &other.sides[0]);
                let message = format!("'{}' is ambiguous: write {one} or {other}", name.value);
                Err(refusal(ErrorKind::Plan, message, name.span))
            }
        }
    }

    /// As [`find`](Self::find), for a name that must be there.
    pub fn key(&self, name: &Ident) -> Result<SharedKey> {
        self.find(name)?
            .ok_or_else(|| unknown("column", &name.value, column_names(self), name.span))
    }

    /// The qualifier that `name` (`t`, or `schema.t`) means.
    pub fn qualifier(&self, name: &[Ident]) -> Result<Option<TableReference>> {
        let Some((table, schema)) = name.split_last() else { return Ok(None) };
        let in_schema = |qualifier: &&TableReference| {
            let parts = [qualifier.schema(), qualifier.catalog()];
            let agree =
                |(ident, part): (_, Option<&str>)| part.is_none_or(|part| matches(ident, part));
            schema.len() <= parts.len() && schema.iter().rev().zip(parts).all(agree)
        };
        let mut qualifiers = self.qualifiers().filter(in_schema);
        let found = resolve_name(table, qualifiers.clone().map(TableReference::table))?;
        Ok(qualifiers.find(|qualifier| Some(qualifier.table()) == found).cloned())
    }

    /// Each column's qualifier, if it has one.
    pub fn qualifiers(&self) -> impl Iterator<Item = &TableReference> + Clone {
        (0..self.fields().len()).filter_map(|column| self.qualified_field(column).0)
    }

    /// `stem`, or `stem_1` and so on if that is taken.
    pub fn unused_qualifier(&self, stem: &str) -> String {
        let numbered = (1..).map(|repeat| format!("{stem}_{repeat}"));
        let mut names = std::iter::once(stem.to_owned()).chain(numbered);
        names.find(|name| self.qualifiers().all(|taken| taken.table() != name)).unwrap_or_default()
    }

    /// The columns of the relation called `qualifier`.
    pub fn of(&self, qualifier: &TableReference) -> Vec<Column> {
        self.iter().filter(|(own, _)| *own == Some(qualifier)).map(Column::from).collect()
    }
}
