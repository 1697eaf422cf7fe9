//! Headings for the eye: a column with no alias is headed by its expression, as it was typed.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};

use crate::tokens::{Kind, Token, tokenize};

/// The words that end a select list.
const CLAUSES: &str =
    "EXCEPT FETCH FROM GROUP HAVING INTERSECT INTO LIMIT OFFSET ORDER QUALIFY UNION WHERE WINDOW";

/// `schema`, which is that of the query `sql`, under its headings. A column keeps its name if it
/// cannot be matched to an item of the select list with certainty.
pub fn as_typed(sql: &str, schema: &Schema) -> Schema {
    let mut tokens = tokenize(sql);
    tokens.retain(|token| token.kind != Kind::Comment);
    let items = select_list(&tokens).unwrap_or_default();
    let mut fields = schema.fields().to_vec();
    let may_expand = |item: &&[Token]| {
        is_wildcard(item)
            || items.len() != fields.len() && item.iter().any(|token| token.is("UNNEST"))
    };
    // Items are counted from each end, up to one that may stand for several columns.
    let (leading, trailing) = match items.iter().position(may_expand) {
        Some(first) => (first, items.iter().rev().position(may_expand).unwrap_or(0)),
        None if items.len() == fields.len() => (items.len(), 0),
        None => (0, 0),
    };
    if leading + trailing <= fields.len() {
        fields.iter_mut().zip(&items).take(leading).for_each(head);
        fields.iter_mut().rev().zip(items.iter().rev()).take(trailing).for_each(head);
    }
    Schema::new(fields)
}

fn head((field, item): (&mut FieldRef, &&[Token])) {
    let (name, Some((last, before))) = (field.name(), item.split_last()) else { return };
    let is_word = matches!(last.kind, Kind::Name | Kind::QuotedName | Kind::Keyword);
    let names_a_column = is_word && before.last().is_none_or(|token| token.is("AS ."));
    let is_named = last.value().to_lowercase() == name.to_lowercase()
        || item.get(1).is_some_and(|token| token.is(":"))
        || names_a_column && !name.contains(['(', '[']);
    if !is_named {
        let mut typed = item[0].text.to_owned();
        for pair in item.windows(2) {
            typed.extend([
                if pair[0].range.end < pair[1].range.start { " " } else { "" },
                pair[1].text,
            ]);
        }
        *field = Arc::new(field.as_ref().clone().with_name(typed));
    }
}

fn is_wildcard(item: &[Token]) -> bool {
    let starts_operand = |at: usize| at == 0 || item[at - 1].is(".");
    item.iter().enumerate().any(|(at, token)| {
        token.is("*") && starts_operand(at)
            || token.is("COLUMNS") && item.get(at + 1).is_some_and(|next| next.is("("))
    })
}

/// The items after the outermost `SELECT`, if they are what the query's columns come from.
fn select_list<'a>(tokens: &'a [Token<'a>]) -> Option<Vec<&'a [Token<'a>]>> {
    let mut depth = 0_i32;
    let mut is_outermost = |token: &Token| {
        depth -= i32::from(token.is(") ] }"));
        let was_outside = depth == 0;
        depth += i32::from(token.is("( [ {"));
        was_outside
    };
    let outer: Vec<_> = (0..tokens.len()).filter(|&at| is_outermost(&tokens[at])).collect();
    let is = |place: usize, words| outer.get(place).is_some_and(|&at| tokens[at].is(words));
    let reshapes = |place| {
        is(place, "|>")
            || is(place, "BY") && is(place + 1, "NAME") && !is(place.wrapping_sub(1), "GROUP ORDER")
    };
    if !is(0, "SELECT WITH FROM") || (0..outer.len()).any(reshapes) {
        return None;
    }
    let mut start = (0..outer.len()).find(|&place| is(place, "SELECT UNION EXCEPT INTERSECT"))?;
    if !is(start, "SELECT") {
        return None;
    }
    start += 1 + usize::from(is(start + 1, "ALL DISTINCT"));
    // `ON` and its two brackets.
    start += if is(start, "ON") { 3 } else { 0 };
    let is_clause = |place| {
        is(place, CLAUSES)
            && !is(place - 1, ". AS DISTINCT WITHIN")
            && !(is(place, "EXCEPT") && is(place - 1, "*"))
    };
    let (mut items, places) = (Vec::new(), start..=outer.len());
    for place in places {
        let is_last = place == outer.len() || is_clause(place);
        if is_last || is(place, ",") {
            let token_at = |place: usize| outer.get(place).copied().unwrap_or(tokens.len());
            items.extend(
                Some(&tokens[token_at(start)..token_at(place)]).filter(|it| !it.is_empty()),
            );
            start = place + 1;
        }
        if is_last {
            break;
        }
    }
    Some(items)
}
