//! `LIMIT n BY k WITH TIES`, as a marker after the last key.

use datafusion::common::Result;
use sqlparser::keywords::Keyword;

use super::edits::Edits;
use super::tokens::Tokens;

pub(crate) const WITH_TIES: &str = "with ties";

pub(super) fn lower(tokens: &Tokens, edits: &mut Edits) -> Result<()> {
    use Keyword::{BY, EXCEPT, FETCH, INTERSECT, LIMIT, ORDER, UNION};
    let is_ties = |at| tokens.has_words(at, &["WITH", "TIES"]);
    let ends_part = |at| {
        is_ties(at)
            || [BY, FETCH, LIMIT, ORDER, UNION, INTERSECT, EXCEPT].contains(&tokens.keyword(at))
    };
    for limit in tokens.positions().filter(|&at| tokens.keyword(at) == LIMIT) {
        let by = tokens.find_end(limit + 1, ends_part);
        let end = tokens.find_end(by + 1, ends_part);
        if tokens.keyword(by) == BY && is_ties(end) {
            edits.replace(end..end + 2, ", `with ties`");
        }
    }
    Ok(())
}
