//! Keeping characters that command a terminal away from it.

use std::borrow::Cow;

/// Spells out the characters that a terminal would obey rather than show: control characters,
/// line breaks among them, and those that reorder the text around them.
///
/// ```
/// assert_eq!(tallyql::printable("a\tb\x1b[2J\u{202e}"), r"a\tb\u{1b}[2J\u{202e}");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_control(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    Cow::Owned(shown)
}

/// C0, DEL and C1; the line and paragraph separators; bidirectional overrides and isolates.
pub(crate) fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
