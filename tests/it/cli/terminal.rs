//! The real shell, driven through a pseudo-terminal.

use std::os::unix::fs::PermissionsExt;

use rexpect::process::{Signal, WaitStatus};
use rexpect::session::{PtySession, spawn_command};

use super::{ENDLESS, Home};

const PATIENCE_MS: u64 = 60_000;
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const CTRL_R: &str = "\x12";
const UP: &str = "\x1b[A";
const LEFT: &str = "\x1b[D";
/// The editor asks for bracketed paste as it starts to read, and gives it up once it has an entry.
const READING: &str = "\x1b[?2004h";
const ENTERED: &str = "\x1b[?2004l";

struct Shell(PtySession);

impl Shell {
    fn spawn(home: &Home, arguments: &[&str], environment: &[(&str, &str)]) -> Self {
        let mut command = home.command(arguments);
        command.env("TERM", "xterm").envs(environment.iter().copied());
        Self(spawn_command(command, Some(PATIENCE_MS)).unwrap())
    }

    /// A shell at its prompt, whose results are bare CSV.
    fn open(home: &Home, tables: &[&str]) -> Self {
        let arguments = [tables, &["--format", "csv", "--no-header"]].concat();
        let mut shell = Self::spawn(home, &arguments, &[("NO_COLOR", "1")]);
        shell.until(READING);
        shell
    }

    fn press(&mut self, keys: &str) {
        self.0.send(keys).unwrap();
        self.0.flush().unwrap();
    }

    /// What is shown before `text`.
    #[track_caller]
    fn until(&mut self, text: &str) -> String {
        self.0.exp_string(text).unwrap()
    }

    /// Types the keys and Enter, and gives what is printed before the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str) -> String {
        let mut printed = String::new();
        for line in keys.split('\r') {
            self.press(&format!("{line}\r"));
            self.until(ENTERED);
            printed = self.until(READING);
        }
        printed.replace('\r', "").trim().to_owned()
    }

    #[track_caller]
    fn leave(mut self, keys: &str) -> String {
        self.press(keys);
        let rest = self.0.exp_eof().unwrap();
        assert!(matches!(self.0.process().wait().unwrap(), WaitStatus::Exited(_, 0)));
        rest
    }
}

fn stock() -> Home {
    Home::new().with("stock.csv", "item,Unit Price\nnut,4\n").with("in box/it's.csv", "grams\n9\n")
}

#[test]
fn a_statement_runs_on_until_a_semicolon_outside_strings_and_comments() {
    let home = Home::new();
    let mut shell = Shell::open(&home, &[]);
    assert_eq!(shell.enter("SELECT length('a;\rb') -- ;\r/* ;\r*/ + 1\r;"), "5");
    shell.leave(CTRL_D);
}

#[test]
fn tab_completes_by_context() {
    let home = stock();
    let mut shell = Shell::open(&home, &["stock.csv"]);
    assert_eq!(shell.enter("sele\tuppe\tite\t) fro\tsto\t;"), "NUT");
    assert_eq!(shell.enter("SELECT unit\t FROM stock s WHE\ts.i\t = 'nut';"), "4");
    assert_eq!(shell.enter("SELECT item FROM max_a\tsto\t, unit\t);"), "nut");
    assert_eq!(shell.enter("FROM 'in\ti\t WHERE gram\t > 0;"), "9");
    assert_eq!(
        shell.enter(&format!("SELECT  FROM 'in box/it''s.csv';{}gram\t", LEFT.repeat(25))),
        "9"
    );
    assert_eq!(shell.enter(".op\tin\ti\t boxed"), "Opened as the table boxed.");
    assert_eq!(shell.enter(".mode mark\t") + &shell.enter("FROM bo\t;"), "| 9 |");
    shell.press("FROM stock WHERE \t");
    assert!(shell.until("item").contains("\"Unit Price\""));
}

#[test]
fn ctrl_c_stops_the_query_and_keeps_the_tables() {
    let home = Home::new();
    let mut shell = Shell::open(&home, &[]);
    shell.enter("CREATE TABLE kept AS SELECT 42;");
    shell.press(&format!("{ENDLESS}; DROP TABLE kept;\r"));
    shell.0.exp_regex("running|% read").unwrap();
    shell.press(CTRL_C);
    assert!(shell.until(READING).contains("Interrupted."));
    shell.press("DROP TABLE kept");
    shell.until("DROP TABLE kept");
    shell.press(CTRL_C);
    shell.until(READING);
    assert!(shell.enter("SELECT nope;").starts_with("Error: "));
    assert_eq!(shell.enter("FROM kept;"), "42");
    shell.leave("exit\r");
}

#[test]
fn history_is_private_searchable_and_outlives_the_shell() {
    let home = Home::new();
    let mut shell = Shell::open(&home, &[]);
    shell.enter("SELECT 'older';");
    shell.enter("SELECT 'http://127.0.0.1/?secret' = '';");
    shell.enter("SELECT 20\r+ 1;");
    shell.leave(".quit\r");
    assert!(home.read(".local/state/tallyql/history").contains("127.0.0.1/?…'"));
    let history = home.path(".local/state/tallyql/history").metadata().unwrap();
    assert_eq!(history.permissions().mode() & 0o777, 0o600);

    let mut shell = Shell::open(&home, &[]);
    assert_eq!(shell.enter(UP), "21");
    assert_eq!(shell.enter(&format!("{CTRL_R}old")), "older");
}

#[test]
fn the_init_file_is_for_the_shell_alone_and_its_errors_are_survived() {
    let init = "CREATE TABLE t AS SELECT 7;\n.mode line\nSELECT nope;";
    let home = Home::new().with(".config/tallyql/init.sql", init);
    assert_eq!(Shell::open(&home, &[]).enter("FROM t;"), "7");
    assert!(Shell::open(&home, &["--no-init"]).enter("FROM t;").starts_with("Error: "));
    assert_eq!(home.run(&["-c", "FROM t"]).status, Some(1));
}

#[test]
fn each_result_is_in_the_output_file_at_once_and_a_failure_loses_none() {
    let home = Home::new();
    let mut shell = Shell::open(&home, &[]);
    shell.enter(".output o.csv");
    shell.enter("SELECT 1;");
    assert_eq!(home.read("o.csv"), "1\n");
    assert!(shell.enter("SELECT 1 / (50000 - x) FROM range(60000) t(x);").contains("Error: "));
    shell.enter("SELECT 2;");
    assert_eq!(home.read("o.csv"), "1\n2\n");
}

#[test]
fn colours_obey_no_color_and_a_dumb_terminal_gets_no_escapes() {
    let transcript = |environment| {
        let home = Home::new();
        let mut shell = Shell::spawn(&home, &[], environment);
        let mut shown = shell.until("tallyql> ");
        shell.press("SELECT 'a' || chr(27) AS s;\r");
        shown += &shell.until("a\\u{1b}");
        assert!(shown.contains("varchar"), "{shown:?}");
        shown
    };
    assert!(transcript(&[]).contains("\x1b[1;34mSELECT\x1b[0m"));
    assert!(!transcript(&[("NO_COLOR", "1")]).contains("\x1b[0m"));
    assert!(!transcript(&[("TERM", "dumb")]).contains('\x1b'));
}

#[test]
fn piped_data_leaves_the_keyboard_to_the_shell() {
    let home = stock();
    let mut command = home.program("sh", &["-c", "cat stock.csv | $TALLYQL - --format csv"]);
    command.env("TERM", "xterm");
    let mut shell = Shell(spawn_command(command, Some(PATIENCE_MS)).unwrap());
    shell.until(READING);
    assert_eq!(shell.enter("SELECT item FROM stdin;"), "item\nnut");
    shell.leave(CTRL_D);
}

#[test]
fn a_signal_at_the_prompt_leaves_no_temporary_folder() {
    let home = Home::new();
    let mut shell = Shell::open(&home, &[]);
    shell.0.process_mut().signal(Signal::SIGTERM).unwrap();
    let status = shell.0.process().wait().unwrap();
    assert!(matches!(status, WaitStatus::Signaled(_, Signal::SIGTERM, _)), "{status:?}");
    assert_eq!(home.entries(), [""; 0]);
}

#[test]
fn an_unfinished_statement_has_its_own_prompt_and_ctrl_c_drops_all_of_it() {
    for term in ["xterm", "dumb"] {
        let home = Home::new();
        let mut shell = Shell::spawn(&home, &["--format", "csv"], &[("TERM", term)]);
        let steps = [
            ("", "tallyql> "),
            ("CREATE TABLE t (x INT); INSERT INTO t VALUES (1), (2);\r", "2 rows inserted."),
            ("", "tallyql> "),
            ("COPY t TO '/dev/null' (FORMAT csv);\r", "2 rows copied."),
            ("", "tallyql> "),
            ("DELETE FROM t\r", "...> "),
            (CTRL_C, "tallyql> "),
            ("; SELECT 'rows=' || count(*) AS n FROM t;\r", "rows=2"),
        ];
        for (keys, answer) in steps {
            shell.press(keys);
            shell.until(answer);
        }
    }
}

#[test]
fn edit_runs_what_is_saved_and_nothing_if_it_is_unchanged() {
    let home = Home::new();
    let environment = [("EDITOR", "sed -i s/41/42/"), ("NO_COLOR", "1")];
    let mut shell = Shell::spawn(&home, &["--format", "csv", "--no-header"], &environment);
    shell.until(READING);
    assert_eq!(shell.enter("SELECT 41 + 1;"), "42");
    assert_eq!(shell.enter(".edit"), "SELECT 42 + 1;\n43");
    assert_eq!(shell.enter("\\e"), "");
    assert_eq!(shell.enter("SELECT 41 * 2\r\\e\r;"), "84");
}

#[test]
fn only_a_long_result_goes_through_the_pager_which_may_leave_early() {
    let home = Home::new();
    let mut command = home.program("sh", &["-c", "stty rows 24 cols 80; $TALLYQL --format line"]);
    command.envs([("TERM", "xterm"), ("NO_COLOR", "1"), ("PAGER", "head -n 1 | tr x y")]);
    let mut shell = Shell(spawn_command(command, Some(PATIENCE_MS)).unwrap());
    shell.until(READING);
    assert_eq!(shell.enter("FROM range(1) t(x);"), "x = 0");
    assert_eq!(shell.enter("FROM range(100000) t(x);"), "y = 0");
    shell.enter(".pager off");
    assert!(shell.enter("FROM range(100) t(x);").ends_with("x = 99"));
}

#[test]
fn ctrl_c_ends_a_command_by_the_signal_so_that_a_calling_loop_stops() {
    let home = Home::new();
    let mut shell = Shell::spawn(&home, &["-c", ENDLESS], &[]);
    shell.0.exp_regex("running|% read").unwrap();
    shell.press(CTRL_C);
    let status = shell.0.process().wait().unwrap();
    assert!(matches!(status, WaitStatus::Signaled(_, Signal::SIGINT, _)), "{status:?}");
}

#[test]
fn a_signal_at_the_prompt_restores_the_terminal() {
    let home = Home::new();
    let script = "sh -c 'echo $$ > pid; exec $TALLYQL'; stty -a; echo end";
    let mut command = home.program("sh", &["-c", script]);
    command.env("TERM", "xterm");
    let mut shell = Shell(spawn_command(command, Some(PATIENCE_MS)).unwrap());
    shell.until("tallyql> ");
    home.sh("kill $(cat pid)").success();
    shell.until(ENTERED);
    assert!(shell.until("\nend").contains(" icanon"));
}
