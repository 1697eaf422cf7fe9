//! The dot commands, in scripts.

use super::{Home, Outcome};

fn run(script: &str) -> Outcome {
    let home =
        Home::new().with("my stock.csv", "item,n\nnut,4\n").with("loop.sql", ".read loop.sql");
    home.pipe(script, &[])
}

#[test]
fn opened_tables_are_listed_and_described() {
    let opened = ".open 'my stock.csv'\n.open \"my stock.csv\" s\n";
    let listing = "name,kind,columns\nmy stock,table,2\ns,table,2\n";
    assert_eq!(run(&format!("{opened}.tables\n\\d")).success(), listing.repeat(2));

    let described = run(&format!("{opened}DESCRIBE s")).success();
    for command in [".schema S", "\\d s;", ".schema 'my stock'", ".schema 'my stock.csv'"] {
        assert_eq!(run(&format!("{opened}{command}")).success(), described, "{command}");
    }
    let all = run(&format!("{opened}.schema")).success();
    assert!(all.contains("\nmy stock,item,") && all.contains("\ns,n,"), "{all}");
}

#[test]
fn mode_maxrows_and_quit_govern_what_follows() {
    let script =
        ".mode line\nSELECT 1 AS a;\n.mode bar\n.maxrows 1\nFROM range(3);\n\\q\nSELECT 2;";
    assert_eq!(run(script).success(), "a = 1\n 0\n… 3 rows (1 shown)\n");
}

#[test]
fn the_timer_reports_on_standard_error() {
    let outcome = run(".timer on\nSELECT 1 AS a;\n.timer off\nSELECT 2 AS a;");
    assert_eq!(outcome.stdout, "a\n1\na\n2\n");
    assert_eq!(outcome.stderr.matches("Time: ").count(), 1);
}

#[test]
fn output_collects_results_until_it_is_switched() {
    let home = Home::new().with("two.sql", "SELECT 2 AS a");
    let script = ".output o.jsonl\nSELECT 1 AS a;\n.read two.sql\n.output\nSELECT 3 AS a;";
    assert_eq!(home.pipe(script, &[]).success(), "a\n3\n");
    assert_eq!(home.read("o.jsonl"), "{\"a\":1}\n{\"a\":2}\n");
}

#[test]
fn help_comes_from_the_functions_themselves() {
    assert!(run("\\?").success().contains(".open PATH [NAME]"));
    let page = run(".help CHAR_LENGTH").success();
    assert!(page.starts_with("character_length(str)\n"), "{page}");
    assert!(page.contains("Example:") && !page.contains("```"), "{page}");
    assert!(run(".functions").success().contains(" upper "));
    assert!(run(".functions lower").success().contains("lower(str)\n    Converts"));
}

#[test]
fn a_bad_command_says_what_was_expected() {
    let cases = [
        (".tabels", "did you mean '.tables'?"),
        (".help uper", "did you mean 'upper'?"),
        (".open", "usage: .open PATH [NAME]"),
        (".open 'a b", "closing quote"),
        (".mode xml", "choose from table, csv"),
        (".timer maybe", "on or off"),
        (".maxrows many", "whole number"),
        (".output missing/o.csv", "cannot write missing/o.csv"),
        (".read loop.sql", "loop.sql:1: scripts read one another"),
    ];
    for (command, message) in cases {
        run(command).fails(1, message);
    }
}
