//! Decoding an Arrow schema, in an Arrow file or within a Parquet footer.
//!
//! Polars writes integers of 128 bits, which the Arrow format does not have, and on which the
//! `arrow` crate panics. Each is relabelled as 16 plain bytes before the crate sees it.

use arrow::datatypes::{Field, Schema};
use arrow::error::ArrowError;
use arrow::ipc::convert::fb_to_schema;
use arrow::ipc::{self, root_as_footer, root_as_message};

use crate::formats::extension::Extension;
use crate::formats::nested::map_leaves;

/// Finds the schema in a flatbuffer.
type Locate = fn(&[u8]) -> Option<ipc::Schema<'_>>;

pub(crate) fn of_message(message: &[u8]) -> Result<Schema, ArrowError> {
    decode(message, |bytes| root_as_message(bytes).ok()?.header_as_schema())
}

pub(super) fn of_footer(footer: &[u8]) -> Result<Schema, ArrowError> {
    decode(footer, |bytes| root_as_footer(bytes).ok()?.schema())
}

fn decode(bytes: &[u8], locate: Locate) -> Result<Schema, ArrowError> {
    let unreadable = || ArrowError::IpcError("its schema is unreadable".into());
    let stored = locate(bytes).ok_or_else(unreadable)?;
    if !stored.endianness().equals_to_target_endianness() {
        return Err(ArrowError::IpcError("it was written in another byte order".into()));
    }
    let (mut relabelled, mut extensions) = (bytes.to_vec(), Vec::new());
    for field in stored.fields().ok_or_else(unreadable)? {
        relabel(field, &mut relabelled, &mut extensions);
    }
    let schema = fb_to_schema(locate(&relabelled).ok_or_else(unreadable)?);
    let mut extensions = extensions.into_iter();
    let mut mark = |leaf: &Field| match extensions.next().flatten() {
        Some(extension) => extension.mark(leaf),
        None => leaf.clone(),
    };
    let fields: Vec<_> = schema.fields().iter().map(|it| map_leaves(it, &mut mark)).collect();
    Ok(Schema::new_with_metadata(fields, schema.metadata))
}

/// Relabels the 128-bit integers within `field` in `copy`, and notes what each leaf was.
fn relabel(field: ipc::Field, copy: &mut [u8], leaves: &mut Vec<Option<Extension>>) {
    if let Some(children) = field.children().filter(|children| !children.is_empty()) {
        return children.iter().for_each(|child| relabel(child, copy, leaves));
    }
    let Some(integer) = field.type_as_int().filter(|integer| integer.bitWidth() == 128) else {
        return leaves.push(None);
    };
    let tag = field._tab.loc() + usize::from(field._tab.vtable().get(ipc::Field::VT_TYPE_TYPE));
    copy[tag] = ipc::Type::FixedSizeBinary.0;
    // An integer's width in bits has the same slot as a binary's width in bytes.
    let width = integer._tab.loc() + usize::from(integer._tab.vtable().get(ipc::Int::VT_BITWIDTH));
    copy[width] = 16;
    leaves.push(Some(if integer.is_signed() { Extension::Int128 } else { Extension::UInt128 }));
}
