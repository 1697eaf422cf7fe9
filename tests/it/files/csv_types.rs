//! Which type a column gets, and that no value changes on the way.

use serde_json::{Value, json};

use super::{Outcome, read};

/// A column with these cells, which `|` separates.
#[track_caller]
fn column(cells: &str) -> Outcome {
    let lines: String = cells.split('|').map(|cell| format!("{cell}\tz\n")).collect();
    read(format!("x\tend\n{lines}"), "")
}

fn values(outcome: &Outcome) -> Value {
    outcome.rows.as_array().unwrap().iter().map(|row| row[0].clone()).collect()
}

#[test]
fn spellings_that_a_column_settles_are_understood() {
    for (cells, expected) in [
        (
            "1|-20| 3 |+4|−5|1234567890123456|-9223372036854775808",
            json!([1, -20, 3, 4, -5, 1_234_567_890_123_456_i64, i64::MIN]),
        ),
        ("1|0.5|1e3|.25|0.30000000000000004", json!([1.0, 0.5, 1000.0, 0.25, 0.30000000000000004])),
        ("1.234|2.345", json!([1.234, 2.345])),
        ("1,5|1,234", json!([1.5, 1.234])),
        ("1,234.5|2,000", json!([1234.5, 2000.0])),
        ("1.234,5|2.000", json!([1234.5, 2000.0])),
        ("1,234,567|2,000", json!([1_234_567, 2000])),
        ("1 200|15|2\u{a0}000|3'000", json!([1200, 15, 2000, 3000])),
        ("4||NA|n/a|Null", json!([4, null, null, null, null])),
        ("TRUE|false|NA", json!([true, false, null])),
        ("03/04/2024|25/04/2024", json!(["2024-04-03", "2024-04-25"])),
        ("3/4/2024|4/25/2024", json!(["2024-03-04", "2024-04-25"])),
        ("31.01.2024|2024/02/29", json!(["2024-01-31", "2024-02-29"])),
        ("31 Jan 2024|1-SEP-2024|March 5, 2024", json!(["2024-01-31", "2024-09-01", "2024-03-05"])),
        ("2024-01-31|4/25/2024 1:05 PM", json!(["2024-01-31T00:00:00", "2024-04-25T13:05:00"])),
        ("2024-01-31T10:00:00.123456789", json!(["2024-01-31T10:00:00.123456789"])),
        (
            "2024-01-31T00:30:00+01:00|2024-01-31 10:00Z",
            json!(["2024-01-30T23:30:00Z", "2024-01-31T10:00:00Z"]),
        ),
    ] {
        let outcome = column(cells);
        assert_eq!(values(&outcome), expected, "{cells}");
        assert!(outcome.warnings.is_empty(), "{outcome:?}");
    }
}

#[test]
fn digits_that_a_double_would_lose_make_a_decimal() {
    for (cells, data_type) in [
        ("9223372036854775808|1", "Decimal128(38, 0)"),
        ("9007199254740993|0.5", "Decimal128(38, 1)"),
        ("1234567890123456.78|1", "Decimal128(38, 2)"),
        ("0.12345678901234567891", "Decimal128(38, 20)"),
        ("9007199254740992|0.5|NaN|-inf", "Float64"),
    ] {
        assert_eq!(column(cells).types[0], data_type, "{cells}");
    }
}

#[track_caller]
fn as_text(cells: &str) -> Outcome {
    let outcome = column(cells);
    assert_eq!(values(&outcome), cells.split('|').collect::<Value>());
    outcome
}

#[test]
fn codes_stay_text_without_remark() {
    let long = "1".repeat(39);
    for cells in [
        "7|007",
        "1.5|01.5",
        "+4930123456",
        "NA|FR",
        "NA|NULL",
        "Nan",
        "12_5_3",
        "2024.1.15",
        "12e4567",
        &long,
    ] {
        assert!(as_text(cells).warnings.is_empty(), "{cells}");
    }
}

#[test]
fn what_is_ambiguous_or_nearly_typed_stays_text_with_a_warning() {
    for (cells, words) in [
        ("1,234|15", ["line 2", "thousands"]),
        ("192.168.100.200|192.168.100.201", ["line 2", "thousands"]),
        ("03/04/2024|05/06/2024", ["line 2", "dateformat"]),
        ("25/04/24|26/04/24", ["line 2", "dateformat"]),
        ("25/04/2024|26/04/2024|04/25/2024", ["line 4", "dateformat"]),
        ("2024-01-31|2024-02-30|2024-03-01", ["line 3", "2024-02-30"]),
        ("2024-01-31 10:00|2024-01-31 10:00Z", ["line 2", "zone"]),
        ("1|2|#DIV/0!|4", ["line 4", "#DIV/0!"]),
        ("kg|1.5|2.5", ["line 2", "kg"]),
        ("1.5|2.5|3,5", ["line 4", "decimal"]),
        ("$5|$6.50|7 €", ["line 2", "$5"]),
        ("5|(3)|4-", ["line 3", "(3)"]),
        ("1e5|9007199254740993", ["line 2", "digits"]),
    ] {
        as_text(cells).warns(&["t.csv", "column \"x\"", words[0], words[1]]);
    }
}

#[test]
fn any_number_of_marks_for_no_value_is_warned_of() {
    for marks in ["-", "--", "?", ".", "—", "none", "#N/A", "n.d.", "withheld", "(D)|(S)|x"] {
        for (values, repeats) in [("9|110", 3), ("9|110", 500), ("2024-01-31|2024-02-29", 500)] {
            let marks = vec![marks; repeats].join("|");
            as_text(&format!("{values}|{marks}|{values}")).warns(&["line 4", "nullstr"]);
        }
    }
    for mark in ["-", "withheld"] {
        as_text(&format!("{}1|2|3", format!("{mark}|").repeat(500))).warns(&["line 2", mark]);
    }
    as_text("9|T|M|T|M").warns(&["line 3", "nullstr"]);
    as_text("9|<5|<5|<5|<5|10").warns(&["line 3", "<5"]);
    for words in ["-|-|-", "a|-|b|-|c", "same|same|same"] {
        assert_eq!(as_text(words).warnings, [""; 0]);
    }
}

#[test]
fn a_point_is_in_doubt_where_commas_may_mark_decimals() {
    let beside_commas = read("a;b\n1.200;1,5\n", "");
    assert_eq!(beside_commas.rows, json!([["1.200", 1.5]]));
    beside_commas.warns(&["thousands"]);
    let alone = read("a;b\n1.200;x\n", "");
    assert_eq!(alone.rows, json!([[1.2, "x"]]));
    alone.warns(&["thousands"]);
}

#[test]
fn a_total_row_is_kept_and_pointed_out() {
    let outcome = read("item,n\na,1\nb,2\nTotal,3\n", "");
    assert_eq!(outcome.rows[2], json!(["Total", 3]));
    outcome.warns(&["line 4", "total"]);
}

#[test]
fn the_last_cell_counts_as_much_as_the_first() {
    for (usual, last, expected) in [
        ("1", "0.5", json!([1.0, 0.5])),
        ("1", "007", json!(["1", "007"])),
        ("", "5", json!([null, 5])),
        ("NA", "x", json!(["NA", "x"])),
        ("01/02/2024", "13/02/2024", json!(["2024-02-01", "2024-02-13"])),
    ] {
        let rows = column(&format!("{}{last}", format!("{usual}|").repeat(3000))).rows;
        assert_eq!(json!([rows[0][0], rows[3000][0]]), expected);
    }
}
