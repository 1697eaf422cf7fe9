//! `**`, `GLOB`, `IN` before a list or a text, `~`, `!` and `^@`. Those whose meaning depends on
//! types become custom operators, for `rewrite/custom_operators.rs`.

use sqlparser::ast::{BinaryOperator, Expr, UnaryOperator, Value};
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::keywords::Keyword::{IN, NOT, UNNEST};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tokens::{is_name, is_word, keyword};
use crate::sql::parser::tree::call;

pub(crate) const POWER: &str = "**";
pub(crate) const GLOB: &str = "GLOB";
pub(crate) const CONTAINED: &str = "IN";
/// Its right operand is unused.
pub(crate) const BITWISE_NOT: &str = "bitwise not";

/// Above the parser's precedence of `*`, and below that of `::`.
pub(crate) const POWER_PRECEDENCE: u8 = 45;

pub(crate) fn is_at_power(parser: &Parser) -> bool {
    parser.peek_tokens_ref().map(|it| &it.token) == [&Token::Mul; 2]
}

/// Whether `[NOT] GLOB` comes next, and is not the alias of what precedes it.
pub(crate) fn is_at_glob(parser: &Parser) -> bool {
    let negated = usize::from(keyword(&parser.peek_token_ref().token) == NOT);
    let ahead = |count| &parser.peek_nth_token_ref(count + negated).token;
    is_word(ahead(0), GLOB)
        && (is_name(ahead(1))
            || matches!(ahead(1), Token::Placeholder(_) | Token::Colon | Token::LParen))
}

/// As in DuckDB, `-2 ** 2` is 4, and `~5 + 1` is `~6`.
pub(super) fn parse_prefix(parser: &mut Parser) -> Result<Option<Expr>, ParserError> {
    let (op, precedence) = match parser.peek_token_ref().token {
        Token::Minus => (UnaryOperator::Minus, POWER_PRECEDENCE),
        Token::Tilde => (UnaryOperator::BitwiseNot, GenericDialect.prec_value(Precedence::Caret)),
        _ => return Ok(None),
    };
    parser.advance_token();
    Ok(Some(Expr::UnaryOp { op, expr: Box::new(parser.parse_subexpr(precedence)?) }))
}

pub(super) fn parse(
    parser: &mut Parser,
    left: &Expr,
    precedence: u8,
) -> Result<Option<Expr>, ParserError> {
    let negated = keyword(&parser.peek_token_ref().token) == NOT;
    let ahead = |count| &parser.peek_nth_token_ref(count + usize::from(negated)).token;
    let (operator, length) = if is_at_power(parser) {
        (POWER, 2)
    } else if is_at_glob(parser) {
        (GLOB, 1)
    } else if keyword(ahead(0)) == IN && *ahead(1) != Token::LParen && keyword(ahead(1)) != UNNEST {
        (CONTAINED, 1)
    } else {
        return Ok(None);
    };
    (0..length + usize::from(negated)).for_each(|_| parser.advance_token());
    let test = match parser.parse_subexpr(precedence)? {
        // Here text can stand for a date. A NULL would be taken for unknown, as in brackets.
        Expr::Array(items) if operator == CONTAINED && items.elem.iter().all(is_known) => {
            let expr = Box::new(left.clone());
            return Ok(Some(Expr::InList { expr, list: items.elem, negated }));
        }
        right => custom(left.clone(), operator, right),
    };
    let not = |test| Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(test) };
    Ok(Some(if negated { not(test) } else { test }))
}

pub(super) fn respell(expr: &mut Expr) {
    let nothing = || Expr::value(Value::Null);
    let take = |operand: &mut Expr| std::mem::replace(operand, nothing());
    *expr = match expr {
        Expr::UnaryOp { op: UnaryOperator::BitwiseNot, expr } => {
            custom(take(expr), BITWISE_NOT, nothing())
        }
        Expr::UnaryOp { op: UnaryOperator::PGPostfixFactorial, expr } => {
            call("factorial", vec![take(expr)])
        }
        Expr::BinaryOp { left, op: BinaryOperator::PGStartsWith, right } => {
            call("starts_with", vec![take(left), take(right)])
        }
        _ => return,
    };
}

fn is_known(item: &Expr) -> bool {
    matches!(item, Expr::Value(it) if matches!(it.value, Value::Number(..) | Value::SingleQuotedString(_)))
}

fn custom(left: Expr, operator: &str, right: Expr) -> Expr {
    let op = BinaryOperator::Custom(operator.to_owned());
    Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }
}
