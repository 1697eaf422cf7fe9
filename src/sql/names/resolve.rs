//! What a name in an expression refers to.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, TableReference};
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::{Expr, ident, lit};
use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use super::aliases::Place;
use super::columns::Columns;
use super::identifier::{column_names, position, resolve_name};
use super::scope::Scope;
use crate::error::unknown;

/// The names that one expression can see.
pub(crate) struct Names<'a> {
    pub lambda_parameters: &'a [String],
    /// The select list's aliases, and those of them that hide a column of the same name.
    pub aliases: &'a [String],
    pub preferred: &'a [String],
    pub columns: &'a Columns,
    pub scope: &'a Scope,
}

pub(crate) enum Referent {
    /// In its exact spelling.
    LambdaParameter(String),
    Value(Expr),
}

impl<'a> Names<'a> {
    /// What the start of `path` refers to, and how many parts that takes. The rest are fields.
    pub fn resolve(&self, path: &[Ident]) -> Result<(Referent, usize)> {
        let among = |names: &'a [String]| resolve_name(&path[0], names.iter().map(String::as_str));
        let alias = |name: &str| Ok((Referent::Value(ident(name)), 1));
        if let Some(parameter) = among(self.lambda_parameters)? {
            return Ok((Referent::LambdaParameter(parameter.to_owned()), 1));
        }
        if let Some(name) = among(if path.len() == 1 { self.preferred } else { &[] })? {
            return alias(name);
        }
        let span = Span::union_iter(path.iter().map(|part| part.span));
        for level in self.levels(span) {
            if let Some((column, length)) = level.column(path)? {
                return Ok((Referent::Value(column), length));
            }
            if let Some(name) = among(if level.is_outer { &[] } else { self.aliases })? {
                return alias(name);
            }
        }
        let (name, table) = (&path[path.len() - 1].value, &path[..path.len() - 1]);
        for level in self.levels(span) {
            if let Some(relation) = level.columns.qualifier(path)? {
                return Ok((Referent::Value(level.whole_row(&relation)), path.len()));
            }
            if let Some(relation) = level.columns.qualifier(table)? {
                let own = level.columns.of(&relation);
                return Err(unknown("column", name, own.iter().map(Column::name), span));
            }
        }
        match path {
            // ORDER BY "count(*)" names a result column that only DataFusion knows.
            [_] if name.contains('(') && name.ends_with(')') => alias(name),
            [_] => {
                let columns = self.levels(span).flat_map(|level| column_names(level.columns));
                let aliases = self.aliases.iter().map(String::as_str);
                Err(unknown("column", name, columns.chain(aliases), span))
            }
            _ => {
                let tables = self.columns.qualifiers().map(TableReference::table);
                Err(unknown("table or column", &path[0].value, tables, path[0].span))
            }
        }
    }

    /// What `name` can still mean: an earlier alias, or as `#2` the second column.
    pub fn last_resort(&self, name: &Ident, place: Place) -> Result<Option<Expr>> {
        for level in self.levels(name.span) {
            let place = if level.is_outer { Place::Subquery } else { place };
            if let Some(value) = level.columns.aliases.value(name, place)? {
                let seen_from_here = value.transform_up(|part| match part {
                    Expr::Column(column) if level.is_outer => {
                        Ok(Transformed::yes(level.refer(column)))
                    }
                    other => Ok(Transformed::no(other)),
                });
                return Ok(Some(seen_from_here?.data));
            }
        }
        let column = position(name).and_then(|at| self.columns.shown().nth(at - 1));
        Ok(column.map(|column| self.columns.value_of(&column)))
    }

    fn levels(&self, span: Span) -> impl Iterator<Item = Level<'_>> {
        let all = std::iter::once(self.columns).chain(self.scope.outer()).enumerate();
        all.map(move |(depth, columns)| Level { columns, is_outer: depth > 0, span })
    }
}

/// The columns of this query, or of one around it, as seen from `span`.
struct Level<'a> {
    columns: &'a Columns,
    is_outer: bool,
    span: Span,
}

impl Level<'_> {
    fn column(&self, path: &[Ident]) -> Result<Option<(Expr, usize)>> {
        const CATALOG_SCHEMA_TABLE_COLUMN: usize = 4;
        for length in (2..=path.len().min(CATALOG_SCHEMA_TABLE_COLUMN)).rev() {
            if let Some(relation) = self.columns.qualifier(&path[..length - 1])? {
                let own = self.columns.of(&relation);
                if let Some(name) = resolve_name(&path[length - 1], own.iter().map(Column::name))? {
                    return Ok(Some((self.refer(Column::new(Some(relation), name)), length)));
                }
            }
        }
        Ok(self.columns.find(&path[0])?.map(|key| (key.value(|column| self.refer(column)), 1)))
    }

    fn whole_row(&self, relation: &TableReference) -> Expr {
        let field = |column: Column| [lit(&column.name), self.refer(column)];
        let fields = self.columns.of(relation).into_iter().flat_map(field);
        named_struct(fields.collect()).alias(relation.table())
    }

    fn refer(&self, mut column: Column) -> Expr {
        if self.is_outer
            && let Ok((_, field)) = self.columns.qualified_field_from_column(&column)
        {
            return Expr::OuterReferenceColumn(field.clone(), column);
        }
        column.spans_mut().0.extend(datafusion::common::Span::try_from_sqlparser_span(self.span));
        Expr::Column(column)
    }
}
