//! DuckDB's names for the settings that we share with it.

use sqlparser::ast::{Expr, Ident, ObjectName, Value, ValueWithSpan};

const SETTINGS: [(&str, &str); 4] = [
    ("memory_limit", "datafusion.runtime.memory_limit"),
    ("preserve_insertion_order", "tallyql.preserve_order"),
    ("temp_directory", "datafusion.runtime.temp_directory"),
    ("threads", "datafusion.execution.target_partitions"),
];

/// Respells a `SET` or a `RESET` of one of them.
pub(crate) fn respell_setting(name: &mut ObjectName, values: &mut [Expr]) {
    let written = name.to_string().to_lowercase();
    let Some((_, ours)) = SETTINGS.iter().find(|(theirs, _)| *theirs == written) else { return };
    let span = sqlparser::ast::Spanned::span(name);
    *name = Vec::from_iter(ours.split('.').map(|part| Ident::with_span(span, part))).into();
    // DataFusion takes `1G`, but not `1GB` or `1 GiB`.
    if let (
        "memory_limit",
        [Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(size), .. })],
    ) = (&*written, values)
    {
        *size = size.to_uppercase().replace(' ', "").trim_end_matches(['I', 'B']).to_owned();
    }
}
