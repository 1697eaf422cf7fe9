//! Matching a name as it was written with those that exist, in any letter case.

use datafusion::common::{DFSchema, Result};
use sqlparser::ast::{Function, Ident, ObjectName, ObjectNamePart};

use crate::error::{ErrorKind, refusal, unknown};

/// Whether `ident` can mean `name`: exactly if it is quoted, and otherwise in any letter case.
pub(crate) fn matches(ident: &Ident, name: &str) -> bool {
    fn folded(text: &str) -> impl Iterator<Item = char> {
        text.chars().flat_map(char::to_lowercase)
    }
    let is_alike = || match ident.value.is_ascii() && name.is_ascii() {
        true => ident.value.eq_ignore_ascii_case(name),
        false => folded(&ident.value).eq(folded(name)),
    };
    ident.value == name || ident.quote_style.is_none() && is_alike()
}

/// The one of `names` that `ident` means, an exact match first.
pub(crate) fn resolve_name<'a>(
    ident: &Ident,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<Option<&'a str>> {
    if let Some(exact) = names.clone().find(|name| *name == ident.value) {
        return Ok(Some(exact));
    }
    let mut candidates = names.filter(|name| matches(ident, name));
    let first = candidates.next();
    match first.zip(candidates.find(|name| Some(*name) != first)) {
        None => Ok(first),
        Some((one, other)) => {
            let message = format!("'{}' could be \"{one}\" or \"{other}\": quote it", ident.value);
            Err(refusal(ErrorKind::Plan, message, ident.span))
        }
    }
}

/// Spells `ident` as the one of `names` that it means. Tells whether there is one.
pub(crate) fn bind_name<'a>(
    ident: &mut Ident,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<bool> {
    let found = resolve_name(ident, names)?;
    if let Some(name) = found {
        *ident = Ident::with_quote_and_span('"', ident.span, name);
    }
    Ok(found.is_some())
}

/// `stem`, or `stem_1` and so on if that is `taken` in any letter case. It is then taken too.
pub(crate) fn unused_name(stem: &str, taken: &mut Vec<String>) -> String {
    let numbered = (1..).map(|repeat| format!("{stem}_{repeat}"));
    let mut names = std::iter::once(stem.to_owned()).chain(numbered);
    let name = names.find(|name| !taken.iter().any(|it| it.eq_ignore_ascii_case(name)));
    taken.extend(name.clone());
    name.unwrap_or_default()
}

pub(crate) fn column_names(columns: &DFSchema) -> impl Iterator<Item = &str> + Clone {
    columns.fields().iter().map(|field| field.name().as_str())
}

/// Spells `name` as the one of `columns` that it must be.
pub(crate) fn bind_column_name(name: &mut Ident, columns: &DFSchema) -> Result<()> {
    match bind_name(name, column_names(columns))? {
        true => Ok(()),
        false => Err(unknown("column", &name.value, column_names(columns), name.span)),
    }
}

pub(crate) fn idents(name: &ObjectName) -> Vec<Ident> {
    name.0.iter().filter_map(ObjectNamePart::as_ident).cloned().collect()
}

pub(crate) fn last_ident(name: &mut ObjectName) -> Option<&mut Ident> {
    match name.0.last_mut()? {
        ObjectNamePart::Identifier(ident) => Some(ident),
        ObjectNamePart::Function(_) => None,
    }
}

pub(crate) fn function_name(call: &Function) -> String {
    idents(&call.name).pop().map(|name| name.value.to_lowercase()).unwrap_or_default()
}

/// The `n` of `#n`, which counts from 1.
pub(crate) fn position(name: &Ident) -> Option<usize> {
    let place = name.value.strip_prefix('#')?.parse().ok();
    place.filter(|&place| place > 0 && name.quote_style.is_none())
}
