//! Checks that text is JSON, without building its values and without recursion.
//!
//! As in DuckDB, a comma may follow the last item, and `NaN` and `Infinity` are numbers.

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::path;
use super::value::{Escaped, Json, escape, plain_run, skip_space};

/// The place after what was read, or the place of the fault.
type Step = Result<usize, usize>;

/// One validator serves a whole batch, so that no row allocates.
#[derive(Default)]
pub(super) struct Validator {
    /// The bracket that closes each array or object that is open.
    open: Vec<u8>,
}

impl Validator {
    /// The value that is the whole of `text`.
    pub fn parse<'a>(&mut self, text: &'a str) -> Result<Json<'a>> {
        match self.scan(text, &mut Search::along(&[])) {
            Ok(_) => Ok(Json::of_valid(text)),
            Err(at) => Err(malformed(text, at)),
        }
    }

    /// Checks all of `text`, and on the way finds the value that `steps` lead to. Each of them must
    /// be [forward](path::Step::is_forward).
    #[inline]
    pub fn find<'a>(&mut self, text: &'a str, steps: &[path::Step]) -> Result<Option<Json<'a>>> {
        let mut search = Search::along(steps);
        self.scan(text, &mut search).map_err(|at| malformed(text, at))?;
        Ok(search.found.map(|at| Json::of_valid(&text[at..])))
    }

    pub fn is_valid(&mut self, text: &str) -> bool {
        self.scan(text, &mut Search::along(&[])).is_ok()
    }

    fn scan(&mut self, text: &str, search: &mut Search) -> Step {
        self.open.clear();
        let (bytes, mut at) = (text.as_bytes(), 0);
        loop {
            at = skip_space(bytes, at);
            at = match bytes.get(at) {
                Some(b'"') => string(bytes, at + 1)?.0,
                Some(&bracket @ (b'{' | b'[')) => {
                    let close = if bracket == b'{' { b'}' } else { b']' };
                    at = skip_space(bytes, at + 1);
                    if bytes.get(at) != Some(&close) {
                        self.open.push(close);
                        at = search.child(text, at, close, self.open.len())?;
                        continue;
                    }
                    at + 1
                }
                _ => match number(bytes, at) {
                    Ok(end) => end,
                    Err(_) => word(bytes, at)?,
                },
            };
            // A value has ended. Close what ends with it, and find the next.
            loop {
                at = skip_space(bytes, at);
                let Some(&close) = self.open.last() else {
                    return if at == bytes.len() { Ok(at) } else { Err(at) };
                };
                let has_comma = bytes.get(at) == Some(&b',');
                if has_comma {
                    at = skip_space(bytes, at + 1);
                }
                if bytes.get(at) == Some(&close) {
                    self.open.pop();
                    at += 1;
                } else if has_comma {
                    at = search.child(text, at, close, self.open.len())?;
                    break;
                } else {
                    return Err(at);
                }
            }
        }
    }
}

/// How far a path has been followed, in a document that is read from its start to its end.
struct Search<'a> {
    steps: &'a [path::Step],
    /// The depth of the children among which the next step is looked for, or 0 once that is over.
    depth: usize,
    /// How many of those children have been passed.
    passed: usize,
    found: Option<usize>,
}

impl<'a> Search<'a> {
    fn along(steps: &'a [path::Step]) -> Self {
        let found = steps.is_empty().then_some(0);
        Self { steps, depth: usize::from(found.is_none()), passed: 0, found }
    }

    /// Takes note of the child at `at`, in the array or the object that `close` will end, and moves
    /// past its key.
    #[inline(always)]
    fn child(&mut self, text: &str, mut at: usize, close: u8, depth: usize) -> Step {
        let (bytes, start, mut key) = (text.as_bytes(), at, None);
        if close == b'}' {
            if bytes.get(at) != Some(&b'"') {
                return Err(at);
            }
            let (end, has_escapes) = string(bytes, at + 1)?;
            at = skip_space(bytes, end);
            if bytes.get(at) != Some(&b':') {
                return Err(at);
            }
            (at, key) = (at + 1, Some((start + 1..end - 1, has_escapes)));
        }
        if depth < self.depth {
            // What the last step led to has ended, and a later key of the same name does not count.
            self.depth = 0;
        } else if depth == self.depth {
            let key = key.map(|(place, has_escapes)| Escaped::new(&text[place], has_escapes));
            if !self.steps[depth - 1].leads_to(key, self.passed) {
                self.passed += 1;
            } else if depth == self.steps.len() {
                (self.depth, self.found) = (0, Some(at));
            } else {
                (self.depth, self.passed) = (depth + 1, 0);
            }
        }
        Ok(at)
    }
}

#[cold]
fn malformed(text: &str, at: usize) -> DataFusionError {
    let shown: String = text.chars().take(60).flat_map(visible).collect();
    let more = if text.chars().nth(60).is_some() { "…" } else { "" };
    let fault = match text.get(..at) {
        Some(before) if at < text.len() => format!("see character {}", before.chars().count() + 1),
        _ => "it ends too soon".to_owned(),
    };
    exec_datafusion_err!("'{shown}{more}' is not JSON: {fault}; json_valid finds such rows")
}

fn visible(c: char) -> Vec<char> {
    if c.is_control() { c.escape_default().collect() } else { vec![c] }
}

/// The rest of a string, after its opening quote, and whether it has escapes.
#[inline(always)]
fn string(bytes: &[u8], mut at: usize) -> Result<(usize, bool), usize> {
    let mut has_escapes = false;
    loop {
        at = plain_run(bytes, at);
        match bytes.get(at) {
            Some(b'"') => return Ok((at + 1, has_escapes)),
            Some(b'\\') => (at, has_escapes) = (escape(bytes, at).ok_or(at)?.1, true),
            _ => return Err(at),
        }
    }
}

#[inline]
fn number(bytes: &[u8], mut at: usize) -> Step {
    let digits = |from: usize| {
        let mut at = from;
        while bytes.get(at).is_some_and(u8::is_ascii_digit) {
            at += 1;
        }
        if at > from { Ok(at) } else { Err(at) }
    };
    at += usize::from(bytes.get(at) == Some(&b'-'));
    at = if bytes.get(at) == Some(&b'0') { at + 1 } else { digits(at)? };
    if bytes.get(at) == Some(&b'.') {
        at = digits(at + 1)?;
    }
    if matches!(bytes.get(at), Some(b'e' | b'E')) {
        at = digits(at + 1 + usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Ok(at)
}

fn word(bytes: &[u8], at: usize) -> Step {
    let rest = bytes.get(at..).unwrap_or_default();
    if rest.starts_with(b"true") || rest.starts_with(b"null") {
        return Ok(at + 4);
    } else if rest.starts_with(b"false") {
        return Ok(at + 5);
    }
    let sign = usize::from(rest.starts_with(b"-"));
    let is_next = |name: &&str| {
        rest.get(sign..sign + name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name.as_bytes()))
    };
    ["infinity", "inf", "nan"]
        .into_iter()
        .find(is_next)
        .map(|name| at + sign + name.len())
        .ok_or(at)
}
