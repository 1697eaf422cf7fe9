//! `COPY … TO`, in DataFusion's spelling and in PostgreSQL's.

use std::collections::BTreeMap;

use datafusion::common::{DFSchema, Result};
use datafusion::sql::parser::DFParser;
use sqlparser::ast::{Expr, Ident, Query, TableFactor};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{IsOptional, Parser};
use sqlparser::tokenizer::Token;

use super::scope::Scope;
use super::spelling::bind_column_name;
use super::tree::select_all;
use super::{Action, Planner};
use crate::error::{ErrorKind, refusal};

pub(super) struct Copy {
    pub source: Box<Query>,
    path: Expr,
    partition_by: Vec<Ident>,
    options: BTreeMap<String, String>,
}

/// Where and how a `COPY` writes.
#[derive(Debug)]
pub(crate) struct CopyTarget {
    pub path: String,
    pub partition_by: Vec<String>,
    /// In lower case and without the prefix `format.`. `STORED AS` is the option `format`.
    pub options: BTreeMap<String, String>,
}

impl Copy {
    /// Parses what follows the word `COPY`.
    pub fn parse(outer: &mut DFParser) -> Result<Self> {
        let source = source(&mut outer.parser)?;
        let (mut path, mut partition_by, mut options) = (None, Vec::new(), BTreeMap::new());
        loop {
            let parser = &mut outer.parser;
            if path.is_none() && parser.parse_keyword(Keyword::TO) {
                path = Some(Expr::Value(parser.parse_value()?));
            } else if parser.parse_keywords(&[Keyword::STORED, Keyword::AS]) {
                options.insert("format".to_owned(), parser.parse_identifier()?.value);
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
    options: &mut BTreeMap<String, String>,
    partition_by: &mut Vec<Ident>,
) -> Result<()> {
    outer.parser.expect_token(&Token::LParen)?;
    loop {
        let name = outer.parse_option_key()?.to_lowercase();
        let name = name.strip_prefix("format.").unwrap_or(&name).to_owned();
        if name == "partition_by" {
            *partition_by = column_list(&mut outer.parser)?;
        } else if matches!(outer.parser.peek_token_ref().token, Token::Comma | Token::RParen) {
            options.insert(name, "true".to_owned());
        } else {
            let value = outer.parse_option_value()?;
            options.insert(name, value.clone().into_string().unwrap_or_else(|| value.to_string()));
        }
        if !outer.parser.consume_token(&Token::Comma) {
            outer.parser.expect_token(&Token::RParen)?;
            return Ok(());
        }
    }
}

impl Planner<'_> {
    pub(super) fn copy(&self, copy: Copy) -> Result<Action> {
        let span = sqlparser::ast::Spanned::span(&copy.path);
        self.environment.files.check_access("COPY", span)?;
        let path = self.constant(copy.path)?;
        let Some(path) = path.try_as_str().flatten().filter(|path| !path.is_empty()) else {
            return Err(refusal(ErrorKind::Plan, "COPY needs a path in quotes after TO", span));
        };
        let input = self.query(copy.source, &Scope::default())?;
        let partition_by = column_names(copy.partition_by, input.schema())?;
        let target = CopyTarget { path: path.to_owned(), partition_by, options: copy.options };
        Ok(Action::Copy(input, target))
    }
}

fn column_names(names: Vec<Ident>, columns: &DFSchema) -> Result<Vec<String>> {
    let spelt = |mut name: Ident| bind_column_name(&mut name, columns).map(|()| name.value);
    names.into_iter().map(spelt).collect()
}
