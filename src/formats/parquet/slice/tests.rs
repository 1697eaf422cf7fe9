use arrow::array::*;
use arrow::compute::concat_batches;
use arrow::datatypes::Int32Type;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::{WriterProperties, WriterVersion};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::storage::input::Input;

/// How many of the first columns of a [`table`] are for the flat decoder.
const FLAT: usize = 10;

fn table(random: &mut StdRng, rows: usize) -> RecordBatch {
    let (bits, nulls) =
        (random.random_range(0..14), [0.0, 0.02, 0.5, 1.0][random.random_range(0..4)]);
    let mut numbers = vec![];
    while numbers.len() < rows {
        let number =
            (!random.random_bool(nulls)).then(|| random.random_range(0..1_i64 << bits) - 5);
        let run = if random.random_bool(0.01) { 50 } else { 1 };
        numbers.resize(rows.min(numbers.len() + run), number);
    }
    macro_rules! column {
        ($array:ty, $value:expr) => {
            numbers.iter().map(|it| it.map($value)).collect::<$array>()
        };
    }
    let lists = numbers.iter().map(|it| it.map(|it| [Some(it as i32)]));
    let columns: [ArrayRef; FLAT + 2] = [
        Arc::new(column!(Int64Array, |it| it)),
        Arc::new(column!(UInt64Array, |it| (it << 40) as u64)),
        Arc::new(column!(UInt32Array, |it| it as u32)),
        Arc::new(column!(Float32Array, |it| it as f32 / 3.0)),
        Arc::new(column!(Float64Array, |it| it as f64)),
        Arc::new(column!(TimestampMicrosecondArray, |it| it).with_timezone("+02:00")),
        Arc::new(column!(Decimal128Array, i128::from).with_precision_and_scale(7, 2).unwrap()),
        Arc::new(column!(Decimal128Array, i128::from).with_precision_and_scale(15, 2).unwrap()),
        Arc::new(
            column!(StringViewArray, |it| "é".repeat(it.unsigned_abs() as usize % (10 * bits + 1)))
        ),
        Arc::new(column!(BinaryViewArray, |it| it.to_le_bytes().repeat(it as usize % 4))),
        Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists)),
        Arc::new(column!(BooleanArray, |it| it % 3 == 0)),
    ];
    RecordBatch::try_from_iter(('a'..).map(String::from).zip(columns)).unwrap()
}

fn written(table: &RecordBatch, properties: WriterProperties) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(vec![], table.schema(), Some(properties)).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

/// These rows of a file's first row group, and how many columns the flat decoder read to the end.
fn read(bytes: &[u8], rows: Range<usize>, batch_size: usize) -> FileResult<(RecordBatch, usize)> {
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, bytes).unwrap();
    let input =
        Input::new("t".into(), saved.path().into(), &saved.path().metadata().unwrap(), vec![]);
    let mut file = ParquetFile::open(&input, Default::default())?;
    file.slices[0].rows = rows;
    let columns = (0..file.leaves.len()).collect();
    let mut rows = SliceDecoder::open(
        Arc::new(file),
        0,
        Wanted { file: input.open()?, columns, batch_size, report: Arc::default() },
    )?;
    let batches =
        std::iter::from_fn(|| rows.next_batch().transpose()).collect::<FileResult<Vec<_>>>()?;
    Ok((concat_batches(&rows.schema, &batches).unwrap(), rows.flat.iter().flatten().count()))
}

#[test]
fn any_slice_comes_back_as_it_was_written() {
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..60 {
        let table = table(&mut random, 3000);
        let is_v1 = random.random_bool(0.7);
        let properties = WriterProperties::builder()
            .set_writer_version(if is_v1 {
                WriterVersion::PARQUET_1_0
            } else {
                WriterVersion::PARQUET_2_0
            })
            .set_compression(
                [Compression::UNCOMPRESSED, Compression::SNAPPY][random.random_range(0..2)],
            )
            .set_dictionary_enabled(!is_v1 || random.random_bool(0.8))
            .set_dictionary_page_size_limit(if is_v1 {
                1 << random.random_range(8..20)
            } else {
                1 << 20
            })
            .set_write_batch_size(random.random_range(50..300))
            .set_data_page_row_count_limit(random.random_range(1..2000));
        let bytes = written(&table, properties.build());
        let part = random.random_range(0..1500)..random.random_range(1501..3000);
        for rows in [0..3000, part] {
            let (found, flat) = read(&bytes, rows.clone(), random.random_range(5..2000)).unwrap();
            assert_eq!(found, table.slice(rows.start, rows.len()));
            assert_eq!(flat, FLAT);
        }
    }
}

#[test]
fn a_page_that_the_flat_decoder_refuses_goes_to_the_other() {
    let texts = (0..100).map(|row| if row == 70 { "odd one".into() } else { row.to_string() });
    let texts: ArrayRef = Arc::new(StringViewArray::from_iter_values(texts));
    let table = RecordBatch::try_from_iter([("x", texts)]).unwrap();
    let properties = WriterProperties::builder().set_dictionary_enabled(false);
    let mut bytes = written(&table, properties.build());
    let at = memchr::memmem::find(&bytes, b"\x07\0\0\0odd one").unwrap();
    bytes[at + 4] = 0xff;
    assert_eq!(read(&bytes, 0..60, 30).unwrap(), (table.slice(0, 60), 1));
    let error = read(&bytes, 0..100, 30).unwrap_err().to_string();
    assert!(error.to_lowercase().contains("utf-8"), "{error}");
}

#[test]
fn a_column_may_end_in_a_page_with_no_rows() {
    let schema = parse_message_type("message m { required int32 x; }").unwrap();
    let mut file = SerializedFileWriter::new(vec![], schema.into(), Arc::default()).unwrap();
    let mut pages = TrackedWrite::new(vec![]);
    for values in [&[7_i32, 8][..], &[]] {
        let page = Page::DataPage {
            buf: bytemuck::cast_slice::<_, u8>(values).to_vec().into(),
            num_values: values.len() as u32,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let page = CompressedPage::new(page, size_of_val(values));
        SerializedPageWriter::new(&mut pages).write_page(page).unwrap();
    }
    let pages = Bytes::from(pages.into_inner().unwrap());
    let metadata = ColumnChunkMetaData::builder(file.schema_descr().column(0))
        .set_total_compressed_size(pages.len() as i64)
        .set_num_values(2);
    let column = ColumnCloseResult {
        bytes_written: pages.len() as u64,
        rows_written: 2,
        metadata: metadata.build().unwrap(),
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    let mut group = file.next_row_group().unwrap();
    group.append_column(&pages, column).unwrap();
    group.close().unwrap();
    let (found, _) = read(&file.into_inner().unwrap(), 0..2, 100).unwrap();
    assert_eq!(found.column(0).as_primitive::<Int32Type>().values(), &[7, 8]);
}
