//! The kernels that work on whole documents.

use arrow::array::ArrayRef;
use datafusion::common::Result;

use super::extract::Paths;
use super::path::check_depth;
use super::tree::{Node, Setting, write_structure};
use super::validate::Validator;
use super::write::{write_indented, write_json};
use crate::define::Call;

fn node<'a>(call: &'a Call, at: usize, row: usize) -> Result<Node<'a>> {
    Node::of(Validator::default().parse(call.text(at).value(row))?)
}

/// The documents that `make` gives for each row.
fn documents<'a>(
    call: &Call,
    make: &mut dyn FnMut(usize) -> Result<Option<Node<'a>>>,
) -> Result<ArrayRef> {
    call.texts(&mut |row, out| Ok(make(row)?.map(|node| node.write(out)).is_some()))
}

pub(super) fn minify(call: &Call) -> Result<ArrayRef> {
    let (texts, mut validator) = (call.text(0), Validator::default());
    call.texts(&mut |row, out| {
        write_json(out, validator.parse(texts.value(row))?);
        Ok(true)
    })
}

/// The text as it is, if it is JSON. Otherwise NULL if the second argument is true, or an error.
pub(super) fn check(call: &Call) -> Result<ArrayRef> {
    let (texts, is_lenient, mut validator) = (call.text(0), call.boolean(1), Validator::default());
    call.texts(&mut |row, out| {
        out.push_str(texts.value(row));
        match is_lenient.value(row) {
            true => Ok(validator.is_valid(out)),
            false => validator.parse(out).map(|_| true),
        }
    })
}

pub(super) fn is_valid(call: &Call) -> Result<ArrayRef> {
    let (texts, mut validator) = (call.text(0), Validator::default());
    call.booleans(|row| Ok(Some(validator.is_valid(texts.value(row)))))
}

pub(super) fn pretty(call: &Call) -> Result<ArrayRef> {
    let (texts, mut validator) = (call.text(0), Validator::default());
    call.texts(&mut |row, out| {
        let value = validator.parse(texts.value(row))?;
        // The indents grow with the square of the depth, which a tree limits.
        Node::of(value)?;
        write_indented(out, value, Some("    "));
        Ok(true)
    })
}

pub(super) fn contains(call: &Call) -> Result<ArrayRef> {
    call.booleans(|row| Ok(Some(node(call, 0, row)?.contains(&node(call, 1, row)?))))
}

pub(super) fn structure(call: &Call) -> Result<ArrayRef> {
    call.texts(&mut |row, out| {
        write_structure(&[&node(call, 0, row)?], out);
        Ok(true)
    })
}

pub(super) fn strip_nulls(call: &Call) -> Result<ArrayRef> {
    documents(call, &mut |row| Ok(Some(node(call, 0, row)?.without_nulls())))
}

pub(super) fn normalize(call: &Call) -> Result<ArrayRef> {
    documents(call, &mut |row| Ok(Some(node(call, 0, row)?.with_sorted_keys())))
}

pub(super) fn difference(call: &Call) -> Result<ArrayRef> {
    documents(call, &mut |row| Ok(Some(node(call, 0, row)?.difference(node(call, 1, row)?))))
}

/// A NULL patch gives NULL, and a patch of a NULL is the patch itself.
pub(super) fn merge(call: &Call, null_deletes: bool) -> Result<ArrayRef> {
    documents(call, &mut |row| {
        let mut merged: Option<Node> = None;
        for at in 0..call.args.len() {
            let patch = call.text(at).get(row).map(|_| node(call, at, row)).transpose()?;
            merged = match (merged, patch) {
                (Some(before), Some(patch)) => Some(before.merged(patch, null_deletes)),
                (_, patch) => patch,
            };
        }
        Ok(merged)
    })
}

pub(super) fn set(call: &Call, setting: Setting) -> Result<ArrayRef> {
    let mut paths = Paths::of(&call.args[1])?;
    documents(call, &mut |row| {
        let (mut document, path) = (node(call, 0, row)?, &paths.single(row)?.0);
        check_depth(path.len())?;
        document.set(path, node(call, 2, row)?, setting);
        Ok(Some(document))
    })
}

pub(super) fn remove(call: &Call) -> Result<ArrayRef> {
    let mut paths = call.args[1..].iter().map(Paths::of).collect::<Result<Vec<_>>>()?;
    documents(call, &mut |row| {
        let mut document = node(call, 0, row)?;
        for path in &mut paths {
            match &path.single(row)?.0[..] {
                [] => return Ok(None),
                steps => document.remove(steps),
            }
        }
        Ok(Some(document))
    })
}
