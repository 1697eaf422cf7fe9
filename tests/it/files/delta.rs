//! Delta tables, from logs that are written out here.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, Int64Array, StructArray};
use serde_json::{Value, json};

use super::{Outcome, assert_says, scan_line, write_parquet};
use crate::support::{Folder, engine, engines, error, rows};

/// A table in a folder whose name needs escaping in a URL.
struct Table {
    folder: Folder,
    version: usize,
}

const ROOT: &str = "my lake #1";

fn field(name: &str, data_type: impl Into<Value>) -> Value {
    json!({"name": name, "type": data_type.into(), "nullable": true, "metadata": {}})
}

fn metadata(fields: &[Value], partitions: &[&str], configuration: Value) -> Value {
    json!({"metaData": {
        "id": "t",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json!({"type": "struct", "fields": fields}).to_string(),
        "partitionColumns": partitions,
        "configuration": configuration,
    }})
}

fn protocol(features: &[&str]) -> Value {
    json!({"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features}})
}

fn remove(name: &str) -> Value {
    json!({"remove": {"path": name, "dataChange": true}})
}

fn numbers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

impl Table {
    fn new(actions: &[Value]) -> Self {
        let mut table = Self { folder: Folder::new(), version: 0 };
        table.commit(actions);
        table
    }

    /// With one column, `x`.
    fn of_numbers(features: &[&str]) -> Self {
        Self::new(&[protocol(features), metadata(&[field("x", "long")], &[], json!({}))])
    }

    fn commit(&mut self, actions: &[Value]) {
        let lines: String = actions.iter().map(|action| format!("{action}\n")).collect();
        self.folder.write(&format!("{ROOT}/_delta_log/{:020}.json", self.version), lines);
        self.version += 1;
    }

    /// Writes a file with row groups of four rows, and returns the action that adds it.
    fn add(&self, name: &str, columns: &[(&str, ArrayRef)], partitions: Value) -> Value {
        write_parquet(&self.folder, &format!("{ROOT}/{name}"), columns, 4);
        json!({"add": {
            "path": name.replace('%', "%25").replace(' ', "%20"),
            "partitionValues": partitions,
            "size": 1,
            "modificationTime": self.version,
            "dataChange": true,
        }})
    }

    /// Writes a deletion vector, which is a Roaring bitmap in a frame, and returns its descriptor.
    fn deletion_vector(&self, deleted: &[u16]) -> Value {
        const MAGIC: u32 = 1_681_511_377;
        const ROARING_COOKIE: u32 = 12_346;
        let count = deleted.len() as u32;
        let words = [MAGIC, 1, 0, 0, ROARING_COOKIE, 1, (count - 1) << 16, 16];
        let mut bitmap: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
        bitmap.extend(deleted.iter().flat_map(|row| row.to_le_bytes()));
        let (size, checksum) = (bitmap.len() as u32, crc32fast::hash(&bitmap));
        let frame = [&[1][..], &size.to_be_bytes(), &bitmap, &checksum.to_be_bytes()].concat();
        let url = url::Url::from_file_path(self.folder.write("vector.bin", frame)).unwrap();
        json!({"storageType": "p", "pathOrInlineDv": url.as_str(), "offset": 1, "sizeInBytes": size, "cardinality": count})
    }

    fn path(&self) -> String {
        self.folder.path(ROOT)
    }

    fn from(&self) -> String {
        format!("FROM '{}'", self.path())
    }
}

#[test]
fn a_table_has_its_live_files_in_the_order_of_writing() {
    let (mut table, engine) = (Table::of_numbers(&[]), engine());
    engine.register_path("t", table.path()).unwrap();
    let empty = Outcome::of(&engine, "FROM t WHERE x > 0");
    assert_eq!((empty.names, empty.rows), (vec!["x".into()], json!([])));
    for (name, x) in [("c", 1), ("b 100%", 2), ("a", 3)] {
        table.commit(&[table.add(name, &[("x", numbers([x]))], json!({}))]);
    }
    table.add("never committed", &[("x", numbers([4]))], json!({}));
    assert_eq!(rows(&engine, "FROM t"), json!([[1], [2], [3]]));
    table.commit(&[remove("c")]);
    assert_eq!(rows(&engine, "FROM t"), json!([[2], [3]]));
}

#[test]
fn a_checkpoint_stands_for_the_commits_before_it() {
    use delta_kernel_default_engine::DefaultEngineBuilder;
    use delta_kernel_default_engine::executor::tokio::TokioMultiThreadExecutor;

    let mut table = Table::of_numbers(&[]);
    let add = |table: &Table, name, x| table.add(name, &[("x", numbers([x]))], json!({}));
    table.commit(&[add(&table, "a", 1), add(&table, "b", 2)]);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let kernel = DefaultEngineBuilder::new(Arc::new(object_store::local::LocalFileSystem::new()))
        .with_task_executor(Arc::new(TokioMultiThreadExecutor::new(runtime.handle().clone())))
        .build();
    let root = url::Url::from_directory_path(table.path()).unwrap();
    let snapshot = delta_kernel::Snapshot::builder_for(root).build(&kernel).unwrap();
    snapshot.checkpoint(&kernel, None).unwrap();
    for version in 0..2 {
        std::fs::remove_file(format!("{}/_delta_log/{version:020}.json", table.path())).unwrap();
    }
    table.commit(&[remove("a"), add(&table, "c", 3)]);
    assert_eq!(rows(&engine(), &table.from()), json!([[2], [3]]));
}

#[test]
fn partitions_and_types_are_as_the_log_declares_them() {
    let fields = [field("rate", "decimal(4,2)"), field("x", "long"), field("later", "string")];
    let mut table = Table::new(&[protocol(&[]), metadata(&fields, &["rate"], json!({}))]);
    table.commit(&[
        table.add(
            "rate=9/a",
            &[("x", Arc::new(Int32Array::from(vec![1])))],
            json!({"rate": "2.50"}),
        ),
        table.add("z", &[("X", numbers([2]))], json!({"rate": null})),
    ]);
    let outcome = Outcome::of(&engine(), &table.from());
    assert_eq!(outcome.types, ["Decimal128(4, 2)", "Int64", "Utf8View"]);
    assert_eq!(outcome.rows.to_string().replace("2.50", "2.5"), "[[2.5,1,null],[null,2,null]]");
    assert!(scan_line(&format!("{} WHERE rate IS NULL", table.from())).contains("pruned=1"));
}

#[test]
fn a_deletion_vector_removes_rows_from_any_row_group() {
    let mut table = Table::of_numbers(&["deletionVectors"]);
    let values = Int64Array::from_iter((0..14).map(|x| (x < 12).then_some(x)));
    let mut add = table.add("a", &[("x", Arc::new(values))], json!({}));
    table.commit(&[add.clone()]);
    add["add"]["deletionVector"] = table.deletion_vector(&[0, 3, 4, 5, 6, 7, 10, 12]);
    table.commit(&[remove("a"), add]);
    for engine in engines() {
        let of = |select: &str, filter: &str| {
            rows(&engine, &format!("{select} {} {filter}", table.from()))
        };
        assert_eq!(of("SELECT group_list(x)", ""), json!([[[1, 2, 8, 9, 11, null]]]));
        assert_eq!(of("SELECT count(*)", ""), json!([[6]]));
        assert_eq!(of("SELECT min(x), count(x)", ""), json!([[1, 5]]));
        assert_eq!(of("SELECT x", "WHERE x > 8 OR x IS NULL"), json!([[9], [11], [null]]));
    }
}

#[test]
fn mapped_columns_have_the_names_of_the_table_at_any_depth() {
    let mapped = |name: &str, data_type: Value, id: u8| {
        let mut field = field(name, data_type);
        field["metadata"] = json!({"delta.columnMapping.id": id, "delta.columnMapping.physicalName": format!("col-{id}")});
        field
    };
    let inner = json!({"type": "struct", "fields": [mapped("n", json!("long"), 2)]});
    let fields = [mapped("s", inner, 1), mapped("p", json!("long"), 3)];
    let mode =
        |mode| json!({"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "3"});
    let mut table =
        Table::new(&[protocol(&["columnMapping"]), metadata(&fields, &["p"], mode("name"))]);
    let record = StructArray::try_from(vec![("dropped", numbers([0])), ("col-2", numbers([7]))]);
    table.commit(&[table.add("a", &[("col-1", Arc::new(record.unwrap()))], json!({"col-3": "5"}))]);
    let outcome = Outcome::of(&engine(), &table.from());
    assert_eq!(
        (outcome.names, outcome.rows),
        (vec!["s".into(), "p".into()], json!([[{"n": 7}, 5]]))
    );

    table.commit(&[metadata(&fields, &["p"], mode("id"))]);
    assert_says(&error(&engine(), &table.from()), &["Delta", "columnMapping"]);
}

#[test]
fn what_cannot_be_read_is_named() {
    let table = Table::of_numbers(&["rowsInReverse"]);
    assert_says(&error(&engine(), &table.from()), &[ROOT, "Delta", "rowsInReverse"]);

    let mut table = Table::of_numbers(&[]);
    table.commit(&[table.add("gone", &[("x", numbers([1]))], json!({}))]);
    let above = format!("FROM '{}'", table.folder.path(""));
    assert_says(&error(&engine(), &above), &[ROOT, "Delta", "named alone"]);
    let as_csv = format!("FROM read_csv('{}')", table.path());
    assert_says(&error(&engine(), &as_csv), &["Delta", "not CSV"]);
    std::fs::remove_file(format!("{}/gone", table.path())).unwrap();
    assert_says(&error(&engine(), &table.from()), &["Delta", "gone"]);
}

#[test]
fn no_url_in_a_log_is_fetched() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let url = format!("http://{}/a?X-Amz-Signature=secret", server.local_addr().unwrap());
    for is_vector in [false, true] {
        let mut table = Table::of_numbers(&["deletionVectors"]);
        let mut add = table.add("a", &[("x", numbers([1]))], json!({}));
        if is_vector {
            add["add"]["deletionVector"] = table.deletion_vector(&[0]);
            add["add"]["deletionVector"]["pathOrInlineDv"] = json!(url);
        } else {
            add["add"]["path"] = json!(url);
        }
        table.commit(&[add]);
        let error = error(&engine(), &table.from());
        assert_says(&error, &["Delta", "only local files"]);
        assert!(!error.to_string().contains("secret"), "{error}");
    }
    assert!(server.accept().is_err());
}
