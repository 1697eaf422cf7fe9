//! Finding one's way in a statement's tokens.

use sqlparser::ast::Ident;
use sqlparser::keywords::{Keyword, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

/// `NoKeyword` for anything but an unquoted keyword.
pub(crate) fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// Whether `token` is `word`, unquoted and in any case. The parser need not know it as a keyword.
pub(crate) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(it) if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(word))
}

/// Takes `word` if it comes next.
pub(crate) fn consume_word(parser: &mut Parser, word: &str) -> bool {
    let found = is_word(&parser.peek_token_ref().token, word);
    if found {
        parser.advance_token();
    }
    found
}

pub(crate) fn starts_query(token: &Token) -> bool {
    matches!(keyword(token), Keyword::SELECT | Keyword::WITH | Keyword::FROM | Keyword::VALUES)
}

/// Whether `token` can name a table or be its alias: a path, or a word that is no operator and
/// starts no clause.
pub(crate) fn is_name(token: &Token) -> bool {
    use Keyword::*;
    const OPERATORS: &[Keyword] = &[
        AND, AS, AT, BETWEEN, COLLATE, DIV, ILIKE, IN, INTO, IS, LIKE, NOT, NOTNULL, OR, REGEXP,
        RLIKE, SIMILAR, XOR,
    ];
    match token {
        Token::Word(word) => {
            !RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword)
                && !OPERATORS.contains(&word.keyword)
                && !is_word(token, "ISNULL")
        }
        other => matches!(other, Token::SingleQuotedString(_)),
    }
}

/// Whether `name` is this marker. A marker has a space in it but no quotes, so no text spells one.
pub(crate) fn is_marker(name: &Ident, marker: &str) -> bool {
    name.quote_style.is_none() && name.value == marker
}

/// A statement's tokens without white space. A position past the end holds `EOF`, and so does
/// `0_usize.wrapping_sub(1)`.
pub(super) struct Tokens {
    all: Vec<TokenWithSpan>,
    /// For each opening bracket, the one that closes it, or the end. For a closing one, the reverse.
    partners: Vec<usize>,
    /// For each token, the innermost opening bracket around it.
    enclosing: Vec<Option<usize>>,
}

impl Tokens {
    pub fn new(all: Vec<TokenWithSpan>) -> Self {
        let (mut partners, mut enclosing) = (Vec::from_iter(0..all.len()), Vec::new());
        let mut open = Vec::new();
        for (at, TokenWithSpan { token, .. }) in all.iter().enumerate() {
            if closes(token)
                && let Some(start) = open.pop()
            {
                (partners[start], partners[at]) = (at, start);
            }
            enclosing.push(open.last().copied());
            if matches!(token, Token::LParen | Token::LBracket | Token::LBrace) {
                partners[at] = all.len();
                open.push(at);
            }
        }
        Self { all, partners, enclosing }
    }

    pub fn into_inner(self) -> Vec<TokenWithSpan> {
        self.all
    }

    pub fn as_slice(&self) -> &[TokenWithSpan] {
        &self.all
    }

    pub fn positions(&self) -> std::ops::Range<usize> {
        0..self.all.len()
    }

    pub fn token(&self, at: usize) -> &Token {
        self.all.get(at).map_or(&Token::EOF, |it| &it.token)
    }

    /// The token before the one at `at`.
    pub fn previous(&self, at: usize) -> &Token {
        self.token(at.wrapping_sub(1))
    }

    /// Past the end, the place of the last token.
    pub fn span(&self, at: usize) -> Span {
        self.all.get(at).or(self.all.last()).map_or(Span::empty(), |it| it.span)
    }

    /// `NoKeyword` after a dot too, where any word is a name.
    pub fn keyword(&self, at: usize) -> Keyword {
        match self.previous(at) {
            Token::Period => Keyword::NoKeyword,
            _ => keyword(self.token(at)),
        }
    }

    pub fn is_name(&self, at: usize) -> bool {
        is_name(self.token(at))
    }

    /// Whether these unquoted words start at `at`, with no dot before them.
    pub fn has_words(&self, at: usize, words: &[&str]) -> bool {
        words.iter().enumerate().all(|(n, word)| is_word(self.token(at.wrapping_add(n)), word))
            && *self.previous(at) != Token::Period
    }

    /// The bracket that pairs with the one at `at`. Any other token pairs with itself.
    pub fn partner(&self, at: usize) -> usize {
        self.partners.get(at).copied().unwrap_or(at)
    }

    /// The innermost opening bracket around `at`.
    pub fn enclosing(&self, at: usize) -> Option<usize> {
        self.enclosing.get(at).copied().flatten()
    }

    /// The position after the token at `at`, or after the brackets that it opens.
    pub fn skip(&self, at: usize) -> usize {
        (self.partner(at).max(at) + 1).min(self.all.len())
    }

    /// The positions from `at` to the end of its brackets. Inner brackets show only their opening.
    pub fn level(&self, at: usize) -> impl Iterator<Item = usize> + Clone {
        std::iter::successors(Some(at), |&at| Some(self.skip(at)))
            .take_while(|&at| at < self.all.len() && !closes(self.token(at)))
    }

    /// The first position of [`level`](Self::level) that `ends`, or else the one after them all.
    pub fn find_end(&self, at: usize, mut ends: impl FnMut(usize) -> bool) -> usize {
        let mut end = at;
        for next in self.level(at).take_while(|&next| !ends(next)) {
            end = self.skip(next);
        }
        end
    }
}

fn closes(token: &Token) -> bool {
    matches!(token, Token::RParen | Token::RBracket | Token::RBrace)
}
