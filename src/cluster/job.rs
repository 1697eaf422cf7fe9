//! One job, from the client's side: submitting it, waiting for it and reading its result.
//!
//! A job that loses an executor is run again from the start. Ballista would redo only the lost
//! tasks, but a job of many stages can come out of that with a wrong answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::client::BallistaClient;
use ballista_core::config::{
    BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK,
};
use ballista_core::extension::{BallistaConfigGrpcEndpoint, SessionConfigHelperExt};
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::{
    CancelJobParams, ExecuteQueryParams, GetJobMetricsParams, GetJobStatusParams, JobStageMetrics,
    KeyValuePair, PartitionLocation, execute_query_result,
};
use ballista_core::version::insert_version_header;
use bytes::Bytes;
use datafusion::common::DataFusionError;
use datafusion::prelude::SessionConfig;
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tonic::Request;

use super::connection::{
    Address, CONNECT_TIMEOUT, ClusterStatus, HEARTBEAT_INTERVAL, JOB_HEADER, MESSAGE_BYTES,
    RETRY_PAUSE, STATUS_HEADER, SchedulerClient, with_keep_alive,
};
use super::failure::{Failure, decode_error, fault};
use super::fragment::FragmentCodec;
use super::input::{Feed, counted};
use super::plan::Plan;
use crate::error::Result;
use crate::exec::scan::Batches;

/// Enough to survive two lost executors, each of which can cost two attempts: when its files are
/// missed, and when the scheduler learns of it.
const MAX_ATTEMPTS: usize = 6;
/// Later polls wait one part in this many of the time so far, which delays a result by 5% at most.
const POLL_SHARE: u32 = 20;
/// A job is polled this often at first, so that short queries return at once.
const SHORTEST_POLL: Duration = Duration::from_millis(2);

/// A connection to the scheduler.
#[derive(Clone)]
pub(super) struct Link {
    address: Address,
    client: SchedulerClient,
}

impl Link {
    pub async fn open(address: &Address) -> Result<Self> {
        Ok(Self { address: address.clone(), client: address.connect().await? })
    }

    /// The state of a cluster that has executors.
    pub async fn cluster_status(&self) -> Result<ClusterStatus> {
        let (start, address) = (Instant::now(), &self.address);
        loop {
            let answer = timeout(CONNECT_TIMEOUT, self.status("")).await;
            match answer.map_err(|_| address.unreachable("it does not answer"))?? {
                (_, cluster) if cluster.slots > 0 => return Ok(cluster),
                _ if start.elapsed() < CONNECT_TIMEOUT => sleep(RETRY_PAUSE).await,
                _ => {
                    let advice = format!("start one with `tallyql executor --scheduler {address}`");
                    let message = format!("the scheduler at {address} has no executors: {advice}");
                    return Err(fault(message));
                }
            }
        }
    }

    /// Runs a plan of fragments to its end, and tells where the result is.
    pub async fn run(
        &self,
        plan: Plan,
        config: &SessionConfig,
    ) -> Result<(Job, Vec<PartitionLocation>), DataFusionError> {
        let plan = physical_plan_to_bytes_with_extension_codec(plan, &FragmentCodec::default())?;
        let mut cause = String::new();
        for _ in 0..MAX_ATTEMPTS {
            let losses = self.cluster_status().await?.losses;
            let job = self.submit(&plan, config).await?;
            match job.finish(losses).await {
                Ok(locations) => return Ok((job, locations)),
                Err(Failure::Retryable(latest)) => cause = latest,
                Err(Failure::Final(error)) => return Err(error),
            }
        }
        Err(fault(format!("the cluster failed {MAX_ATTEMPTS} times to run the query: {cause}"))
            .into())
    }

    /// How a job and the cluster stand. Asking keeps the job alive.
    async fn status(&self, job: &str) -> Result<(Option<Status>, ClusterStatus)> {
        let mut request = Request::new(GetJobStatusParams { job_id: job.into() });
        if let Ok(job) = job.parse() {
            request.metadata_mut().insert(JOB_HEADER, job);
        }
        let answer = self.client.clone().get_job_status(request).await;
        let answer = answer.map_err(|status| self.address.failed(&status))?;
        let cluster = answer.metadata().get(STATUS_HEADER);
        let cluster = cluster.and_then(|cluster| serde_json::from_slice(cluster.as_bytes()).ok());
        let cluster = cluster.ok_or_else(|| self.address.unreachable("it is not tallyql's"))?;
        Ok((answer.into_inner().status.and_then(|job| job.status), cluster))
    }

    async fn submit(&self, plan: &Bytes, config: &SessionConfig) -> Result<Job> {
        let ours = [
            (BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, 1),
            (BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, RETRY_PAUSE.as_millis()),
        ];
        let ours =
            ours.map(|(key, n)| KeyValuePair { key: key.into(), value: Some(n.to_string()) });
        let mut request = Request::new(ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan.to_vec())),
            settings: config.to_key_value_pairs().into_iter().chain(ours).collect(),
            ..Default::default()
        });
        insert_version_header(request.metadata_mut());
        let answer = self.client.clone().execute_query(request).await;
        match answer.map_err(|status| self.address.failed(&status))?.into_inner().result {
            Some(execute_query_result::Result::Success(job)) => Ok(Job::new(self, job.job_id)),
            other => Err(fault(format!("the scheduler refused the query: {other:?}"))),
        }
    }
}

/// A submitted job. Dropping it cancels its tasks and removes its files.
pub(super) struct Job {
    link: Link,
    id: String,
    _wanted: oneshot::Sender<()>,
}

impl Job {
    fn new(link: &Link, id: String) -> Self {
        let (wanted, mut dropped) = oneshot::channel();
        let (mut renewer, job_id) = (link.clone(), id.clone());
        tokio::spawn(async move {
            while timeout(HEARTBEAT_INTERVAL, &mut dropped).await.is_err() {
                renewer.status(&job_id).await.ok();
            }
            renewer.client.cancel_job(CancelJobParams { job_id }).await.ok();
        });
        Self { link: link.clone(), id, _wanted: wanted }
    }

    /// Waits for the end of a job that began when the cluster had had so many `losses`.
    async fn finish(&self, losses: u64) -> Result<Vec<PartitionLocation>, Failure> {
        let start = Instant::now();
        loop {
            let status = self.link.status(&self.id).await;
            match status.map_err(|error| Failure::Final(error.into()))? {
                (_, cluster) if cluster.losses != losses => {
                    return Err(Failure::Retryable("an executor was lost".into()));
                }
                (Some(Status::Successful(job)), _) => return Ok(job.partition_location),
                (Some(Status::Failed(job)), _) => return Err(decode_error(&job.error)),
                (None, _) if start.elapsed() > CONNECT_TIMEOUT => {
                    return Err(Failure::Retryable("the scheduler forgot it".into()));
                }
                _ => {}
            }
            sleep((start.elapsed() / POLL_SHARE).clamp(SHORTEST_POLL, RETRY_PAUSE)).await;
        }
    }

    pub async fn metrics(&self) -> Result<Vec<JobStageMetrics>> {
        let Link { address, mut client } = self.link.clone();
        let answer = client.get_job_metrics(GetJobMetricsParams { job_id: self.id.clone() }).await;
        Ok(answer.map_err(|status| address.failed(&status))?.into_inner().stages)
    }

    /// Reads the result's partitions from the executors that hold them.
    pub fn feed(self, locations: Vec<PartitionLocation>) -> Feed {
        let job = Arc::new(self);
        Arc::new(move |partition, _| {
            let is_wanted = |location: &&PartitionLocation| {
                location.partition_id.as_ref().map(|id| id.partition_id as usize) == Some(partition)
            };
            let files: Vec<_> = locations.iter().filter(is_wanted).cloned().collect();
            let job = Arc::clone(&job);
            let fetched = stream::iter(files).then(move |file| fetch(file, Arc::clone(&job)));
            Ok(fetched.try_flatten().boxed())
        })
    }
}

/// The rows of one file, which stays until they have been read.
async fn fetch(file: PartitionLocation, job: Arc<Job>) -> Result<Batches, DataFusionError> {
    let layout = file.layout();
    let executor = file.executor_meta.unwrap_or_default();
    let (host, port) = (&executor.host, executor.port as u16);
    let message = format!("lost the executor at {host}:{port} while reading the result from it");
    let lost = move || DataFusionError::from(fault(&message));

    let tuning =
        Some(Arc::new(BallistaConfigGrpcEndpoint::new(Arc::new(|it| Ok(with_keep_alive(it))))));
    let client = BallistaClient::try_new(host, port, MESSAGE_BYTES, false, tuning, 1, 0, 0, 0);
    let mut client = client.await.map_err(|_| lost())?;
    let partition = file.partition_id.unwrap_or_default().into();
    let batches = client.fetch_partition(&executor.id, &partition, file.file_id, layout, false);
    let batches = batches.await.map_err(|_| lost())?;

    let rows = file.partition_stats.unwrap_or_default().num_rows as u64;
    let explain = move |_| {
        let _still_wanted = &job;
        lost()
    };
    Ok(counted(batches, rows).map_err(explain).boxed())
}
