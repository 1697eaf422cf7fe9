//! Parquet: annotations, Arrow's hints, and the mistakes of other writers.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray, Int96};
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader,
    ParquetMetaDataWriter,
};
use parquet::file::statistics::Statistics;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::json;

use super::{assert_says, read, refusal, write_parquet};
use crate::support::{Folder, engine, rows};

/// A file of one stored column, with a row for each value, which is in little-endian bytes.
fn file_of(column: &str, values: &[&[u8]], hint: Option<String>) -> Vec<u8> {
    let schema = parse_message_type(&format!("message m {{ {column} }}")).unwrap();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), Arc::default()).unwrap();
    let leaf = file.schema_descr().column(0);
    let levels = [leaf.max_def_level(), 0].map(|level| vec![level; values.len()]);
    let (defined, repeated) = (Some(&levels[0][..]), Some(&levels[1][..]));
    let mut group = file.next_row_group().unwrap();
    let mut writer = group.next_column().unwrap().unwrap();
    macro_rules! write {
        ($writer:ident, $value:expr) => {
            $writer.write_batch(
                &values.iter().copied().map($value).collect::<Vec<_>>(),
                defined,
                repeated,
            )
        };
    }
    match writer.untyped() {
        ColumnWriter::Int32ColumnWriter(it) => write!(it, bytemuck::pod_read_unaligned::<i32>),
        ColumnWriter::Int64ColumnWriter(it) => write!(it, bytemuck::pod_read_unaligned::<i64>),
        ColumnWriter::Int96ColumnWriter(it) => {
            write!(it, |it| Int96::from(bytemuck::pod_read_unaligned::<[u32; 3]>(it).to_vec()))
        }
        ColumnWriter::ByteArrayColumnWriter(it) => write!(it, ByteArray::from),
        ColumnWriter::FixedLenByteArrayColumnWriter(it) => {
            write!(it, |it| FixedLenByteArray::from(it.to_vec()))
        }
        _ => unreachable!("no test has such a column"),
    }
    .unwrap();
    writer.close().unwrap();
    group.close().unwrap();
    if let Some(hint) = hint {
        file.append_key_value_metadata(KeyValue::new(ARROW_SCHEMA_META_KEY.into(), hint));
    }
    file.into_inner().unwrap()
}

fn hint(data_type: DataType) -> Option<String> {
    Some(encode_arrow_schema(&Schema::new(vec![Field::new("x", data_type, false)])))
}

/// The file up to its footer, and the footer without its length.
fn split(file: &[u8]) -> (&[u8], &[u8]) {
    let (rest, tail) = file.split_at(file.len() - 8);
    rest.split_at(rest.len() - bytemuck::pod_read_unaligned::<u32>(&tail[..4]) as usize)
}

fn joined(pages: &[u8], footer: &[u8]) -> Vec<u8> {
    [pages, footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

/// The file as `writer` would have it, with each column's metadata changed.
fn rewritten(
    file: &[u8],
    writer: &str,
    change: impl Fn(ColumnChunkMetaData) -> ColumnChunkMetaData,
) -> Vec<u8> {
    let (pages, footer) = split(file);
    let footer = ParquetMetaDataReader::decode_metadata(footer).unwrap();
    let mut groups = footer.row_groups().to_vec();
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        *chunk = change(chunk.clone());
    }
    let about = FileMetaData::new(
        1,
        0,
        Some(writer.into()),
        None,
        footer.file_metadata().schema_descr_ptr(),
        None,
    );
    let mut file = pages.to_vec();
    ParquetMetaDataWriter::new(&mut file, &ParquetMetaData::new(about, groups)).finish().unwrap();
    file
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = memchr::memmem::find(bytes, old).unwrap();
    [&bytes[..at], new, &bytes[at + old.len()..]].concat()
}

/// Once the `parquet` crate reads such a file, our correction of it can go.
#[track_caller]
fn assert_the_crate_fails_on(file: &[u8], rows: usize) {
    use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
    let read = ParquetRecordBatchReader::try_new(Bytes::copy_from_slice(file), 100).ok();
    let read =
        read.and_then(|batches| batches.map(|it| Some(it.ok()?.num_rows())).sum::<Option<usize>>());
    assert_ne!(read, Some(rows));
}

/// The rows of `select`, in which `$t` is the path of the file.
fn query(file: &[u8], select: &str) -> serde_json::Value {
    let folder = Folder::new();
    rows(&engine(), &select.replace("$t", &format!("'{}'", folder.write("t", file))))
}

#[test]
fn an_interval_keeps_its_months_days_and_milliseconds() {
    let stored = bytemuck::cast::<_, [u8; 12]>([14_u32, 3, 3_000_000_000]);
    let column = "required fixed_len_byte_array(12) x (INTERVAL);";
    let expected = "INTERVAL '14 months 3 days 3000000 seconds'";
    for (column, value) in
        [(column.into(), "x"), (format!("optional group s {{ {column} }}"), "s.x")]
    {
        let sql = format!("SELECT CAST({value} AS VARCHAR) = CAST({expected} AS VARCHAR) FROM $t");
        assert_eq!(query(&file_of(&column, &[&stored], None), &sql), json!([[true]]));
    }
}

#[test]
fn uuids_and_enums_are_text_at_any_depth() {
    let (id, text) =
        (0x550e8400_e29b_41d4_a716_446655440000_u128, "550e8400-e29b-41d4-a716-446655440000");
    for (column, stored, text) in [
        ("fixed_len_byte_array(16) x (UUID);", &id.to_be_bytes()[..], text),
        ("binary x (ENUM);", b"RED", "RED"),
    ] {
        let file = file_of(&format!("optional {column}"), &[stored], None);
        assert_eq!(query(&file, &format!("FROM $t WHERE x = '{text}'")), json!([[text]]));
        assert_eq!(
            read(file_of(&format!("repeated {column}"), &[stored], None), "").rows,
            json!([[[text]]])
        );
        let map = format!(
            "optional group m (MAP) {{ repeated group key_value {{ required {column} }} }}"
        );
        assert_eq!(read(file_of(&map, &[stored], None), "").rows, json!([[[text]]]));
    }
    assert_says(
        &refusal(file_of("repeated binary x (ENUM);", &[b"\xff"], None), ""),
        &["t.csv", "UTF-8"],
    );
}

#[test]
fn a_variant_is_shown_as_stored_with_a_warning() {
    let file = file_of("optional group v (LIST) { repeated binary metadata; }", &[b"a"], None);
    let (pages, footer) = split(&file);
    // The group's converted type goes, and its logical type changes from member 3 to member 16.
    let footer = replaced(footer, b"\x15\x06\x4c\x3c", b"\x5c\x0c\x20");
    read(joined(pages, &footer), "").warns(&["t.csv", "\"v\"", "VARIANT"]);
}

#[test]
fn binary_is_text_on_request() {
    let file = file_of("required binary x;", &[b"ab"], None);
    assert_eq!(query(&file, "FROM read_parquet($t, binary_as_string => true)"), json!([["ab"]]));
}

#[test]
fn a_timestamp_has_the_zone_of_its_hint_in_any_unit() {
    let tokyo = hint(DataType::Timestamp(TimeUnit::Second, Some("Asia/Tokyo".into())));
    let file = file_of(
        "required int64 x (TIMESTAMP(MILLIS, true));",
        &[&1_714_073_400_000_i64.to_le_bytes()],
        tokyo,
    );
    assert_eq!(read(file, "").rows, json!([["2024-04-26T04:30:00+09:00"]]));
}

#[test]
fn far_and_infinite_times_are_shown_and_compared() {
    let days = [i32::MAX, -i32::MAX, 2_146_044_941, -100_000_000, 0].map(i32::to_le_bytes);
    let dates = file_of("required int32 x (DATE);", &days.each_ref().map(|it| &it[..]), None);
    assert_eq!(
        query(&dates, "FROM $t ORDER BY x"),
        json!([["-infinity"], ["-271821-04-20"], ["1970-01-01"], ["+5877641-06-25"], ["infinity"]])
    );
    assert_eq!(query(&dates, "SELECT count(*) FROM $t WHERE x > DATE '9999-12-31'"), json!([[2]]));

    let moments = [i64::MAX, 9_089_380_393_200_000_001].map(i64::to_le_bytes);
    for (is_utc, zone) in [(false, ""), (true, "Z")] {
        let column = format!("required int64 x (TIMESTAMP(MICROS, {is_utc}));");
        assert_eq!(
            query(&file_of(&column, &[&moments[0], &moments[1]], None), "SELECT [x] FROM $t"),
            json!([[["infinity"]], [[format!("+290000-12-30T23:00:00.000001{zone}")]]])
        );
    }
    let midnight = 86_400_000_000_i64.to_le_bytes();
    let times = file_of("required int64 x (TIME(MICROS, false));", &[&midnight], None);
    assert_eq!(query(&times, "FROM $t"), json!([["24:00:00"]]));
}

#[test]
fn int96_keeps_its_nanoseconds_if_its_hint_has_them() {
    const JULIAN_1970_01_01: u32 = 2_440_588;
    let stored = bytemuck::cast::<_, [u8; 12]>([1_001, 0, JULIAN_1970_01_01]);
    let file = file_of(
        "required int96 x;",
        &[&stored],
        hint(DataType::Timestamp(TimeUnit::Nanosecond, None)),
    );
    assert_eq!(read(file, "").rows, json!([["1970-01-01T00:00:00.000001001"]]));
}

#[test]
fn a_hint_that_is_damaged_or_does_not_fit_is_ignored() {
    let known = BASE64_STANDARD.decode(hint(DataType::Int64).unwrap()).unwrap();
    for hint in [
        // An integer of 72 bits.
        Some(BASE64_STANDARD.encode(replaced(&known, &[64, 0, 0, 0], &[72, 0, 0, 0]))),
        Some("not base64".into()),
        hint(DataType::Struct(vec![Field::new("y", DataType::Int8, true)].into()))
            .map(|it| it[..20].into()),
    ] {
        assert_eq!(
            read(file_of("required int32 x;", &[&[7, 0, 0, 0]], hint), "").rows,
            json!([[7]])
        );
    }
}

#[test]
fn integers_of_128_bits_keep_every_digit() {
    for (stored, value, expected) in [
        (DataType::Int64, i128::MIN.to_le_bytes(), i128::MIN.to_string()),
        (DataType::UInt64, u128::MAX.to_le_bytes(), u128::MAX.to_string()),
    ] {
        let narrow = BASE64_STANDARD.decode(hint(stored).unwrap()).unwrap();
        let wide = BASE64_STANDARD.encode(replaced(&narrow, &[64, 0, 0, 0], &[128, 0, 0, 0]));
        let file = file_of("required fixed_len_byte_array(16) x;", &[&value], Some(wide));
        assert_eq!(
            query(&file, "SELECT CAST(x AS VARCHAR) FROM $t WHERE x <> 0"),
            json!([[expected]])
        );
    }
}

#[test]
fn footers_that_writers_got_wrong_are_read() {
    let file = file_of("repeated int32 x;", &[&[1, 0, 0, 0], &[2, 0, 0, 0]], None);
    let (pages, footer) = split(&file);
    let no_dictionary = rewritten(&file, "other", |chunk| {
        let start = chunk.byte_range().0 as i64;
        chunk
            .into_builder()
            .set_data_page_offset(start)
            .set_dictionary_page_offset(Some(0))
            .build()
            .unwrap()
    });
    let too_short = rewritten(&file, "parquet-mr version 1.2.8", |chunk| {
        let size = chunk.compressed_size() - 13;
        chunk.into_builder().set_total_compressed_size(size).build().unwrap()
    });
    // The file's count of rows, 2, comes just before its list of one row group.
    let no_rows = joined(pages, &replaced(footer, b"\x16\x04\x19\x1c", b"\x16\x00\x19\x1c"));
    let filtered = rewritten(&file, "other", |it| {
        it.into_builder().set_bloom_filter_length(Some(63)).build().unwrap()
    });
    let (pages, footer) = split(&filtered);
    // Field 15, an integer, becomes a list of one struct.
    let field = footer.windows(2).find(|it| it[0] & 0x0f == 0x05 && it[1] == 63 << 1).unwrap();
    let list = [field[0] & 0xf0 | 0x09, 0x1c, 0x15, 0x02, 0x00];
    let mistyped = joined(pages, &replaced(footer, field, &list));
    for file in [no_dictionary, too_short, no_rows, mistyped] {
        assert_the_crate_fails_on(&file, 2);
        assert_eq!(read(file, "").rows, json!([[[1]], [[2]]]));
    }
}

#[test]
fn a_page_that_fails_its_checksum_is_an_error_for_both_decoders() {
    let (folder, values) = (Folder::new(), 7_i32.to_le_bytes());
    let whole = file_of("required int32 x;", &[&values], None);
    // A page header with a checksum, then one plain value: the crate writes no checksums itself.
    let page = |values: &[u8; 4], checksum: u32| {
        let zigzag = u64::from(checksum << 1 ^ (checksum as i32 >> 31) as u32);
        let varint: Vec<_> =
            (0..5).map(|at| (zigzag >> (7 * at)) as u8 & 0x7f | u8::from(at < 4) << 7).collect();
        [
            b"PAR1\x15\x00\x15\x08\x15\x08\x15",
            &varint[..],
            b"\x1c\x15\x02\x15\x00\x15\x06\x15\x06\x00\x00",
            values,
        ]
        .concat()
    };
    let good = page(&values, crc32fast::hash(&values));
    let footer = rewritten(&whole, "other", |chunk| {
        let chunk = chunk.into_builder().set_dictionary_page_offset(None).set_data_page_offset(4);
        chunk.set_total_compressed_size(good.len() as i64 - 4).build().unwrap()
    });
    let bad = page(&[6, 0, 0, 0], crc32fast::hash(&values));
    let [good, bad] = [("good", &good), ("bad", &bad)]
        .map(|(name, pages)| folder.write(name, joined(pages, split(&footer).1)));
    for ours in [true, false] {
        let sql = |path| format!("FROM read_parquet('{path}', flat_decoder => {ours})");
        assert_eq!(rows(&engine(), &sql(&good)), json!([[7]]));
        assert_says(&crate::support::error(&engine(), &sql(&bad)), &[&bad, "checksum"]);
    }
}

#[test]
fn bounds_that_are_missing_or_in_another_order_decide_nothing() {
    let folder = Folder::new();
    let values: ArrayRef = Arc::new(Int64Array::from(vec![1, 5, 9, 7]));
    let file = std::fs::read(write_parquet(&folder, "t", &[("x", values)], 2)).unwrap();
    let without_the_second = rewritten(&file, "other", |chunk| match chunk.data_page_offset() {
        ..50 => chunk,
        _ => chunk.into_builder().clear_statistics().build().unwrap(),
    });
    let reversed = rewritten(&file, "other", |chunk| {
        chunk
            .into_builder()
            .set_statistics(Statistics::int64(Some(9), Some(1), None, Some(0), false))
            .build()
            .unwrap()
    });
    for file in [without_the_second, reversed] {
        assert_eq!(query(&file, "FROM $t WHERE x >= 5 ORDER BY x"), json!([[5], [7], [9]]));
    }

    // As signed bytes 0x80 comes before 0x01, so early writers had 128 as the least of these.
    let decimals = file_of(
        "required fixed_len_byte_array(2) x (DECIMAL(4, 0));",
        &[&[0, 1], &[0, 128], &[1, 0]],
        None,
    );
    for (writer, is_deprecated) in [("parquet-cpp version 1.5.1", false), ("other", true)] {
        let file = rewritten(&decimals, writer, |chunk| {
            let [least, greatest] = [vec![0, 128], vec![1, 0]].map(|it| Some(it.into()));
            let bounds =
                Statistics::fixed_len_byte_array(least, greatest, None, Some(0), is_deprecated);
            chunk.into_builder().set_statistics(bounds).build().unwrap()
        });
        assert_eq!(query(&file, "SELECT count(*) FROM $t WHERE x < 5"), json!([[1]]), "{writer}");
    }
}

#[test]
fn an_encrypted_file_is_refused_as_such() {
    assert_says(&refusal(b"PARE\x15\x00\x15\x18PARE", ""), &["t.csv", "encrypted Parquet"]);
    // A footer that is left readable lacks what it would tell of the columns, and has a field 8.
    let file = joined(b"PAR1sealed pages", b"\x15\x02\x7c\x1c\x00\x00\x00");
    assert_says(&refusal(file, ""), &["t.csv", "encrypted Parquet"]);
    assert_eq!(read("PARENT\n1\n", "").rows, json!([[1]]));
}
