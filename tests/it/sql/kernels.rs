//! Where quicker kernels take the place of a call. tests/slt/whole_batches.slt has their answers.

use crate::support::{engine, rows};

fn plan(sql: &str) -> String {
    let engine = engine();
    let table = "SELECT i::VARCHAR AS s, make_timestamp(i) AS t FROM range(3) r(i)";
    engine.query(format!("CREATE TABLE t AS {table}")).run().unwrap();
    rows(&engine, &format!("EXPLAIN FORMAT INDENT {sql}"))[0][1].to_string()
}

#[test]
fn one_part_of_a_split_or_their_number_needs_no_list() {
    for (call, kernel) in [
        ("string_split(s, ';')[2]", "string_split:part"),
        ("list_extract(split(s, ';'), -1)", "string_split:part"),
        ("len(string_split(s, ';'))", "string_split:count"),
        ("array_length(string_split(s, ';'))", "string_split:count"),
    ] {
        let plan = plan(&format!("SELECT {call} FROM t"));
        assert!(plan.contains(kernel), "{plan}");
    }
}

#[test]
fn one_part_of_a_text_of_any_length_is_that_of_the_list() {
    let bits = "replace(replace(bin(i * 2654435761 % 1099511627776), '0', ';'), '11', 'é')";
    let texts = format!("SELECT left({bits}, i % 41) AS s FROM range(500) r(i)");
    for place in [1, 2, 3, 9, 17, 32, 33] {
        let [quick, plain] = ["string_split(s, ';')", "list_reverse(list_reverse(split(s, ';')))"]
            .map(|list| rows(&engine(), &format!("SELECT {list}[{place}] FROM ({texts})")));
        assert_eq!(quick, plain, "part {place}");
    }
}

#[test]
fn dates_are_computed_by_our_kernels_except_in_a_filter() {
    let days = "SELECT t::DATE AS day, s FROM t";
    let plan = plan(&format!(
        "SELECT year(day), count(s) FROM ({days}) WHERE day > '1969-01-01' GROUP BY 1"
    ));
    let line = |start: &str| plan.split("\\n").find(|line| line.contains(start)).unwrap();
    assert!(line("Aggregate:").contains("exact_date_part("), "{plan}");
    assert!(plan.contains("time_to_date("), "{plan}");
    assert!(line("Filter:").contains("CAST(t.t AS Date32)"), "{plan}");
}
