//! `x.f(y)`, as `f(x, y)`.

use datafusion::common::Result;
use sqlparser::ast::{AccessExpr, Expr, Function, FunctionArg, FunctionArguments, Value};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Word};

use super::edits::Edits;
use super::tokens::Tokens;

/// Where other engines keep their own functions. Before a function's name, these are no value.
const SCHEMAS: [&str; 2] = ["main", "pg_catalog"];

/// Keeps the parser from looking for the special syntax of `substring` and its like after a dot.
pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        if let (Token::Period, Token::Word(word), Token::LParen) =
            (tokens.previous(at), tokens.token(at), tokens.token(at + 1))
            && word.keyword != Keyword::NoKeyword
        {
            let plain = Word { keyword: Keyword::NoKeyword, ..word.clone() };
            edits.replace(at..at + 1, Token::Word(plain));
        }
    }
    Ok(())
}

pub(super) fn respell(expr: &mut Expr) {
    match expr {
        Expr::Function(call) if call.name.0.len() > 1 => {
            let last = call.name.0.len() - 1;
            let path: Vec<_> =
                call.name.0.drain(..last).filter_map(|it| it.as_ident().cloned()).collect();
            match &path[..] {
                [schema] if SCHEMAS.iter().any(|it| schema.value.eq_ignore_ascii_case(it)) => {}
                [column] => add_first(call, Expr::Identifier(column.clone())),
                _ => add_first(call, Expr::CompoundIdentifier(path)),
            }
        }
        Expr::CompoundFieldAccess { root, access_chain }
            if access_chain.iter().any(|it| matches!(it, AccessExpr::Dot(Expr::Function(_)))) =>
        {
            let mut value = std::mem::replace(&mut **root, Expr::value(Value::Null));
            let mut accesses = Vec::new();
            for access in std::mem::take(access_chain) {
                match access {
                    AccessExpr::Dot(Expr::Function(mut call)) => {
                        add_first(&mut call, accessed(value, std::mem::take(&mut accesses)));
                        value = Expr::Function(call);
                    }
                    other => accesses.push(other),
                }
            }
            *expr = accessed(value, accesses);
        }
        _ => {}
    }
}

fn accessed(root: Expr, access_chain: Vec<AccessExpr>) -> Expr {
    match access_chain.is_empty() {
        true => root,
        false => Expr::CompoundFieldAccess { root: Box::new(root), access_chain },
    }
}

fn add_first(call: &mut Function, value: Expr) {
    if let FunctionArguments::List(list) = &mut call.args {
        list.args.insert(0, FunctionArg::Unnamed(value.into()));
    }
}
