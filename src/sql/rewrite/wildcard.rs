//! `*` and `t.*`, with `EXCLUDE`, `REPLACE` and `RENAME`.

use datafusion::common::{Column, Result};
use datafusion::logical_expr::Expr;
use sqlparser::ast::{
    ExcludeSelectItem, Ident, IdentWithAlias, RenameSelectItem, SelectItem,
    SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use crate::error::{ErrorKind, refusal, unknown};
use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::{idents, resolve_name};
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Writes out each wildcard of a select list.
    pub(crate) fn expand_wildcards(
        &self,
        items: &mut Vec<SelectItem>,
        columns: &Columns,
    ) -> Result<()> {
        let alone = items.len() == 1;
        for item in std::mem::take(items) {
            let (chosen, options): (Vec<_>, _) = match item {
                // Alone, it is quicker in DataFusion's hands.
                SelectItem::Wildcard(options)
                    if !alone || !columns.shared.is_empty() || has_names(&options) =>
                {
                    (
                        columns
                            .shown()
                            .map(|column| (column.clone(), columns.value_of(&column)))
                            .collect(),
                        options,
                    )
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    options,
                ) => {
                    let Some(table) = columns.qualifier(&idents(&name))? else {
                        let fields = self.fields_of(&name, columns)?;
                        items.extend(self.expand_wildcard(fields, options, columns)?);
                        continue;
                    };
                    let own = columns.of(&table).into_iter();
                    (own.map(|column| (column.clone(), Expr::Column(column))).collect(), options)
                }
                other => {
                    items.push(other);
                    continue;
                }
            };
            items.extend(self.expand_wildcard(chosen, options, columns)?);
        }
        Ok(())
    }

    fn expand_wildcard(
        &self,
        chosen: Vec<(Column, Expr)>,
        options: WildcardAdditionalOptions,
        columns: &Columns,
    ) -> Result<Vec<SelectItem>> {
        let span = options.wildcard_token.0.span;
        // The places in `chosen` of the columns that `path` names.
        let places = |path: &[Ident]| {
            let Some((name, table)) = path.split_last() else { return Ok(Vec::new()) };
            let table = columns.qualifier(table)?;
            let within = |(_, (column, _)): &(usize, &(Column, Expr))| {
                path.len() == 1 || column.relation == table
            };
            let candidates = chosen.iter().enumerate().filter(within);
            let names = candidates.clone().map(|(_, (column, _))| column.name());
            let found = resolve_name(name, names.clone())?;
            let found = found.ok_or_else(|| unknown("column", &name.value, names, name.span))?;
            let named = candidates.filter(|(_, (column, _))| column.name == found);
            Result::<Vec<_>>::Ok(named.map(|(place, _)| place).collect())
        };
        let item = |(_, value): &(_, Expr)| {
            SelectItem::UnnamedExpr(self.context.planned.expr(value.clone(), span))
        };
        let mut items: Vec<_> = chosen.iter().map(item).map(Some).collect();
        for replacement in options.opt_replace.into_iter().flat_map(|replace| replace.items) {
            for place in places(std::slice::from_ref(&replacement.column_name))? {
                let (expr, alias) = (replacement.expr.clone(), Ident::new(&chosen[place].0.name));
                items[place] = Some(SelectItem::ExprWithAlias { expr, alias });
            }
        }
        let renamed = match options.opt_rename {
            Some(RenameSelectItem::Single(one)) => vec![one],
            Some(RenameSelectItem::Multiple(all)) => all,
            None => Vec::new(),
        };
        for IdentWithAlias { ident, alias } in renamed {
            for place in places(&[ident])? {
                if let Some(
                    SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. },
                ) = items[place].take()
                {
                    items[place] = Some(SelectItem::ExprWithAlias { expr, alias: alias.clone() });
                }
            }
        }
        let mut excluded: Vec<_> = match options.opt_exclude {
            Some(ExcludeSelectItem::Single(name)) => vec![idents(&name)],
            Some(ExcludeSelectItem::Multiple(names)) => names.iter().map(idents).collect(),
            None => Vec::new(),
        };
        if let Some(except) = options.opt_except {
            let names = std::iter::once(except.first_element).chain(except.additional_elements);
            excluded.extend(names.map(|name| vec![name]));
        }
        for path in excluded {
            places(&path)?.into_iter().for_each(|place| items[place] = None);
        }
        match items.iter().any(Option::is_some) {
            true => Ok(items.into_iter().flatten().collect()),
            false => Err(refusal(ErrorKind::Plan, "* selects no columns here", span)),
        }
    }
}

fn has_names(options: &WildcardAdditionalOptions) -> bool {
    options.opt_exclude.is_some()
        || options.opt_except.is_some()
        || options.opt_replace.is_some()
        || options.opt_rename.is_some()
}
