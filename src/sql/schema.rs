//! The schemas of tables that are made from queries.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{Fields, Schema, SchemaRef};
use datafusion::common::{DFSchema, Result, plan_err};

/// The schema of a table or view with these columns, which must differ in name.
pub(crate) fn table_schema(columns: &DFSchema) -> Result<SchemaRef> {
    let mut seen = HashSet::new();
    match columns.fields().iter().find(|field| !seen.insert(field.name())) {
        Some(twin) => plan_err!("two columns are named '{}': rename one with AS", twin.name()),
        None => Ok(Arc::clone(columns.inner())),
    }
}

/// A schema in which each of these columns may hold NULL.
pub(crate) fn nullable(fields: &Fields) -> SchemaRef {
    let fields = fields.iter().map(|field| (**field).clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
