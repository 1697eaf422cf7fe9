//! The library as a Rust program uses it.

mod append;
mod cancelling;
mod functions;
mod parameters;
mod prepared;
mod round_trip;
mod values_in;
mod values_out;

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use futures::TryStreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tallyql::datafusion::datasource::MemTable;
use tallyql::datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use tallyql::datafusion::prelude::{SessionConfig, SessionContext, col};
use tallyql::{Engine, ErrorKind, FunctionKind, is_complete, split_statements};

use crate::support::{Folder, batches, engine, error, rows, to_json};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Widget {
    item: String,
    stock: u32,
    note: Option<String>,
    sizes: Vec<f64>,
    finish: Finish,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
enum Finish {
    Plain,
    Zinc,
}

fn widgets() -> Vec<Widget> {
    let widget = |item: &str, stock, finish| Widget {
        item: item.into(),
        stock,
        note: None,
        sizes: vec![1.5],
        finish,
    };
    vec![
        widget("nut", 4, Finish::Plain),
        widget("washer", 2, Finish::Zinc),
        widget("clip", 2, Finish::Plain),
    ]
}

fn numbers(values: impl Iterator<Item = i64>) -> RecordBatch {
    let column: ArrayRef = Arc::new(Int64Array::from_iter_values(values));
    RecordBatch::try_from_iter([("x", column)]).unwrap()
}

/// The only row of `sql`.
#[track_caller]
fn one<T: DeserializeOwned>(engine: &Engine, sql: &str) -> T {
    engine
        .query(sql)
        .run()
        .and_then(|result| result.one())
        .unwrap_or_else(|it| panic!("{sql}\n{it:?}"))
}

#[test]
fn structs_go_in_and_come_out() {
    #[derive(Deserialize)]
    struct Answer {
        lowest: Vec<Widget>,
    }
    let engine = engine();
    engine.register_rows("Widgets", &widgets()).unwrap();
    let run = |sql| engine.query(sql).run().unwrap();
    assert_eq!(run("FROM widgets").rows::<Widget>().unwrap(), widgets());
    let answers: Vec<Answer> =
        run("SELECT min_all(w, stock) lowest FROM widgets w").rows().unwrap();
    assert_eq!(answers[0].lowest, widgets()[1..]);
    let mixed = "SELECT count(*), DATE '2024-01-31', 1.50::DECIMAL(4, 2), NULL FROM widgets";
    let mixed: Vec<(u8, String, String, Option<i32>)> = run(mixed).rows().unwrap();
    assert_eq!(mixed, [(3, "2024-01-31".into(), "1.50".into(), None)]);

    let misfit = run("SELECT item FROM widgets").rows::<Widget>().unwrap_err();
    assert_eq!(misfit.kind(), ErrorKind::Usage);
    assert!(misfit.to_string().contains("stock"), "{misfit}");
}

#[test]
fn columns_are_typed_though_no_row_has_a_value() {
    let engine = engine();
    engine.register_rows("widgets", &widgets()).unwrap();
    engine.register_rows::<Widget>("none", &[]).unwrap();
    assert_eq!(rows(&engine, "SELECT min_all(item, stock) FROM none"), json!([[[]]]));
    assert_eq!(rows(&engine, "DESCRIBE SELECT note FROM widgets")[0][1], "Utf8");
}

#[test]
fn batches_keep_their_order_and_must_fit_their_schema() {
    let (engine, first) = (engine(), numbers(7..9));
    engine.register_batches("t", first.schema(), [first.clone(), numbers(0..3)]).unwrap();
    assert_eq!(rows(&engine, "SELECT group_list(x) FROM t"), json!([[[7, 8, 0, 1, 2]]]));
    let other = batches(&engine, "SELECT 'text' AS x");
    assert!(engine.register_batches("t", first.schema(), other).is_err());
}

#[test]
fn a_reader_is_kept_in_a_file_with_no_name_and_goes_by_its_own() {
    let folder = Folder::new();
    let engine = Engine::builder().temp_dir(folder.path("")).build().unwrap();
    engine.register_reader("../in", &b"x\n1\n2\n"[..]).unwrap();
    assert_eq!(rows(&engine, r#"SELECT count(*) FROM "../in" a, "../in" b"#), json!([[4]]));
    assert_eq!(folder.names(), [""; 0]);
    let refusal = |bytes: &[u8]| engine.register_reader("piped", bytes).unwrap_err().to_string();
    assert!(refusal(b"k,n\na,1\nb,2\nc,3,x\nd,4\n").starts_with("piped, line 4"));
    drop(folder);
    assert!(refusal(b"x\n1\n").starts_with("piped: cannot keep a copy in "));
}

#[tokio::test]
async fn both_forms_work_inside_a_runtime() {
    let engine = Engine::builder().batch_size(1).build().unwrap();
    let stream = engine.query("FROM range(500)").run_async().await.unwrap();
    assert_eq!(stream.try_collect::<Vec<_>>().await.unwrap().len(), 500);
    assert_eq!(batches(&engine, "FROM range(500)").len(), 500);
}

#[test]
fn a_result_outlives_its_engine_and_needs_no_tokio() {
    let query = engine().query("SELECT count(*) FROM range(9)");
    let count =
        futures::executor::block_on(async { query.run_async().await?.rows::<(i64,)>().await });
    assert_eq!(count.unwrap(), [(9,)]);
}

#[test]
fn one_engine_serves_many_threads() {
    let engine = engine();
    batches(&engine, "CREATE TABLE log (who BIGINT, n BIGINT)");
    std::thread::scope(|scope| {
        for who in 0..8 {
            let engine = &engine;
            scope.spawn(move || {
                batches(engine, &format!("INSERT INTO log VALUES ({who}, 0)"));
                batches(engine, "UPDATE log SET n = n + 1 WHERE who = 0 AND false");
                batches(engine, &format!("CREATE OR REPLACE TABLE latest AS SELECT {who}"));
                assert_eq!(rows(engine, "SELECT count(*) FROM latest"), json!([[1]]));
            });
        }
    });
    assert_eq!(rows(&engine, "SELECT count(DISTINCT who) FROM log"), json!([[8]]));
}

#[test]
fn progress_and_warnings_are_values_even_after_a_failure() {
    let (engine, folder) = (engine(), Folder::new());
    let path = folder.write("t.csv", "Stock report\n\nk;n\na;0\nb;2\n");
    let query = engine.query(format!("SELECT sum(n) FROM '{path}'; SELECT nope"));
    let handle = query.handle();
    assert_eq!(handle.progress(), None);
    assert!(query.run().is_err());
    assert!(handle.take_warnings().iter().any(|warning| warning.message().contains("skip")));
    assert_eq!(handle.take_warnings(), []);

    let result = engine.query(format!("SELECT sum(n) FROM '{path}'")).run().unwrap();
    assert_eq!(result.handle().progress(), Some(1.0));
}

#[test]
fn without_file_access_sql_reaches_only_registered_tables() {
    let folder = Folder::new();
    let (path, out) = (folder.write("t.csv", "x\n1\n"), folder.path("out.csv"));
    let engine = Engine::builder().file_access(false).build().unwrap();
    engine.register_path("t", &path).unwrap();
    for sql in [
        format!("FROM '{path}'"),
        format!("FROM '{out}'"),
        format!("FROM read_csv('{path}')"),
        format!("FROM t, LATERAL read_parquet('{path}')"),
        format!("SELECT (SELECT 1 FROM read_json(['{path}']))"),
        format!("FROM sniff_csv('{path}')"),
        format!("FROM duplicates('{path}')"),
        format!("PREPARE q AS FROM singles($1); EXECUTE q('{path}')"),
        format!("DESCRIBE '{path}'"),
        format!("SUMMARIZE '{path}'"),
        format!("EXPLAIN ANALYZE FROM '{path}'"),
        format!("PREPARE p AS FROM read_csv($1); EXECUTE p('{path}')"),
        format!("CREATE VIEW v AS FROM '{path}'"),
        format!("CREATE TABLE u AS FROM '{path}'"),
        format!("COPY t TO '{out}'"),
        format!("COPY t FROM '{path}'"),
        format!("EXPLAIN ANALYZE COPY t TO '{out}'"),
        format!("CREATE EXTERNAL TABLE e STORED AS CSV LOCATION '{path}'"),
        format!("EXPLAIN CREATE EXTERNAL TABLE e (x INT) STORED AS CSV LOCATION '{path}'"),
        format!("SET DataFusion.Runtime.temp_directory = '{}'", folder.path("")),
        r#"SET "datafusion.runtime.memory_limit" = '100G'"#.to_owned(),
        "RESET datafusion.runtime.memory_limit".to_owned(),
    ] {
        assert_eq!(error(&engine, &sql).kind(), ErrorKind::Denied, "{sql}");
    }
    let by_name = error(&engine, &format!("FROM \"{path}\""));
    assert!(by_name.to_string().starts_with("there is no table"), "{by_name}");
    assert_eq!(rows(&engine, "FROM t"), json!([[1]]));
    assert_eq!(folder.names(), ["t.csv"]);
}

#[tokio::test]
async fn a_datafusion_session_gains_the_functions_and_input_order() {
    let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(4));
    let parts = vec![vec![numbers(8..9), numbers(3..7)], vec![numbers(0..2)]];
    let table = MemTable::try_new(parts[0][0].schema(), parts).unwrap();
    context.register_table("t", Arc::new(table)).unwrap();
    tallyql::extend_session(&context).unwrap();
    tallyql::extend_session(&context).unwrap();

    let expected = json!([[[8, 3, 4, 5, 6, 0, 1]]]);
    let by_sql = context.sql("SELECT singles(x) FROM t").await.unwrap();
    assert_eq!(to_json(&by_sql.collect().await.unwrap()), expected);
    let list = tallyql::expr_fn::group_list(col("x"));
    let by_frame = context.table("t").await.unwrap().aggregate(vec![], vec![list]).unwrap();
    assert_eq!(to_json(&by_frame.collect().await.unwrap()), expected);
}

#[tokio::test]
async fn a_datafusion_session_keeps_its_prepared_statements_settings_and_functions() {
    for prepares in [false, true] {
        let context = SessionContext::new();
        let run = async |sql| to_json(&context.sql(sql).await.unwrap().collect().await.unwrap());
        let own = Arc::new(|_: &[_]| Ok(ColumnarValue::Scalar("own".into())));
        let text = DataType::Utf8;
        context.register_udf(create_udf("array_modes", vec![], text, Volatility::Volatile, own));
        run("SET datafusion.execution.batch_size = 77").await;
        if prepares {
            run("PREPARE twice(INT) AS SELECT $1 * 2").await;
        }
        let id = context.session_id();
        tallyql::extend_session(&context).unwrap();
        assert_eq!(
            (context.state().session_id(), context.copied_config().batch_size()),
            (&*id, 77)
        );
        assert_eq!(run("SELECT array_modes()").await, json!([["own"]]));
        assert_eq!(run("SELECT singles(x % 4) FROM range(6) t(x)").await, json!([[[2, 3]]]));
        if prepares {
            assert_eq!(run("EXECUTE twice(4)").await, json!([[8]]));
        } else {
            let plan = run("EXPLAIN SELECT singles(x) FROM range(6) t(x)").await;
            assert!(plan.to_string().contains("BucketedAggregate"), "{plan}");
        }
    }
}

#[test]
fn an_error_has_the_source_that_caused_it() {
    let failure = error(&engine(), "SELECT x / 0 FROM range(1) t(x)");
    let source = std::error::Error::source(&failure).unwrap();
    assert!(matches!(source.downcast_ref(), Some(ArrowError::DivideByZero)), "{source:?}");
}

#[test]
fn tables_and_functions_are_listed() {
    let engine = engine();
    batches(&engine, "CREATE TABLE b (Id INT); CREATE VIEW a AS FROM b");
    let tables = engine.tables().into_iter();
    let tables: Vec<_> =
        tables.map(|t| (t.name, t.schema.field(0).name().clone(), t.is_view)).collect();
    assert_eq!(tables, [("a".into(), "Id".into(), true), ("b".into(), "Id".into(), false)]);

    let functions = engine.functions();
    let find = |name| functions.iter().find(|function| function.name == name).unwrap();
    assert_eq!(find("min_by").aliases, ["arg_min"]);
    assert!(find("singles").example.is_some());
    assert_eq!(find("read_csv").kind, FunctionKind::Table);
}

#[test]
fn bad_settings_are_refused() {
    let builder = Engine::builder;
    for bad in [builder().threads(0), builder().batch_size(0), builder().temp_dir("no/such/folder")]
    {
        assert_eq!(bad.build().unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn scripts_split_only_at_real_semicolons() {
    for whole in [
        "'a;''b'",
        "\"a;\"",
        "`;`",
        r"E'\';'",
        "$t$ $$; $t$",
        "1 /* /* ; */ ; */ 2",
        "1 -- ;\n2",
        r"'\'",
    ] {
        let script = format!("\u{feff};{whole} ;; -- end");
        let statements: Vec<_> = split_statements(&script).map(|s| (s.text, s.offset)).collect();
        assert_eq!(statements, [(whole, 4)]);
        assert!(is_complete(&script));
    }
    for open in ["SELECT 1", "SELECT ';", "1; /* ;", "$$;", r"E'\';", "1; 2 -- ;"] {
        assert!(!is_complete(open), "{open}");
    }
}
