//! Cancelling and timeouts stop the work, and not only the wait for it.

use std::sync::mpsc;
use std::time::Duration;

use tallyql::{Engine, ErrorKind};

use crate::support::engine;

/// Far longer than stopping takes, and far shorter than any of the queries would.
const HUNG: Duration = Duration::from_secs(60);

/// Queries that work for hours without giving a row. Each calls `started` once it is under way.
const SILENT: &[&str] = &[
    "FROM range(1000000) a(x) JOIN (SELECT started(x) x FROM range(1000000) t(x)) b ON a.x + b.x < 0",
    "FROM range(1000000) a(x) JOIN (SELECT started(x) x FROM range(1000000) t(x)) b \
     ON a.x % 2 = b.x % 2 AND a.x + b.x < 0",
    "FROM range(1000000) a(x) WHERE EXISTS \
     (FROM (SELECT started(x) x FROM range(1000000) t(x)) b WHERE a.x + b.x < 0)",
    "SET datafusion.optimizer.prefer_hash_join = false; SET datafusion.execution.target_partitions = 2; \
     FROM range(200000) a(x) JOIN (SELECT started(x) x FROM range(200000) t(x)) b \
     ON a.x % 2 = b.x % 2 AND a.x + b.x < 0",
    "FROM range(1000000000000000) t(x) WHERE started(x) < 0",
    "SELECT count(*) FROM (SELECT started(x) FROM range(1000000) t(x)) a(x), range(100000000) b WHERE x % 2 < 5",
    "EXPLAIN ANALYZE FROM range(1000000) a(x) JOIN (SELECT started(x) x FROM range(1000000) t(x)) b \
     ON a.x + b.x < 0",
    "SELECT duplicates(x) OVER (ORDER BY x ROWS BETWEEN UNBOUNDED PRECEDING AND 100000 FOLLOWING) \
     FROM (SELECT started(x) x FROM range(200000) t(x))",
    "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT started(n) FROM r) FROM r WHERE n < 0",
];

/// With one worker, a second query can run only if the first has let go of it. The engine's last
/// task holds its session, and with it the function, so that is dropped only when all have ended.
#[test]
fn the_workers_fall_idle() {
    for sql in SILENT {
        let engine = Engine::builder().threads(1).build().unwrap();
        let (sender, calls) = mpsc::channel();
        engine
            .register_function("started", move |x: i64| Ok(sender.send(()).map(|()| x)?))
            .unwrap();
        let query = engine.query(*sql);
        let (handle, (finished, answers)) = (query.handle(), mpsc::channel());
        std::thread::spawn(move || {
            let ended = query.execute().map_err(|error| error.kind());
            finished.send((ended, engine.query("SELECT 1").execute().is_ok()))
        });
        calls.recv_timeout(HUNG).expect(sql);
        std::thread::sleep(Duration::from_millis(200));
        handle.cancel();
        assert_eq!(answers.recv_timeout(HUNG), Ok((Err(ErrorKind::Cancelled), true)), "{sql}");
        let end = std::iter::repeat_with(|| calls.recv_timeout(HUNG)).find_map(Result::err);
        assert_eq!(end, Some(mpsc::RecvTimeoutError::Disconnected), "{sql}");
    }
}

#[test]
fn a_timeout_stops_a_query_that_runs_past_it_and_no_other() {
    let engine = engine();
    engine.query("CREATE TABLE t (x BIGINT)").timeout(Duration::MAX).execute().unwrap();
    let endless = "INSERT INTO t SELECT a.x FROM range(1000000) a(x) JOIN range(1000000) b(x) ON a.x + b.x < 1";
    for limit in [Duration::ZERO, Duration::from_millis(100)] {
        let error = engine.query(endless).timeout(limit).execute().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Timeout);
    }
    assert_eq!(engine.query("FROM t").timeout(HUNG).run().unwrap().rows::<i64>().unwrap(), [0; 0]);
}
