//! What an engine holds, for help and completion.

use std::collections::BTreeMap;

use arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Documentation, TableType};

use crate::catalog;
use crate::runtime::block_on;
use crate::sql::{READERS, ROW_FUNCTIONS};

/// A table or a view, from [`Engine::tables`](crate::Engine::tables).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TableInfo {
    /// The name, as it was spelt when the table was made.
    pub name: String,
    /// The columns.
    pub schema: SchemaRef,
    /// Whether `CREATE VIEW` made it.
    pub is_view: bool,
    /// If it is one sheet of a workbook, the names of all that the workbook has.
    pub sheets: Vec<String>,
}

/// Where in a query a function may stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FunctionKind {
    /// One value for each group. It may also take `OVER`.
    Aggregate,
    /// One value for each row.
    Scalar,
    /// It needs `OVER`.
    Window,
    /// It stands after `FROM`.
    Table,
}

/// A function and its documentation, from [`Engine::functions`](crate::Engine::functions).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FunctionInfo {
    /// The main name.
    pub name: String,
    /// Its other names.
    pub aliases: Vec<String>,
    /// Where in a query it may stand.
    pub kind: FunctionKind,
    /// The heading that it is documented under, such as `String Functions`. May be empty.
    pub category: String,
    /// How it is called, such as `min_all(value, key)`.
    pub syntax: String,
    /// What it does, in Markdown. May be empty.
    pub description: String,
    /// Each argument's name and meaning.
    pub arguments: Vec<(String, String)>,
    /// An example, in Markdown.
    pub example: Option<String>,
}

impl FunctionInfo {
    fn new(
        kind: FunctionKind,
        name: &str,
        aliases: &[String],
        documentation: Option<&Documentation>,
    ) -> Self {
        let text = |part: fn(&Documentation) -> &str| documentation.map(|d| part(d).to_owned());
        Self {
            name: name.to_owned(),
            aliases: aliases.to_vec(),
            kind,
            category: text(|d| d.doc_section.label).unwrap_or_default(),
            syntax: text(|d| &d.syntax_example).unwrap_or_else(|| format!("{name}(…)")),
            description: text(|d| &d.description).unwrap_or_default(),
            arguments: documentation.and_then(|d| d.arguments.clone()).unwrap_or_default(),
            example: documentation.and_then(|d| d.sql_example.clone()),
        }
    }
}

pub(super) fn tables(state: &SessionState) -> Vec<TableInfo> {
    let Ok(schema) = state.schema_for_ref("") else { return Vec::new() };
    let mut names = schema.table_names();
    names.sort();
    let describe = |name: String| {
        let table = block_on(schema.table(&name)).ok()??;
        let is_view = table.table_type() == TableType::View;
        Some(TableInfo { name, schema: table.schema(), is_view, sheets: catalog::sheets(&*table) })
    };
    names.into_iter().filter_map(describe).collect()
}

pub(super) fn functions(state: &SessionState) -> Vec<FunctionInfo> {
    use FunctionKind::{Aggregate, Scalar, Table, Window};
    macro_rules! describe {
        ($kind:expr, $functions:expr) => {
            $functions
                .values()
                .map(|f| FunctionInfo::new($kind, f.name(), f.aliases(), f.documentation()))
        };
    }
    let readers = READERS.iter().map(|reader| FunctionInfo {
        syntax: format!("{}('path', option => value, …)", reader.name),
        description: reader.description.to_owned(),
        ..FunctionInfo::new(Table, reader.name, &[], None)
    });
    let of_rows = ROW_FUNCTIONS.iter().map(|function| FunctionInfo {
        category: "Whole rows".to_owned(),
        syntax: function.syntax(),
        description: function.description.to_owned(),
        arguments: function.arguments().map(|(name, it)| (name.into(), it.into())).collect(),
        example: Some(format!("```sql\n{};\n```", function.example)),
        ..FunctionInfo::new(Table, function.name, &[], None)
    });
    let by_name: BTreeMap<_, _> = describe!(Aggregate, state.aggregate_functions())
        .chain(describe!(Scalar, state.scalar_functions()))
        .chain(describe!(Scalar, state.higher_order_functions()))
        .chain(describe!(Window, state.window_functions()))
        .chain(state.table_functions().keys().map(|name| FunctionInfo::new(Table, name, &[], None)))
        .chain(readers)
        .chain(of_rows)
        .map(|function| ((function.name.clone(), function.kind), function))
        .collect();
    by_name.into_values().collect()
}
