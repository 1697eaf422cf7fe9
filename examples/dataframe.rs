//! tallyql's functions and input order in a DataFusion session of your own.
//!
//!     cargo run --example dataframe

use tallyql::datafusion::prelude::{SessionContext, col};
use tallyql::expr_fn::{group_list, singles};

#[tokio::main]
async fn main() -> tallyql::Result<()> {
    let context = SessionContext::new();
    tallyql::extend_session(&context)?;

    let visits = "SELECT * FROM (VALUES ('mon', 'b'), ('tue', 'a'), ('mon', 'c'), ('mon', 'b'))";
    let lists =
        vec![group_list(col("column2")).alias("all"), singles(col("column2")).alias("once")];
    let by_day = context.sql(visits).await?.aggregate(vec![col("column1").alias("day")], lists)?;
    Ok(by_day.show().await?)
}
