//! JSON as a tree, for the functions that change or compare whole documents.

use std::borrow::Cow;

use datafusion::common::Result;

use super::path::{Step, check_depth};
use super::value::{Json, Kind};
use super::write::{write_json, write_string};

type Members<'a> = Vec<(Cow<'a, str>, Node<'a>)>;

#[derive(Debug, Clone)]
pub(super) enum Node<'a> {
    Plain(Json<'a>),
    Array(Vec<Node<'a>>),
    Object(Members<'a>),
}

/// Which values an edit may set.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub new: bool,
    pub existing: bool,
}

fn find<'n, 'a>(members: &'n Members<'a>, name: &str) -> Option<&'n Node<'a>> {
    members.iter().find(|(key, _)| key == name).map(|(_, node)| node)
}

impl<'a> Node<'a> {
    pub fn of(value: Json<'a>) -> Result<Self> {
        Self::at_depth(value, 0)
    }

    fn at_depth(value: Json<'a>, depth: usize) -> Result<Self> {
        check_depth(depth)?;
        let (children, node) = (value.children(), |child| Self::at_depth(child, depth + 1));
        Ok(match value.kind() {
            Kind::Array => Self::Array(children.map(|(_, it)| node(it)).collect::<Result<_>>()?),
            Kind::Object => Self::Object(
                children
                    .map(|(key, it)| Ok((key.unescaped(), node(it)?)))
                    .collect::<Result<_>>()?,
            ),
            _ => Self::Plain(value),
        })
    }

    fn null() -> Self {
        Self::Plain(Json::of_valid("null"))
    }

    fn is_null(&self) -> bool {
        matches!(self, Self::Plain(value) if value.kind() == Kind::Null)
    }

    fn children(&self) -> Vec<&Self> {
        match self {
            Self::Plain(_) => vec![],
            Self::Array(items) => items.iter().collect(),
            Self::Object(members) => members.iter().map(|(_, node)| node).collect(),
        }
    }

    pub fn write(&self, out: &mut String) {
        let brackets = match self {
            Self::Plain(value) => return write_json(out, *value),
            Self::Array(_) => ['[', ']'],
            Self::Object(_) => ['{', '}'],
        };
        out.push(brackets[0]);
        for (at, child) in self.children().into_iter().enumerate() {
            out.push_str(if at > 0 { "," } else { "" });
            if let Self::Object(members) = self {
                write_string(out, &members[at].0);
                out.push(':');
            }
            child.write(out);
        }
        out.push(brackets[1]);
    }

    fn text(&self) -> String {
        let mut text = String::new();
        self.write(&mut text);
        text
    }

    /// Applies `change` to the members of every object.
    fn change_objects(&mut self, change: fn(&mut Members<'a>)) {
        match self {
            Self::Plain(_) => {}
            Self::Array(items) => items.iter_mut().for_each(|it| it.change_objects(change)),
            Self::Object(members) => {
                change(members);
                members.iter_mut().for_each(|(_, it)| it.change_objects(change));
            }
        }
    }

    pub fn without_nulls(mut self) -> Self {
        self.change_objects(|members| members.retain(|(_, node)| !node.is_null()));
        self
    }

    pub fn with_sorted_keys(mut self) -> Self {
        self.change_objects(|members| members.sort_by(|a, b| a.0.cmp(&b.0)));
        self
    }

    /// As RFC 7396 says if `null_deletes`. Otherwise a null in the patch changes nothing.
    pub fn merged(self, patch: Self, null_deletes: bool) -> Self {
        let Self::Object(changes) = patch else {
            return if patch.is_null() && !null_deletes { self } else { patch };
        };
        let members = if let Self::Object(members) = self { members } else { vec![] };
        let is_changed =
            |key: &str| find(&changes, key).is_some_and(|it| null_deletes || !it.is_null());
        let (mut old, mut kept): (Members, Members) =
            members.into_iter().partition(|(key, _)| is_changed(key));
        for (key, change) in changes.into_iter().filter(|(_, change)| !change.is_null()) {
            let before = old.iter().position(|(known, _)| *known == key);
            let before = before.map_or_else(Self::null, |at| old.swap_remove(at).1);
            kept.push((key, before.merged(change, null_deletes)));
        }
        Self::Object(kept)
    }

    /// The patch that leads from this to `other`.
    pub fn difference(&self, other: Self) -> Self {
        let Self::Object(old) = self else { return other };
        let Self::Object(new) = other else { return other };
        let removed = old.iter().filter(|(key, _)| find(&new, key).is_none());
        let mut patch: Members = removed.map(|(key, _)| (key.clone(), Self::null())).collect();
        let normal = |node: &Self| node.clone().with_sorted_keys().text();
        for (key, node) in new {
            match find(old, &key) {
                Some(before) if normal(before) == normal(&node) => {}
                Some(before) => patch.push((key, before.difference(node))),
                None => patch.push((key, node)),
            }
        }
        Self::Object(patch)
    }

    /// Whether this or any value within it has all that `part` has.
    pub fn contains(&self, part: &Self) -> bool {
        self.has_all_of(part) || self.children().iter().any(|child| child.contains(part))
    }

    fn has_all_of(&self, part: &Self) -> bool {
        match (self, part) {
            (Self::Plain(_), Self::Plain(_)) => self.text() == part.text(),
            (Self::Array(all), Self::Array(some)) => {
                some.iter().all(|part| all.iter().any(|item| item.has_all_of(part)))
            }
            (Self::Object(all), Self::Object(some)) => {
                some.iter().all(|(key, part)| find(all, key).is_some_and(|it| it.has_all_of(part)))
            }
            _ => false,
        }
    }

    /// Where a step leads among the children. The place after the last stands for a new one.
    fn place(&self, step: &Step) -> Option<usize> {
        match (self, step) {
            (Self::Object(members), Step::Key(name) | Step::KeyOrIndex(name)) => {
                Some(members.iter().position(|(key, _)| key == name).unwrap_or(members.len()))
            }
            (Self::Array(items), _) => {
                let index = match step {
                    Step::End => items.len() as i64,
                    Step::KeyOrIndex(part) if part == "-" => items.len() as i64,
                    Step::KeyOrIndex(part) => part.parse::<u32>().ok()?.into(),
                    Step::Index(index @ ..0) => items.len() as i64 + index,
                    Step::Index(index) => *index,
                    _ => return None,
                };
                usize::try_from(index).ok().filter(|index| *index <= items.len())
            }
            _ => None,
        }
    }

    fn child_mut(&mut self, at: usize) -> Option<&mut Self> {
        match self {
            Self::Plain(_) => None,
            Self::Array(items) => items.get_mut(at),
            Self::Object(members) => members.get_mut(at).map(|(_, node)| node),
        }
    }

    /// Tells whether it set the value. Missing parents are made along with a new one.
    pub fn set(&mut self, path: &[Step], value: Self, setting: Setting) -> bool {
        let [step, rest @ ..] = path else {
            if setting.existing {
                *self = value;
            }
            return setting.existing;
        };
        let Some(at) = self.place(step) else { return false };
        if let Some(child) = self.child_mut(at) {
            return child.set(rest, value, setting);
        }
        let mut child = match rest.first() {
            Some(Step::Index(_) | Step::End) => Self::Array(vec![]),
            _ => Self::Object(vec![]),
        };
        if !(setting.new && child.set(rest, value, Setting { new: true, existing: true })) {
            return false;
        }
        match (self, step) {
            (Self::Array(items), _) => items.push(child),
            (Self::Object(members), Step::Key(name) | Step::KeyOrIndex(name)) => {
                members.push((name.clone().into(), child));
            }
            _ => return false,
        }
        true
    }

    pub fn remove(&mut self, path: &[Step]) {
        let [step, rest @ ..] = path else { return };
        let Some(at) = self.place(step) else { return };
        match (self.child_mut(at), rest) {
            (None, _) => {}
            (Some(child), [_, ..]) => child.remove(rest),
            (Some(_), []) => match self {
                Self::Array(items) => drop(items.remove(at)),
                Self::Object(members) => drop(members.remove(at)),
                Self::Plain(_) => {}
            },
        }
    }
}

/// Writes the structure that all of these have, as `from_json` takes it.
pub(super) fn write_structure(nodes: &[&Node], out: &mut String) {
    let nodes: Vec<_> = nodes.iter().copied().filter(|node| !node.is_null()).collect();
    let mut names: Vec<_> = nodes
        .iter()
        .map(|node| match node {
            Node::Plain(value) => value.type_name(),
            Node::Array(_) => "ARRAY",
            Node::Object(_) => "OBJECT",
        })
        .collect();
    names.sort_unstable();
    names.dedup();
    let name = match names[..] {
        ["ARRAY"] => {
            out.push('[');
            write_structure(&nodes.iter().flat_map(|it| it.children()).collect::<Vec<_>>(), out);
            return out.push(']');
        }
        ["OBJECT"] if nodes.iter().any(|node| !node.children().is_empty()) => {
            return write_members(&nodes, out);
        }
        [] => "NULL",
        [only] if only != "OBJECT" => only,
        ["BIGINT", "UBIGINT"] => "HUGEINT",
        _ if names.iter().all(|name| ["BIGINT", "DOUBLE", "UBIGINT"].contains(name)) => "DOUBLE",
        _ => "JSON",
    };
    write_string(out, name);
}

fn write_members(objects: &[&Node], out: &mut String) {
    let (mut places, mut values) = (std::collections::HashMap::new(), Vec::<(&str, Vec<_>)>::new());
    for object in objects {
        let Node::Object(members) = object else { continue };
        for (key, node) in members {
            let place = *places.entry(&**key).or_insert(values.len());
            if place == values.len() {
                values.push((key, vec![]));
            }
            values[place].1.push(node);
        }
    }
    for (at, (key, nodes)) in values.iter().enumerate() {
        out.push(if at == 0 { '{' } else { ',' });
        write_string(out, key);
        out.push(':');
        write_structure(nodes, out);
    }
    out.push('}');
}
