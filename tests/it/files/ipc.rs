//! Arrow IPC: several streams, wide files and extension types.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, DictionaryArray, FixedSizeBinaryArray, Int64Array, RecordBatch, RunArray, StringArray,
};
use arrow::datatypes::{DataType, Field, Int32Type, Schema};
use arrow::ipc::MetadataVersion;
use arrow::ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use serde_json::json;
use tallyql::Engine;

use super::{assert_says, read, refusal};
use crate::support::{Folder, engines, rows};

fn column(name: &str, values: impl IntoIterator<Item = i64>) -> RecordBatch {
    let values: ArrayRef = Arc::new(Int64Array::from_iter_values(values));
    RecordBatch::try_from_iter([(name, values)]).unwrap()
}

fn stream(batches: &[RecordBatch]) -> Vec<u8> {
    let mut writer = StreamWriter::try_new(Vec::new(), &batches[0].schema()).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap()
}

fn file(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn what_follows_a_stream_is_read_or_refused() {
    let first = stream(&[column("x", [1, 2])]);
    let followed_by = |rest: &[u8]| [&first, rest].concat();
    assert_eq!(read(followed_by(&stream(&[column("x", [30])])), "").rows, json!([[1], [2], [30]]));
    assert_eq!(read(followed_by(&[0; 64]), "").rows, json!([[1], [2]]));
    assert_says(&refusal(followed_by(&stream(&[column("y", [30])])), ""), &["t.csv", "stream 2"]);
    assert_says(&refusal(followed_by(b"and some text"), ""), &["t.csv", "Arrow"]);
    let joined = [file(&column("x", [1])), file(&column("x", [2]))].concat();
    assert_says(&refusal(joined, ""), &["t.csv", "several files"]);
}

#[test]
fn early_formats_are_read_or_named() {
    let batch = column("x", [1, 2]);
    let options = IpcWriteOptions::try_new(8, true, MetadataVersion::V4).unwrap();
    let mut early = StreamWriter::try_new_with_options(vec![], &batch.schema(), options).unwrap();
    early.write(&batch).unwrap();
    assert_eq!(read(early.into_inner().unwrap(), "").rows, json!([[1], [2]]));
    assert_says(&refusal(b"FEA1\0\0\0\0FEA1", ""), &["t.csv", "version 1 of Feather"]);
}

#[test]
fn runs_are_plain_values() {
    let runs: RunArray<Int32Type> = [Some("b"), Some("b"), None, Some("a")].into_iter().collect();
    let batch = RecordBatch::try_from_iter([("w", Arc::new(runs) as ArrayRef)]).unwrap();
    let folder = Folder::new();
    let sql = format!("SELECT min(w), group_list(w) FROM '{}'", folder.write("t", file(&batch)));
    for engine in engines() {
        assert_eq!(rows(&engine, &sql), json!([["a", ["b", "b", null, "a"]]]));
    }
}

#[test]
fn a_stream_may_replace_its_dictionary() {
    let words = |word| {
        let words: ArrayRef = Arc::new([word].into_iter().collect::<DictionaryArray<Int32Type>>());
        RecordBatch::try_from_iter([("w", words)]).unwrap()
    };
    let streams = [stream(&[words("a"), words("b")]), stream(&[words("c")])].concat();
    assert_eq!(read(streams, "").rows, json!([["a"], ["b"], ["c"]]));
}

#[test]
fn the_columns_of_a_wide_file_are_counted_once() {
    let values = Arc::clone(column("x", 0..1000).column(0));
    let wide =
        RecordBatch::try_from_iter((0..200).map(|at| (format!("c{at}"), Arc::clone(&values))));
    let folder = Folder::new();
    let path = folder.write("t", file(&wide.unwrap()));
    let engine = Engine::builder().threads(2).memory_limit(64 << 20).build().unwrap();
    let sql = format!("FROM '{path}' ORDER BY c7 DESC OFFSET 999");
    assert_eq!(rows(&engine, &sql), json!([vec![0; 200]]));
}

#[test]
fn uuids_and_integers_of_128_bits_are_read() {
    let bytes = FixedSizeBinaryArray::try_from_iter([[0xff; 16]].into_iter()).unwrap();
    let field = Field::new("x", DataType::FixedSizeBinary(16), false)
        .with_metadata([("ARROW:extension:name".into(), "arrow.uuid".into())].into());
    let uuids =
        RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![Arc::new(bytes)]).unwrap();
    assert_eq!(read(file(&uuids), "").rows, json!([["ffffffff-ffff-ffff-ffff-ffffffffffff"]]));

    // The schema of 64-bit integers, widened, and then the batch of those 16 bytes.
    let schema_of = |stream: &[u8]| 8 + bytemuck::pod_read_unaligned::<u32>(&stream[4..8]) as usize;
    let (mut wide, batch) = (stream(&[column("x", [0])]), stream(&[uuids]));
    wide.truncate(schema_of(&wide));
    let width = memchr::memmem::find(&wide, &[64, 0, 0, 0]).unwrap();
    wide[width] = 128;
    wide.extend(&batch[schema_of(&batch)..]);
    assert_eq!(read(wide, "").rows, json!([[-1]]));
}

#[test]
fn arrow_files_and_streams_are_read_in_order() {
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(0..5));
    let words = Arc::new(StringArray::from_iter_values(["a", "b", "c", "d", "e"]));
    let batch = RecordBatch::try_from_iter([("n", numbers), ("w", words)]).unwrap();
    let mut file = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    for part in [batch.slice(0, 4), batch.slice(4, 1)] {
        file.write(&part).unwrap();
        stream.write(&part).unwrap();
    }
    let folder = Folder::new();
    for bytes in [file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        let path = folder.write("t", &bytes);
        for engine in engines() {
            let sql = format!("SELECT group_list(w), sum(n) FROM '{path}'");
            assert_eq!(rows(&engine, &sql), json!([[["a", "b", "c", "d", "e"], 10]]));
            assert_eq!(rows(&engine, &format!("SELECT count(*) FROM '{path}'")), json!([[5]]));
        }
        assert_says(&refusal(&bytes[..bytes.len() - 30], ""), &["t.csv", "truncated"]);
        super::assert_survives_damage(&bytes, 5);
    }
}
