//! docs/functions.md is made from the functions' own documentation, whose examples must be true.
//!
//! To rewrite the page, run this test with `TALLYQL_UPDATE_DOCS=1`.

use std::collections::BTreeSet;
use std::fmt::Write;

use datafusion::prelude::SessionContext;
use serde_json::{Value, json};
use tallyql::FunctionInfo;

use crate::support::{engine, rows};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/functions.md");
const MARK: &str = "<!-- The rest is generated from the functions' documentation: see tests/it/reference.rs. -->\n";

fn ours() -> Vec<FunctionInfo> {
    let mut functions = engine().functions();
    functions.retain(|function| function.category.starts_with("tallyql"));
    functions.sort_by_key(|function| (function.category.clone(), function.name.clone()));
    let (mut context, builtin) = (SessionContext::new(), SessionContext::new().state());
    tallyql_udfs::register(&mut context).unwrap();
    let state = context.state();
    let aggregates = tallyql_udfs::aggregate_functions();
    let scalars = state.scalar_functions().values().map(|function| function.name());
    let added = scalars.filter(|name| !builtin.scalar_functions().contains_key(*name));
    let registered: BTreeSet<_> = added.chain(aggregates.iter().map(|it| it.name())).collect();
    assert_eq!(functions.iter().map(|it| &*it.name).collect::<BTreeSet<_>>(), registered);
    functions
}

#[test]
fn every_example_gives_its_answer() {
    let engine = engine();
    for function in ours() {
        let example = function.example.unwrap();
        let (sql, answer) =
            example.trim_start_matches("```sql").trim_end_matches('`').split_once("\n--").unwrap();
        assert_eq!(
            rows(&engine, sql),
            json!([[serde_json::from_str::<Value>(answer).unwrap()]]),
            "{sql}"
        );
    }
}

#[test]
fn the_page_is_current() {
    let page = std::fs::read_to_string(PAGE).unwrap();
    let mut expected = format!("{}{MARK}", page.split(MARK).next().unwrap());
    for section in ours().chunk_by(|a, b| a.category == b.category) {
        let title = section[0].category.trim_start_matches("tallyql ");
        writeln!(expected, "\n## {}{}", title[..1].to_uppercase(), &title[1..]).unwrap();
        for function in section {
            let FunctionInfo { name, syntax, description, aliases, example, .. } = function;
            let also: String = aliases.iter().map(|alias| format!(" Also `{alias}`.")).collect();
            let example = example.as_deref().unwrap();
            writeln!(expected, "\n### {name}\n\n`{syntax}`\n\n{description}{also}\n\n{example}")
                .unwrap();
        }
    }
    if std::env::var_os("TALLYQL_UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &expected).unwrap();
    } else {
        assert!(
            page == expected,
            "docs/functions.md is out of date: run this test with TALLYQL_UPDATE_DOCS=1"
        );
    }
}
