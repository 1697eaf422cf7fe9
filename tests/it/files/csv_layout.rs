//! Encodings, dialects, titles and headers.

use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};
use serde_json::json;

use super::{assert_says, gzip, read, refusal};

const CLEAN: &str = "name,n,day\nAnn,1,2024-04-25\nBo,2,2024-01-31\n";

#[track_caller]
fn assert_clean(content: impl AsRef<[u8]>, warning: &[&str]) {
    let outcome = read(content, "");
    assert_eq!(outcome.names, ["name", "n", "day"]);
    assert_eq!(outcome.rows, json!([["Ann", 1, "2024-04-25"], ["Bo", 2, "2024-01-31"]]));
    match warning {
        [] => assert!(outcome.warnings.is_empty(), "{outcome:?}"),
        words => outcome.warns(words),
    }
}

#[test]
fn separators_and_line_ends_are_detected() {
    for separator in [",", ";", "\t", "|", ", ", "; "] {
        assert_clean(CLEAN.replace(',', separator), &[]);
    }
    for end in ["\r\n", "\r", ",\n", ",,\r\n"] {
        assert_clean(CLEAN.replace('\n', end), &[]);
    }
    assert_clean(CLEAN.replacen('\n', "\r\n", 1).trim_end(), &[]);
    assert_clean(CLEAN.replacen('\n', ",\n", 1), &[]);
    assert_clean(CLEAN.replace('\n', ",\n").replacen(",\n", "\n", 1), &[]);
    assert_clean(format!("sep=:\n{}", CLEAN.replace(',', ":")), &[]);
}

#[test]
fn unicode_and_compression_are_detected() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_clean(&marked, &[]);
    for text in [&marked, CLEAN] {
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(unit).collect();
            assert_clean(gzip(&bytes), &[]);
            assert_clean(bytes, &[]);
        }
    }
    let (top, bottom) = CLEAN.as_bytes().split_at(20);
    assert_clean([gzip(top), gzip(bottom)].concat(), &[]);
    assert_clean(zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(), &[]);
}

#[test]
fn a_code_page_is_guessed_even_from_one_word_on_the_last_line() {
    let words = [
        (WINDOWS_1252, "Köln €"),
        (WINDOWS_1252, "£5"),
        (WINDOWS_1251, "Иван"),
        (SHIFT_JIS, "東京"),
        (GBK, "上海市"),
        (EUC_KR, "서울"),
    ];
    for (encoding, word) in words {
        let text = format!("city,n\n{}{word},2\n", "Rome,1\n".repeat(6000));
        let outcome = read(encoding.encode(&text).0, "");
        assert_eq!(outcome.rows[6000], json!([word, 2]));
        outcome.warns(&["t.csv", encoding.name(), "encoding"]);
    }
}

#[test]
fn a_stray_byte_in_utf8_is_an_error_and_not_a_code_page() {
    let error =
        refusal([b"n,city\n1,", "Köln\n2,Malmö\n3,Z".as_bytes(), b"\xfcrich\n"].concat(), "");
    assert_eq!((error.line(), error.column()), (Some(4), Some("city")));
    assert_says(&error, &["UTF-8", "encoding"]);
}

#[test]
fn titles_and_empty_rows_are_skipped_with_a_warning() {
    let titles = [
        "Report\n",
        "Report, 2024\n\n",
        "Report,,\n,,\n",
        "# by: me\n# on: Monday\n",
        "By,me\nOn,2024-01-01\n\n",
    ];
    for title in titles {
        assert_clean(format!("{title}{CLEAN}"), &["title", "skip"]);
    }
    for empty in ["\n", ",,\n", "  \n", ",\n", "\0\0\n"] {
        assert_clean(CLEAN.replace("Bo", &format!("{empty}Bo")), &["line 3", "skip_empty"]);
    }
}

#[test]
fn comments_and_titles_have_no_vote_on_the_separator() {
    for title in [
        "# in metres;\n",
        "# a;b;c\n# d;e;f\n# g;h;i\n# j;k;l\n",
        "# a|b|c\n",
        "Depths; in metres\n",
        "Wells\tNorth | South; 2024\n\n",
        "# it's a 5\" pipe, \"or so\n# more\n",
    ] {
        assert_clean(format!("{title}{CLEAN}"), &["title"]);
    }
    assert_clean(format!("Wells, north, south\n\n{}", CLEAN.replace(',', ";")), &["title"]);
    for comment in ["# checked; twice", "#checked"] {
        assert_clean(CLEAN.replace("Bo", &format!("{comment}\nBo")), &["line 3", "comment"]);
    }
    assert_eq!(read("Depths; in metres\ndepth\n12\n30\n", "").rows, json!([[12], [30]]));
}

#[test]
fn a_dialect_that_is_not_detected_is_pointed_out() {
    for (content, option) in [
        ("a b\n1 2\n3 4\n", "delim"),
        ("a\x01b\nx\x012\n", "delim"),
        ("\"a,b\"\n\"1,2\"\n", "delim"),
        ("'a','b'\n'x',2\n", "quote"),
    ] {
        read(content, "").warns(&[option]);
    }
    assert_eq!(read("full name\nAnn Lee\nBo Oz\n", "").warnings, [""; 0]);
}

#[test]
fn years_in_any_order_are_a_header() {
    for years in ["2019,2021,2024", "2024,2023,2022", "2021,1990,2005"] {
        let outcome = read(format!("region,{years}\ncoast,14,18,3\nhills,7,9,1\n"), "");
        assert_eq!(outcome.names.join(","), format!("region,{years}"));
        assert_eq!(outcome.warnings, [""; 0]);
    }
    let among_like_numbers = read("region,2019,2022\ncoast,1400,5800\nhills,7000,9100\n", "");
    assert_eq!(among_like_numbers.names[1], "2019");
    among_like_numbers.warns(&["years", "header"]);
    read("a,2000,1900\nb,1850.5,700.25\n", "").warns(&["years", "header"]);
    assert_eq!(read("Ann,1990,2019\nBo,1985,2021\n", "").names[0], "column0");
}

#[test]
fn padded_gzip_and_zstd_with_a_long_window_are_read() {
    let (top, bottom) = CLEAN.as_bytes().split_at(20);
    assert_clean([gzip(top), vec![0; 512], gzip(bottom), vec![0; 70_000]].concat(), &[]);
    let damaged = [gzip(CLEAN.as_bytes()), vec![0; 9], b"more".to_vec()].concat();
    assert_says(&refusal(damaged, ""), &["t.csv", "gzip", "damaged"]);

    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(28).unwrap();
    std::io::copy(&mut CLEAN.as_bytes(), &mut encoder).unwrap();
    let packed = encoder.finish().unwrap();
    assert!(zstd::decode_all(&packed[..]).is_err(), "the window is within the default limit");
    assert_clean(packed, &[]);
}

#[test]
fn rows_above_a_gap_are_no_title() {
    for content in ["k,n\n\na,?\n\nb,1\n", "k,n\na,b\n\nc,d\ne,1\n", "k\n\n?\n\n1\n"] {
        assert_eq!(read(content, "").names[0], "k", "{content}");
    }
    assert_eq!(read("Report\n\nk\n1\n2\n", "").names, ["k"]);
}

#[test]
fn a_single_column_keeps_its_separators() {
    assert_eq!(read("note\nhi\nx;y\n", "").rows, json!([["hi"], ["x;y"]]));
    assert_eq!(read("name\nLee, Ann\nOz, Bo\n", "").rows, json!([["Lee, Ann"], ["Oz, Bo"]]));
    assert_eq!(read("price\n1,5\n2,25\n", "").rows, json!([[1.5], [2.25]]));
}

#[test]
fn the_separator_is_the_one_that_makes_a_table() {
    assert_eq!(read("1,5;2,5\n3,5;4,25\n", "").rows, json!([[1.5, 2.5], [3.5, 4.25]]));
    assert_eq!(read("id,tags\n1,a;b\n2,c;d\n", "").rows, json!([[1, "a;b"], [2, "c;d"]]));
    assert_eq!(read("a, b\tc\nx, y\tz\n", "").names, ["a, b", "c"]);
}

#[test]
fn a_header_is_told_from_a_first_row() {
    for (content, names) in [
        ("a,1\nb,2\n", ["column0", "column1"]),
        ("A1,5\n12,6\nB7,7\n", ["column0", "column1"]),
        ("007,x\n008,y\n", ["column0", "column1"]),
        ("a,b\nx,y\n", ["a", "b"]),
        ("2023,2024\n5,6\n", ["2023", "2024"]),
        (",name\n0,x\n", ["column0", "name"]),
        ("a,b\n", ["a", "b"]),
    ] {
        assert_eq!(read(content, "").names, names, "{content}");
    }
    assert_eq!(read("a, a ,,a_1\n1,2,3,4\n", "").names, ["a", "a_2", "column2", "a_1"]);
}

#[test]
fn quotes_are_removed_only_where_they_quote() {
    for (field, value) in [
        (r#""a ""b"", c""#, r#"a "b", c"#),
        (r#""a \"b\", c""#, r#"a "b", c"#),
        (r#""C:\dir\""#, r"C:\dir\"),
        (r#"5" nails"#, r#"5" nails"#),
        (r#""Al" Smith"#, r#""Al" Smith"#),
        ("\"two\r\nlines\"", "two\r\nlines"),
        (" spaced ", " spaced "),
    ] {
        // Far enough down that the first guess at the dialect has not seen it.
        let rows = read(format!("n,s\n{}2,{field}\n3,z\n", "1,abcdefgh\n".repeat(4000)), "").rows;
        assert_eq!([&rows[4000], &rows[4001]], [&json!([2, value]), &json!([3, "z"])]);
    }
    assert_eq!(read("a, b, c\nx,\"y, z\", w\n", "").rows, json!([["x", "y, z", "w"]]));
}

#[test]
fn a_tab_separated_file_may_have_no_quoting() {
    let outcome = read("title\tn\n\"Open\t1\nShut\t2\n", "");
    assert_eq!(outcome.rows, json!([["\"Open", 1], ["Shut", 2]]));
    outcome.warns(&["quote"]);
}

#[test]
fn a_late_value_after_a_trailing_separator_makes_a_column() {
    let outcome = read(format!("k,n,\n{}b,2,late\n", "a,1,\n".repeat(300)), "");
    assert_eq!(outcome.names, ["k", "n", "column2"]);
    assert_eq!(outcome.rows[300], json!(["b", 2, "late"]));
}

#[test]
fn a_faulty_row_is_named_by_line_and_column() {
    for (content, line, column, word) in [
        ("k,n\n\"a\nb\",1\nc,2,extra\nd,3\n", 4, "3", "3 fields"),
        ("k,n\na,1\nb\nc,3\n", 3, "n", "1 field"),
        ("k,n\na,1\nb,2,\nc,3\n", 3, "3", "3 fields"),
        ("a,b,c\n1,2\n3,4\n", 2, "c", "2 fields"),
        ("Title\n\nk,n\na,1\nb,2\nc,\"3\n", 6, "n", "never closed"),
        ("k,n\nz,0\n\"a,1\nb,2\n\"c\",3\n", 3, "k", "closing quote"),
    ] {
        let error = refusal(content, "");
        assert_eq!((error.line(), error.column()), (Some(line), Some(column)), "{error}");
        assert_says(&error, &["t.csv", word]);
    }
}

#[test]
fn what_is_not_a_table_is_refused_by_name() {
    let packed = gzip(CLEAN.repeat(500).as_bytes());
    let noise: Vec<u8> =
        (0..5000_u32).map(|it| (it.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    for (content, word) in [
        (&b""[..], "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"PK\x03\x04abc", "Excel"),
        (&packed[..packed.len() - 10], "truncated"),
        (&noise, "not CSV"),
    ] {
        assert_says(&refusal(content, ""), &["t.csv", word]);
    }
}

#[test]
fn too_many_columns_are_refused() {
    assert_says(&refusal("1,".repeat(100_000), ""), &["t.csv", "65536 columns"]);
}
