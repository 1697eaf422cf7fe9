//! Times our CSV tokenizers beside csv-core's, on one thread, on a comma-separated file.
#![allow(dead_code, reason = "only the tokenizers of these modules are used")]

#[path = "../../src/formats/csv/delimited/simd.rs"]
mod simd;
#[path = "../../src/formats/csv/delimited/dialect.rs"]
mod dialect;
#[path = "../../src/formats/csv/delimited/tokenize.rs"]
mod tokenize;
#[path = "../../src/formats/csv/delimited/tokens.rs"]
mod tokens;

use std::time::Instant;

use dialect::{Dialect, whole_lines};
use tokens::Tokens;

const CHUNK: usize = 128 << 10;
const COMMAS: Dialect =
    Dialect { delimiter: Some(b','), quote: Some(b'"'), ..Dialect::PLAIN };

/// `read` takes some whole lines, and returns the bytes and the fields of the rows in them.
fn time(name: &str, file: &[u8], mut read: impl FnMut(&[u8]) -> (usize, usize)) {
    let (start, mut rest, mut fields) = (Instant::now(), file, 0);
    loop {
        let (length, found) = read(&rest[..whole_lines(&rest[..rest.len().min(CHUNK)])]);
        if length == 0 {
            break;
        }
        (rest, fields) = (&rest[length..], fields + found);
    }
    let speed = (file.len() - rest.len()) as f64 / start.elapsed().as_secs_f64() / 1e9;
    println!("{name:10} {speed:5.2} GB/s  {fields} fields");
}

fn main() -> std::io::Result<()> {
    let file = std::fs::read(std::env::args().nth(1).unwrap_or_default())?;

    let (mut reader, mut row, mut ends) = (csv_core::Reader::new(), vec![0; CHUNK], vec![0; CHUNK]);
    time("csv-core", &file, |text| {
        let (mut length, mut fields) = (0, 0);
        while length < text.len() {
            let (_, read, _, found) = reader.read_record(&text[length..], &mut row, &mut ends);
            (length, fields) = (length + read, fields + found);
        }
        (length, fields)
    });

    let mut tokens = Tokens::default();
    time("exact", &file, |text| {
        tokens.read_exactly(text, &COMMAS);
        (tokens.length, tokens.ends.len())
    });
    for (index, kernel) in simd::kernels().enumerate() {
        time(&format!("kernel {index}"), &file, |text| {
            assert!(kernel(text, &COMMAS, &mut tokens), "the file's quotes are irregular");
            (tokens.length, tokens.ends.len())
        });
    }
    Ok(())
}
