//! Lines that are no rows of the table: footers, comments, and ragged or malformed rows.

use serde_json::json;

use super::{Outcome, assert_says, gzip, read, refusal};
use crate::support::{Folder, engines};

const BOATS: &str = "boat,berth,fee\nGull,4,20\nTern,5,30\nSkua,6,40\n";

#[test]
fn a_footer_is_skipped_with_a_warning() {
    let expected = read(BOATS, "").rows;
    for footer in [
        "\nEnd of report: 3 boats\n",
        "End of report",
        "(3 rows)\n",
        "\n3 rows selected.\n\n",
        "\nSource: harbour office, 2024\nPrinted on Monday\n",
        ",,\nSource: harbour office,,\n",
        "Total,90\n",
        "# exported; by the office\n",
        "-----\n",
        "\nThanks\n",
        "3 boats\n",
        "TRAILER,3\n",
        "# checked, twice, today\n",
        "All fees are in pounds for one night\n",
    ] {
        let text = format!("{BOATS}{footer}");
        let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for content in [gzip(text.as_bytes()), text.replace('\n', "\r\n").into(), text.into(), wide]
        {
            let outcome = read(content, "");
            assert_eq!((&outcome.rows, outcome.warnings.len()), (&expected, 1), "{footer}");
            outcome.warns(&["t.csv", "footer"]);
        }
    }
    assert_eq!(read("fee\n20\n30\n\nEnd of report\n", "").rows, json!([[20], [30]]));
    let kept = refusal(format!("{BOATS}End of report\n"), "skip_footer => false");
    assert_eq!(kept.line(), Some(5));
}

#[test]
fn a_footer_has_no_say_in_the_dialect() {
    let quoted = "\"boat\";\"fee\"\n\"Gull\";\"20\"\n\"Tern\";\"30\"\n";
    for table in [quoted, &quoted.replace('"', ""), &quoted.replace(';', ",")] {
        for footer in [
            "Source: Census, 2021",
            "Note: fees, in pounds\nSource: Census, 2021",
            "Notes:\nFigures are rounded; totals may differ.",
        ] {
            for title in ["", "Boats, by fee; 2024\n\n"] {
                let outcome = read(format!("{title}{table}\n{footer}\n"), "");
                assert_eq!(outcome.rows, json!([["Gull", 20], ["Tern", 30]]), "{outcome:?}");
            }
        }
    }
    assert_eq!(read("fee\n20\n30\n\nSource: Census, 2021\n", "").rows, json!([[20], [30]]));
}

#[test]
fn a_footer_is_found_below_many_rows() {
    let row = |at: u64| format!("{at},\"{:x}\n\"\n", at.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let text = format!("n,note\n{}\nEnd of report\n", (0..150_000).map(row).collect::<String>());
    let folder = Folder::new();
    for content in [gzip(text.as_bytes()), text.into()] {
        let sql = format!("SELECT count(*), max(n) FROM '{}'", folder.write("t", content));
        let outcome = Outcome::of(&engines()[0], &sql);
        assert_eq!(outcome.rows, json!([[150_000, 149_999]]));
        outcome.warns(&["footer"]);
    }
}

#[test]
fn a_row_that_was_cut_off_is_no_footer() {
    for last in ["Auk", "Auk\n", "Auk,7", "Auk,7\n", "Little Auk", "7", "Auk,\n"] {
        let error = refusal(format!("{BOATS}{last}"), "");
        assert_eq!(error.line(), Some(5), "{last}");
        assert_says(&error, &["t.csv", "null_padding", "ignore_errors"]);
    }
    assert_eq!(read("seats\nfront\n3 rows\n", "").rows, json!([["front"], ["3 rows"]]));
    let notes = "text,n\nNote: one,1\nNote: two,2\n";
    assert_eq!(refusal(format!("{notes}Note: three\n"), "").line(), Some(4));
    read(format!("{notes}Source: diary\n"), "").warns(&["footer"]);
}

#[test]
fn a_title_does_not_make_ragged_rows_one_column() {
    let error = refusal("Boats\nboat,berth,length\nGull,4,9\nTern,5\nSkua,6,12,sold\n", "");
    assert_eq!(error.line(), Some(4));
    let words = "Boats\nboat,owner,port\nGull,Ann,Oslo\nTern,Bo\nSkua,Li,Rome,sold\nAuk,Al,Bonn\n";
    assert_eq!(refusal(words, "").line(), Some(4));
}

#[test]
fn null_padding_pads_short_rows_and_makes_room_for_long_ones() {
    let outcome = read("a,b,c\n1,x,p\n2\n3,\"y\"\n4,z,q,5\n6", "null_padding => true");
    assert_eq!(outcome.names, ["a", "b", "c", "column3"]);
    let rows = json!([
        [1, "x", "p", null],
        [2, null, null, null],
        [3, "y", null, null],
        [4, "z", "q", 5],
        [6, null, null, null]
    ]);
    assert_eq!((outcome.rows, outcome.warnings), (rows, vec![]));

    let late = read(format!("a,b\n{}3,4,5\n", "1,2\n".repeat(20_000)), "null_padding => true");
    assert_eq!([&late.rows[0], &late.rows[20_000]], [&json!([1, 2, null]), &json!([3, 4, 5])]);
    let declared = "null_padding => true, columns => {'a': 'INT', 'b': 'INT'}";
    assert_eq!(refusal("a,b\n1\n2,3,4\n", declared).line(), Some(3));
}

#[test]
fn ignore_errors_says_how_many_rows_it_dropped_and_the_first() {
    for (content, options, words) in [
        (&b"a,b\n1,x\n2\n3,y\n4,z,z\n"[..], "", ["line 3", "2 rows"]),
        (b"a,b\n1,x\n3,y\n4,\"z\n", "", ["line 4", "1 row "]),
        (b"a,b\n1,x\n2,\xff\n3,y\n", ", encoding => 'utf-8'", ["line 3", "1 row "]),
        (b"a,b\n1,x\nno,z\n3,y\n4\n", ", types => {'a': 'INT'}", ["line 3", "2 rows"]),
    ] {
        let outcome = read(content, &format!("ignore_errors => true{options}"));
        assert_eq!((&outcome.rows, outcome.warnings.len()), (&json!([[1, "x"], [3, "y"]]), 1));
        outcome.warns(&["t.csv", "ignore_errors", words[0], words[1]]);
    }
    assert_eq!(read(BOATS, "ignore_errors => true").warnings, [""; 0]);
}

#[test]
fn every_query_sees_the_same_rows_dropped() {
    let row = |at| match at % 1000 {
        998 => "0,short\n".to_owned(),
        999 => "0,no number,\n".to_owned(),
        _ => format!("1,{at},{}\n", "x".repeat(2000)),
    };
    let folder = Folder::new();
    let path = folder.write("t", format!("one,n,s\n{}", (0..5000).map(row).collect::<String>()));
    let from = format!("FROM read_csv('{path}', types => {{'n': 'INT'}}, ignore_errors => true)");
    for engine in engines() {
        for count in ["count(*)", "count(one)", "sum(one)", "count(n)"] {
            let outcome = Outcome::of(&engine, &format!("SELECT {count} {from}"));
            assert_eq!(outcome.rows, json!([[4990]]), "{count}");
            outcome.warns(&["line 1000", "10 rows"]);
        }
    }
}

#[test]
fn comment_cuts_a_line_outside_quotes() {
    let content = "% a;b;c\nn,s% names\n1,x% \"one, two\n  % indented\n2,\"50%\"\n3,\"y\" % z\n";
    let outcome = read(content, "comment => '%'");
    assert_eq!(outcome.names, ["n", "s"]);
    assert_eq!((outcome.rows, outcome.warnings), (json!([[1, "x"], [2, "50%"], [3, "y"]]), vec![]));

    let colours = read("colour,n\n#ff0000,1\n# 2,2\n", "");
    assert_eq!(colours.rows, json!([["#ff0000", 1], ["# 2", 2]]));
    colours.warns(&["read as rows", "comment"]);
    assert_eq!(refusal("colour,n\n#ff0000,1\n#00ff00\n#0000ff,3\n", "").line(), Some(3));
    assert_eq!(refusal("a,b\n1,2\n# note\n3,4\n", "comment => ''").line(), Some(3));
}
