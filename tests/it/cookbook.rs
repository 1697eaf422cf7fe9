//! The files in `queries/`, against the answers in `tests/cookbook/`.

use std::fs;
use std::path::Path;

use tallyql::{Engine, Format, WriteOptions, Writer, split_statements};

use crate::support::engines;

/// What `tallyql --format jsonl -f` prints for `script`.
fn answers(engine: &Engine, script: &str) -> String {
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

#[test]
fn every_recipe_opens_with_its_question_and_gives_its_answer() {
    let engines = engines();
    let recipes: Vec<_> = glob::glob("queries/*.sql").unwrap().map(Result::unwrap).collect();
    assert_eq!(recipes.len(), fs::read_dir("tests/cookbook").unwrap().count());
    for recipe in recipes {
        let script = fs::read_to_string(&recipe).unwrap();
        let opening = script.lines().next().unwrap();
        assert!(opening.starts_with("-- ") && opening.contains('?'), "{}", recipe.display());
        let pinned = Path::new("tests/cookbook").join(recipe.file_name().unwrap());
        let pinned = fs::read_to_string(pinned.with_extension("jsonl")).unwrap();
        for engine in &engines {
            assert_eq!(answers(engine, &script), pinned, "{}", recipe.display());
        }
    }
}
