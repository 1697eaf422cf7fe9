//! The rows of `json_each` and `json_tree`, as a list of structs for each document.

use std::sync::Arc;

use arrow::array::{ArrayBuilder, ArrayRef, Int64Builder, StringViewBuilder, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};

use super::extract::Paths;
use super::path::check_depth;
use super::validate::Validator;
use super::value::{Json, Kind, value_end};
use super::write::{write_json, write_string};
use crate::arrays::json_field::as_json;
use crate::arrays::lists::{Lists, check_elements};
use crate::define::Type::{Boolean, Inferred, Text};
use crate::define::{Call, Definition, define};

pub(super) const ROWS: Definition = define("json_each:rows(json, path, is_recursive)").kernel(
    &[Text, Text, Boolean],
    Inferred,
    rows,
);

/// A list with a struct for each child of the value at `path`. If it `is_recursive`, with one for
/// that value and for all within it.
pub fn json_rows(json: Expr, path: Expr, is_recursive: bool) -> Expr {
    ROWS.call(vec![json, path, lit(is_recursive)])
}

#[derive(Default)]
struct Columns {
    key: StringViewBuilder,
    value: StringViewBuilder,
    type_name: StringViewBuilder,
    atom: StringViewBuilder,
    id: Int64Builder,
    parent: Int64Builder,
    full_key: StringViewBuilder,
    path: StringViewBuilder,
}

struct Walk<'a> {
    columns: &'a mut Columns,
    is_recursive: bool,
    /// The document from the last value that was visited, and that value's number.
    unread: &'a str,
    id: i64,
}

impl Walk<'_> {
    /// As in DuckDB, values and keys are numbered in the order in which they are written.
    fn number(&mut self, value: Json) -> i64 {
        let (bytes, end, mut at) =
            (self.unread.as_bytes(), self.unread.len() - value.distance_to_end(), 0);
        while at < end {
            let is_mark = matches!(bytes[at], b']' | b'}' | b',' | b':' | ..=b' ');
            self.id += i64::from(!is_mark);
            at = if is_mark || matches!(bytes[at], b'[' | b'{') {
                at + 1
            } else {
                value_end(bytes, at)
            };
        }
        self.unread = &self.unread[end..];
        self.id
    }

    /// `paths` are those of the value and of its parent.
    fn visit(
        &mut self,
        value: Json,
        key: Option<&str>,
        paths: [&str; 2],
        parent: Option<i64>,
        depth: usize,
    ) -> Result<()> {
        check_depth(depth)?;
        let (id, kind) = (self.number(value), value.kind());
        if self.is_recursive || depth > 0 || !matches!(kind, Kind::Array | Kind::Object) {
            let (columns, mut text) = (&mut *self.columns, String::new());
            write_json(&mut text, value);
            let is_atom = !matches!(kind, Kind::Array | Kind::Object | Kind::Null);
            columns.key.append_option(key);
            columns.value.append_value(&text);
            columns.type_name.append_value(value.type_name());
            columns.atom.append_option(is_atom.then_some(&text));
            columns.id.append_value(id);
            columns.parent.append_option(parent.filter(|_| self.is_recursive));
            columns.full_key.append_value(paths[0]);
            columns.path.append_value(paths[1]);
        }
        if depth > 0 && !self.is_recursive {
            return Ok(());
        }
        for (index, (name, child)) in value.children().enumerate() {
            let key = if kind == Kind::Array { index.to_string().into() } else { name.unescaped() };
            let is_plain = key.starts_with(|c: char| c.is_ascii_alphabetic())
                && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            let mut path = paths[0].to_owned();
            match kind {
                Kind::Array => path.extend(["[", &*key, "]"]),
                _ if is_plain => path.extend([".", &*key]),
                _ => {
                    path.push('.');
                    write_string(&mut path, &key);
                }
            }
            self.visit(child, Some(&*key), [path.as_str(), paths[0]], Some(id), depth + 1)?;
        }
        Ok(())
    }
}

fn rows(call: &Call) -> Result<ArrayRef> {
    let (mut validator, mut paths) = (Validator::default(), Paths::of(&call.args[1])?);
    let (mut columns, mut ends) = (Columns::default(), vec![0]);
    let (documents, path_texts, are_recursive) = (call.text(0), call.text(1), call.boolean(2));
    for row in 0..call.rows {
        if call.is_wanted(row) {
            let (document, path) = (documents.value(row), path_texts.value(row));
            if let Some(value) = paths.single(row)?.find(validator.parse(document)?) {
                let is_recursive = are_recursive.value(row);
                let mut walk =
                    Walk { columns: &mut columns, is_recursive, unread: document, id: 0 };
                walk.visit(value, None, [path, path], None, 0)?;
            }
        }
        check_elements(ArrayBuilder::len(&columns.id))?;
        ends.push(ArrayBuilder::len(&columns.id) as i32);
    }
    let column = |name: &str, builder: &mut dyn ArrayBuilder| {
        let values = builder.finish();
        let field = Field::new(name, values.data_type().clone(), true);
        (Arc::new(if matches!(name, "value" | "atom") { as_json(field) } else { field }), values)
    };
    let structs = StructArray::from(vec![
        column("key", &mut columns.key),
        column("value", &mut columns.value),
        column("type", &mut columns.type_name),
        column("atom", &mut columns.atom),
        column("id", &mut columns.id),
        column("parent", &mut columns.parent),
        column("fullkey", &mut columns.full_key),
        column("path", &mut columns.path),
    ]);
    let offsets = OffsetBuffer::new(ends.into());
    Lists { values: Arc::new(structs), offsets, nulls: call.nulls.clone() }.into_array()
}
