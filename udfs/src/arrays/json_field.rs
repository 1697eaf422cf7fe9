//! JSON is text. Arrow's extension type on its field keeps it from being quoted within other JSON.

use arrow::datatypes::Field;

const NAME_KEY: &str = "ARROW:extension:name";
const NAME: &str = "arrow.json";

/// The field, marked as JSON.
pub fn as_json(field: Field) -> Field {
    let metadata = [(NAME_KEY, NAME), ("ARROW:extension:metadata", "")];
    field.with_metadata(metadata.map(|(key, value)| (key.to_owned(), value.to_owned())).into())
}

pub(crate) fn is_json(field: &Field) -> bool {
    field.data_type().is_string() && field.metadata().get(NAME_KEY).is_some_and(|it| it == NAME)
}
