//! `a ASOF LEFT JOIN b ON …` becomes `a ASOF JOIN b MATCH_CONDITION (<left join>) ON …`, the only
//! form that the parser knows.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::Tokens;
use crate::error::{ErrorKind, refusal};

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions().filter(|&at| tokens.keyword(at) == Keyword::ASOF) {
        let (kind, words) = match tokens.keyword(at + 1) {
            Keyword::JOIN => ("`inner join`", 0),
            Keyword::INNER => ("`inner join`", 1),
            Keyword::LEFT => ("`left join`", 1),
            Keyword::RIGHT => ("`right join`", 1),
            Keyword::FULL => ("`full join`", 1),
            Keyword::SEMI => ("`semi join`", 1),
            Keyword::ANTI => ("`anti join`", 1),
            _ => continue,
        };
        let join = at + 1 + words + usize::from(tokens.keyword(at + 2) == Keyword::OUTER);
        if tokens.keyword(join) != Keyword::JOIN || is_name(tokens, at) {
            continue;
        }
        let ends_table = |&it: &usize| match tokens.keyword(it) {
            Keyword::USING => *tokens.token(it + 1) == Token::LParen,
            other => matches!(other, Keyword::ON | Keyword::JOIN | Keyword::MATCH_CONDITION),
        };
        let condition = tokens.level(join + 1).find(ends_table);
        let Some(condition) =
            condition.filter(|&it| matches!(tokens.keyword(it), Keyword::ON | Keyword::USING))
        else {
            return Err(refusal(
                ErrorKind::Syntax,
                "an ASOF JOIN needs ON or USING",
                tokens.span(at),
            ));
        };
        edits.remove(at + 1..join);
        ["MATCH_CONDITION (", kind, ")"]
            .into_iter()
            .for_each(|piece| edits.before(condition, piece));
    }
    Ok(())
}

/// Whether the word at `at` is where a table, an alias or an operand has to be.
fn is_name(tokens: &Tokens, at: usize) -> bool {
    use Keyword::{AND, AS, FROM, JOIN, NOT, ON, OR};
    matches!(tokens.keyword(at.wrapping_sub(1)), AND | AS | FROM | JOIN | NOT | ON | OR)
        || matches!(
            tokens.previous(at),
            Token::Comma
                | Token::LParen
                | Token::Eq
                | Token::Neq
                | Token::Lt
                | Token::LtEq
                | Token::Gt
                | Token::GtEq
        )
}
