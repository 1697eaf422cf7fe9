//! Where the clauses of a query, and the items in them, begin and end.

use std::ops::Range;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;

use super::tokens::Tokens;

impl Tokens {
    pub fn starts_clause(&self, at: usize) -> bool {
        use Keyword::*;
        match self.keyword(at) {
            SELECT | INTO | WHERE | HAVING | QUALIFY | LIMIT | OFFSET | FETCH | UNION
            | INTERSECT | RETURNING => true,
            FROM => {
                let before = |count| self.keyword(at.wrapping_sub(count));
                before(1) != DISTINCT || !matches!(before(2), IS | NOT)
            }
            GROUP | ORDER => self.keyword(at + 1) == BY,
            WINDOW => self.keyword(at + 2) == AS,
            EXCEPT => *self.previous(at) != Token::Mul,
            USING => self.keyword(at + 1) == SAMPLE,
            _ => *self.token(at) == Token::VerticalBarRightAngleBracket,
        }
    }

    /// The end of the clause whose contents start at `at`.
    pub fn clause_end(&self, at: usize) -> usize {
        self.find_end(at, |next| self.starts_clause(next))
    }

    /// The end of the table that starts at `at`, with its alias.
    pub fn table_end(&self, at: usize) -> usize {
        use Keyword::*;
        self.find_end(at, |next| {
            let is_join = matches!(
                self.keyword(next),
                JOIN | INNER | LEFT | RIGHT | FULL | CROSS | NATURAL | SEMI | ANTI | ASOF
            );
            is_join
                || self.has_words(next, &["POSITIONAL", "JOIN"])
                || matches!(self.keyword(next), ON | USING)
                || *self.token(next) == Token::Comma
                || self.starts_clause(next)
        })
    }

    /// The parts of `list` between its commas.
    pub fn items(&self, list: Range<usize>) -> Vec<Range<usize>> {
        let (mut items, mut start) = (Vec::new(), list.start);
        while start < list.end {
            let end = self.find_end(start, |at| at >= list.end || *self.token(at) == Token::Comma);
            items.push(start..end);
            start = end + 1;
        }
        items
    }

    /// The items of every select list.
    pub fn select_items(&self) -> impl Iterator<Item = Range<usize>> {
        let selects = self.positions().filter(|&at| self.keyword(at) == Keyword::SELECT);
        selects.flat_map(|at| {
            let start = match (self.keyword(at + 1), self.keyword(at + 2)) {
                (Keyword::DISTINCT, Keyword::ON) => self.skip(at + 3),
                (Keyword::DISTINCT | Keyword::ALL, _) => at + 2,
                _ => at + 1,
            };
            self.items(start..self.clause_end(start))
        })
    }
}
