//! Input order over the tables of somebody else's DataFusion session.

use datafusion::logical_expr::col;
use datafusion::prelude::{SessionConfig, SessionContext};
use serde_json::json;

use super::DataFusion;
use crate::support::{Folder, to_json};

fn extended() -> DataFusion {
    let config =
        SessionConfig::new().with_target_partitions(4).with_repartition_file_min_size(1000);
    let context = SessionContext::new_with_config(config);
    tallyql::extend_session(&context).unwrap();
    DataFusion::new(context)
}

#[test]
fn files_come_by_path_and_in_order_across_ranges() {
    let (folder, session) = (Folder::new(), extended());
    let numbers =
        |range: std::ops::Range<i32>| range.rev().map(|n| format!("{n}\n")).collect::<String>();
    folder.write("b.csv", format!("x\n{}", numbers(0..3000)));
    folder.write("a.csv", format!("x\n{}", numbers(3000..3010)));
    session.rows(&format!("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{}'", folder.path("")));
    let falling: Vec<_> = (0..3010).rev().filter(|n| n % 7 == 0).collect();
    assert_eq!(session.rows("SELECT group_list(x) FROM t WHERE x % 7 = 0"), json!([[falling]]));
    assert_eq!(session.rows("SELECT x FROM t LIMIT 2 OFFSET 9"), json!([[3000], [2999]]));
}

#[test]
fn a_plan_that_is_optimized_twice_keeps_its_order() {
    let session = extended();
    let sql =
        "SELECT x % 3 AS g, max_by(x, x % 2) AS best FROM range(20000, 0, -1) t(x) GROUP BY g";
    let batches = session.runtime.block_on(async {
        let once = session.context.sql(sql).await?.into_optimized_plan()?;
        let again = session.context.execute_logical_plan(once).await?;
        again.aggregate(vec![], vec![tallyql::expr_fn::group_list(col("best"))])?.collect().await
    });
    assert_eq!(to_json(&batches.unwrap()), json!([[[19997, 19999, 19995]]]));
}

#[test]
fn functions_of_the_file_scan_still_work() {
    let (folder, session) = (Folder::new(), extended());
    let path = folder.path("t.parquet");
    session.rows(&format!("COPY (SELECT * FROM (VALUES (7), (5)) t(x)) TO '{path}'"));
    session.rows(&format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{path}'"));
    assert_eq!(session.rows("SELECT x, file_row_index() FROM t"), json!([[7, 0], [5, 1]]));
}
