//! The scheduler's list of executors.
//!
//! Ballista takes a slot back when its task reports, and so loses for good those of a stage that it
//! has given up. Here a slot is free whenever no task of a running job holds it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::error::Result;
use ballista_core::serde::protobuf::ExecutorHeartbeat;
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use ballista_scheduler::cluster::memory::InMemoryClusterState;
use ballista_scheduler::cluster::{BoundTask, ClusterState, ClusterStateEventStream, ExecutorSlot};
use ballista_scheduler::config::TaskDistributionPolicy;
use ballista_scheduler::state::task_manager::JobInfoCache;
use tokio::sync::Mutex;

use super::connection::Census;

#[derive(Default)]
pub(super) struct Roster {
    stock: InMemoryClusterState,
    /// How many of each executor's slots `stock` holds to be taken.
    lent: Mutex<HashMap<String, u32>>,
    losses: AtomicU64,
}

impl Roster {
    pub async fn census(&self) -> Census {
        let executors = self.stock.registered_executor_metadata().await;
        let slots = executors.iter().map(|executor| executor.specification.vcores as usize).sum();
        Census { slots, losses: self.losses.load(SeqCst) }
    }
}

#[async_trait]
impl ClusterState for Roster {
    async fn bind_schedulable_tasks(
        &self,
        policy: TaskDistributionPolicy,
        jobs: Arc<HashMap<JobId, JobInfoCache>>,
        executors: Option<HashSet<String>>,
    ) -> Result<Vec<BoundTask>> {
        let mut lent = self.lent.lock().await;
        let mut free = lent.clone();
        for job in jobs.values() {
            for task in job.execution_graph.read().await.running_tasks() {
                free.entry(task.executor_id).and_modify(|slots| *slots = slots.saturating_sub(1));
            }
        }
        lent.iter_mut().for_each(|(executor, slots)| *slots -= free[executor]);
        self.stock.unbind_tasks(free.into_iter().collect()).await?;
        let tasks = self.stock.bind_schedulable_tasks(policy, jobs, executors).await?;
        for (executor, task) in &tasks {
            *lent.entry(executor.clone()).or_default() += task.vcores_consumed;
        }
        Ok(tasks)
    }

    async fn unbind_tasks(&self, _: Vec<ExecutorSlot>) -> Result<()> {
        Ok(())
    }

    async fn remove_executor(&self, id: &str) -> Result<()> {
        let mut lent = self.lent.lock().await;
        lent.remove(id);
        self.losses.fetch_add(1, SeqCst);
        self.stock.remove_executor(id).await
    }

    async fn register_executor(
        &self,
        executor: ExecutorMetadata,
        slots: ExecutorData,
    ) -> Result<()> {
        self.stock.register_executor(executor, slots).await
    }

    async fn save_executor_metadata(&self, executor: ExecutorMetadata) -> Result<()> {
        self.stock.save_executor_metadata(executor).await
    }

    async fn get_executor_metadata(&self, id: &str) -> Result<ExecutorMetadata> {
        self.stock.get_executor_metadata(id).await
    }

    async fn registered_executor_metadata(&self) -> Vec<ExecutorMetadata> {
        self.stock.registered_executor_metadata().await
    }

    async fn save_executor_heartbeat(&self, heartbeat: ExecutorHeartbeat) -> Result<()> {
        self.stock.save_executor_heartbeat(heartbeat).await
    }

    fn executor_heartbeats(&self) -> HashMap<String, ExecutorHeartbeat> {
        self.stock.executor_heartbeats()
    }

    fn get_executor_heartbeat(&self, id: &str) -> Option<ExecutorHeartbeat> {
        self.stock.get_executor_heartbeat(id)
    }

    async fn cluster_state_events(&self) -> Result<ClusterStateEventStream> {
        self.stock.cluster_state_events().await
    }
}
