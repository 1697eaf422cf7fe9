//! `CREATE MACRO`, `DROP MACRO`, `SET VARIABLE` and `RESET VARIABLE`.

use sqlparser::ast::{DataType, Expr, Ident};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::lower::tokens::{consume_word, is_word, keyword};

pub(crate) enum Definition {
    CreateMacro {
        name: Ident,
        or_replace: bool,
        if_not_exists: bool,
        overloads: Vec<Overload>,
    },
    DropMacro {
        name: Ident,
        if_exists: bool,
    },
    /// With no value, it is reset.
    Variable {
        name: Ident,
        value: Option<Box<Expr>>,
    },
}

/// What a macro means for one list of parameters.
pub(crate) struct Overload {
    pub parameters: Vec<Parameter>,
    /// That of a table macro is a subquery.
    pub body: Expr,
    pub is_table: bool,
}

pub(crate) struct Parameter {
    pub name: Ident,
    pub data_type: Option<DataType>,
    pub default: Option<Expr>,
}

impl Definition {
    /// `None`, with no token taken, for any other statement.
    pub(super) fn parse(parser: &mut Parser) -> Result<Option<Self>, ParserError> {
        use Keyword::{
            CREATE, DROP, EXISTS, IF, NOT, OR, REPLACE, RESET, SET, TABLE, TEMP, TEMPORARY, TO,
        };
        let ahead = |count| &parser.peek_nth_token_ref(count).token;
        let is_macro = |token| is_word(token, "MACRO") || is_word(token, "FUNCTION");
        let kind = (1..).find(|&at| !matches!(keyword(ahead(at)), OR | REPLACE | TEMP | TEMPORARY));
        let (verb, kind) = (keyword(ahead(0)), kind.unwrap_or(1));
        let is_ours = match verb {
            CREATE | DROP => is_macro(ahead(kind)),
            SET | RESET => is_word(ahead(1), "VARIABLE") && matches!(ahead(2), Token::Word(_)),
            _ => false,
        };
        if !is_ours {
            return Ok(None);
        }
        let or_replace = keyword(ahead(1)) == OR;
        (0..=kind).for_each(|_| parser.advance_token());
        Ok(Some(match verb {
            CREATE => {
                let if_not_exists = parser.parse_keywords(&[IF, NOT, EXISTS]);
                let name = parser.parse_identifier()?;
                let overloads = parser.parse_comma_separated(overload)?;
                Self::CreateMacro { name, or_replace, if_not_exists, overloads }
            }
            DROP => {
                let _optional = parser.parse_keyword(TABLE);
                let if_exists = parser.parse_keywords(&[IF, EXISTS]);
                Self::DropMacro { name: parser.parse_identifier()?, if_exists }
            }
            RESET => Self::Variable { name: parser.parse_identifier()?, value: None },
            _ => {
                let name = parser.parse_identifier()?;
                if !parser.parse_keyword(TO) {
                    parser.expect_token(&Token::Eq)?;
                }
                Self::Variable { name, value: Some(Box::new(parser.parse_expr()?)) }
            }
        }))
    }

    pub(super) fn expressions(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::CreateMacro { overloads, .. } => overloads
                .iter_mut()
                .flat_map(|it| {
                    it.parameters.iter_mut().flat_map(|it| &mut it.default).chain([&mut it.body])
                })
                .collect(),
            Self::DropMacro { .. } => Vec::new(),
            Self::Variable { value, .. } => value.as_deref_mut().into_iter().collect(),
        }
    }
}

fn overload(parser: &mut Parser) -> Result<Overload, ParserError> {
    parser.expect_token(&Token::LParen)?;
    let parameters = parser.parse_comma_separated0(parameter, Token::RParen)?;
    parser.expect_token(&Token::RParen)?;
    parser.expect_keyword_is(Keyword::AS)?;
    let is_table = consume_word(parser, "TABLE");
    let body =
        if is_table { Expr::Subquery(parser.parse_query()?) } else { parser.parse_expr()? };
    Ok(Overload { parameters, body, is_table })
}

fn parameter(parser: &mut Parser) -> Result<Parameter, ParserError> {
    let name = parser.parse_identifier()?;
    let has_type = matches!(parser.peek_token_ref().token, Token::Word(_));
    let data_type = has_type.then(|| parser.parse_data_type()).transpose()?;
    let has_default =
        parser.consume_token(&Token::Assignment) || parser.consume_token(&Token::RArrow);
    let default = has_default.then(|| parser.parse_expr()).transpose()?;
    Ok(Parameter { name, data_type, default })
}
