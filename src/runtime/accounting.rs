//! How far an operator's reservations can be taken at their word.
//!
//! An operator that reserves what it uses, as each of ours does, says all that matters with
//! `can_spill`. The exceptions work around DataFusion's operators, which tell a pool nothing but a
//! name. The test below runs each of them, and fails if it is no longer recognised.

use datafusion::execution::memory_pool::MemoryConsumer;

pub(crate) const HASH_JOIN: &str = "HashJoinInput";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Accounting {
    Spillable,
    Pinned,
    /// DataFusion's sort, which reserves nothing for its encoded keys until it is too late to spill.
    Sort,
    /// DataFusion's merges, which reserve twice what they fill.
    Merge,
    /// DataFusion's hash join, for which a merge join can be planned instead.
    HashJoin,
}

impl Accounting {
    pub fn of(consumer: &MemoryConsumer) -> Self {
        match (consumer.name(), consumer.can_spill()) {
            (name, true) if name.starts_with("ExternalSorter") => Self::Sort,
            (_, true) => Self::Spillable,
            (name, false) if name.contains("Merge") => Self::Merge,
            (name, false) if name.starts_with(HASH_JOIN) => Self::HashJoin,
            (_, false) => Self::Pinned,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fmt;
    use std::sync::Arc;

    use datafusion::common::Result;
    use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation};
    use datafusion::execution::runtime_env::RuntimeEnvBuilder;
    use datafusion::prelude::{SessionConfig, SessionContext};
    use parking_lot::Mutex;

    use super::*;

    #[derive(Debug, Default)]
    struct Recorder(Mutex<Vec<Accounting>>);

    impl fmt::Display for Recorder {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.name())
        }
    }

    impl MemoryPool for Recorder {
        fn name(&self) -> &str {
            "recorder"
        }

        fn register(&self, consumer: &MemoryConsumer) {
            self.0.lock().push(Accounting::of(consumer));
        }

        fn grow(&self, _: &MemoryReservation, _: usize) {}

        fn shrink(&self, _: &MemoryReservation, _: usize) {}

        fn try_grow(&self, _: &MemoryReservation, _: usize) -> Result<()> {
            Ok(())
        }

        fn reserved(&self) -> usize {
            0
        }
    }

    #[tokio::test]
    async fn datafusions_operators_are_recognised() -> Result<()> {
        let sort = "SELECT x FROM range(9) t(x) ORDER BY x % 2";
        let join = "SELECT * FROM range(9) a(x) JOIN range(9) b(x) ON a.x = b.x";
        let cases =
            [(sort, Accounting::Sort), (sort, Accounting::Merge), (join, Accounting::HashJoin)];
        for (sql, expected) in cases {
            let pool = Arc::new(Recorder::default());
            let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool.clone()).build_arc()?;
            let context = SessionContext::new_with_config_rt(SessionConfig::new(), runtime);
            context.sql(sql).await?.collect().await?;
            assert!(pool.0.lock().contains(&expected), "{sql} has no {expected:?}");
        }
        Ok(())
    }
}
