//! Messages of DataFusion's and Arrow's that speak of their own workings, in the user's terms.

/// A message once its types have SQL's names, and what is said instead. Each `{}` in the first
/// stands for any text, which the second has as `{1}`, `{2}` and so on.
#[rustfmt::skip]
const REWORDINGS: &[(&str, &str)] = &[
    ("Cannot coerce arithmetic expression {} to valid types", "there is no operator for {1}: cast one side"),
    ("Cannot get result type for temporal operation {}: {}", "there is no operator for {1}: cast one side"),
    ("Cannot infer common argument type for {} operation {}", "there is no operator for {2}: cast one side"),
    ("Cannot infer common string type for string concat operation {}", "there is no operator for {1}: cast one side"),
    ("There isn't a common type to coerce {} in {} expression", "{2} takes text, not {1}: cast to VARCHAR"),
    ("Unsupported binary operator: {}", "the operator {1} is not supported"),
    ("Cannot create filter with non-boolean predicate {}' returning {}", "a condition must be a BOOLEAN or a number, not {2}"),
    ("Failed to coerce then ({}) and else ({}) to common types{}", "the results of this CASE have no common type: {1} and {2}"),
    ("Failed to unify argument types of make_array: [{}]", "the elements of this list have no common type: {1}"),
    ("Fail to find the coerced type{}", "these arguments have no common type: cast them to one"),
    ("Cannot access field at argument {}: type {} is not Struct{}", "only a struct or a map has fields, and this is {2}"),
    ("Cannot cast string '{}' to value of DECIMAL(38,10) type", "'{1}' cannot be read as DECIMAL"),
    ("Cannot cast string '{}' to value of {} type", "'{1}' cannot be read as {2}"),
    ("Can't cast value {} to type {}", "{1} does not fit in {2}"),
    ("{} to store in a Decimal{} of precision {}. M{} is {}", "{1} for a DECIMAL of {3} digits, which ends at {5}"),
    ("Unsupported CAST from {} to {}", "{1} cannot be cast to {2}"),
    ("Unsupported SQL statement: {}", "this statement is not supported: {1}"),
    ("Insert into not implemented for this table", "rows cannot be added to this table: copy it with CREATE TABLE … AS"),
    ("unnest() does not support null yet", "unnest takes a list or a struct: cast the NULL to one"),
    ("For SELECT DISTINCT, ORDER BY {}", "this SELECT DISTINCT can be sorted only by what it selects"),
    ("Multiple recursive references to the same CTE are not supported", READ_ONCE),
    ("Unexpected empty work table", READ_ONCE),
];

const READ_ONCE: &str = "a recursive query can read its own rows only once in each step";

pub(super) fn reworded(message: String) -> String {
    let said =
        REWORDINGS.iter().find_map(|(pattern, said)| Some((parts(pattern, &message)?, said)));
    let Some((parts, said)) = said else { return message };
    let mut pieces = said.split('{');
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.filter_map(|piece| piece.split_once('}')).fold(start, |text, (place, after)| {
        let part = place.parse::<usize>().ok().and_then(|place| parts.get(place - 1));
        text + part.copied().unwrap_or_default() + after
    })
}

/// What each `{}` of `pattern` stands for, if `message` has that form.
fn parts<'a>(pattern: &str, message: &'a str) -> Option<Vec<&'a str>> {
    let mut fixed = Vec::from_iter(pattern.split("{}")).into_iter();
    let (rest, mut parts) = (message.strip_prefix(fixed.next()?)?, Vec::new());
    let Some(last) = fixed.next_back() else { return rest.is_empty().then_some(parts) };
    let mut rest = rest.strip_suffix(last)?;
    for between in fixed {
        let (part, after) = rest.split_once(between)?;
        parts.push(part);
        rest = after;
    }
    parts.push(rest);
    Some(parts)
}
