//! Seeded properties of the parts that no query can reach on a small file.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::checks::{cells, detection_holds, splits_agree, tiny_sizes, tokenizers_agree};
use super::dialect::Dialect;
use super::head_start::head_start;
use super::options::{Sizes, SniffOptions};
use super::sniffer::{sniff, sniff_from};
use crate::formats::text::cell::Cell;
use crate::formats::text::encoding::Charset;
use crate::formats::text::number::{Number, NumberStyle, short_digits, short_float};

/// What delimited text is made of, so that random text gets somewhere.
const PIECES: [&str; 36] = [
    ",",
    ",",
    ",",
    ";",
    "\t",
    "|",
    "\n",
    "\n",
    "\n",
    "\r\n",
    "\r",
    "\"",
    "\"\"",
    "\\",
    " ",
    "a",
    "é",
    "0",
    "1",
    "25",
    "007",
    "1234",
    ".",
    "-",
    "e",
    "/",
    ":",
    "NA",
    "true",
    "2024-01-31",
    "#",
    "99999999999999999999",
    "sep=;",
    "\u{feff}",
    "inf",
    "T10:00",
];

fn pieces(most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(select(&PIECES[..]), 0..most).prop_map(|pieces| pieces.concat().into_bytes())
}

fn table() -> impl Strategy<Value = Vec<Vec<String>>> {
    let cell = prop_oneof![
        3 => "[a-z]{1,20}",
        2 => "-?[0-9]{1,9}",
        1 => Just(String::new()),
        3 => vec(select(&["a", "é", ",", ";", "\t", "|", "\"", "\n", "\r\n", "\n1,2\n", " "][..]), 1..8)
            .prop_map(|pieces| pieces.concat()),
    ];
    (1..5_usize).prop_flat_map(move |width| vec(vec(cell.clone(), width), 1..40)).prop_map(|rows| {
        let header = (0..=rows[0].len()).map(|column| format!("name{column}")).collect();
        let numbered =
            rows.into_iter().enumerate().map(|(at, row)| [vec![at.to_string()], row].concat());
        [header].into_iter().chain(numbered).collect()
    })
}

#[derive(Debug, Clone)]
struct Writer {
    delimiter: &'static str,
    line_ends: Vec<&'static str>,
    quotes_all: bool,
    escape: &'static str,
    encoding: &'static str,
    ends_last_line: bool,
}

fn writer() -> impl Strategy<Value = Writer> {
    let delimiter = select(&[",", ";", "\t", "|", ", ", "; "][..]);
    let line_ends = vec(select(&["\n", "\r\n", "\r"][..]), 1..3);
    let encoding = select(&["utf-8", "utf-8 marked", "utf-16le", "utf-16be", "latin1"][..]);
    (delimiter, line_ends, any::<bool>(), select(&["\"\"", "\\\""][..]), encoding, any::<bool>())
        .prop_map(|(delimiter, line_ends, quotes_all, escape, encoding, ends_last_line)| Writer {
            delimiter,
            line_ends,
            quotes_all,
            escape,
            encoding,
            ends_last_line,
        })
}

impl Writer {
    fn write(&self, table: &[Vec<String>]) -> Vec<u8> {
        let field = |cell: &String| {
            let is_special = |it| "\"\r\n ".contains(it) || self.delimiter.contains(it);
            match self.quotes_all || cell.contains(is_special) {
                true => format!("\"{}\"", cell.replace('"', self.escape)),
                false => cell.clone(),
            }
        };
        let mut text = String::new();
        for (at, (row, end)) in table.iter().zip(self.line_ends.iter().cycle()).enumerate() {
            text += &row.iter().map(field).collect::<Vec<_>>().join(self.delimiter);
            text += if at + 1 < table.len() || self.ends_last_line { end } else { "" };
        }
        let marked = format!("\u{feff}{text}");
        match self.encoding {
            "utf-8" => text.into_bytes(),
            "utf-16le" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "utf-16be" => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            "latin1" => text.chars().map(|it| it as u8).collect(),
            _ => marked.into_bytes(),
        }
    }

    /// Nothing but a code page needs naming: a lone `é` could be from any of several.
    fn options(&self, sizes: Sizes) -> SniffOptions {
        let charset = (self.encoding == "latin1").then(|| Charset::named("latin1").unwrap());
        SniffOptions { charset, sizes, ..SniffOptions::default() }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 128, failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_table_comes_back_from_any_dialect_cut_anywhere(table in table(), writer in writer(), seed: u8) {
        let (bytes, sizes) = (writer.write(&table), tiny_sizes(seed));
        let (sniffed, _) = sniff(&bytes.as_slice(), &writer.options(sizes), false, 2).unwrap();
        prop_assert_eq!(cells(&bytes, &sniffed).unwrap(), table);
        splits_agree(&bytes, &writer.options(sizes), sizes);
    }

    #[test]
    fn a_head_start_changes_no_row(table in table(), writer in writer(), seed: u8) {
        let (bytes, options) = (writer.write(&table), writer.options(tiny_sizes(seed)));
        let found = head_start(&|length| bytes.get(..length as usize), &options, 2);
        let (sniffed, _) = sniff_from(&bytes.as_slice(), found.as_ref(), &options, true, 2).unwrap();
        prop_assert_eq!(sniffed.counts.iter().flatten().sum::<u64>() + 1, table.len() as u64);
        prop_assert_eq!(cells(&bytes, &sniffed).unwrap(), table);
    }

    #[test]
    fn the_tokenizers_agree_on_tables(table in table(), writer in writer(), cut: prop::sample::Index) {
        let (bytes, delimiter) = (writer.write(&table), writer.delimiter.bytes().next());
        let dialect = Dialect { delimiter, quote: Some(b'"'), padded: writer.delimiter.len() > 1, ..Dialect::PLAIN };
        tokenizers_agree(&bytes, dialect);
        tokenizers_agree(&bytes[..cut.index(bytes.len())], dialect);
    }

    #[test]
    fn the_tokenizers_agree_on_noise(text in pieces(200), has_delimiter: bool, has_quote: bool) {
        let (delimiter, quote) = (has_delimiter.then_some(b','), has_quote.then_some(b'"'));
        tokenizers_agree(&text, Dialect { delimiter, quote, ..Dialect::PLAIN });
    }

    #[test]
    fn noise_is_read_consistently_or_refused(bytes in prop_oneof![pieces(12), pieces(60), vec(any::<u8>(), 0..200)], seed: u8) {
        detection_holds(&bytes, &SniffOptions::default());
        splits_agree(&bytes, &SniffOptions::default(), tiny_sizes(seed));
    }

    #[test]
    fn noise_is_read_consistently_with_lenient_options(bytes in pieces(60), has_comment: bool, null_padding: bool, ignore_errors: bool, seed: u8) {
        let comment = has_comment.then_some(Some(b'#'));
        let options = SniffOptions { comment, null_padding, ignore_errors, ..SniffOptions::default() };
        detection_holds(&bytes, &options);
        splits_agree(&bytes, &options, tiny_sizes(seed));
    }

    #[test]
    fn any_column_of_numbers_fits_its_type(cells in vec("[-+]?[0-9]{1,22}([.,][0-9]{1,20})?(e-?[0-9]{1,3})?", 1..300)) {
        detection_holds(format!("x\n{}", cells.join("\n")).as_bytes(), &SniffOptions { delimiter: Some(None), ..SniffOptions::default() });
    }

    #[test]
    fn the_shortcut_for_floats_agrees_with_the_parser(text in "-?[0-9.]{1,8}[.,]?[0-9]{0,8}", decimal in select(&b".,"[..])) {
        if let Some(value) = short_float(text.as_bytes(), decimal) {
            let number = Number::parse(text.as_bytes(), NumberStyle { decimal, ..NumberStyle::PLAIN }).unwrap();
            prop_assert_eq!((number.float(), number.is_code, number.is_double()), (value, false, true));
        }
    }

    #[test]
    fn the_shortcut_for_digits_agrees_with_the_parser(text in "-?[0-9.]{0,8}[.,a]?[0-9]{0,9}", decimal in select(&b".,"[..])) {
        let padded = format!("{text}{}", "1.".repeat(Cell::SLACK));
        if let Some(digits) = short_digits(Cell::within(padded.as_bytes(), 0, text.len()), decimal) {
            let number = Number::parse(text.as_bytes(), NumberStyle { decimal, ..NumberStyle::PLAIN }).unwrap();
            prop_assert_eq!((number.whole_digits(), number.scale.unwrap_or(0)), digits);
            prop_assert!(number.is_double() && !number.is_code);
        }
    }

    #[test]
    fn a_double_as_printed_is_read_back(value in prop_oneof![-1e15..1e15_f64, -1.0..1.0_f64]) {
        for text in [format!("{value}"), format!("{value:e}")] {
            let number = Number::parse(text.as_bytes(), NumberStyle::PLAIN).unwrap();
            prop_assert!(number.is_double());
            prop_assert_eq!(number.float(), value);
        }
    }
}

#[test]
fn an_error_has_its_line_however_the_file_is_cut() {
    let text = format!("n,s\r\n{}1,2,3\r\n4,5\r\n", "1,\"two\r\nlines\"\r\n".repeat(20));
    for seed in 0..=u8::MAX {
        let options = SniffOptions { sizes: tiny_sizes(seed), ..SniffOptions::default() };
        assert_eq!(sniff(&text.as_bytes(), &options, false, 2).unwrap_err().line, Some(42));
    }
}

#[test]
fn a_cut_among_quoted_lines_is_placed_without_reading_from_the_start() {
    let text = format!("n,s\n{}", "1,\"first\n2,second\"\n".repeat(2000));
    for part in 100..119 {
        let sizes = Sizes { whole: 0, part, chunk: 64, probe: 64 };
        let (sniffed, _) =
            sniff(&text.as_bytes(), &SniffOptions { sizes, ..SniffOptions::default() }, false, 1)
                .unwrap();
        assert!(sniffed.counts.is_none());
        assert_eq!(cells(text.as_bytes(), &sniffed).unwrap().len(), 2001);
    }
}

#[test]
fn the_sniffer_keeps_the_parts_of_a_head_start_unless_its_layout_differs() {
    let text = format!("n,s\n{}", "123,abc\n".repeat(130));
    let (bytes, sizes) = (text.as_bytes(), Sizes { whole: 0, part: 400, chunk: 64, probe: 64 });
    let options = SniffOptions { sizes, ..SniffOptions::default() };
    let found = head_start(&|length| bytes.get(..length as usize), &options, 2);
    let counts = |options: &SniffOptions| {
        sniff_from(&bytes, found.as_ref(), options, true, 2).unwrap().0.counts
    };
    assert_eq!(counts(&options), Some(vec![50, 50, 30]));
    assert_eq!(counts(&SniffOptions { all_text: true, ..options.clone() }), Some(vec![44, 43, 43]));
}
