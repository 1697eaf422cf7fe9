//! Streams a query over a CSV or Parquet file as Arrow batches, from async code.
//!
//!     cargo run --example stream -- queries/data/widgets.csv

use futures::TryStreamExt;
use tallyql::{Engine, Format, WriteOptions, Writer};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give the path of a CSV or Parquet file")?;
    let engine = Engine::builder().memory_limit(512 << 20).build()?;
    let mut warnings = engine.register_path("input", path)?;

    let query = engine.query("FROM input LIMIT $rows").param("rows", 10);
    let mut batches = query.run_async().await?;

    let options = WriteOptions::new(Format::Jsonl);
    let mut writer = Writer::new(std::io::stdout(), &batches.schema(), &options)?;
    while let Some(batch) = batches.try_next().await? {
        writer.write(&batch)?;
    }
    writer.finish()?;

    warnings.extend(batches.handle().take_warnings());
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
    Ok(())
}
