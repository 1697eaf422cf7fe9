//! The generic dialect with lambdas and the usual precedence, and without the clauses that DataFusion would ignore.

use std::any::TypeId;
use std::cell::Cell;

use sqlparser::ast::Expr;
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::lower;
use super::lower::operators::{POWER_PRECEDENCE, is_at_glob, is_at_power};
use super::lower::tokens::is_word;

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
        lower::prefix(parser)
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
            Mul if is_at_power(parser) => return Some(Ok(POWER_PRECEDENCE)),
            Word(_) if is_at_glob(parser) => Precedence::Like,
            StringConcat | CaretAt => Precedence::PgOther,
            Tilde
            | TildeAsterisk
            | ExclamationMarkTilde
            | ExclamationMarkTildeAsterisk
            | DoubleTilde
            | DoubleTildeAsterisk
            | ExclamationMarkDoubleTilde
            | ExclamationMarkDoubleTildeAsterisk => Precedence::Like,
            other if is_word(other, "ISNULL") => Precedence::Is,
            _ => return None,
        };
        Some(Ok(self.prec_value(precedence)))
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        lower::infix(parser, left, precedence)
    }

    enable! {
        allow_extract_custom
        allow_extract_single_quotes
        support_map_literal_syntax
        supports_alter_column_type_using
        supports_array_typedef_with_brackets
        supports_bitwise_shift_operators
        supports_comma_separated_trim
        supports_data_type_signed_suffix
        supports_dictionary_syntax
        supports_empty_projections
        supports_explain_with_utility_options
        supports_extract_comma_syntax
        supports_factorial_operator
        supports_filter_during_aggregation
        supports_from_first_select
        supports_group_by_expr
        supports_in_empty_list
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
        supports_select_wildcard_rename
        supports_select_wildcard_replace
        supports_string_escape_constant
        supports_struct_literal
        supports_unicode_string_literal
        supports_values_as_table_factor
        supports_window_clause_named_window_reference
        supports_window_function_null_treatment_arg
    }
}
