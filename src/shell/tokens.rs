//! SQL that is still being typed, as tokens for colouring and completion.

use std::ops::Range;

use sqlparser::dialect::GenericDialect;
use sqlparser::tokenizer::{Location, Token as SqlToken, Tokenizer, Whitespace};

use crate::console::Style;

/// The words that open a statement.
pub const VERBS: &str =
    "COPY CREATE DESCRIBE DROP EXPLAIN FROM INSERT SELECT SET SHOW SUMMARIZE VALUES WITH";

/// The keywords that may open an expression.
pub const OPENERS: &str =
    "ALL CASE CAST DISTINCT EXISTS FALSE INTERVAL NOT NULL SELECT TRUE TRY_CAST";

/// The keywords that make sense only after `CASE`.
pub const BRANCHES: &str = "ELSE END THEN WHEN";

/// The other keywords in common use. The parser's own list has hundreds, `name` among them.
pub const CONNECTIVES: &str = "AND ANALYZE AS ASC BETWEEN BY CROSS DESC EXCEPT EXCLUDE FETCH \
    FILTER FIRST FOLLOWING FROM FULL GROUP HAVING ILIKE IN INNER INTERSECT INTO IS JOIN LAST LEFT \
    LIKE LIMIT NOT NULLS OFFSET ON ONLY OR ORDER OUTER OVER PARTITION PRECEDING QUALIFY RECURSIVE \
    REPLACE RIGHT ROWS TABLE TIES TO UNBOUNDED UNION USING VIEW WHERE WINDOW WITH";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Keyword,
    Name,
    QuotedName,
    String,
    Number,
    Comment,
    Symbol,
}

#[derive(Debug, Clone)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub range: Range<usize>,
    /// Whether its closing quote is missing.
    pub is_open: bool,
}

impl Token<'_> {
    /// Whether it is one of the space-separated `words`, in any letter case.
    pub fn is(&self, words: &str) -> bool {
        is_among(self.text, words)
    }

    /// The text without its quotes.
    pub fn value(&self) -> String {
        match self.text.split_at_checked(1) {
            Some((quote @ ("'" | "\""), rest)) => {
                let inside =
                    if self.is_open { rest } else { rest.strip_suffix(quote).unwrap_or(rest) };
                inside.replace(&quote.repeat(2), quote)
            }
            _ => self.text.to_owned(),
        }
    }
}

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

fn is_keyword(word: &str) -> bool {
    [VERBS, OPENERS, BRANCHES, CONNECTIVES].iter().any(|words| is_among(word, words))
}

/// Everything but white space. What is left open runs to the end.
pub fn tokenize(sql: &str) -> Vec<Token<'_>> {
    let mut parsed = Vec::new();
    // An error leaves the tokens before it, and the rest is dealt with below.
    let _ = Tokenizer::new(&GenericDialect, sql).tokenize_with_location_into_buf(&mut parsed);
    let mut cursor = Cursor { sql, offset: 0, location: Location::new(1, 1) };
    let mut tokens = Vec::new();
    for token in parsed {
        let range = cursor.offset..cursor.advance_to(token.span.end);
        let kind = match token.token {
            SqlToken::Word(word) if word.quote_style.is_some() => Kind::QuotedName,
            SqlToken::Word(word) if is_keyword(&word.value) => Kind::Keyword,
            SqlToken::Word(_) => Kind::Name,
            SqlToken::Number(..) | SqlToken::Placeholder(_) => Kind::Number,
            SqlToken::SingleQuotedString(_)
            | SqlToken::EscapedStringLiteral(_)
            | SqlToken::DollarQuotedString(_) => Kind::String,
            SqlToken::Whitespace(Whitespace::Space | Whitespace::Newline | Whitespace::Tab) => {
                continue;
            }
            SqlToken::Whitespace(_) => Kind::Comment,
            _ => Kind::Symbol,
        };
        tokens.push(Token { kind, text: &sql[range.clone()], range, is_open: false });
    }
    let text = &sql[cursor.offset..];
    let kind = match text.chars().next() {
        None => return tokens,
        Some('"') => Kind::QuotedName,
        Some('/') => Kind::Comment,
        Some(_) => Kind::String,
    };
    tokens.push(Token { kind, text, range: cursor.offset..sql.len(), is_open: true });
    tokens
}

/// Turns the tokenizer's lines and columns into byte offsets, in one pass.
struct Cursor<'a> {
    sql: &'a str,
    offset: usize,
    location: Location,
}

impl Cursor<'_> {
    fn advance_to(&mut self, target: Location) -> usize {
        while self.location < target
            && let Some(character) = self.sql[self.offset..].chars().next()
        {
            self.offset += character.len_utf8();
            let Location { line, column } = self.location;
            self.location = match character {
                '\n' => Location::new(line + 1, 1),
                _ => Location::new(line, column + 1),
            };
        }
        self.offset
    }
}

/// Whether a quote or a comment is left open.
pub fn ends_open(sql: &str) -> bool {
    tokenize(sql).last().is_some_and(|token| token.is_open)
}

/// The text from the byte `start` on, with colours.
pub fn highlight(sql: &str, start: usize) -> String {
    let (mut colored, mut done) = (String::new(), start);
    for Token { kind, range, .. } in tokenize(sql).into_iter().filter(|it| it.range.end > start) {
        let range = range.start.max(start)..range.end;
        let style = match kind {
            Kind::Keyword => Style::KEYWORD,
            Kind::Name if sql[range.end..].starts_with('(') => Style::FUNCTION,
            Kind::String => Style::STRING,
            Kind::Number => Style::NUMBER,
            Kind::Comment => Style::COMMENT,
            Kind::Name | Kind::QuotedName | Kind::Symbol => continue,
        };
        colored.extend([&sql[done..range.start], &style.paint(&sql[range.clone()])]);
        done = range.end;
    }
    colored + &sql[done..]
}

/// A table's or column's name as SQL, in quotes where it needs them.
pub fn quote_name(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphabetic() || c.is_ascii_digit() || c == '_');
    if is_plain && !is_keyword(name) { name.to_owned() } else { always_quote_name(name) }
}

pub fn always_quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn quote_string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::{Kind, highlight, tokenize};

    #[test]
    fn an_open_string_runs_to_the_end() {
        let tokens = tokenize("select é, -- x\n 'it''s");
        let kinds: Vec<_> = tokens.iter().map(|token| token.kind).collect();
        assert_eq!(kinds, [Kind::Keyword, Kind::Name, Kind::Symbol, Kind::Comment, Kind::String]);
        assert_eq!(tokens[4].value(), "it's");
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn colours_change_no_text(sql in "(from|e|é|日|1|[ \r\n'\"`$*/!.(-]){0,24}") {
            let colored = highlight(&sql, 0);
            let mut pieces = colored.split('\x1b');
            let start = pieces.next().unwrap().to_owned();
            let plain = pieces.fold(start, |plain, piece| plain + piece.split_once('m').unwrap().1);
            prop_assert_eq!(plain, sql);
        }
    }
}
