//! The files in `queries/`, against the answers in `tests/cookbook/`.

use std::fs;
use std::path::{Path, PathBuf};

use tallyql::{Engine, Format, WriteOptions, Writer, split_statements};

use crate::support::{engine, engines};

/// What `tallyql --format jsonl -f` prints for `script`.
pub fn answers(engine: &Engine, script: &str) -> String {
    let mut printed = Vec::new();
    for statement in split_statements(script) {
        let result = engine.query(statement.text).run().unwrap();
        let options = WriteOptions::new(Format::Jsonl);
        let mut writer = Writer::new(&mut printed, &result.schema(), &options).unwrap();
        result.for_each(|batch| writer.write(&batch.unwrap()).unwrap());
        writer.finish().unwrap();
    }
    String::from_utf8(printed).unwrap()
}

/// Each recipe's script, and what it must print.
pub fn recipes() -> Vec<(String, String)> {
    let read = |recipe: PathBuf| {
        let pinned = Path::new("tests/cookbook").join(recipe.file_name().unwrap());
        let pinned = fs::read_to_string(pinned.with_extension("jsonl")).unwrap();
        (fs::read_to_string(recipe).unwrap(), pinned)
    };
    let recipes: Vec<_> =
        glob::glob("queries/*.sql").unwrap().map(Result::unwrap).map(read).collect();
    assert_eq!(recipes.len(), fs::read_dir("tests/cookbook").unwrap().count());
    recipes
}

#[test]
fn every_recipe_opens_with_its_question_and_gives_its_answer() {
    let engines = engines();
    for (script, pinned) in recipes() {
        let opening = script.lines().next().unwrap();
        assert!(opening.starts_with("-- ") && opening.contains('?'), "{opening}");
        for engine in &engines {
            assert_eq!(answers(engine, &script), pinned, "{opening}");
        }
    }
}

/// Each block of SQL runs, and a block of text that follows one is its result.
#[test]
fn the_first_page_shows_what_its_queries_give() {
    let (page, engine) = (fs::read_to_string("docs/start.md").unwrap(), engine());
    let mut compared = 0;
    for block in page.split("```sql\n").skip(1) {
        let (sql, rest) = block.split_once("```\n").unwrap();
        let result = engine.query(sql).run().unwrap();
        if let Some(shown) = rest.strip_prefix("\n```text\n") {
            let options = WriteOptions::new(Format::Table);
            let mut writer = Writer::new(Vec::new(), &result.schema(), &options).unwrap();
            result.for_each(|batch| writer.write(&batch.unwrap()).unwrap());
            let printed = String::from_utf8(writer.finish().unwrap()).unwrap();
            assert_eq!(printed, shown.split("```").next().unwrap(), "{sql}");
            compared += 1;
        }
    }
    assert!(compared >= 5);
}
