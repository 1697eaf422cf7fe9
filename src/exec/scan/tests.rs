//! What operators ask of a scan: rows by their positions, and dynamic filters.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat_batches, sort_to_indices, take_record_batch};
use arrow::datatypes::{DataType, Field, Int64Type, UInt64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use tempfile::NamedTempFile;

use super::*;
use crate::catalog::{self, Request};

const ROWS: i64 = 5000;

fn text(id: i64) -> Option<String> {
    (id % 7 > 0).then(|| format!("the text numbered {}", id % 300))
}

fn parquet() -> NamedTempFile {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..ROWS));
    let texts: ArrayRef = Arc::new(StringViewArray::from_iter((0..ROWS).map(text)));
    let batch = RecordBatch::try_from_iter([("id", ids), ("text", texts)]).unwrap();
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(1000));
    let file = NamedTempFile::new().unwrap();
    let out = File::create(&file).unwrap();
    let mut writer = ArrowWriter::try_new(out, batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
    file
}

fn csv() -> NamedTempFile {
    let lines = (0..ROWS).map(|id| format!("{id},{}\n", text(id).unwrap_or_default()));
    let mut file = NamedTempFile::new().unwrap();
    write!(file, "id,text\n{}", String::from_iter(lines)).unwrap();
    file
}

fn session() -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(3).with_batch_size(128);
    SessionContext::new_with_config(config)
}

/// Its columns are `id`, `text` and the position.
async fn scan_of(file: &NamedTempFile) -> Result<ScanExec> {
    let state = session().state();
    let table = catalog::open(&Request::of_path(file.path().to_str().unwrap()), state.config())?;
    let position = Arc::new(Field::new("position", DataType::UInt64, false));
    let plan = numbered(table.scan(&state, None, &[], None).await?, &position, &[], &state)?;
    Ok(plan.downcast_ref::<ScanExec>().unwrap().clone())
}

/// All partitions, in the order of the first column.
async fn read(scan: &ScanExec) -> Result<RecordBatch> {
    let batches = collect(Arc::new(scan.clone()), session().task_ctx()).await?;
    let rows = concat_batches(&scan.schema(), &batches)?;
    Ok(take_record_batch(&rows, &sort_to_indices(rows.column(0), None, None)?)?)
}

/// The ids of the rows, each of which must have its own text.
async fn ids(scan: &ScanExec) -> Result<Vec<i64>> {
    let rows = read(scan).await?;
    let ids = rows.column(0).as_primitive::<Int64Type>().values().to_vec();
    let texts = StringViewArray::from_iter(ids.iter().map(|&id| text(id)));
    assert_eq!(rows.column(1).as_string_view(), &texts);
    Ok(ids)
}

fn skipped_morsels(scan: &ScanExec) -> usize {
    scan.metrics().unwrap().sum_by_name("skipped_morsels").unwrap().as_usize()
}

#[tokio::test]
async fn a_second_scan_gives_the_rows_at_some_positions() -> Result<()> {
    for (file, is_parquet) in [(parquet(), true), (csv(), false)] {
        let scan = scan_of(&file).await?;
        assert_eq!(scan.is_cheap_to_read_twice(), is_parquet);
        let all = read(&scan.project(&[2])?).await?;
        let all = all.column(0).as_primitive::<UInt64Type>();
        for wanted in [vec![0, 127, 128, 4999], (1..ROWS).step_by(3).collect(), vec![]] {
            let positions: Vec<_> = wanted.iter().map(|&id| all.value(id as usize)).collect();
            let bits = (0..5000).map(|it| positions.binary_search(&it).is_ok());
            let bitmap = Positions(BooleanBuffer::from_iter(bits));
            let scan = scan.project(&[0, 1])?;
            assert_eq!(ids(&scan.at_positions(bitmap)).await?, wanted);
        }
        assert!(skipped_morsels(&scan) > 0);
    }
    Ok(())
}

#[tokio::test]
async fn a_second_scan_of_a_file_that_has_changed_fails() -> Result<()> {
    let mut file = parquet();
    let scan = scan_of(&file).await?;
    file.write_all(&[0; 1 << 20])?;
    let error = read(&scan.at_positions(Positions(BooleanBuffer::new_set(1)))).await.unwrap_err();
    assert!(error.to_string().contains("changed"), "{error}");
    Ok(())
}

#[tokio::test]
async fn a_dynamic_filter_drops_row_groups_and_rows() -> Result<()> {
    for (file, skipped) in [(parquet(), 3), (csv(), 0)] {
        let (scan, filter) = (scan_of(&file).await?, Arc::default());
        let by_id = scan.with_dynamic_filter(0, &filter).unwrap();
        assert_eq!(ids(&by_id).await?.len(), ROWS as usize);
        let [min, max] = [1990_i64, 2010].map(|it| Some(ScalarValue::from(it)));
        filter.set(Some(Condition::between(min, max, false)));
        assert_eq!(ids(&by_id).await?, Vec::from_iter(1990..=2010));
        assert_eq!(skipped_morsels(&by_id), skipped);

        for keys in
            [vec![Some(4000), None, Some(-3), Some(7)], vec![Some(7), Some(4000), Some(i64::MIN)]]
        {
            filter.set(Some(Condition::one_of(&[Arc::new(Int64Array::from(keys))], false)?));
            let found = ids(&by_id).await?;
            assert!(found.contains(&7) && found.contains(&4000) && found.len() < 100, "{found:?}");
        }
        let texts = Arc::new(StringViewArray::from_iter([text(1)]));
        filter.set(Some(Condition::one_of(&[texts], true)?));
        let found = ids(&scan.with_dynamic_filter(1, &filter).unwrap()).await?;
        let mut wanted = (0..ROWS).filter(|&id| text(id).is_none() || text(id) == text(1));
        assert!(wanted.all(|id| found.contains(&id)) && found.len() < 1000);
    }
    Ok(())
}

#[test]
fn bounds_order_floats_as_sql_does() -> Result<()> {
    let values: ArrayRef = Arc::new(Float64Array::from(vec![-1.0, -0.0, -f64::NAN]));
    let passes = Condition::between(Some(0.0_f64.into()), None, false).test(&values)?;
    assert_eq!(Vec::from_iter(&passes), [false, true, true]);
    Ok(())
}
