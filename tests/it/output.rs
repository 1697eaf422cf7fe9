//! `Writer`: what each format makes of each Arrow type.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::*;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tallyql::{Format, WriteOptions, Writer};
use unicode_width::UnicodeWidthStr;

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn texts<const N: usize>(values: [Option<&str>; N]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn lists(lengths: &[i64]) -> ArrayRef {
    let rows = lengths.iter().map(|&length| Some((1..=length).map(Some)));
    Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(rows))
}

/// The batch, written in slices of `step` rows.
fn bytes(batch: &RecordBatch, options: &WriteOptions, step: usize) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &batch.schema(), options).unwrap();
    for start in (0..batch.num_rows()).step_by(step) {
        writer.write(&batch.slice(start, step.min(batch.num_rows() - start))).unwrap();
    }
    writer.finish().unwrap()
}

/// The text, which must not depend on how the rows are batched.
fn render(batch: &RecordBatch, options: WriteOptions) -> String {
    let whole = String::from_utf8(bytes(batch, &options, usize::MAX)).unwrap();
    for step in [1, 3] {
        assert_eq!(String::from_utf8(bytes(batch, &options, step)).unwrap(), whole);
    }
    whole
}

fn plain(batch: &RecordBatch, format: Format) -> String {
    render(batch, WriteOptions::new(format))
}

/// The JSON of each value, with spaces between them.
fn json_of(array: impl Array + 'static) -> String {
    let lines = plain(&batch([("v", Arc::new(array))]), Format::Jsonl);
    let value = |line: &str| {
        serde_json::from_str::<serde_json::Value>(line).unwrap();
        line["{\"v\":".len()..line.len() - 1].to_owned()
    };
    lines.lines().map(value).collect::<Vec<_>>().join(" ")
}

fn refusal(batch: &RecordBatch, options: WriteOptions) -> String {
    let writer = Writer::new(Vec::new(), &batch.schema(), &options);
    writer.and_then(|mut writer| writer.write(batch)).unwrap_err().to_string()
}

#[test]
fn json_numbers_keep_every_digit() {
    assert_eq!(json_of(UInt64Array::from(vec![u64::MAX])), "18446744073709551615");
    assert_eq!(json_of(Float32Array::from(vec![0.1, -0.0])), "0.1 -0.0");
    let floats = vec![0.1 + 0.2, 1e300, f64::NAN, f64::INFINITY, f64::NEG_INFINITY];
    let expected = r#"0.30000000000000004 1e300 "NaN" "Infinity" "-Infinity""#;
    assert_eq!(json_of(Float64Array::from(floats)), expected);
    let decimals = |scale| {
        let unscaled = Decimal128Array::from(vec![0, -5, 100, 10_i128.pow(37) + 1]);
        json_of(unscaled.with_precision_and_scale(38, scale).unwrap())
    };
    assert_eq!(decimals(2), "0.00 -0.05 1.00 100000000000000000000000000000000000.01");
    assert_eq!(decimals(-1), "0 -50 1000 100000000000000000000000000000000000010");
}

#[test]
fn json_spells_dates_intervals_and_bytes_as_text() {
    assert_eq!(json_of(Date32Array::from(vec![Some(19_838), None])), r#""2024-04-25" null"#);
    assert_eq!(json_of(Date64Array::from(vec![86_400_000])), r#""1970-01-02""#);
    let moment = TimestampMillisecondArray::from(vec![1500]).with_timezone("+02:00");
    assert_eq!(json_of(moment), r#""1970-01-01T02:00:01.500+02:00""#);
    let interval = IntervalMonthDayNanoArray::from(vec![IntervalMonthDayNano::new(1, 2, 0)]);
    assert_eq!(json_of(interval), r#""1 mons 2 days""#);
    assert_eq!(json_of(DurationSecondArray::from(vec![90])), r#""0 days 0 hours 1 mins 30 secs""#);
    assert_eq!(json_of(BinaryViewArray::from(vec![&b"\x00\xff"[..]])), r#""00ff""#);
    assert_eq!(json_of(NullArray::new(1)), "null");
}

#[test]
fn json_sees_through_every_encoding() {
    assert_eq!(json_of(StringViewArray::from(vec![Some("a\"é"), None])), r#""a\"é" null"#);
    let keys = Int8Array::from(vec![Some(1), None, Some(0)]);
    assert_eq!(json_of(DictionaryArray::new(keys, texts([None, Some("b")]))), r#""b" null null"#);
    assert_eq!(json_of(DictionaryArray::new(Int8Array::new_null(1), texts([]))), "null");
    let runs = RunArray::try_new(&Int32Array::from(vec![2, 3]), &texts([Some("a"), None]));
    assert_eq!(json_of(runs.unwrap()), r#""a" "a" null"#);
    let mut union = UnionBuilder::new_dense();
    union.append::<Int32Type>("i", 4).unwrap();
    union.append::<Float64Type>("f", 0.5).unwrap();
    assert_eq!(json_of(union.build().unwrap()), "4 0.5");
}

#[test]
fn json_nests_lists_structs_and_maps() {
    let item = Arc::new(Field::new_list_field(DataType::Int64, true));
    let pairs = FixedSizeListArray::new(Arc::clone(&item), 2, integers(1..=4), None);
    assert_eq!(json_of(pairs), "[1,2] [3,4]");
    let (offsets, sizes) = (ScalarBuffer::from(vec![2, 0]), ScalarBuffer::from(vec![1, 2]));
    assert_eq!(
        json_of(ListViewArray::new(item, offsets, sizes, integers(1..=3), None)),
        "[3] [1,2]"
    );
    let row = StructArray::from(batch([("l", lists(&[0, 2])), ("l", texts([Some("x"), None]))]));
    assert_eq!(json_of(row), r#"{"l":[],"l_1":"x"} {"l":[1,2],"l_1":null}"#);
    let mut map = MapBuilder::new(None, Int32Builder::new(), BooleanBuilder::new());
    map.keys().append_slice(&[7, 8]);
    map.values().append_slice(&[true, false]);
    map.append(true).unwrap();
    map.append(false).unwrap();
    assert_eq!(json_of(map.finish()), r#"{"7":true,"8":false} null"#);
}

#[test]
fn json_keeps_columns_whose_name_repeats() {
    let rows = batch([("a", integers([1, 4])), ("a", integers([2, 5])), ("a_1", integers([3, 6]))]);
    let expected = "[\n{\"a\":1,\"a_2\":2,\"a_1\":3},\n{\"a\":4,\"a_2\":5,\"a_1\":6}\n]\n";
    assert_eq!(plain(&rows, Format::Json), expected);
    assert_eq!(plain(&rows.slice(0, 0), Format::Json), "[]\n");
}

#[test]
fn csv_quotes_only_what_would_be_misread() {
    let values = [Some("a b"), Some("a,b"), Some("\"\r\n"), Some(" a"), Some(""), None];
    let rows = batch([("n,", integers(1..=6)), ("s", texts(values))]);
    let csv = "\"n,\",s\n1,a b\n2,\"a,b\"\n3,\"\"\"\r\n\"\n4,\" a\"\n5,\"\"\n6,\n";
    assert_eq!(plain(&rows, Format::Csv), csv);
    assert_eq!(plain(&rows.slice(1, 1), Format::Tsv), "n,\ts\n2\ta,b\n");
    let nulls = batch([("a", texts([None, None])), ("b", texts([None, Some("x")]))]);
    assert_eq!(plain(&nulls, Format::Csv), "a,b\n\"\",\n,x\n");
    let dashed = WriteOptions::new(Format::Csv).header(false).delimiter('-');
    assert_eq!(
        render(&batch([("n", integers([-1])), ("l", lists(&[2]))]), dashed),
        "\"-1\"-[1,2]\n"
    );
    assert!(refusal(&rows, WriteOptions::new(Format::Csv).delimiter('"')).contains("separate"));
}

#[test]
fn formulas_are_escaped_in_text_and_names_but_not_in_numbers() {
    let values = [Some("=1+1"), Some(" @A,1"), Some("a=1")];
    let rows = batch([("+s", texts(values)), ("n", integers([-1, -2, -3]))]);
    let csv = render(&rows, WriteOptions::new(Format::Csv).escape_formulas(true));
    assert_eq!(csv, "'+s,n\n'=1+1,-1\n\"' @A,1\",-2\na=1,-3\n");
}

#[test]
fn no_format_sends_a_control_character_to_a_terminal() {
    const CONTROLS: &str = "\x1b\x07\r\x7f\u{9b}\u{202e}\u{2066}";
    let text = texts([Some(CONTROLS)]);
    let nested = Arc::new(StructArray::from(batch([(CONTROLS, Arc::clone(&text))])));
    let rows = batch([(CONTROLS, text), ("nested", nested), ("n", integers([1]))]);
    let binary = [Format::Parquet, Format::Arrow, Format::Xlsx];
    for &format in Format::ALL.iter().filter(|format| !binary.contains(format)) {
        let shown = render(&rows, WriteOptions::new(format).terminal(true));
        assert!(!shown.contains(|c| CONTROLS.contains(c)), "{format}: {shown:?}");
        assert!(shown.contains("1b"), "{format}: {shown:?}");
    }
    assert!(plain(&rows, Format::Csv).contains(CONTROLS));
    for format in binary {
        assert!(refusal(&rows, WriteOptions::new(format).terminal(true)).contains("not text"));
    }
}

#[test]
fn markdown_keeps_markup_as_text() {
    let values = [Some("a|b\\|<i>&\n*_x_y"), Some("![p](u)"), None];
    let expected = r"| unit_price | n |
| --- | ---: |
| a\|b\\\|&lt;i&gt;&amp;<br>\*\_x_y | 1 |
| ![p]\(u) | 2 |
| NULL | 3 |
";
    let rows = batch([("unit_price", texts(values)), ("n", integers(1..=3))]);
    assert_eq!(plain(&rows, Format::Markdown), expected);
}

#[test]
fn line_gives_each_column_a_line() {
    let rows = batch([("名前", texts([Some("a\nb"), None])), ("l", lists(&[2, 0]))]);
    let expected = "名前 = a\\nb\n   l = [1, 2]\n\n名前 = NULL\n   l = []\n";
    assert_eq!(plain(&rows, Format::Line), expected);
}

#[test]
fn a_table_measures_aligns_and_tells_null_from_text() {
    let rows =
        batch([("s", texts([Some("日本"), Some("NULL"), None])), ("n", integers([1, 20, -3]))]);
    let expected = "\
┌─────────┬────────┐
│ s       │      n │
│ varchar │ bigint │
├─────────┼────────┤
│ 日本    │      1 │
│ \"NULL\"  │     20 │
│ NULL    │     -3 │
└─────────┴────────┘
";
    assert_eq!(plain(&rows, Format::Table), expected);
    assert!(plain(&rows.slice(0, 0), Format::Table).ends_with("┘\n0 rows\n"));
}

#[test]
fn a_shortened_table_marks_each_cut_and_gives_true_counts() {
    let rows = batch([
        ("list", lists(&[5000, 1, 1, 1, 1, 1, 2])),
        ("hidden", integers([i64::MAX; 7])),
        ("n", integers(1..=7)),
    ]);
    let expected = "\
┌───────────────────────┬───┬────────┐
│ list                  │ … │      n │
│ bigint[]              │ … │ bigint │
├───────────────────────┼───┼────────┤
│ [1, 2, … (5000 items) │ … │      1 │
│ [1]                   │ … │      2 │
│ …                     │ … │      … │
│ [1, 2]                │ … │      7 │
└───────────────────────┴───┴────────┘
7 rows (3 shown), 3 columns (2 shown)
";
    let options = WriteOptions::new(Format::Table).width(Some(38)).max_rows(Some(3));
    assert_eq!(render(&rows, options), expected);
}

#[test]
fn a_list_is_cut_between_its_items() {
    let names = texts([Some("a"), Some("\"], b"), Some("and a long one")]);
    let items: ArrayRef =
        Arc::new(StructArray::from(batch([("s", names), ("n", integers(1..=3))])));
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let rows = batch([("l", Arc::new(FixedSizeListArray::new(item, 3, items, None)))]);
    let table = render(&rows, WriteOptions::new(Format::Table).width(Some(50)));
    assert!(table.contains(r#"│ [{s: "a", n: 1}, … (3 items)  "#), "{table}");
}

#[test]
fn an_unlimited_table_goes_out_in_pages() {
    let rows = batch([("n", integers(0..10_001))]);
    let table = String::from_utf8(bytes(&rows, &WriteOptions::new(Format::Table), 4096)).unwrap();
    assert_eq!(table.matches('┌').count(), 2);
    assert_eq!(table.lines().filter(|line| line.starts_with('│')).count(), 10_001 + 2 * 2);
    assert!(table.ends_with("10001 rows\n"));
}

#[test]
fn bars_are_scaled_to_the_longest() {
    let labels = texts([Some("a"), Some("bb"), None, Some("d")]);
    let pairs = batch([("value", labels), ("count", integers([20, 5, -4, 0]))]);
    let options = WriteOptions::new(Format::Bar).width(Some(18));
    let chart = "a    20 ██████████\nbb    5 ██▌\nNULL -4 ░░\nd     0\n";
    assert_eq!(render(&pairs, options.clone()), chart);

    let pairs: ArrayRef = Arc::new(StructArray::from(pairs));
    let item = Arc::new(Field::new_list_field(pairs.data_type().clone(), true));
    let frequencies = batch([("f", Arc::new(FixedSizeListArray::new(item, 4, pairs, None)))]);
    assert_eq!(render(&frequencies, options.clone()), chart);
    assert!(
        render(&frequencies, options.clone().max_rows(Some(1))).ends_with("… 4 rows (1 shown)\n")
    );
    assert!(refusal(&batch([("s", texts([None]))]), options).contains("needs a number"));
}

#[test]
fn parquet_reads_back_with_portable_names_and_units() {
    let seconds = Arc::new(TimestampSecondArray::from(vec![1, 2]));
    let rows = batch([("a", lists(&[2, 0])), ("a", seconds)]);
    let file = bytes::Bytes::from(bytes(&rows, &WriteOptions::new(Format::Parquet), 1));
    let read = ParquetRecordBatchReader::try_new(file, 10).unwrap().next().unwrap().unwrap();
    assert_eq!(&read["a"], rows.column(0));
    assert_eq!(read["a_1"].as_primitive::<TimestampMillisecondType>().values(), &[1000, 2000]);
}

#[test]
fn a_time_with_no_spelling_is_an_error() {
    let rows = batch([("d", Arc::new(Time32SecondArray::from(vec![i32::MAX])))]);
    assert!(refusal(&rows, WriteOptions::new(Format::Csv)).contains("2147483647"));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 64, ..Config::default() })]

    #[test]
    fn any_text_survives_json(text in "(\\PC|[\0-\u{a0}\u{2028}-\u{202e}]){0,12}") {
        let json = json_of(StringArray::from(vec![text.as_str()]));
        prop_assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }

    #[test]
    fn a_table_is_square_and_fits(
        cells in prop::collection::vec("[a日é\u{301}👍\t ]{0,40}", 1..8),
        width in 12_usize..100,
    ) {
        let columns = cells.iter().map(|cell| (cell, texts([Some(cell)])));
        let rows = RecordBatch::try_from_iter(columns).unwrap();
        let table = render(&rows, WriteOptions::new(Format::Table).width(Some(width)));
        let widths: Vec<_> = table.lines().take(6).map(UnicodeWidthStr::width).collect();
        prop_assert!(widths.iter().all(|&line| line == widths[0] && line <= width), "{table}");
    }
}
