//! `ASOF JOIN`, against the subquery that says the same.

use super::{assert_same_rows, engine, operators};
use crate::support::Folder;

const LEFT: &str = "(FROM t WHERE i < 120) l";
const RIGHT: &str = "(FROM t WHERE i >= 120) r";

#[test]
fn each_left_row_gets_the_nearest_right_row_without_a_join() {
    let folder = Folder::new();
    let (roomy, tight) = (engine(3, 1 << 30, 300, &folder), engine(1, 1 << 16, 300, &folder));
    let keys =
        ["true", "l.few = r.few", "l.words = r.words AND l.flag IS NOT DISTINCT FROM r.flag"];
    let times = ["quarters", "day", "floats", "words", "money"];
    let cases = keys.iter().flat_map(|keys| [">=", ">", "<=", "<"].map(|op| (keys, op)));
    for ((keys, op), time) in cases.zip(times.iter().cycle()) {
        let on = format!("{keys} AND l.{time} {op} r.{time}");
        let direction = if op.starts_with('>') { "DESC" } else { "ASC" };
        let expected = crate::support::rows(
            &roomy,
            &format!(
                "SELECT l.i, (SELECT r.i FROM {RIGHT} WHERE {on} ORDER BY r.{time} {direction}, r.i DESC LIMIT 1) FROM {LEFT}"
            ),
        );
        let sql = format!("SELECT l.i, r.i FROM {LEFT} ASOF LEFT JOIN {RIGHT} ON {on}");
        assert_eq!(crate::support::rows(&roomy, &sql), expected, "{sql}");
        assert_same_rows(&tight, &roomy, &sql);
        assert_eq!(operators(&roomy, &format!("EXPLAIN {sql}"), "JoinExec"), [""; 0]);
    }
}
