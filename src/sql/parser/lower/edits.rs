//! Changes to a statement's tokens. They are made together, so positions hold while a pass runs.

use std::collections::HashMap;
use std::ops::Range;

use sqlparser::dialect::GenericDialect;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::tokens::Tokens;

/// What is put beside a token.
pub(super) enum Piece {
    /// SQL of our own, never the user's. A name in backquotes becomes a marker.
    Sql(&'static str),
    Token(Token),
    /// The user's tokens, with the edits among them. They leave their old place. Two such ranges
    /// may nest, but not overlap, and a range cannot move into itself.
    Moved(Range<usize>),
}

impl From<&'static str> for Piece {
    fn from(sql: &'static str) -> Self {
        Self::Sql(sql)
    }
}

impl From<Token> for Piece {
    fn from(token: Token) -> Self {
        Self::Token(token)
    }
}

impl From<Range<usize>> for Piece {
    fn from(range: Range<usize>) -> Self {
        Self::Moved(range)
    }
}

#[derive(Default)]
struct Edit {
    before: Vec<Piece>,
    is_removed: bool,
    after: Vec<Piece>,
    /// The ends of the moved ranges that start here.
    moved_until: Vec<usize>,
}

/// Pieces on one side of a token keep the order in which they were added.
#[derive(Default)]
pub(super) struct Edits(HashMap<usize, Edit>);

impl Edits {
    pub fn before(&mut self, at: usize, piece: impl Into<Piece>) {
        let piece = self.noted(piece.into());
        self.0.entry(at).or_default().before.push(piece);
    }

    pub fn after(&mut self, at: usize, piece: impl Into<Piece>) {
        let piece = self.noted(piece.into());
        self.0.entry(at).or_default().after.push(piece);
    }

    /// What was put beside these tokens stays.
    pub fn remove(&mut self, range: Range<usize>) {
        range.for_each(|at| self.0.entry(at).or_default().is_removed = true);
    }

    pub fn replace(&mut self, range: Range<usize>, piece: impl Into<Piece>) {
        self.before(range.start, piece);
        self.remove(range);
    }

    fn noted(&mut self, piece: Piece) -> Piece {
        if let Piece::Moved(range) = &piece
            && !range.is_empty()
        {
            self.0.entry(range.start).or_default().moved_until.push(range.end);
        }
        piece
    }

    pub fn apply(self, tokens: Tokens) -> Tokens {
        if self.0.is_empty() {
            return tokens;
        }
        let mut edited = Vec::new();
        self.write(&tokens, tokens.positions(), usize::MAX, &mut edited);
        Tokens::new(edited)
    }

    /// Leaves out the moved ranges that end before `end`, or that start after `range` does.
    #[recursive::recursive]
    fn write(&self, tokens: &Tokens, range: Range<usize>, end: usize, to: &mut Vec<TokenWithSpan>) {
        let (mut at, unedited) = (range.start, Edit::default());
        while at < range.end.min(tokens.positions().end) {
            let edit = self.0.get(&at).unwrap_or(&unedited);
            let inner = edit.moved_until.iter().filter(|&&until| at > range.start || until < end);
            if let Some(&until) = inner.max() {
                at = until;
                continue;
            }
            let span = tokens.span(at);
            let kept = (!edit.is_removed).then(|| Piece::Token(tokens.token(at).clone()));
            for piece in edit.before.iter().chain(&kept).chain(&edit.after) {
                match piece {
                    Piece::Sql(sql) => to.extend(own(sql).map(|it| TokenWithSpan::new(it, span))),
                    Piece::Token(token) => to.push(TokenWithSpan::new(token.clone(), span)),
                    Piece::Moved(moved) => self.write(tokens, moved.clone(), moved.end, to),
                }
            }
            at += 1;
        }
    }
}

fn own(sql: &str) -> impl Iterator<Item = Token> {
    let tokens = Tokenizer::new(&GenericDialect, sql).tokenize().expect("our own SQL has tokens");
    tokens.into_iter().filter_map(|token| match token {
        Token::Whitespace(_) => None,
        Token::Word(word) if word.quote_style == Some('`') => {
            Some(Token::make_word(&word.value, None))
        }
        other => Some(other),
    })
}
