//! `WITH name AS [NOT] MATERIALIZED (…)`, which sqlparser takes only from PostgreSQL. The words
//! become a marker at the end of the list of the CTE's columns.

use datafusion::common::Result;
use sqlparser::ast::{Cte, CteAsMaterialized};
use sqlparser::tokenizer::Token;

use super::edits::Edits;
use super::tokens::{Tokens, is_marker};

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    for at in tokens.positions() {
        let (open, marker) = if tokens.has_words(at, &["AS", "MATERIALIZED"]) {
            (at + 2, "`as materialized`")
        } else if tokens.has_words(at, &["AS", "NOT", "MATERIALIZED"]) {
            (at + 3, "`not materialized`")
        } else {
            continue;
        };
        let has_columns = *tokens.previous(at) == Token::RParen;
        let name = if has_columns { tokens.partner(at - 1) } else { at }.wrapping_sub(1);
        let follows_with =
            ["WITH", "RECURSIVE"].map(|word| tokens.has_words(name.wrapping_sub(1), &[word]));
        // In `FROM a, b AS materialized (x)`, the word is an alias and names the table's columns.
        let lists_names = matches!(tokens.token(open + 2), Token::Comma | Token::RParen);
        let starts_cte =
            follows_with.contains(&true) || *tokens.previous(name) == Token::Comma && !lists_names;
        if *tokens.token(open) != Token::LParen || !starts_cte {
            continue;
        }
        edits.remove(at + 1..open);
        match has_columns {
            true => [",", marker].into_iter().for_each(|sql| edits.before(at - 1, sql)),
            false => ["(", marker, ")"].into_iter().for_each(|sql| edits.before(at, sql)),
        }
    }
    Ok(())
}

/// Takes the marker out of the columns of `cte`, and returns what it stood for.
pub(crate) fn take(cte: &mut Cte) -> Option<CteAsMaterialized> {
    let mut take = |marker| cte.alias.columns.pop_if(|last| is_marker(&last.name, marker));
    let materialized = take("as materialized").map(|_| CteAsMaterialized::Materialized);
    materialized.or_else(|| take("not materialized").map(|_| CteAsMaterialized::NotMaterialized))
}
