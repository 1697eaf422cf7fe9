//! The generic dialect with lambdas and the usual precedence, and without the clauses that DataFusion would ignore.

use std::any::TypeId;
use std::cell::Cell;

use sqlparser::ast::Expr;
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::shorthand::keyword;

#[derive(Debug)]
pub(crate) struct Tallyql {
    /// How many more operands the parser may start on. After a syntax error in nested calls it
    /// tries each again as something else, which takes exponential time.
    fuel: Cell<usize>,
}

impl Tallyql {
    /// A dialect for parsing `text` once.
    pub fn new(text: &str) -> Self {
        Self { fuel: Cell::new(100_000 + 8 * text.len()) }
    }
}

fn is_isnull(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("isnull"))
}

/// Whether the parser is at the second bracket of `((SELECT …) UNION …)`, which it would take for a
/// whole subquery.
fn starts_set_operation(parser: &Parser) -> bool {
    let tokens = (parser.index()..).map(|at| &parser.token_at(at).token);
    let mut tokens =
        tokens.take_while(|it| **it != Token::EOF).filter(|it| !matches!(it, Token::Whitespace(_)));
    let first_word = tokens.clone().find(|it| **it != Token::LParen);
    if parser.get_current_token().token != Token::LParen
        || tokens.next() != Some(&Token::LParen)
        || !first_word.is_some_and(starts_query)
    {
        return false;
    }
    let mut depth = 1;
    let closed = tokens.find(|token| {
        depth += i32::from(**token == Token::LParen) - i32::from(**token == Token::RParen);
        depth == 0
    });
    let next = closed.and(tokens.next()).map(keyword);
    matches!(next, Some(Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT))
}

fn starts_query(token: &Token) -> bool {
    matches!(keyword(token), Keyword::SELECT | Keyword::WITH | Keyword::FROM | Keyword::VALUES)
}

/// `left IN ((SELECT …), …)`. The parser would take the first item for the whole.
fn list_of_subqueries(parser: &mut Parser, left: &Expr) -> Result<Option<Expr>, ParserError> {
    use Keyword::{IN, NOT};
    let negated = keyword(&parser.peek_token_ref().token) == NOT;
    let ahead = |count| &parser.peek_nth_token_ref(count + usize::from(negated)).token;
    if keyword(ahead(0)) != IN
        || [ahead(1), ahead(2)] != [&Token::LParen; 2]
        || !starts_query(ahead(3))
    {
        return Ok(None);
    }
    parser.maybe_parse(|parser| {
        (0..2 + usize::from(negated)).for_each(|_| parser.advance_token());
        let list = parser.parse_comma_separated(Parser::parse_expr)?;
        parser.expect_token(&Token::RParen)?;
        match list[..] {
            [Expr::Subquery(_)] => parser.expected_ref("a list", parser.peek_token_ref()),
            _ => Ok(Expr::InList { expr: Box::new(left.clone()), list, negated }),
        }
    })
}

macro_rules! enable {
    ($($feature:ident)*) => {$(
        fn $feature(&self) -> bool {
            true
        }
    )*};
}

impl Dialect for Tallyql {
    /// Much of the parser asks for the generic dialect by type.
    fn dialect(&self) -> TypeId {
        TypeId::of::<GenericDialect>()
    }

    fn is_identifier_start(&self, c: char) -> bool {
        GenericDialect.is_identifier_start(c)
    }

    fn is_identifier_part(&self, c: char) -> bool {
        GenericDialect.is_identifier_part(c)
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        let exhausted = self.fuel.replace(self.fuel.get().saturating_sub(1)) == 0;
        if exhausted {
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        starts_set_operation(parser).then(|| parser.parse_query().map(Expr::Subquery))
    }

    /// As in PostgreSQL and DuckDB. The generic dialect has `||` bind as tightly as `*`, `@>` more
    /// loosely than `=`, `LIKE` more loosely than `=`, and `&` more tightly than `|`.
    fn prec_value(&self, precedence: Precedence) -> u8 {
        use Precedence::{Ampersand, Between, Caret, Eq, Like, PgOther, Pipe, Xor};
        match precedence {
            Eq => GenericDialect.prec_value(Precedence::Is) + 1,
            Between | Like => GenericDialect.prec_value(Between),
            Ampersand | Caret | Pipe | PgOther | Xor => GenericDialect.prec_value(Caret),
            other => GenericDialect.prec_value(other),
        }
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        use Token::*;
        let precedence = match &parser.peek_token_ref().token {
            StringConcat => Precedence::PgOther,
            Tilde
            | TildeAsterisk
            | ExclamationMarkTilde
            | ExclamationMarkTildeAsterisk
            | DoubleTilde
            | DoubleTildeAsterisk
            | ExclamationMarkDoubleTilde
            | ExclamationMarkDoubleTildeAsterisk => Precedence::Like,
            other if is_isnull(other) => Precedence::Is,
            _ => return None,
        };
        Some(Ok(self.prec_value(precedence)))
    }

    /// The parser would take all that follows `IS DISTINCT FROM`, and `ISNULL` for an alias.
    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        use Keyword::{DISTINCT, FROM, IS, NOT};
        let test = if let Some(list) = list_of_subqueries(parser, left).transpose() {
            return Some(list);
        } else if is_isnull(&parser.peek_token_ref().token) {
            parser.advance_token();
            return Some(Ok(Expr::IsNull(Box::new(left.clone()))));
        } else if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            Expr::IsDistinctFrom
        } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
            Expr::IsNotDistinctFrom
        } else {
            return None;
        };
        Some(
            parser
                .parse_subexpr(precedence)
                .map(|right| test(Box::new(left.clone()), Box::new(right))),
        )
    }

    enable! {
        allow_extract_custom
        allow_extract_single_quotes
        support_map_literal_syntax
        supports_array_typedef_with_brackets
        supports_bitwise_shift_operators
        supports_comma_separated_trim
        supports_data_type_signed_suffix
        supports_dictionary_syntax
        supports_empty_projections
        supports_explain_with_utility_options
        supports_extract_comma_syntax
        supports_filter_during_aggregation
        supports_from_first_select
        supports_group_by_expr
        supports_lambda_functions
        supports_left_associative_joins_without_parens
        supports_limit_by
        supports_limit_comma
        supports_named_fn_args_with_assignment_operator
        supports_nested_comments
        supports_notnull_operator
        supports_numeric_literal_underscores
        supports_parens_around_table_factor
        supports_pipe_operator
        supports_projection_trailing_commas
        supports_select_wildcard_except
        supports_select_wildcard_exclude
        supports_select_wildcard_replace
        supports_string_escape_constant
        supports_struct_literal
        supports_unicode_string_literal
        supports_values_as_table_factor
        supports_window_clause_named_window_reference
        supports_window_function_null_treatment_arg
    }
}
