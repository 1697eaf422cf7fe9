//! What must hold for any bytes at all. The property tests and the fuzzers both assert it.

use std::io::{self, Cursor, Read};
use std::ops::Range;

use super::content::Content;
use super::dialect::Dialect;
use super::error::CsvError;
use super::options::{Sizes, SniffOptions};
use super::records::Records;
use super::simd;
use super::sniffer::{Sniffed, sniff};
use super::tokens::Tokens;
use crate::formats::text::cell::{Cell, Cells};
use crate::formats::text::inference::infer_types;
use crate::formats::text::parser::ColumnParser;
use crate::formats::text::scalar_type::ScalarType;

impl Content for &[u8] {
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        let [start, end] = [range.start, range.end].map(|at| at.min(self.size()) as usize);
        Ok(Box::new(Cursor::new(self[start..end].to_vec())))
    }

    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn is_compressed(&self) -> bool {
        false
    }
}

/// Sizes that cut even a tiny file into parts, and each part into chunks.
pub fn tiny_sizes(seed: u8) -> Sizes {
    let [part, chunk, probe] = [seed >> 4, seed >> 2 & 3, seed & 3].map(usize::from);
    Sizes {
        whole: u64::MAX,
        part: 5 + 13 * part as u64,
        chunk: 1 + 45 * chunk,
        probe: 4 + 30 * probe,
    }
}

/// A file's header, and then its rows, as they are read part by part.
pub fn cells(bytes: &[u8], sniffed: &Sniffed) -> Result<Vec<Vec<String>>, CsvError> {
    let mut table = vec![sniffed.layout.names.clone()];
    each_chunk(bytes, sniffed, |records| {
        let first = table.len();
        table.resize(first + records.rows(), vec![]);
        for column in 0..sniffed.layout.names.len() {
            let mut rows = table[first..].iter_mut();
            records.visit(column, 0..records.rows(), |cell| {
                rows.next().unwrap().push(String::from_utf8(cell.text().to_vec()).unwrap());
                true
            });
        }
    })?;
    Ok(table)
}

fn each_chunk(
    bytes: &[u8],
    sniffed: &Sniffed,
    mut take: impl FnMut(&Records),
) -> Result<(), CsvError> {
    for part in 0..sniffed.parts(bytes.size()).count() {
        let (layout, range) = (&sniffed.layout, sniffed.range(&bytes, part)?);
        let mut records = Records::new(&bytes, layout, range, layout.sizes.chunk)?;
        while records.advance()? {
            take(&records);
        }
    }
    Ok(())
}

/// Each vectorized tokenizer either declines a text or agrees with the exact one.
pub fn tokenizers_agree(text: &[u8], dialect: Dialect) {
    let (text, dialect) = ([text, b"\n"].concat(), Dialect { escape: None, ..dialect });
    let (mut exact, mut quick) = (Tokens::default(), Tokens::default());
    exact.read_exactly(&text, &dialect);
    for kernel in simd::kernels() {
        if kernel(&text, &dialect, &mut quick) {
            assert_eq!(quick, exact);
        }
    }
}

/// Whatever is detected can be read, and each cell fits the type that its column was given.
pub fn detection_holds(bytes: &[u8], options: &SniffOptions) {
    let Ok((sniffed, profile)) = sniff(&bytes, options, true, 1) else { return };
    let layout = &sniffed.layout;
    let inferences = infer_types(
        &profile,
        &vec![None; profile.len()],
        &layout.spellings,
        layout.dialect.delimiter,
    );
    let mut rows = 0;
    let read = each_chunk(bytes, &sniffed, |records| {
        rows += records.rows() as u64;
        for (at, inference) in inferences.iter().enumerate() {
            let mismatch =
                records.visit(at, 0..records.rows(), |cell| fits(&inference.column, cell));
            assert_eq!(mismatch, None, "column {at} is {inference:?}");
        }
    });
    assert_eq!(read, Ok(()));
    assert_eq!(sniffed.counts.map(|counts| counts.iter().sum()), Some(rows));
}

fn fits(column: &ColumnParser, cell: Cell) -> bool {
    column.is_null(cell)
        || match column.kind {
            ScalarType::Text => true,
            ScalarType::Boolean => column.boolean(cell).is_some(),
            ScalarType::Integer { .. } => column.integer(cell).is_some(),
            ScalarType::Float { .. } => column.float(cell).is_some(),
            ScalarType::Decimal { .. } => column.decimal(cell).is_some(),
            ScalarType::Date => column.date(cell).is_some(),
            ScalarType::Time => column.time(cell).is_some(),
            ScalarType::Timestamp { .. } => column.timestamp(cell).is_some(),
        }
}

/// Cutting a file up changes neither its rows nor whether it is refused. Where the cuts are only
/// guessed, as in a sampled file, reading may fail, but never gives other rows.
pub fn splits_agree(bytes: &[u8], options: &SniffOptions, sizes: Sizes) {
    let sniffed =
        |sizes| sniff(&bytes, &SniffOptions { sizes, ..options.clone() }, false, 1).map(|it| it.0);
    let read = |sizes| sniffed(sizes).and_then(|sniffed| cells(bytes, &sniffed));
    let Ok(whole) = sniffed(Sizes::default()) else { return };
    let expected = cells(bytes, &whole);
    // Which of two errors is met first, and so which guess is tried next, may depend on the cuts.
    let is_alike = |it: &Sniffed| {
        it.layout.charset == whole.layout.charset
            && it.layout.dialect == whole.layout.dialect
            && it.layout.names == whole.layout.names
    };
    if whole.layout.charset.is_utf8() {
        assert_eq!(read(sizes), expected);
    }
    for sizes in [sizes, Sizes { whole: 0, ..sizes }] {
        if let Some(rows) =
            sniffed(sizes).ok().filter(is_alike).and_then(|it| cells(bytes, &it).ok())
        {
            assert_eq!(Ok(rows), expected);
        }
    }
}
