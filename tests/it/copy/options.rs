//! Each option of `COPY … TO` changes what it names, and nothing else.

use std::fs::File;

use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::{refuses, warnings};
use crate::support::{Folder, batches, engine};

const ROW: &str = r#"(SELECT CAST('inf' AS DOUBLE) AS f, '' AS e, ' "a" ' AS s, NULL AS n, [1, 2] AS l,
    DATE '2024-04-25' AS d, TIMESTAMP '2024-04-25 09:30:00.5' AS t)"#;

#[test]
fn a_csv_option_changes_only_what_it_names() {
    let (engine, folder) = (engine(), Folder::new());
    let usual = r#"Infinity,""," ""a"" ",,"[1,2]",2024-04-25,2024-04-25T09:30:00.500"#;
    let usual = format!("{usual}\n");
    for (option, from, to) in [
        ("NULL 'NA'", ",,", ",NA,"),
        ("ESCAPE '\\'", r#"""a"""#, r#"\"a\""#),
        ("'format.double_quote' 'false'", r#"""a"""#, r#"\"a\""#),
        ("QUOTE '~'", r#"""," ""a"" ",,"[1,2]""#, r#"~~,~ "a" ~,,~[1,2]~"#),
        ("NEW_LINE '\\r\\n'", "\n", "\r\n"),
        ("'format.terminator' '|'", "\n", "|"),
        ("DATEFORMAT '%d/%m/%Y'", "2024-04-25,", "25/04/2024,"),
        ("'format.timestamp_format' '%Hh'", "2024-04-25T09:30:00.500", "09h"),
        ("TIMESTAMPFORMAT '%S.%g'", "2024-04-25T09:30:00.500", "00.500"),
        ("IGNORE_LEADING_WHITESPACE", r#"" ""a"#, r#""""a"#),
        ("COMPRESSION none", "", ""),
    ] {
        let copy = format!("COPY {ROW} TO '{}' (HEADER false, {option})", folder.path("t.csv"));
        assert_eq!(warnings(&engine, &copy), "");
        assert_eq!(folder.read("t.csv"), usual.replace(from, to), "{option}");
    }
}

#[test]
fn quotes_go_where_the_style_says() {
    let (engine, folder) = (engine(), Folder::new());
    for (options, expected) in [
        ("QUOTE_STYLE always", "\"1\",\"NA\",\"\"\n"),
        ("QUOTE_STYLE non_numeric", "1,\"NA\",\"\"\n"),
        ("QUOTE_STYLE never", "1,NA,\n"),
        ("NULL 'NA'", "1,\"NA\",NA\n"),
    ] {
        let path = folder.path("t.csv");
        batches(&engine, &format!("COPY (SELECT 1, 'NA', NULL) TO '{path}' (HEADER 0, {options})"));
        assert_eq!(folder.read("t.csv"), expected, "{options}");
    }
}

#[test]
fn json_is_an_array_by_its_extension_and_lines_by_its_name() {
    let (engine, folder) = (engine(), Folder::new());
    let (array, lines) = ("[\n{\"a\":null}\n]\n", "{\"a\":null}\n");
    for (options, expected) in [
        ("", array),
        ("(COMPRESSION none)", array),
        ("(ARRAY false)", lines),
        ("(FORMAT json)", lines),
        ("STORED AS JSON OPTIONS ('format.newline_delimited' 'false')", array),
    ] {
        let path = folder.path("t.json");
        batches(&engine, &format!("COPY (SELECT NULL AS a) TO '{path}' {options}"));
        assert_eq!(folder.read("t.json"), expected, "{options}");
    }
}

fn footer(before: &str, name: &str, options: &str) -> ParquetMetaData {
    let folder = Folder::new();
    let (path, query) = (folder.path(name), "SELECT x, 's' || x AS S FROM range(100) t(x)");
    batches(&engine(), &format!("{before} COPY ({query}) TO '{path}' {options}"));
    ParquetMetaDataReader::new().parse_and_finish(&File::open(path).unwrap()).unwrap()
}

#[test]
fn parquet_options_reach_the_file() {
    let with = |options: &str| footer("", "t.parquet", &format!("({options})"));
    let codecs =
        |footer: ParquetMetaData| [0, 1].map(|at| footer.row_group(0).column(at).compression());
    let zstd = Compression::ZSTD(Default::default());
    assert_eq!(with("ROW_GROUP_SIZE 30").num_row_groups(), 4);
    assert_eq!(codecs(with("ROW_GROUP_SIZE 30")), [Compression::SNAPPY; 2]);
    assert_eq!(codecs(with("COMPRESSION 'zstd(9)'")), [zstd; 2]);
    assert_eq!(codecs(with("'compression::S' zstd")), [Compression::SNAPPY, zstd]);
    assert_eq!(codecs(footer("", "t.parquet.zst", "")), [zstd; 2]);
    let setting = "SET datafusion.execution.parquet.compression = 'lz4_raw';";
    assert_eq!(codecs(footer(setting, "t.parquet", "")), [Compression::LZ4_RAW; 2]);

    let file = with(
        "created_by me, 'metadata::origin' 'Here', 'bloom_filter_enabled::x' true, \
         statistics_enabled none, dictionary_enabled false, encoding delta_binary_packed",
    );
    let (about, x) = (file.file_metadata(), file.row_group(0).column(0));
    assert_eq!(about.created_by(), Some("me"));
    let origin = about.key_value_metadata().unwrap().iter().find(|it| it.key == "origin");
    assert_eq!(origin.unwrap().value.as_deref(), Some("Here"));
    assert!(x.bloom_filter_offset().is_some() && x.statistics().is_none());
    assert!(x.encodings().any(|it| it == Encoding::DELTA_BINARY_PACKED));
    let chunked = with("'format.content_defined_chunking.enabled' true");
    assert_eq!(chunked.file_metadata().num_rows(), 100);
}

#[test]
fn an_option_without_effect_is_named() {
    let (engine, folder) = (engine(), Folder::new());
    let copy = |name, option| format!("COPY (SELECT 1 AS x) TO '{}' ({option})", folder.path(name));
    for (name, option, words) in [
        ("t.csv", "ROW_GROUP_SIZE 5", "no option for writing csv"),
        ("t.csv", "HEADR", "header"),
        ("t.csv", "COMPRESSION snappy", "the choices are gzip"),
        ("t.csv", "DELIMITER '\"'", "cannot separate fields"),
        ("t.csv", "DATEFORMAT '%Q'", "takes a pattern"),
        ("t.csv", "APPEND", "end the path in /"),
        ("t.parquet", "ROW_GROUP_SIZE 0", "above 0"),
        ("t.parquet", "bloom_filter_fpp 2", "between 0 and 1"),
        ("t.parquet", "encoding rle", "cannot be RLE"),
        ("t.parquet", "'compression::y' zstd", "names no column"),
    ] {
        refuses(&engine, &copy(name, option), words);
    }
    assert!(folder.names().is_empty());
    for (name, option) in [("t.parquet", "HEADER"), ("t.csv", "schema_infer_max_rec 5")] {
        assert!(warnings(&engine, &copy(name, option)).contains("has no effect"), "{option}");
    }
}
