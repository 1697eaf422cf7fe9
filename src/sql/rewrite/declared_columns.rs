//! Reading files as columns that the user has declared, for an external table or `COPY … FROM`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::{Expr, ExprSchemable};
use sqlparser::ast::Ident;

use super::file_options::ReaderOptions;
use crate::formats::input_format::Format;
use crate::formats::nested::{leaves, map_leaves};
use crate::formats::text::type_name::type_name;
use crate::sql::names::identifier::resolve_name;

impl ReaderOptions {
    /// Has text parsed straight to the declared types, so that `007` never passes through a number.
    /// `own` are the columns in the files, and `keys` those in the names of their folders.
    pub(super) fn declare(&mut self, format: Format, own: &[FieldRef], keys: &[FieldRef]) {
        let types = |fields: &[FieldRef]| {
            let names = fields.iter().map(|field| field.name().as_str());
            let types = fields.iter().map(|field| type_name(field.data_type()).into());
            ScalarValue::from(names.zip(types).collect::<Vec<(&str, ScalarValue)>>())
        };
        if matches!(format, Format::Csv | Format::Json) && !own.is_empty() {
            self.set("columns", types(own));
        }
        if !keys.is_empty() {
            self.set("hive_types", types(keys));
        }
    }
}

/// The place of the field called `name`: exactly, or else in any letter case.
pub(super) fn find_field(fields: &[FieldRef], name: &str) -> Result<Option<usize>> {
    let names = || fields.iter().map(|field| field.name().as_str());
    let found = resolve_name(&Ident::new(name), names())?;
    Ok(names().position(|name| Some(name) == found))
}

/// The column at `place` in `files`, or NULL if there is none, with the name and type of `declared`.
pub(super) fn as_declared(
    files: &DFSchema,
    place: Option<usize>,
    declared: &Field,
) -> Result<Expr> {
    let (name, wanted) = (declared.name(), declared.data_type());
    let Some(place) = place else {
        return Ok(Expr::Literal(ScalarValue::try_new_null(wanted)?, None).alias(name));
    };
    let (mut column, found) =
        (Expr::Column(Column::from(files.qualified_field(place))), files.field(place));
    // Arrow has no cast from views of bytes to bytes of a fixed width.
    let is_fixed = |leaf: &FieldRef| matches!(leaf.data_type(), DataType::FixedSizeBinary(_));
    if leaves(&[Arc::new(declared.clone())]).iter().any(is_fixed) {
        let without_views = map_leaves(found, &mut |leaf| match leaf.data_type() {
            DataType::BinaryView => leaf.clone().with_data_type(DataType::Binary),
            _ => leaf.clone(),
        });
        column = column.cast_to(without_views.data_type(), files)?;
    }
    column.cast_to(wanted, files).map(|column| column.alias(name)).map_err(|_| {
        let found = found.data_type();
        plan_datafusion_err!(
            "the column '{name}' is {found} in the files, which cannot be {wanted}"
        )
    })
}
