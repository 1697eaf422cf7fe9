//! One statement's text as a syntax tree.

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::parser::{DFParser, DFParserBuilder, Statement};
use sqlparser::ast::{Query, Visit, VisitMut};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::copy::Copy;
use super::definition::Definition;
use super::dialect::Tallyql;
use super::lower::tokens::{consume_word, keyword};
use super::lower::{lower, respell};
use super::placeholders;
use super::tree::select_all;
use super::{limits, unsupported};
use crate::error::{ErrorKind, refusal};

pub(crate) enum Parsed {
    DataFusion(Box<Statement>),
    Describe(Box<Query>),
    Summarize(Box<Query>),
    Copy(Box<Copy>),
    Definition(Definition),
}

pub(crate) fn parse(text: &str) -> Result<Parsed> {
    parse_at(text, None)
}

/// With a `place`, all of the tree is there. That is for text which is no part of the statement.
pub(crate) fn parse_at(text: &str, place: Option<Span>) -> Result<Parsed> {
    limits::check_length(text)?;
    let dialect = Tallyql::new(text);
    let mut tokens = Tokenizer::new(&dialect, text).tokenize_with_location().map_err(|error| {
        let place = Span::new(error.location, error.location);
        refusal(ErrorKind::Syntax, format!("syntax error: {}", error.message), place)
    })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    tokens.iter_mut().for_each(|token| token.span = place.unwrap_or(token.span));
    limits::check_tokens(&tokens)?;
    placeholders::number(&mut tokens);
    unsupported::check_tokens(&tokens)?;
    let end = tokens.last().map_or(Span::empty(), |last| Span::new(last.span.end, last.span.end));
    let mut parser = DFParserBuilder::new(lower(tokens)?)
        .with_dialect(&dialect)
        .with_recursion_limit(limits::PARSER_RECURSION)
        .build()?;
    let mut parsed = statement(&mut parser).map_err(|error| syntax_error(error, end))?;
    match &mut parsed {
        Parsed::DataFusion(statement) => check_statement(statement)?,
        Parsed::Describe(query) | Parsed::Summarize(query) => check_tree(query)?,
        Parsed::Definition(definition) => {
            definition.expressions().into_iter().try_for_each(check_tree)?;
        }
        Parsed::Copy(copy) => match &mut **copy {
            Copy::To(copy) => check_tree(&mut copy.source)?,
            Copy::From(_) => {}
        },
    }
    Ok(parsed)
}

fn check_tree(tree: &mut (impl Visit + VisitMut)) -> Result<()> {
    limits::check_depth(tree)?;
    respell(tree);
    // A chain of calls, as in `x.f().g()`, has only now become deep.
    limits::check_depth(tree)?;
    unsupported::check_tree(tree)
}

fn check_statement(statement: &mut Statement) -> Result<()> {
    match statement {
        Statement::Statement(statement) => check_tree(statement),
        Statement::Explain(explain) => check_statement(&mut explain.statement),
        Statement::CreateExternalTable(table) => {
            check_tree(&mut table.columns)?;
            check_tree(&mut table.order_exprs)
        }
        Statement::CopyTo(_) | Statement::Reset(_) => Ok(()),
    }
}

fn statement(outer: &mut DFParser) -> Result<Parsed> {
    let parser = &mut outer.parser;
    let explains = (0..).map(|n| keyword(&parser.peek_nth_token_ref(n).token));
    if explains.take(2).all(|keyword| keyword == Keyword::EXPLAIN) {
        parser.advance_token();
        return Ok(parser.expected("a query", parser.peek_token())?);
    }
    let parsed = if parser.parse_one_of_keywords(&[Keyword::DESCRIBE, Keyword::DESC]).is_some() {
        Parsed::Describe(source(parser)?)
    } else if consume_word(parser, "SUMMARIZE") {
        Parsed::Summarize(source(parser)?)
    } else if let Some(definition) = Definition::parse(parser)? {
        Parsed::Definition(definition)
    } else if parser.parse_keyword(Keyword::COPY) {
        Parsed::Copy(Box::new(Copy::parse(outer)?))
    } else {
        Parsed::DataFusion(Box::new(outer.parse_statement()?))
    };
    match outer.parser.next_token() {
        TokenWithSpan { token: Token::EOF, .. } => Ok(parsed),
        extra => Ok(outer.parser.expected("the end of the statement", extra)?),
    }
}

/// A query, or a table, path or reader standing for all of its rows.
fn source(parser: &mut Parser) -> Result<Box<Query>> {
    let next = &parser.peek_token_ref().token;
    let starts_query = matches!(keyword(next), Keyword::SELECT | Keyword::WITH | Keyword::VALUES);
    if starts_query || *next == Token::LParen {
        return Ok(parser.parse_query()?);
    }
    let _optional = parser.parse_keyword(Keyword::TABLE);
    Ok(select_all(parser.parse_table_factor()?))
}

/// Moves the place out of the parser's message. One without a place ran into the `end`.
fn syntax_error(error: DataFusionError, end: Span) -> DataFusionError {
    let DataFusionError::SQL(cause, _) = error.find_root() else { return error };
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = &**cause
    else {
        return refusal(ErrorKind::Limit, "the statement is nested too deeply", Span::empty());
    };
    let placed = message.rsplit_once(" at Line: ").and_then(|(message, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        let start = Location::new(line.parse().ok()?, column.parse().ok()?);
        Some((message, Span::new(start, start)))
    });
    let (message, span) = placed.unwrap_or((message, end));
    let message = message.replacen("Expected: ", "expected ", 1);
    let message = message.replacen("found: EOF", "found the end", 1).replacen("found:", "found", 1);
    refusal(ErrorKind::Syntax, format!("syntax error: {message}"), span)
}
