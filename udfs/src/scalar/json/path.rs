//! Paths into JSON: `$.a.b[0]`, a pointer such as `/a/b/0`, or one key or index.

use datafusion::common::{Result, exec_datafusion_err, exec_err};

use super::value::{Escaped, Json, Kind};

/// How deep the functions go that look at every level. The rest take any depth.
const MAX_DEPTH: usize = 200;

pub(super) fn check_depth(depth: usize) -> Result<()> {
    if depth > MAX_DEPTH {
        return exec_err!("JSON that is nested more than {MAX_DEPTH} levels deep is too deep here");
    }
    Ok(())
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Step {
    Key(String),
    /// From 0, or from the end if it is negative.
    Index(i64),
    /// A part of a pointer, which is an index in an array and a key in an object.
    KeyOrIndex(String),
    /// `[#]`, the place after the last element.
    End,
    /// `.*` for an object, `[*]` for an array, and `.**` for either.
    Children(Option<Kind>),
    /// `..`: the value and every array or object within it.
    Descendants,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Path(pub Vec<Step>);

impl Path {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self(if let Some(steps) = text.strip_prefix('$') {
            parse_steps(steps).ok_or_else(|| {
                exec_datafusion_err!("'{text}' is not a JSON path, such as '$.a.b[0]' or '$.a[*]'")
            })?
        } else if let Some(pointer) = text.strip_prefix('/') {
            let step = |part: &str| Step::KeyOrIndex(part.replace("~1", "/").replace("~0", "~"));
            pointer.split('/').map(step).collect()
        } else if text.is_empty() {
            vec![]
        } else {
            vec![Step::Key(text.to_owned())]
        }))
    }

    /// Whether it can match many values.
    pub fn has_wildcard(&self) -> bool {
        self.0.iter().any(|step| matches!(step, Step::Children(_) | Step::Descendants))
    }

    /// The one value at a path that has no wildcard.
    #[inline]
    pub fn find<'a>(&self, root: Json<'a>) -> Option<Json<'a>> {
        self.0.iter().try_fold(root, |value, step| step.child(value))
    }

    /// Every value that matches, the shallower first.
    pub fn find_all<'a>(&self, root: Json<'a>, found: &mut Vec<Json<'a>>) -> Result<()> {
        found.clear();
        found.push(root);
        for step in &self.0 {
            if *step == Step::Descendants {
                add_descendants(found)?;
                continue;
            }
            let parents = found.len();
            for at in 0..parents {
                let parent = found[at];
                match step {
                    Step::Children(kind) if kind.is_none_or(|kind| kind == parent.kind()) => {
                        found.extend(parent.children().map(|(_, child)| child));
                    }
                    _ => found.extend(step.child(parent)),
                }
            }
            found.drain(..parents);
        }
        Ok(())
    }
}

fn add_descendants(found: &mut Vec<Json>) -> Result<()> {
    let (mut level, mut depth) = (0..found.len(), 0);
    while !level.is_empty() {
        check_depth(depth)?;
        for at in level.clone() {
            let children = found[at].children().map(|(_, child)| child);
            found.extend(children.filter(|it| matches!(it.kind(), Kind::Array | Kind::Object)));
        }
        (level, depth) = (level.end..found.len(), depth + 1);
    }
    Ok(())
}

impl Step {
    /// Whether a child can be told to be its one match without seeing the children after it.
    pub fn is_forward(&self) -> bool {
        matches!(self, Self::Key(_) | Self::KeyOrIndex(_) | Self::Index(0..))
    }

    /// Whether a forward step matches the child at this index, which has a key in an object.
    #[inline(always)]
    pub fn leads_to(&self, key: Option<Escaped>, index: usize) -> bool {
        match (self, key) {
            (Self::Key(name) | Self::KeyOrIndex(name), Some(key)) => key.is(name),
            (Self::KeyOrIndex(part), None) => {
                part.parse::<u32>().is_ok_and(|it| it as usize == index)
            }
            (Self::Index(wanted), None) => *wanted == index as i64,
            _ => false,
        }
    }

    #[inline]
    fn child<'a>(&self, parent: Json<'a>) -> Option<Json<'a>> {
        match self {
            Self::KeyOrIndex(part) if parent.kind() == Kind::Array => {
                parent.element(part.parse::<u32>().ok()?.into())
            }
            Self::Key(name) | Self::KeyOrIndex(name) => parent.member(name),
            Self::Index(index) => parent.element(*index),
            _ => None,
        }
    }
}

/// What follows the `$`.
fn parse_steps(mut rest: &str) -> Option<Vec<Step>> {
    let mut steps = vec![];
    while !rest.is_empty() {
        let step;
        (step, rest) = if rest == ".**" {
            steps.push(Step::Descendants);
            (Step::Children(None), "")
        } else if let Some(after) = rest.strip_prefix(".**") {
            (Step::Descendants, after)
        } else if rest.starts_with("..") {
            (Step::Descendants, &rest[1..])
        } else if let Some(after) = rest.strip_prefix(".*") {
            (Step::Children(Some(Kind::Object)), after)
        } else if let Some(after) = rest.strip_prefix(".\"") {
            quoted_key(after)?
        } else if let Some(after) = rest.strip_prefix(".[").or_else(|| rest.strip_prefix('[')) {
            let (index, after) = after.split_once(']')?;
            let step = match index {
                "*" => Step::Children(Some(Kind::Array)),
                "#" => Step::End,
                _ if index.starts_with("#-") => Step::Index(index[1..].parse().ok()?),
                _ => Step::Index(index.parse().ok()?),
            };
            (step, after)
        } else {
            let name = rest.strip_prefix('.')?;
            let (name, after) = name.split_at(name.find(['.', '[']).unwrap_or(name.len()));
            (Some(Step::Key(name.to_owned())).filter(|_| !name.is_empty())?, after)
        };
        steps.push(step);
    }
    // Each further one would multiply the matches by the depth of the document.
    (steps.iter().filter(|step| **step == Step::Descendants).count() <= 1).then_some(steps)
}

fn quoted_key(text: &str) -> Option<(Step, &str)> {
    let (mut name, mut chars) = (String::new(), text.chars());
    loop {
        match chars.next()? {
            '"' => return Some((Step::Key(name), chars.as_str())),
            '\\' if chars.as_str().starts_with(['"', '\\']) => name.extend(chars.next()),
            other => name.push(other),
        }
    }
}
