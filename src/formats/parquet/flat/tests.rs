//! The body of the fuzz target, on columns that the `parquet` crate wrote and that were then damaged.

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::file::properties::{WriterProperties, WriterVersion};
use parquet::file::reader::{FileReader, SerializedFileReader};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::checks::{DATA_V1, DATA_V2, DICTIONARY, INDICES, Outcome, TYPES, decoders_agree};

/// A page of [`decoders_agree`] has its count of values in one byte.
const ROWS: usize = u8::MAX as usize;

fn values(random: &mut StdRng, type_index: usize, is_optional: bool) -> ArrayRef {
    let (data_type, bits) = (&TYPES[type_index].1, random.random_range(0..12));
    let nulls = if is_optional { [0.0, 0.05, 0.6][random.random_range(0..3)] } else { 0.0 };
    let numbers = (0..ROWS)
        .map(|_| (!random.random_bool(nulls)).then(|| random.random_range(0..1_i64 << bits)));
    if data_type.is_numeric() {
        return cast(&numbers.collect::<Int64Array>(), data_type).unwrap();
    }
    let texts = numbers.map(|number| Some("é".repeat(number? as usize % 70)));
    cast(&texts.collect::<StringArray>(), data_type).unwrap()
}

/// A valid input of [`decoders_agree`].
fn column(random: &mut StdRng) -> Vec<u8> {
    let (type_index, is_optional) = (random.random_range(0..TYPES.len()), random.random());
    let values = values(random, type_index, is_optional);
    let table = RecordBatch::try_from_iter_with_nullable([("x", values, is_optional)]).unwrap();
    let versions = [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0];
    let properties = WriterProperties::builder()
        .set_writer_version(versions[random.random_range(0..2)])
        .set_encoding(Encoding::PLAIN)
        .set_dictionary_enabled(random.random_bool(0.7))
        .set_dictionary_page_size_limit(1 << random.random_range(6..16))
        .set_write_batch_size(random.random_range(10..ROWS))
        .set_data_page_row_count_limit(random.random_range(10..ROWS));
    let mut file = ArrowWriter::try_new(vec![], table.schema(), Some(properties.build())).unwrap();
    file.write(&table).unwrap();
    let file = SerializedFileReader::new(Bytes::from(file.into_inner().unwrap())).unwrap();

    let choice = (type_index as u8) << 1 | u8::from(is_optional);
    let mut input = vec![choice, random.random(), random.random_range(0..100)];
    for page in file.get_row_group(0).unwrap().get_column_page_reader(0).unwrap() {
        let page = page.unwrap();
        let indices = if page.encoding() == Encoding::PLAIN { 0 } else { INDICES };
        let (kind, level_bytes) = match page {
            Page::DataPage { .. } => (DATA_V1 | indices, 0),
            Page::DataPageV2 { def_levels_byte_len, .. } => {
                (DATA_V2 | indices, def_levels_byte_len)
            }
            Page::DictionaryPage { .. } => (DICTIONARY, 0),
        };
        input.extend([kind, page.num_values() as u8, level_bytes as u8]);
        input.extend((page.buffer().len() as u16).to_le_bytes());
        input.extend(page.buffer());
    }
    input
}

fn mutate(random: &mut StdRng, input: &mut Vec<u8>) {
    let (at, other) = (random.random_range(0..input.len()), random.random_range(0..input.len()));
    // Headers and levels are at the start, and are a small share of the bytes.
    let at = if random.random_bool(0.3) { at % 24 } else { at };
    match random.random_range(0..8) {
        0..3 => input[at] ^= 1 << random.random_range(0..8),
        3 => input[at] = random.random(),
        4 => input[at] = [0, 1, 0x7f, 0x80, 0xff][random.random_range(0..5)],
        5 => input.iter_mut().skip(at).take(5).for_each(|byte| *byte = 0xff),
        6 => input.insert(at, input[other]),
        _ => input.truncate(at + 1),
    }
}

/// `TALLYQL_FUZZ_COLUMNS` makes the run longer.
#[test]
fn damaged_pages_are_refused_or_read_as_the_parquet_crate_reads_them() {
    const MUTANTS: usize = 40;
    let columns = std::env::var("TALLYQL_FUZZ_COLUMNS").map_or(100, |it| it.parse().unwrap());
    let (mut counts, mut failures) = ([0_u64; 3], Vec::new());
    for seed in 0..columns {
        let mut random = StdRng::seed_from_u64(seed);
        let whole = column(&mut random);
        assert_eq!(decoders_agree(&whole), Outcome::Agreed, "seed {seed}");
        for _ in 0..MUTANTS {
            let mut input = whole.clone();
            (0..random.random_range(1..4)).for_each(|_| mutate(&mut random, &mut input));
            match std::panic::catch_unwind(|| decoders_agree(&input)) {
                Ok(outcome) => counts[outcome as usize] += 1,
                Err(_) => failures.push(format!("seed {seed}: {input:02x?}")),
            }
        }
    }
    let [refused, ours_alone, agreed] = counts;
    println!("refused {refused}, read by ours alone {ours_alone}, agreed {agreed}");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(refused > columns && agreed > columns, "{counts:?}");
}
