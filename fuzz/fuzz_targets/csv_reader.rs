//! The rows depend neither on the tokenizer nor on where the file is cut. The first three bytes
//! choose the options and the cuts.
#![no_main]

use tallyql_fuzz::formats::csv::delimited::{Dialect, SniffOptions, checks};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [low, high, cuts, bytes @ ..] = input else { return };
    let bit = |place: u8| u16::from_le_bytes([*low, *high]) >> place & 1 == 1;
    let dialect = Dialect {
        delimiter: bit(0).then_some(b','),
        quote: bit(1).then_some(b'"'),
        escape: bit(2).then_some(b'\\'),
        padded: bit(3),
        ..Dialect::PLAIN
    };
    checks::tokenizers_agree(bytes, dialect);

    let options = SniffOptions {
        delimiter: bit(4).then_some(dialect.delimiter),
        quote: bit(5).then_some(dialect.quote),
        escape: bit(5).then_some(dialect.escape),
        skip: bit(6).then_some(1),
        skip_empty: Some(bit(7)),
        comment: bit(8).then_some(Some(b'#')),
        null_padding: bit(9),
        ignore_errors: bit(10),
        ..SniffOptions::default()
    };
    checks::splits_agree(bytes, &options, checks::tiny_sizes(*cuts));
});
