//! `?` and `?2` as the parameters `$1` and `$2`.

use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::dialect::Tallyql;

/// Numbers each bare `?` as SQLite does: one more than the highest so far.
pub(crate) fn number(tokens: &mut [TokenWithSpan]) {
    let mut highest = 0_usize;
    for token in tokens {
        let Token::Placeholder(name) = &mut token.token else { continue };
        let position = match name.as_str() {
            "?" => highest.saturating_add(1),
            _ => match name.get(1..).map(str::parse) {
                Some(Ok(position)) => position,
                _ => continue,
            },
        };
        highest = highest.max(position);
        if name.starts_with('?') {
            *name = format!("${position}");
        }
    }
}

/// Whether the statement `text` takes a value from its caller with a bare `?`.
pub(crate) fn has_bare_placeholder(text: &str) -> bool {
    let is_prepare =
        text.get(.."prepare".len()).is_some_and(|it| it.eq_ignore_ascii_case("prepare"));
    let is_bare = |token: &Token| matches!(token, Token::Placeholder(name) if name == "?");
    let tokens = || Tokenizer::new(&Tallyql::new(text), text).tokenize().unwrap_or_default();
    text.contains('?') && !is_prepare && tokens().iter().any(is_bare)
}
