//! Parsing `COPY … TO`, in DataFusion's spelling and in PostgreSQL's.

use datafusion::common::Result;
use datafusion::sql::parser::DFParser;
use sqlparser::ast::{Expr, Ident, Query, TableFactor};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{IsOptional, Parser};
use sqlparser::tokenizer::Token;

use super::tree::select_all;

pub(crate) struct Copy {
    pub source: Box<Query>,
    pub path: Expr,
    pub partition_by: Vec<Ident>,
    /// In the order given, with their names in lower case. `STORED AS` is the option `format`.
    pub options: Vec<(String, String)>,
}

impl Copy {
    /// Parses what follows the word `COPY`.
    pub fn parse(outer: &mut DFParser) -> Result<Self> {
        let source = source(&mut outer.parser)?;
        let (mut path, mut partition_by, mut options) = (None, Vec::new(), Vec::new());
        loop {
            let parser = &mut outer.parser;
            if path.is_none() && parser.parse_keyword(Keyword::TO) {
                path = Some(Expr::Value(parser.parse_value()?));
            } else if parser.parse_keywords(&[Keyword::STORED, Keyword::AS]) {
                options.push(("format".to_owned(), parser.parse_identifier()?.value));
            } else if parser.parse_keywords(&[Keyword::PARTITIONED, Keyword::BY]) {
                partition_by = column_list(parser)?;
            } else if parser.parse_one_of_keywords(&[Keyword::OPTIONS, Keyword::WITH]).is_some()
                || parser.peek_token_ref().token == Token::LParen
            {
                option_list(outer, &mut options, &mut partition_by)?;
            } else if let Some(path) = path {
                return Ok(Self { source, path, partition_by, options });
            } else {
                return Ok(parser.expected("TO 'path'", parser.peek_token())?);
            }
        }
    }
}

fn source(parser: &mut Parser) -> Result<Box<Query>> {
    if parser.consume_token(&Token::LParen) {
        let query = parser.parse_query()?;
        parser.expect_token(&Token::RParen)?;
        return Ok(query);
    }
    Ok(select_all(TableFactor::Table {
        name: parser.parse_object_name(true)?,
        alias: None,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    }))
}

fn column_list(parser: &mut Parser) -> Result<Vec<Ident>> {
    let columns = parser.parse_parenthesized_column_list(IsOptional::Optional, false)?;
    Ok(if columns.is_empty() { vec![parser.parse_identifier()?] } else { columns })
}

/// `(name value, …)`. A name alone is true.
fn option_list(
    outer: &mut DFParser,
    options: &mut Vec<(String, String)>,
    partition_by: &mut Vec<Ident>,
) -> Result<()> {
    outer.parser.expect_token(&Token::LParen)?;
    loop {
        let name = outer.parse_option_key()?.to_lowercase();
        let name = name.strip_prefix("format.").unwrap_or(&name).to_owned();
        if name == "partition_by" {
            *partition_by = column_list(&mut outer.parser)?;
        } else if matches!(outer.parser.peek_token_ref().token, Token::Comma | Token::RParen) {
            options.push((name, "true".to_owned()));
        } else {
            let value = outer.parse_option_value()?;
            options.push((name, value.clone().into_string().unwrap_or_else(|| value.to_string())));
        }
        if !outer.parser.consume_token(&Token::Comma) {
            outer.parser.expect_token(&Token::RParen)?;
            return Ok(());
        }
    }
}
