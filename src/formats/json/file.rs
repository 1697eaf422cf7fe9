//! One JSON file that has been opened.

use arrow::datatypes::SchemaRef;

use super::rows::Framing;
use super::sniffer::JsonPart;
use crate::formats::text::spellings::Spellings;
use crate::formats::text::value_type::ValueType;
use crate::storage::input::Input;

#[derive(Debug, Clone)]
pub(crate) struct JsonFile {
    pub(super) input: Input,
    pub(super) framing: Framing,
    pub(super) parts: Vec<JsonPart>,
    /// Whether the columns are a row's keys. If not, there is one, which is the whole row.
    pub(super) has_records: bool,
    pub(super) columns: Vec<(String, ValueType)>,
    pub(super) schema: SchemaRef,
    pub(super) spellings: Spellings,
}
