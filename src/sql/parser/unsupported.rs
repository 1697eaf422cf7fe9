//! Refusing what the parser accepts and DataFusion would then ignore, or take for an alias.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use sqlparser::ast::{
    ColumnOption, Delete, Expr, FunctionArguments, GroupByExpr, Insert, PipeOperator, Query,
    Select, SelectItem, Spanned, Statement, TableAlias, TableFactor, Update, Visit, Visitor,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::lower::tokens::{is_word, keyword};
use crate::error::{ErrorKind, refusal};

/// Kinds of join in other engines. The parser would take the word for the alias of the table before it.
const FOREIGN_JOINS: [&str; 3] = ["PASTE", "ANY", "ALL"];

pub(crate) fn unsupported(what: &str, span: Span) -> DataFusionError {
    refusal(ErrorKind::Plan, format!("{what} is not supported"), span)
}

pub(super) fn check_tokens(tokens: &[TokenWithSpan]) -> Result<()> {
    use Keyword::{AS, FROM, FULL, INNER, JOIN, LEFT, RIGHT};
    for [before, word, after] in tokens.array_windows() {
        if let Some(clause) = foreign_clause([before, word, after].map(|it| &it.token)) {
            return Err(unsupported(clause, word.span));
        }
        let Token::Word(kind) = &word.token else { continue };
        let is_name = matches!(keyword(&before.token), AS | FROM | JOIN)
            || matches!(before.token, Token::Period | Token::Comma);
        let name = kind.value.to_uppercase();
        if matches!(keyword(&after.token), JOIN | INNER | LEFT | RIGHT | FULL)
            && !is_name
            && kind.quote_style.is_none()
            && FOREIGN_JOINS.contains(&&*name)
            && keyword(&before.token) != Keyword::SELECT
        {
            return Err(unsupported(&format!("{name} JOIN"), word.span));
        }
    }
    Ok(())
}

/// The name of the clause of DuckDB's that these tokens belong to. The parser would fail on it.
fn foreign_clause([before, word, after]: [&Token; 3]) -> Option<&'static str> {
    match (before, after) {
        (_, Token::LParen) if is_word(before, "USING") && is_word(word, "KEY") => Some("USING KEY"),
        (_, Token::LParen) if is_word(before, "JOIN") && is_word(word, "BY") => Some("JOIN BY"),
        _ if is_word(before, "NEAREST")
            && matches!(word, Token::Number(..))
            && is_word(after, "BY") =>
        {
            Some("a NEAREST join")
        }
        _ => None,
    }
}

pub(super) fn check_tree(tree: &impl Visit) -> Result<()> {
    tree.visit(&mut Check).break_value().map_or(Ok(()), Err)
}

struct Check;

/// Refuses the first of the clauses that is present.
fn refuse(clauses: &[(bool, &str)], place: &impl Spanned) -> ControlFlow<DataFusionError> {
    match clauses.iter().find(|(is_present, _)| *is_present) {
        Some((_, what)) => ControlFlow::Break(unsupported(what, place.span())),
        None => ControlFlow::Continue(()),
    }
}

fn advise(what: &str, instead: &str) -> ControlFlow<DataFusionError> {
    let message = format!("{what} is not supported: {instead}");
    ControlFlow::Break(refusal(ErrorKind::Plan, message, Span::empty()))
}

fn check_alias(alias: &TableAlias) -> ControlFlow<DataFusionError> {
    let has_types = alias.columns.iter().any(|column| column.data_type.is_some());
    refuse(
        &[(has_types, "a type in a table's alias"), (alias.at.is_some(), "AT in a table's alias")],
        alias,
    )
}

impl Visitor for Check {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<DataFusionError> {
        for cte in query.with.iter().flat_map(|with| &with.cte_tables) {
            check_alias(&cte.alias)?;
            refuse(&[(cte.from.is_some(), "FROM after a CTE")], &cte.alias)?;
        }
        let sorts_groups = query.pipe_operators.iter().any(|pipe| match pipe {
            PipeOperator::Aggregate { full_table_exprs, group_by_expr } => {
                let mut orders = full_table_exprs.iter().chain(group_by_expr).map(|it| it.order_by);
                orders.any(|order| order.asc.is_some() || order.nulls_first.is_some())
            }
            _ => false,
        });
        let clauses = [
            (query.for_clause.is_some(), "FOR XML, JSON or BROWSE"),
            (query.settings.is_some(), "SETTINGS"),
            (query.format_clause.is_some(), "FORMAT"),
            (sorts_groups, "ASC or DESC in |> AGGREGATE"),
        ];
        refuse(&clauses, query)
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<DataFusionError> {
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) =
            &select.group_by;
        let picks_by_name = select.projection.iter().any(|item| match item {
            SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) => {
                options.opt_ilike.is_some() || options.opt_alias.is_some()
            }
            _ => false,
        });
        let clauses = [
            (select.prewhere.is_some(), "PREWHERE"),
            (!select.connect_by.is_empty(), "CONNECT BY"),
            (select.value_table_mode.is_some(), "SELECT AS STRUCT or AS VALUE"),
            (select.exclude.is_some(), "EXCLUDE after a select list"),
            (!modifiers.is_empty(), "WITH after GROUP BY"),
            (picks_by_name, "ILIKE or AS after *"),
        ];
        refuse(&clauses, select)
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<DataFusionError> {
        use TableFactor::{Derived, Function, NestedJoin, Table, UNNEST};
        if let Table { alias, .. }
        | Derived { alias, .. }
        | Function { alias, .. }
        | UNNEST { alias, .. }
        | NestedJoin { alias, .. } = table
        {
            alias.iter().try_for_each(check_alias)?;
        }
        let Table { args, with_hints, version, partitions, json_path, index_hints, .. } = table
        else {
            return ControlFlow::Continue(());
        };
        let clauses = [
            (!with_hints.is_empty() || !index_hints.is_empty(), "a hint after a table"),
            (version.is_some(), "an earlier version of a table"),
            (!partitions.is_empty(), "PARTITION after a table"),
            (json_path.is_some(), "a path into a table"),
            (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
        ];
        refuse(&clauses, table)
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<DataFusionError> {
        let clause = match expr {
            Expr::Function(call) => {
                (call.parameters != FunctionArguments::None, "a second list of arguments")
            }
            Expr::Trim { trim_characters: Some(sets), .. } => {
                (sets.len() > 1, "trim of several sets of characters")
            }
            _ => return ControlFlow::Continue(()),
        };
        refuse(&[clause], expr)
    }

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<DataFusionError> {
        use ColumnOption::{
            Check, Comment, Default, ForeignKey, NotNull, Null, PrimaryKey, Unique,
        };
        match statement {
            Statement::CreateTable(table) => {
                // DataFusion itself refuses CHECK and REFERENCES.
                for option in table.columns.iter().flat_map(|column| &column.options) {
                    let is_known = matches!(
                        option.option,
                        Null | NotNull
                            | Default(_)
                            | PrimaryKey(_)
                            | Unique(_)
                            | Comment(_)
                            | Check(_)
                            | ForeignKey(_)
                    );
                    refuse(&[(!is_known, &format!("{} on a column", option.option))], option)?;
                }
                ControlFlow::Continue(())
            }
            Statement::CreateView(view) => {
                let has_types =
                    view.columns.iter().any(|it| it.data_type.is_some() || it.options.is_some());
                refuse(
                    &[
                        (has_types, "a type or an option on a view's column"),
                        (view.to.is_some(), "TO in a view"),
                    ],
                    &view.name,
                )
            }
            Statement::Insert(Insert { returning, .. })
            | Statement::Update(Update { returning, .. })
            | Statement::Delete(Delete { returning, .. }) => {
                refuse(&[(returning.is_some(), "RETURNING")], statement)
            }
            Statement::CreateIndex(_) => advise("CREATE INDEX", "a query needs none"),
            Statement::CreateSequence { .. } => {
                advise("CREATE SEQUENCE", "number the rows with row_number() OVER ()")
            }
            Statement::CreateType { .. } => advise(
                "CREATE TYPE",
                "keep an enum as VARCHAR, and sort it by list_position(['low', 'high'], x)",
            ),
            Statement::Pragma { .. } => advise("PRAGMA", "use DESCRIBE, SHOW TABLES or SET"),
            _ => ControlFlow::Continue(()),
        }
    }
}
