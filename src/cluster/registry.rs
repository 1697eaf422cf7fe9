//! The scheduler's registry of executors and their task slots.
//!
//! Ballista frees a slot when its task reports, and so loses for good the slots of a stage that it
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

use super::connection::ClusterStatus;

#[derive(Default)]
pub(super) struct ExecutorRegistry {
    inner: InMemoryClusterState,
    /// How many of each executor's slots `inner` holds to be taken.
    bound: Mutex<HashMap<String, u32>>,
    losses: AtomicU64,
}

impl ExecutorRegistry {
    pub async fn status(&self) -> ClusterStatus {
        let executors = self.inner.registered_executor_metadata().await;
        let slots = executors.iter().map(|executor| executor.specification.vcores as usize).sum();
        ClusterStatus { slots, losses: self.losses.load(SeqCst) }
    }
}

#[async_trait]
impl ClusterState for ExecutorRegistry {
    async fn bind_schedulable_tasks(
        &self,
        policy: TaskDistributionPolicy,
        jobs: Arc<HashMap<JobId, JobInfoCache>>,
        executors: Option<HashSet<String>>,
    ) -> Result<Vec<BoundTask>> {
        let mut bound = self.bound.lock().await;
        let mut free = bound.clone();
        for job in jobs.values() {
            for task in job.execution_graph.read().await.running_tasks() {
                free.entry(task.executor_id).and_modify(|slots| *slots = slots.saturating_sub(1));
            }
        }
        bound.iter_mut().for_each(|(executor, slots)| *slots -= free[executor]);
        self.inner.unbind_tasks(free.into_iter().collect()).await?;
        let tasks = self.inner.bind_schedulable_tasks(policy, jobs, executors).await?;
        for (executor, task) in &tasks {
            *bound.entry(executor.clone()).or_default() += task.vcores_consumed;
        }
        Ok(tasks)
    }

    async fn unbind_tasks(&self, _: Vec<ExecutorSlot>) -> Result<()> {
        Ok(())
    }

    async fn remove_executor(&self, id: &str) -> Result<()> {
        let mut bound = self.bound.lock().await;
        bound.remove(id);
        self.losses.fetch_add(1, SeqCst);
        self.inner.remove_executor(id).await
    }

    async fn register_executor(
        &self,
        executor: ExecutorMetadata,
        slots: ExecutorData,
    ) -> Result<()> {
        self.inner.register_executor(executor, slots).await
    }

    async fn save_executor_metadata(&self, executor: ExecutorMetadata) -> Result<()> {
        self.inner.save_executor_metadata(executor).await
    }

    async fn get_executor_metadata(&self, id: &str) -> Result<ExecutorMetadata> {
        self.inner.get_executor_metadata(id).await
    }

    async fn registered_executor_metadata(&self) -> Vec<ExecutorMetadata> {
        self.inner.registered_executor_metadata().await
    }

    async fn save_executor_heartbeat(&self, heartbeat: ExecutorHeartbeat) -> Result<()> {
        self.inner.save_executor_heartbeat(heartbeat).await
    }

    fn executor_heartbeats(&self) -> HashMap<String, ExecutorHeartbeat> {
        self.inner.executor_heartbeats()
    }

    fn get_executor_heartbeat(&self, id: &str) -> Option<ExecutorHeartbeat> {
        self.inner.get_executor_heartbeat(id)
    }

    async fn cluster_state_events(&self) -> Result<ClusterStateEventStream> {
        self.inner.cluster_state_events().await
    }
}
