//! docs/functions.md and the pages in docs/functions are made from the functions' own documentation,
//! whose examples must be true.
//!
//! To rewrite the pages, run this test with `TALLYQL_UPDATE_DOCS=1`.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;

use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use serde_json::{Value, json};
use tallyql::FunctionInfo;

use crate::support::{engine, to_json};

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");
const MARK: &str = "<!-- The rest is generated from the functions' documentation: see tests/it/reference.rs. -->\n";

/// The section that stays on the first page.
const AGGREGATES: &str = "tallyql aggregates";

fn ours() -> Vec<FunctionInfo> {
    let mut functions = engine().functions();
    functions.retain(|function| function.category.starts_with("tallyql"));
    functions.sort_by_key(|function| (function.category.clone(), function.name.clone()));
    functions
}

fn names(state: &SessionState) -> BTreeSet<String> {
    let names = state.scalar_functions().keys().chain(state.aggregate_functions().keys());
    names.chain(state.higher_order_functions().keys()).cloned().collect()
}

#[test]
fn every_function_is_documented() {
    let (mut context, builtin) = (SessionContext::new(), names(&SessionContext::new().state()));
    tallyql_udfs::register_all(&mut context).unwrap();
    let mut documented = BTreeSet::new();
    for FunctionInfo { name, aliases, description, .. } in ours() {
        assert!(description.ends_with('.'), "{name} has no sentence");
        for name in aliases.into_iter().chain([name]) {
            assert!(documented.insert(name.clone()), "two functions are called {name}");
        }
    }
    let missing = &(&names(&context.state()) - &builtin) - &documented;
    assert!(missing.is_empty(), "{missing:?} have no documentation");
}

#[test]
fn register_adds_only_the_aggregates_and_their_array_forms() {
    let mut context = SessionContext::new();
    tallyql_udfs::register(&mut context).unwrap();
    let names = names(&context.state());
    assert!(names.contains("singles") && names.contains("list_singles") && !names.contains("if"));
}

#[tokio::test]
async fn register_all_serves_a_plain_datafusion_session() {
    let mut context = SessionContext::new();
    tallyql_udfs::register_all(&mut context).unwrap();
    let sql = "SELECT if(x > 0, year(d), 0.5), strftime(d, '%b'), try(1 / x) \
               FROM (VALUES (0, DATE '2024-03-05'), (1, DATE '1999-12-31')) t(x, d)";
    let batches = context.sql(sql).await.unwrap().collect().await.unwrap();
    assert_eq!(to_json(&batches), json!([[0.5, "Mar", null], [1999.0, "Dec", 1]]));
}

#[test]
fn every_example_gives_its_answer() {
    let (engine, mut faults) = (engine(), String::new());
    for function in ours() {
        let example = function.example.unwrap();
        let (sql, answer) =
            example.trim_start_matches("```sql").trim_end_matches('`').split_once("\n--").unwrap();
        let wanted = serde_json::from_str::<Value>(answer).ok().map(|answer| json!([[answer]]));
        match engine.query(sql).run().and_then(|result| result.batches()).map(|it| to_json(&it)) {
            Ok(rows) if Some(&rows) == wanted.as_ref() => {}
            Ok(rows) => writeln!(faults, "{sql} gave {rows}").unwrap(),
            Err(error) => writeln!(faults, "{sql} failed: {error}").unwrap(),
        }
    }
    assert!(faults.is_empty(), "{faults}");
}

fn entries(functions: &[FunctionInfo]) -> String {
    let entry =
        |FunctionInfo { name, syntax, description, aliases, example, .. }: &FunctionInfo| {
            let aliases: Vec<_> = aliases.iter().map(|alias| format!("`{alias}`")).collect();
            let also = if aliases.is_empty() {
                String::new()
            } else {
                format!(" Also {}.", aliases.join(", "))
            };
            let (syntax, example) =
                (syntax.replace(") or ", ")` or `"), example.as_deref().unwrap());
            format!("\n### {name}\n\n`{syntax}`\n\n{description}{also}\n\n{example}\n")
        };
    functions.iter().map(entry).collect()
}

/// Keeps what is written by hand above the mark. A new page starts as `heading`.
fn check_page(name: &str, heading: &str, generated: &str) {
    let path = format!("{DOCS}/{name}");
    let page = fs::read_to_string(&path).unwrap_or_else(|_| format!("# {heading}\n\n"));
    let expected = format!("{}{MARK}{generated}", page.split(MARK).next().unwrap());
    if std::env::var_os("TALLYQL_UPDATE_DOCS").is_some() {
        fs::write(path, &expected).unwrap();
    } else {
        assert!(
            page == expected,
            "docs/{name} is out of date: run this test with TALLYQL_UPDATE_DOCS=1"
        );
    }
}

#[test]
fn the_pages_are_current() {
    let (mut index, mut aggregates) = (String::from("\n## Other families\n\n"), String::new());
    for family in ours().chunk_by(|a, b| a.category == b.category) {
        let title = family[0].category.trim_start_matches("tallyql ");
        let heading = format!("{}{}", title[..1].to_uppercase(), &title[1..]);
        if family[0].category == AGGREGATES {
            aggregates = format!("\n## {heading}\n{}", entries(family));
            continue;
        }
        let stem = title.trim_end_matches(" functions").to_lowercase().replace(',', "");
        let page = format!("functions/{}.md", stem.replace(' ', "-"));
        writeln!(index, "- [{heading}]({page})").unwrap();
        check_page(&page, &heading, &format!("\n## Reference\n{}", entries(family)));
    }
    check_page("functions.md", "Functions", &(index + &aggregates));
}
