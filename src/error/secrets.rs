//! Keeping what a URL may hold in secret, its password and its query, out of what is shown or saved.

use std::ops::Range;

/// `text` with the query string and the password of each URL in it left out.
///
/// Messages are already in this form. It is for a program that logs the SQL that it runs.
///
/// ```
/// let sql = "FROM 'https://example.org/a.csv?signature=123'";
/// assert_eq!(tallyql::without_secrets(sql), "FROM 'https://example.org/a.csv?…'");
/// ```
pub fn without_secrets(text: &str) -> String {
    replace_secrets(text, |_| "…".to_owned())
}

/// As [`without_secrets`], with every other character still in its place.
pub(super) fn with_secrets_masked(text: &str) -> String {
    replace_secrets(text, |secret| "*".repeat(secret.chars().count()))
}

fn replace_secrets(text: &str, replacement: fn(&str) -> String) -> String {
    let (mut shown, mut done) = (String::new(), 0);
    for (mark, _) in text.match_indices("://") {
        if mark >= done {
            for secret in secrets(text, mark).into_iter().flatten() {
                shown.extend([&text[done..secret.start], &replacement(&text[secret.clone()])]);
                done = secret.end;
            }
        }
    }
    shown + &text[done..]
}

/// The user and password, and the query, of the URL whose `://` is at `mark`.
fn secrets(text: &str, mark: usize) -> [Option<Range<usize>>; 2] {
    /// Servers take no longer URL, and the search must not take the square of the text's length.
    const MAX_PATH_CHARACTERS: usize = 8192;
    let scheme =
        text[..mark].rsplit(|it: char| !it.is_ascii_alphanumeric()).next().unwrap_or_default();
    let ends_url = |it: char| it.is_whitespace() || matches!(it, '\'' | '"');
    let (start, rest) = (mark + "://".len(), &text[mark + "://".len()..]);
    let host = rest.split(|it| ends_url(it) || matches!(it, '/' | '?')).next().unwrap_or_default();
    let user = host.rfind('@').map(|at| start..start + at);
    // In an S3 key, `?` is a pattern.
    let is_web = ["http", "https"].iter().any(|it| it.eq_ignore_ascii_case(scheme));
    let mut path =
        rest.char_indices().take(MAX_PATH_CHARACTERS).take_while(|(_, it)| !ends_url(*it));
    let query = path.find(|(_, it)| is_web && *it == '?').map(|(at, _)| start + at + 1);
    let query =
        query.map(|start| start..text[start..].find(ends_url).map_or(text.len(), |it| start + it));
    [user, query]
}
