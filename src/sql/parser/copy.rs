//! Parsing `COPY … TO` and `COPY … FROM`, in DataFusion's spelling and in PostgreSQL's.

use datafusion::common::Result;
use datafusion::sql::parser::DFParser;
use sqlparser::ast::{Expr, Ident, ObjectName, Query, TableFactor};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{IsOptional, Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::tree::select_all;

pub(crate) enum Copy {
    To(CopyTo),
    From(CopyFrom),
}

pub(crate) struct CopyTo {
    pub source: Box<Query>,
    /// Those that follow a table's name. None stands for all.
    pub columns: Vec<Ident>,
    pub path: Expr,
    pub partition_by: Vec<Ident>,
    pub options: Options,
}

pub(crate) struct CopyFrom {
    pub table: ObjectName,
    pub columns: Vec<Ident>,
    pub path: Expr,
    pub options: Options,
}

/// In the order given, with their names in lower case. `STORED AS` is the option `format`.
type Options = Vec<(String, String)>;

impl Copy {
    /// Parses what follows the word `COPY`.
    pub fn parse(outer: &mut DFParser) -> Result<Self> {
        let parser = &mut outer.parser;
        if parser.consume_token(&Token::LParen) {
            let query = parser.parse_query()?;
            parser.expect_token(&Token::RParen)?;
            return copy_to(outer, query, Vec::new());
        }
        let table = parser.parse_object_name(true)?;
        let columns = parser.maybe_parse(table_columns)?.unwrap_or_default();
        if !parser.parse_keyword(Keyword::FROM) {
            return copy_to(outer, all_rows(table), columns);
        }
        let (path, mut options) = (Expr::Value(parser.parse_value()?), Vec::new());
        while option_clause(outer, &mut options, None)? {}
        Ok(Self::From(CopyFrom { table, columns, path, options }))
    }
}

/// Options may come before `TO` as well, so a lone `(HEADER)` there is no list of columns.
fn table_columns(parser: &mut Parser) -> Result<Vec<Ident>, ParserError> {
    let columns = parser.parse_parenthesized_column_list(IsOptional::Mandatory, false)?;
    let is_flag = |name: &Ident| {
        let flags = ["header", "overwrite", "escape_formulas"];
        name.quote_style.is_none() && flags.contains(&&*name.value.to_lowercase())
    };
    if columns.iter().all(is_flag) && !parser.peek_keyword(Keyword::FROM) {
        return parser.expected("a column", parser.peek_token());
    }
    Ok(columns)
}

fn copy_to(outer: &mut DFParser, source: Box<Query>, columns: Vec<Ident>) -> Result<Copy> {
    let (mut path, mut partition_by, mut options) = (None, Vec::new(), Vec::new());
    loop {
        if path.is_none() && outer.parser.parse_keyword(Keyword::TO) {
            path = Some(Expr::Value(outer.parser.parse_value()?));
        } else if outer.parser.parse_keywords(&[Keyword::PARTITIONED, Keyword::BY]) {
            partition_by = column_list(&mut outer.parser)?;
        } else if !option_clause(outer, &mut options, Some(&mut partition_by))? {
            break;
        }
    }
    match path {
        Some(path) => Ok(Copy::To(CopyTo { source, columns, path, partition_by, options })),
        None => Ok(outer.parser.expected("TO 'path'", outer.parser.peek_token())?),
    }
}

/// Takes `STORED AS` or a list of options, and tells whether one came next.
fn option_clause(
    outer: &mut DFParser,
    options: &mut Options,
    partition_by: Option<&mut Vec<Ident>>,
) -> Result<bool> {
    let parser = &mut outer.parser;
    if parser.parse_keywords(&[Keyword::STORED, Keyword::AS]) {
        options.push(("format".to_owned(), parser.parse_identifier()?.value));
    } else if parser.parse_one_of_keywords(&[Keyword::OPTIONS, Keyword::WITH]).is_some()
        || parser.peek_token_ref().token == Token::LParen
    {
        option_list(outer, options, partition_by)?;
    } else {
        return Ok(false);
    }
    Ok(true)
}

fn all_rows(name: ObjectName) -> Box<Query> {
    select_all(TableFactor::Table {
        name,
        alias: None,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    })
}

fn column_list(parser: &mut Parser) -> Result<Vec<Ident>> {
    let columns = parser.parse_parenthesized_column_list(IsOptional::Optional, false)?;
    Ok(if columns.is_empty() { vec![parser.parse_identifier()?] } else { columns })
}

/// `(name value, …)`. A name alone is true.
fn option_list(
    outer: &mut DFParser,
    options: &mut Options,
    mut partition_by: Option<&mut Vec<Ident>>,
) -> Result<()> {
    outer.parser.expect_token(&Token::LParen)?;
    loop {
        let name = outer.parse_option_key()?.to_lowercase();
        let name = name.strip_prefix("format.").unwrap_or(&name).to_owned();
        if let Some(keys) = partition_by.as_deref_mut().filter(|_| name == "partition_by") {
            *keys = column_list(&mut outer.parser)?;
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
