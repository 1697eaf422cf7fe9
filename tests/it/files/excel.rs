//! Workbooks, read and written.

use std::io::Write;

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook, Worksheet};
use serde_json::json;
use zip::write::{SimpleFileOptions, ZipWriter};

use super::{Outcome, assert_says, assert_survives_damage};
use crate::support::{Folder, batches, engine, engines, error, rows};

/// Fills rows from `B{top}` on. A cell that parses as a number is one, unless it starts with `'`.
fn fill(sheet: &mut Worksheet, top: u32, rows: &[&str]) {
    for (row, cells) in (top - 1..).zip(rows) {
        for (column, cell) in (1..).zip(cells.split('|')) {
            match cell.parse::<f64>() {
                Ok(number) => sheet.write_number(row, column, number),
                Err(_) => sheet.write_string(row, column, cell.trim_start_matches('\'')),
            }
            .unwrap();
        }
    }
}

fn saved(folder: &Folder, build: impl FnOnce(&mut Workbook)) -> String {
    let mut workbook = Workbook::new();
    build(&mut workbook);
    folder.write("book", workbook.save_to_buffer().unwrap())
}

fn read(rows: &[&str], options: &str) -> Outcome {
    let folder = Folder::new();
    let path = saved(&folder, |book| fill(book.add_worksheet(), 4, rows));
    Outcome::of(&engine(), &format!("FROM read_xlsx('{path}'{options})"))
}

#[test]
fn a_title_a_gap_and_a_footer_are_skipped_with_warnings() {
    let sheet =
        ["Stock report", "", " code |n||n", "'007|2||1.5", "", "'012|N/A||3", "", "Source: stores"];
    let found = read(&sheet, "");
    assert_eq!(found.names, ["code", "n", "column2", "n_1"]);
    assert_eq!(found.rows, json!([["007", 2, null, 1.5], ["012", null, null, 3.0]]));
    for words in [&["title"][..], &["footer", "Source: stores"], &["line 8", "empty rows"]] {
        found.warns(words);
    }
    let part = read(&sheet, ", range => 'B7:C9', header => false, skip_empty => false");
    assert_eq!(part.rows, json!([["007", 2], [null, null], ["012", null]]));
    assert_eq!(part.warnings, [""; 0]);
    assert_eq!(read(&["1|2", "3|4"], "").names, ["column0", "column1"]);
    assert_eq!(read(&["'1|'2", "3|4"], "").names, ["1", "2"]);
}

#[test]
fn an_odd_cell_keeps_its_column_text_unless_an_option_says_otherwise() {
    let sheet = ["item|n|id", "a|1|'5", "b|#DIV/0!|'6", "c|2.5|'7", "Total|3.5|'8"];
    let found = read(&sheet, "");
    assert_eq!(found.rows[2], json!(["c", "2.5", "7"]));
    for words in
        [&["line 6", "\"n\"", "#DIV/0!"][..], &["line 8", "total"], &["\"id\"", "stored as text"]]
    {
        found.warns(words);
    }
    for options in ["ignore_errors => true", "nullstr => '#DIV/0!'"] {
        let found = read(&sheet, &format!(", {options}, types => {{'id': 'INTEGER'}}"));
        assert_eq!(
            (&found.rows[1], &found.rows[2]),
            (&json!(["b", null, 6]), &json!(["c", 2.5, 7]))
        );
    }
}

#[test]
fn the_first_visible_sheet_with_data_is_read_and_the_others_are_named() {
    let (folder, engine) = (Folder::new(), engine());
    let path = saved(&folder, |book| {
        fill(book.add_worksheet().set_name("Old").unwrap().set_hidden(true), 1, &["a", "1"]);
        book.add_worksheet().set_name("Blank").unwrap().set_active(true);
        let sheet = book.add_worksheet().set_name("Now").unwrap();
        fill(sheet, 1, &["b|f", "2"]);
        sheet.write_formula(1, 2, Formula::new("=B2*2").set_result("4")).unwrap();
        sheet.write_blank(1_000_000, 1, &Format::new().set_bold()).unwrap();
    });
    let found = Outcome::of(&engine, &format!("FROM '{path}'"));
    assert_eq!(found.rows, json!([[2, 4]]));
    found.warns(&["read the sheet 'Now'", "reads 'Old' (hidden)"]);
    assert_eq!(rows(&engine, &format!("FROM read_xlsx('{path}', sheet => 'old')")), json!([[1]]));
    assert_says(&error(&engine, &format!("FROM read_xlsx('{path}', sheet => 'x')")), &["'Blank'"]);
    let listed =
        rows(&engine, &format!("SELECT list(name), list(is_hidden) FROM xlsx_sheets('{path}')"));
    assert_eq!(listed, json!([[["Old", "Blank", "Now"], [true, false, false]]]));
    engine.register_path("t", &path).unwrap();
    assert_eq!(engine.tables()[0].sheets, ["Old", "Blank", "Now"]);
}

#[test]
fn dates_are_dates() {
    let folder = Folder::new();
    let path = saved(&folder, |book| {
        let (sheet, style) = (book.add_worksheet(), Format::new().set_num_format("dd/mm/yyyy"));
        fill(sheet, 1, &["day"]);
        sheet
            .write_datetime_with_format(
                1,
                1,
                ExcelDateTime::from_ymd(1969, 12, 31).unwrap(),
                &style,
            )
            .unwrap();
        sheet.write_number_with_format(2, 1, 45_351, &style).unwrap();
    });
    assert_eq!(rows(&engine(), &format!("FROM '{path}'")), json!([["1969-12-31"], ["2024-02-29"]]));
}

fn archive(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in entries {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn an_opendocument_sheet_has_dates_times_and_durations() {
    let cell = |kind: &str, name: &str, value: &str| {
        format!(r#"<table:table-cell office:value-type="{kind}" office:{name}="{value}"/>"#)
    };
    let cells = [
        cell("float", "value", "1.5"),
        cell("date", "date-value", "2024-02-29T10:00:00"),
        cell("time", "time-value", "PT13H30M00S"),
        cell("time", "time-value", "PT36H00M00S"),
    ];
    let content = format!(
        r#"<office:document-content><table:table table:name="S"><table:table-row>{}</table:table-row></table:table></office:document-content>"#,
        cells.concat()
    );
    let (folder, kind) = (Folder::new(), b"application/vnd.oasis.opendocument.spreadsheet");
    let entries = [
        ("mimetype", &kind[..]),
        ("META-INF/manifest.xml", b""),
        ("content.xml", content.as_bytes()),
    ];
    let path = folder.write("book", archive(&entries));
    let expected =
        "SELECT 1.5, TIMESTAMP '2024-02-29 10:00:00', TIME '13:30:00', INTERVAL '36 hours'";
    assert_eq!(rows(&engine(), &format!("FROM '{path}'")), rows(&engine(), expected));
}

#[test]
fn what_is_no_sound_workbook_is_refused() {
    let (folder, engine) = (Folder::new(), engine());
    let refusal = |content| error(&engine, &format!("FROM '{}'", folder.write("book", content)));
    assert_says(&refusal(archive(&[("a.csv", b"1")])), &["zip archive", "unpack it"]);
    // The size in the archive's directory, which is 24 bytes into an entry there.
    let mut swollen = archive(&[("[Content_Types].xml", b" ")]);
    let entry = swollen.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
    swollen[entry + 24..][..4].copy_from_slice(&(1_u32 << 30).to_le_bytes());
    assert_says(&refusal(swollen), &["unpacks to 1024.0 MB", "limit"]);
    let path = saved(&folder, |book| fill(book.add_worksheet(), 1, &["a|b", "1|x"]));
    assert_survives_damage(&std::fs::read(path).unwrap(), 211);
}

#[test]
fn a_written_sheet_reads_back_and_no_value_is_rounded() {
    let (folder, engine) = (Folder::new(), engine());
    let path = folder.path("out.xlsx");
    let round_trip = |values: &str| {
        batches(&engine, &format!("COPY (SELECT {values}) TO '{path}' (SHEET 'Mine')"));
        rows(&engine, &format!("FROM read_xlsx('{path}', sheet => 'Mine')"))
    };
    let kept = "'=1+1', '<r>_x0041_</r>' || chr(1) || ' ', true, -7, 0.1 + 0.2, 999999999999999, DATE '1900-03-01', \
                TIMESTAMP '2024-02-29 23:59:59.999', TIME '00:00:01.5', INTERVAL '36 hours'";
    assert_eq!(round_trip(kept), rows(&engine, &format!("SELECT {kept}")));
    let as_text = "9007199254740993, 1234567890123456.5::DECIMAL(20, 1), 'NaN'::DOUBLE, DATE '1899-12-31', \
                   TIME '00:00:00.0001', [1, 2]";
    let expected =
        ["9007199254740993", "1234567890123456.5", "NaN", "1899-12-31", "00:00:00.000100", "[1,2]"];
    assert_eq!(round_trip(as_text), json!([expected]));

    let failed = error(&engine, &format!("COPY (SELECT repeat('x', 40000) AS long) TO '{path}'"));
    assert_says(&failed, &["column long", "A2", "32767"]);
    assert_eq!(folder.names(), ["out.xlsx"]);
}

#[test]
fn a_sheet_of_several_blocks_keeps_its_order() {
    let folder = Folder::new();
    let path = folder.path("out.xlsx");
    batches(
        &engine(),
        &format!("COPY (SELECT x, repeat('-', 3000) AS s FROM range(1500) t(x)) TO '{path}'"),
    );
    for engine in engines() {
        assert_eq!(
            rows(&engine, &format!("SELECT list(x) = range(1500), count(s) FROM '{path}'")),
            json!([[true, 1500]])
        );
    }
}
