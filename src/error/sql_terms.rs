//! Rewriting a message of DataFusion's or Arrow's in SQL's terms.
//!
//! Their messages are finished text, in which types and values stand as Rust prints them. What a
//! message has in quotes is the user's own, and is left alone.

use arrow::datatypes::DataType;

use super::type_name::sql_type_name;

/// How the names of Arrow's types begin, as do those of DataFusion's values.
const TYPE_WORDS: &str = "Binary Boolean Date32 Date64 Decimal Dictionary Duration FixedSize \
    Float16 Float32 Float64 Int8 Int16 Int32 Int64 Interval Large List Map Null Struct Time32 \
    Time64 Timestamp UInt Utf8";

pub(super) fn in_sql_terms(message: &str) -> String {
    let (mut said, mut rest) = (String::new(), message);
    while let Some(first) = rest.chars().next() {
        let starts_word = !said.ends_with(is_word_character);
        let (length, replacement) = match first {
            '\'' | '"' if starts_word => quoted(rest, first, &said),
            _ if is_word_character(first) => word(rest),
            _ => (first.len_utf8(), None),
        };
        said += replacement.as_deref().unwrap_or(&rest[..length]);
        rest = &rest[length..];
    }
    without_dump(said)
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The length of the quotation that `text` starts with, and what replaces it if it is of a type.
fn quoted(text: &str, quote: char, before: &str) -> (usize, Option<String>) {
    let Some((inside, _)) = text[1..].split_once(quote) else { return (1, None) };
    let is_of_type = ["type ", "types ", "type: "].iter().any(|word| before.ends_with(word));
    let data_type = inside.parse::<DataType>().ok().filter(|_| is_of_type);
    (inside.len() + 2, data_type.as_ref().map(sql_type_name))
}

/// The length of the word, type or value that `text` starts with, and what replaces it.
fn word(text: &str) -> (usize, Option<String>) {
    let length = text.find(|it| !is_word_character(it)).unwrap_or(text.len());
    let name = &text[..length];
    if !TYPE_WORDS.split_whitespace().any(|start| name.starts_with(start)) {
        return (length, None);
    }
    let parsed = |text: &str| text.parse::<DataType>().ok().as_ref().map(sql_type_name);
    let Some(whole) = bracketed(&text[length..]).map(|inside| length + inside.len() + 2) else {
        return (length, parsed(name));
    };
    let inside = &text[length + 1..whole - 1];
    match parsed(&text[..whole]).or_else(|| literal(name, inside)) {
        None => (length, None),
        replacement => (whole, replacement),
    }
}

/// What is within the brackets that `text` starts with.
fn bracketed(text: &str) -> Option<&str> {
    /// Arrow's parser of types recurses, and no message is helped by a deeper one.
    const MAX_DEPTH: usize = 32;
    let (mut depth, mut is_quoted) = (1, false);
    for (at, byte) in text.strip_prefix('(')?.bytes().enumerate() {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'(' if !is_quoted && depth == MAX_DEPTH => return None,
            b'(' if !is_quoted => depth += 1,
            b')' if !is_quoted && depth == 1 => return Some(&text[1..=at]),
            b')' if !is_quoted => depth -= 1,
            _ => {}
        }
    }
    None
}

/// A value that DataFusion prints as `name(inside)`.
fn literal(name: &str, inside: &str) -> Option<String> {
    let text = inside.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    let is_plain_type = name.parse::<DataType>().is_ok();
    Some(match text {
        _ if inside == "NULL" || inside.starts_with("None") => "NULL".to_owned(),
        Some(text) if name.contains("Utf8") => format!("'{text}'"),
        Some(text) if name.starts_with("Date") => format!("DATE '{text}'"),
        Some(_) if name.starts_with("Interval") => "an interval".to_owned(),
        Some(_) if name.starts_with("Time") => "a time".to_owned(),
        _ if name.starts_with("Timestamp") && name != "Timestamp" => "a timestamp".to_owned(),
        _ if name.starts_with("Decimal") => decimal(inside)?,
        _ if is_plain_type || name.ends_with("List") && inside.starts_with('[') => {
            inside.to_owned()
        }
        _ => return None,
    })
}

/// From `value,precision,scale`, where the value may be in `Some(…)` and is then unscaled.
fn decimal(inside: &str) -> Option<String> {
    let [value, _, scale] = inside.split(',').collect::<Vec<_>>()[..] else { return None };
    let Some(unscaled) = value.strip_prefix("Some(").and_then(|it| it.strip_suffix(')')) else {
        return Some(value.to_owned());
    };
    let scale = usize::from(scale.trim().parse::<u8>().ok()?);
    let digits = unscaled.trim_start_matches('-');
    let mut number = format!("{digits:0>width$}", width = scale + 1);
    if scale > 0 && number.is_ascii() {
        number.insert(number.len() - scale, '.');
    }
    Some(format!("{}{number}", &unscaled[..unscaled.len() - digits.len()]))
}

/// Cuts a message short where it goes on with a Rust struct, as in `Function(Function { name: …`.
fn without_dump(mut message: String) -> String {
    let is_dump = |&(at, _): &(usize, &str)| {
        let (before, after) = (&message[..at], &message[at + " { ".len()..]);
        let name = before.rsplit(|it| !is_word_character(it)).next().unwrap_or_default();
        name.starts_with(char::is_uppercase)
            && after.trim_start_matches(is_word_character).starts_with(": ")
            && before.matches('\'').count() % 2 == 0
    };
    if let Some((at, _)) = message.match_indices(" { ").find(is_dump) {
        let start = message[..at].rfind(' ').unwrap_or(at);
        message.truncate(message[..start].trim_end_matches([':', ',', ' ']).len());
    }
    message
}

#[cfg(test)]
mod tests {
    use super::in_sql_terms;

    #[test]
    fn types_and_values_are_in_sql_and_quotations_are_kept() {
        let cases = [
            ("cannot add Utf8View and List(Int64)", "cannot add VARCHAR and BIGINT[]"),
            ("got Decimal128(5, 2) or Timestamp(ns, \"UTC\")", "got DECIMAL(5,2) or TIMESTAMPTZ"),
            ("t.a + Int64(2) || Utf8(\"a)\")", "t.a + 2 || 'a)'"),
            ("Decimal128(Some(-5),3,2) and Int32(NULL)", "-0.05 and NULL"),
            ("cast string 'Int64' to Int32 type", "cast string 'Int64' to INT type"),
            ("it doesn't support type 'Float64'.", "it doesn't support type DOUBLE."),
            ("Listing my_Int64 failed (", "Listing my_Int64 failed ("),
            ("unsupported item: Call(Function { name: f })", "unsupported item"),
        ];
        for (message, expected) in cases {
            assert_eq!(in_sql_terms(message), expected);
        }
    }
}
