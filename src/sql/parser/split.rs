//! Cutting a script into statements, without parsing them.

/// One statement of a script, from [`split_statements`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement<'a> {
    /// From its first token to its last, without the semicolon.
    pub text: &'a str,
    /// The byte of the script at which `text` starts.
    pub offset: usize,
    /// Whether a semicolon ends it. Only a script's last statement can lack one.
    pub terminated: bool,
}

/// The statements of a script. Semicolons in strings, quoted names and comments do not count, and
/// empty statements are left out.
///
/// ```
/// let script = "SELECT ';' /* ; */; -- done\nSELECT 2";
/// let texts: Vec<_> = tallyql::split_statements(script).map(|s| s.text).collect();
/// assert_eq!(texts, ["SELECT ';'", "SELECT 2"]);
/// ```
pub fn split_statements(script: &str) -> impl Iterator<Item = Statement<'_>> {
    let mut at = if script.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    std::iter::from_fn(move || {
        let mut code: Option<(usize, usize)> = None;
        let mut terminated = false;
        while at < script.len() && !terminated {
            let (token, length) = next_token(&script[at..]);
            match token {
                Token::Blank => {}
                Token::Semicolon => terminated = code.is_some(),
                Token::Code => code = Some((code.map_or(at, |(start, _)| start), at + length)),
            }
            at += length;
        }
        code.map(|(offset, end)| Statement { text: &script[offset..end], offset, terminated })
    })
}

/// Whether input can run as it is: every statement has its semicolon, and no string, quoted name
/// or comment is left open. Input with no statement at all is complete.
pub fn is_complete(input: &str) -> bool {
    split_statements(input).all(|statement| statement.terminated)
}

enum Token {
    /// White space or a comment.
    Blank,
    Semicolon,
    /// Anything else. What is left open runs to the end of the script, for the parser to refuse.
    Code,
}

/// The token at the start of `rest`, which is not empty, and its length in bytes.
fn next_token(rest: &str) -> (Token, usize) {
    let code = |length: Option<usize>| (Token::Code, length.unwrap_or(rest.len()));
    match rest.as_bytes() {
        [b';', ..] => (Token::Semicolon, 1),
        [b'-', b'-', ..] => (Token::Blank, rest.find('\n').unwrap_or(rest.len())),
        [b'/', b'*', ..] => block_comment(rest).map_or(code(None), |end| (Token::Blank, end)),
        // A doubled quote needs no care: it reads as two strings side by side.
        [b'\'' | b'"' | b'`', ..] => code(enclosed(rest, &rest[..1])),
        [b'e' | b'E', b'\'', ..] => code(escaped_string(rest)),
        [b'$', ..] => {
            let tag = 1 + run_length(&rest[1..], |c| c.is_alphanumeric() || c == '_');
            if rest[tag..].starts_with('$') {
                code(enclosed(rest, &rest[..=tag]))
            } else {
                code(Some(tag))
            }
        }
        _ => match (run_length(rest, char::is_whitespace), run_length(rest, is_name_part)) {
            (0, 0) => code(rest.chars().next().map(char::len_utf8)),
            (0, word) => code(Some(word)),
            (space, _) => (Token::Blank, space),
        },
    }
}

fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$' | '@' | '#')
}

fn run_length(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|c| !belongs(c)).unwrap_or(text.len())
}

/// The length of text that opens with `mark`, up to and including the next `mark`.
fn enclosed(rest: &str, mark: &str) -> Option<usize> {
    rest[mark.len()..].find(mark).map(|inside| inside + 2 * mark.len())
}

/// The length of `E'…'`, in which a backslash escapes.
fn escaped_string(rest: &str) -> Option<usize> {
    let mut at = 2;
    loop {
        match rest.as_bytes().get(at..)? {
            [b'\\', ..] | [b'\'', b'\'', ..] => at += 2,
            [b'\'', ..] => return Some(at + 1),
            _ => at += 1,
        }
    }
}

/// The length of a `/* … */` comment. They nest.
fn block_comment(rest: &str) -> Option<usize> {
    let (mut at, mut depth) = (2, 1_usize);
    while depth > 0 {
        match rest.as_bytes().get(at..)? {
            [b'/', b'*', ..] => (at, depth) = (at + 2, depth + 1),
            [b'*', b'/', ..] => (at, depth) = (at + 2, depth - 1),
            _ => at += 1,
        }
    }
    Some(at)
}
